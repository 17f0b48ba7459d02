"""One replay, run in every way, through real processes."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import pytest

from iaibc import InputError
from testbed.runs.results import load_results
from testbed.tables import write_csv
from tests.helpers import FIRST, IAIBC, channels, free_endpoint, missing

CHUNKS = 8
STEPS_A_CHUNK = 2**21 // (45 * 21)


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "h.npy"
    H = np.lib.format.open_memmap(path, "w+", np.complex64, (CHUNKS, STEPS_A_CHUNK, 45, 21))
    for seed, part in enumerate(H):
        part[:] = channels(FIRST, STEPS_A_CHUNK, seed)
    H.flush()
    yield ["replay", str(path), "--network", str(FIRST), "--axes", "time,time,rx,tx", "--json"]
    path.unlink()


@pytest.fixture(scope="module")
def expected(command):
    out = Path(command[1]).with_name("one.h5")
    done = subprocess.run([*IAIBC, *command, "--out", out], capture_output=True, check=True)
    return json.loads(done.stdout), load_results(out)


def assert_same(printed, expected):
    assert printed == expected[0]
    found = load_results("r.h5")
    assert found.complete
    assert found.arrays.keys() == expected[1].arrays.keys()
    for name, array in found.arrays.items():
        assert np.array_equal(array, expected[1][name]), name
    assert not Path("r.h5.chunks").exists()


@contextmanager
def started(*arguments):
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def finished_chunks():
    return len(list(Path("r.h5.chunks").glob("chunk-*.npz")))


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_two_jobs_give_the_numbers_of_one_process(cli, command, expected):
    assert_same(cli(*command, "--out", "r.h5", "--jobs", 2).json, expected)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_leaves_no_job_and_resumes_to_the_same_numbers(cli, command, expected, stop):
    held = ("--publish", "tcp://127.0.0.1:*", "--wait-for", "0", "--pace", "3600")
    with started(*IAIBC, *command, "--out", "r.h5", "--jobs", "2", *held) as run:
        wait_until(lambda: finished_chunks() == 2)  # The first is being sent, for hours.
        jobs = psutil.Process(run.pid).children()
        run.send_signal(stop)
        assert "Traceback" not in run.communicate(timeout=120)[1]
    wait_until(lambda: all(map(has_ended, jobs)))
    partial = load_results("r.h5")
    assert not partial.complete
    assert np.array_equal(partial["rates"], expected[1]["rates"][: 2 * STEPS_A_CHUNK])

    assert cli(*command, "--out", "r.h5", "--snr", 20).refused("snr_db was 30.0 and is now 20.0")
    resumed = cli(*command, "--out", "r.h5")
    assert "Resuming from 2 finished chunks" in resumed.err
    assert_same(resumed.json, expected)


@pytest.mark.parametrize(
    ("case", "words"),
    [("killed", "process was killed"), ("interrupted", "Interrupt"), ("unread", "finished")],
)
def test_half_a_result_keeps_no_run_waiting(tmp_path, case, words):
    command = sys.executable, Path(__file__).with_name("half_sent.py"), case
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    assert words in done.stdout


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(cli, command, expected, monkeypatch):
    if find_spec("distributed") is None:
        missing('needs Dask: pip install "iaibc[cluster]"')
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING", "False")  # Both get chunks.
    node = (sys.executable, Path(__file__).with_name("cluster_node.py"))
    with ExitStack() as stack:
        address = stack.enter_context(started(*node)).stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        workers = [stack.enter_context(started(*node, address, *fate)) for fate in (["2"], [])]
        assert all(worker.stdout.readline().startswith("tcp://127.0.0.1:") for worker in workers)
        arguments = (*IAIBC, *command, "--out", "r.h5", "--scheduler", address)
        run = stack.enter_context(started(*arguments))
        out, err = run.communicate(timeout=180)
        assert [worker.poll() for worker in workers] == [-signal.SIGKILL, None]
    assert run.returncode == 0, err
    assert_same(json.loads(out), expected)


@pytest.fixture
def small(cli, monkeypatch):
    monkeypatch.setattr("testbed.channels.trace._BLOCK_ENTRIES", 45 * 21 * 2)
    np.save("h.npy", channels(FIRST, (4, 3)))
    return ("replay", "h.npy", "--network", FIRST, "--layout", "csiread", "--out", "r.h5")


def fill_the_disk(patch, chunks):
    savez = np.savez

    def save(file, **arrays):
        if finished_chunks() == chunks:
            file.write(b"PK")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        savez(file, **arrays)

    patch.setattr(np, "savez", save)


def test_a_full_disk_leaves_the_finished_steps_readable(cli, small, monkeypatch):
    with monkeypatch.context() as patch:
        fill_the_disk(patch, chunks=5)  # Two and a half steps.
        run = cli(*small)
    assert run.code == 1
    assert "The disk is full. 5 finished chunks" in run.err
    partial = load_results("r.h5")
    assert cli(*small).code == 0
    assert np.array_equal(partial["precoders/1"], load_results("r.h5")["precoders/1"][:2])


def test_a_changed_trace_is_not_resumed(cli, small, monkeypatch):
    with monkeypatch.context() as patch:
        fill_the_disk(patch, chunks=1)
        cli(*small)
    np.save("h.npy", -np.load("h.npy"))
    assert cli(*small).refused("fingerprint", "--force")


def test_a_missing_scheduler_or_dask_is_a_plain_error(cli, small, monkeypatch):
    monkeypatch.setattr("testbed.jobs.workers.CONNECT_TIMEOUT_S", 0.3)
    if find_spec("distributed"):
        assert cli(*small, "--scheduler", free_endpoint()).refused("Cannot reach")
        assert cli(*small, "--scheduler", "127.0.0.1").refused("a host and a port")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert cli(*small, "--scheduler", free_endpoint()).refused("iaibc[cluster]")


def test_a_table_loads_as_columns_and_other_files_are_refused(cli):
    rows = [{"method": "exact", "snr_db": 0.5 * n, "seed": 3, "format_version": 1} for n in (1, 2)]
    write_csv(rows, Path("t.csv"))
    table = load_results("t.csv")
    assert {name: table[name].tolist() for name in rows[0]} == {
        name: [row[name] for row in rows] for name in rows[0]
    }
    np.savez("h.npz", H=np.ones(3))
    np.savez("later.npz", format="iaibc-replay", format_version=2)
    for name, message in (("h.npz", "not a result"), ("later.npz", "version 2"), ("x", "open")):
        with pytest.raises(InputError, match=message):
            load_results(name)
