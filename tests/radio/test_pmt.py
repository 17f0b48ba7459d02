import subprocess

import pytest

from testbed.radio import pmt
from tests.helpers import ROOT, gnuradio_python

VALUES = '[None, True, False, "kind", -5, 2**31 - 1, 2**31, 0.25, (1, ("a",)), {"a": 1, "b": (2,)}]'


def test_gnu_radios_python_imports_the_codec_and_writes_the_same_bytes():
    script = f"""
import pmt
from testbed.radio import pmt as ours, wire
for value in {VALUES}:
    print(pmt.serialize_str(pmt.to_pmt(value)).hex(), ours.serialize(value).hex())
"""
    done = subprocess.run(
        [gnuradio_python(), "-c", script], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    expected = [[pmt.serialize(value).hex()] * 2 for value in eval(VALUES)]
    assert [line.split() for line in done.stdout.splitlines()] == expected


def test_an_empty_tuple_is_never_written():
    with pytest.raises(ValueError, match="empty tuple"):
        pmt.serialize({"shape": ()})
