import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from testbed.grc.export import LIBRARY, write_library
from testbed.grc.interpreter import environment
from testbed.radio.modem import fastest, ofdm, stations
from testbed.radio.modem.kernels.stations import _test_sequence
from tests.helpers import ROOT, gnuradio_python, missing
from tests.radio import twins

CHOOSE = f"""
from testbed.radio.modem.fastest import Waveform, station_types
print(station_types(Waveform.from_json({twins.USUAL.to_json()!r}))[1].__module__)
"""


def run(python, code, folder, **variables):
    variables = environment(PYTHONPATH=folder) | variables
    done = subprocess.run(
        [python, "-c", code], cwd=folder, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("fault", twins.FAULTS)
@pytest.mark.parametrize("shape", twins.SHAPES)
def test_the_compiled_stations_equal_those_in_numpy(shape, fault):
    twins.compare(shape, fault)


@pytest.mark.parametrize("frame", [0, 1, 2**32 - 1, 2**32, 800_000_000_123])
def test_the_test_sequence_is_numpys_at_any_frame_number(frame):
    grid, labels = _test_sequence(twins.USUAL, frame, range(4))
    for user in range(4):
        sent, data = ofdm.payload(twins.USUAL, frame, user)
        np.testing.assert_array_equal(grid[user], sent[0])
        np.testing.assert_array_equal(labels[user, twins.USUAL.pilot_symbols :], data[0])


def test_gnu_radios_numba_agrees_too_and_compiles_once_for_all_flowgraphs(tmp_path):
    python = gnuradio_python()
    if subprocess.run([python, "-c", "import numba"], capture_output=True).returncode:
        missing("needs Numba in GNU Radio's Python: apt-get install python3-numba")
    run(python, "import runpy; runpy.run_path('tests/radio/twins.py', run_name='__main__')", ROOT)
    write_library(tmp_path)
    said = run(python, CHOOSE, tmp_path / LIBRARY, NUMBA_DEBUG_CACHE="1").stdout
    assert "data loaded" in said and "data saved" not in said


@pytest.mark.parametrize(
    ("numba", "variables", "warning"),
    [
        ("raise ModuleNotFoundError(name='numba')", {}, ""),
        ("raise ImportError('Numba needs NumPy 1.24')", {}, "Numba failed: ImportError('Numba n"),
        ("raise SystemError", {"NUMBA_DISABLE_JIT": "1"}, ""),
    ],
    ids=["none", "broken", "switched off"],
)
def test_without_a_working_numba_the_modem_runs_in_numpy(tmp_path, numba, variables, warning):
    write_library(tmp_path)
    (tmp_path / LIBRARY / "numba.py").write_text(numba)
    done = run(sys.executable, CHOOSE, tmp_path / LIBRARY, **variables)
    assert done.stdout.strip() == stations.__name__
    assert warning in done.stderr if warning else not done.stderr


def test_an_fft_that_is_no_power_of_two_runs_in_numpy():
    assert fastest.station_types(replace(twins.USUAL, fft_size=96))[1] is stations.User
