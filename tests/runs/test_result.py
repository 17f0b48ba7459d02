import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

import iaibc
import testbed
from testbed import outputs
from tests.helpers import ROOT, SMALLEST, channels

LABELS = ("=1+1", r"_$\x$ <b>", "a/b", "a_b", ".", "rates")
SWEEP = ("sweep", "--network", SMALLEST, "--snr", "0,10", "--channels", 4)
H = channels(SMALLEST, (3, 2))


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def labelled():
    return [iaibc.Method("exact", text, antenna_limit=0.1 * n) for n, text in enumerate(LABELS, 1)]


def test_importing_the_package_and_listing_commands_loads_nothing_heavy():
    heavy = "matplotlib", "numba", "h5py", "scipy", "zmq", "testbed.runs"
    code = (
        "import sys, testbed; assert 'numpy' not in sys.modules; import testbed.cli.main;"
        f"print([name for name in {heavy} if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "[]\n"


@pytest.mark.parametrize("experiment", ["sweep", "replay"])
def test_a_figure_is_one_column_wide_tells_curves_apart_in_grey_and_never_says_auto(experiment):
    result = getattr(testbed, experiment)(trace=H, network=SMALLEST, methods=["auto", "natural"])
    for panel in (None, *result.PANELS):
        figure = result.plot(panel)
        (axes,) = figure.axes
        assert figure.get_figwidth() == 3.5
        assert [text.get_text() for text in axes.get_legend().get_texts()] == ["exact", "natural"]
        first, second = axes.lines
        assert first.get_marker() != second.get_marker()
        assert first.get_linestyle() != second.get_linestyle()
    assert len(result.plot("all").axes) == len(result.PANELS)


def test_labels_stay_text_in_tables_plots_and_csv():
    result = testbed.sweep(SMALLEST, [0, 10], labelled(), 4)
    for name in ("r.csv", "r.json", "r.svg"):
        result.save(name)
    assert all(label in repr(result) for label in LABELS)
    assert "<b>" not in result._repr_html_()
    assert len(result.plot().axes[0].get_legend().get_texts()) == len(LABELS)
    assert next(csv.DictReader(Path("r.csv").read_text().splitlines()))["method"] == "'=1+1"
    assert tuple(testbed.load_results("r.csv")["method"][::2]) == LABELS
    assert json.loads(Path("r.json").read_text()) == result.records
    with pytest.raises(iaibc.InputError, match="`force=True`"):
        result.save("r.csv")


@pytest.mark.parametrize("name", ["r.h5", "r.mat", "r.npz"])
def test_any_label_keeps_its_own_arrays_in_a_replays_file(name):
    result = testbed.replay(H, SMALLEST, methods=labelled(), tx_power_dbm=30, noise_dbm=0)
    result.save(name)
    loaded = testbed.load_results(name)
    assert loaded.arrays.keys() == result.arrays.keys()
    for method in labelled():
        expected = iaibc.design(H, SMALLEST, 30, method).rates
        np.testing.assert_allclose(loaded[f"{method.label}/rates"], expected)
    np.testing.assert_array_equal(loaded["rates"], loaded["=1+1/rates"])
    if name == "r.mat":
        assert all(re.fullmatch(r"[a-z]\w{,62}|__\w+__", key) for key in loadmat(name))
    if name == "r.h5":
        with h5py.File(name) as file:
            assert len(file["methods"]) == len(LABELS)


def test_a_dollar_sign_in_a_files_name_is_drawn(cli):
    np.save(name := r"a$\b_$c^.npy", H)
    more = ("--network", SMALLEST, "--axes", "time,freq,rx,tx", "--plot", "r.pdf")
    assert cli("replay", name, *more).code == 0
    assert b"/Type3" not in Path("r.pdf").read_bytes()


def test_the_numbers_are_on_disk_when_drawing_fails(cli, monkeypatch):
    def fail(*_):
        raise OSError("no fonts")

    monkeypatch.setattr("testbed.plots.figures.columns", fail)
    np.save("h.npy", H)
    assert cli(*SWEEP, "--out", "s.csv").code == 1
    more = ("--network", SMALLEST, "--axes", "time,freq,rx,tx", "--out", "r.h5", "--plot", "r.png")
    assert cli("replay", "h.npy", *more).code == 1
    assert len(testbed.load_results("s.csv")["sum_rate"]) == 6
    assert testbed.load_results("r.h5").complete


def test_an_out_that_names_a_figure_makes_no_folder(cli):
    assert cli(*SWEEP, "--out", "fig.pdf", "--plot", "cdf.svg", "--panel", "SINR-CDF").code == 0
    assert sorted(path.name for path in Path().iterdir()) == ["cdf.svg", "fig.csv", "fig.pdf"]
    assert Path("fig.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_no_output_replaces_an_input_through_a_link(link):
    np.save("h.npy", H)
    link(Path("r.npz"), "h.npy")
    for name in ("r.npz", "new/../h.npy"):
        with pytest.raises(iaibc.InputError, match="the trace itself"):
            outputs.check_outputs([Path(name)], [Path("h.npy")], force=True)
    result = testbed.replay("h.npy", SMALLEST, axes="time,freq,rx,tx")
    with pytest.raises(iaibc.InputError, match="the trace itself"):
        result.save("r.npz", force=True)
    np.testing.assert_array_equal(np.load("h.npy"), H)


def test_eight_runs_started_at_once_leave_eight_results():
    # Forked after the imports and a first sweep, so that they really do start together.
    code = f"""
import multiprocessing, testbed
def run(barrier, seed):
    barrier.wait()
    testbed.sweep("{SMALLEST}", 10, "natural", 600, seed, out=True)
testbed.sweep("{SMALLEST}", 10, "natural", 2).plot()
context = multiprocessing.get_context("fork")
barrier = context.Barrier(8)
runs = [context.Process(target=run, args=(barrier, n // 4)) for n in range(8)]
[run.start() for run in runs]
[run.join() for run in runs]
raise SystemExit(max(abs(run.exitcode) for run in runs))
"""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True, timeout=300)
    seeds = [testbed.load_results(path)["seed"][0] for path in Path("results").glob("*/sweep.csv")]
    assert sorted(seeds) == [0, 0, 0, 0, 1, 1, 1, 1]


def another_run_writes_after_the_check(monkeypatch, path):
    checked = outputs.check_outputs

    def check(paths, *arguments, **keywords):
        checked(paths := list(paths), *arguments, **keywords)
        if path in paths:
            path.write_text("theirs")

    monkeypatch.setattr(outputs, "check_outputs", check)


@pytest.mark.parametrize("force", [False, True])
def test_a_default_folder_whose_run_finishes_just_now_is_left_to_it(monkeypatch, force):
    def run():
        testbed.sweep(SMALLEST, 10, "natural", 4, out=True, force=force)

    with monkeypatch.context() as patch:
        patch.setattr("testbed.jobs.store.ChunkStore.clear", lambda _: None)
        run()
    for name in ("sweep.png", "sweep.csv"):
        (theirs := Path("results/sweep", name)).unlink()
    another_run_writes_after_the_check(monkeypatch, theirs)
    run()
    assert theirs.read_text() == "theirs"
    assert len(testbed.load_results("results/sweep-2/sweep.csv")["sum_rate"]) == 1


@pytest.mark.parametrize("name", ["s.csv", "r.h5"])
def test_a_result_that_appears_after_the_first_check_is_not_replaced(cli, monkeypatch, name):
    np.save("h.npy", H)
    replay = "replay", "h.npy", "--network", SMALLEST, "--axes", "time,freq,rx,tx"
    another_run_writes_after_the_check(monkeypatch, Path(name))
    assert cli(*(SWEEP if name == "s.csv" else replay), "--out", name).refused("has just written")
    assert Path(name).read_text() == "theirs"


def test_jupyter_shows_the_bar_the_table_and_the_figure(monkeypatch):
    pytest.importorskip("ipykernel")
    from jupyter_client.manager import start_new_kernel  # noqa: PLC0415

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    for name in ("JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(Path.cwd()))
    manager, client = start_new_kernel(startup_timeout=300)
    shown = []
    try:
        for cell in (
            f"import testbed; (r := testbed.sweep('{SMALLEST}', 0, 'exact', 4))",
            "r.plot()",
        ):
            client.execute_interactive(
                cell, timeout=300, output_hook=lambda m: shown.append(m["content"])
            )
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    bar, *_, cleared, table, figure = (content["data"] for content in shown if "data" in content)
    assert "<progress" in bar["text/html"]
    assert cleared["text/html"] == ""
    assert "<th>exact</th>" in table["text/html"]
    assert "image/png" in figure


def test_a_table_that_a_spreadsheet_saved_again_keeps_its_values_or_names_the_cause():
    text = "Method;SNR_dB;Format_Version;\r\n0.10;\N{MINUS SIGN}2,5;1;\r\n"
    Path("t.csv").write_text(text, encoding="utf-16")
    found = {name: column.tolist() for name, column in testbed.load_results("t.csv").arrays.items()}
    assert found == {"method": ["0.10"], "snr_db": [-2.5], "format_version": [1]}
    Path("t.csv").write_text('Method,SNR dB,Format Version\n"two\nlines",3,1\n')
    found = {name: column.tolist() for name, column in testbed.load_results("t.csv").arrays.items()}
    assert found == {"method": ["two\nlines"], "snr_db": [3], "format_version": [1]}
    for row, cause in (
        ("a,#DIV/0!,1", "column snr_db"),
        ("\xe9,0,1", "UTF-8"),
        ("a,0,1\nTotal,0,", "starts with 'Total'"),
        ("a,0,2", "upgrade iaibc"),
    ):
        Path("t.csv").write_text(f"method,snr_db,format_version\n{row}", encoding="cp1252")
        with pytest.raises(iaibc.InputError, match=cause):
            testbed.load_results("t.csv")
