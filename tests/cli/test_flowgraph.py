"""flowgraph and doctor, with real GNU Radio. No rig here has a device's address."""

import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from testbed.bridge.endpoints import create_keys
from tests.bridge.processes import server_process
from tests.flowgraphs.bench import python, serving
from tests.helpers import IAIBC, free_endpoint


@pytest.fixture(autouse=True)
def gnuradio(monkeypatch):
    python()
    monkeypatch.delenv("IAIBC_GNURADIO_PYTHON", raising=False)


def sinr_db(result):
    return np.array([user["sinr_db"] for user in result["users"]])


def endpoints(loop):
    return ["--feedback", loop["feedback"], "--publish", loop["publish"]]


@pytest.mark.parametrize(
    ("rig", "in_numpy"), [("smallest", 1), ("smallest", 0), ("paper-first", 0), ("munich", 0)]
)
def test_gnu_radio_measures_what_the_emulator_does(cli, monkeypatch, rig, in_numpy):
    with server_process(["--rig", rig]) as (loop, _):
        monkeypatch.setenv("NUMBA_DISABLE_JIT", str(in_numpy))
        options = ["--rig", rig, *endpoints(loop), "--frames", 22, "--seed", 3, "--json"]
        ours, theirs = cli("flowgraph", *options).json, cli("emulate", *options).json
    assert ours["frames"] == 22 and "late" not in ours["drops"]
    # The same seed gives even the same noise, so only rounding differs.
    assert sinr_db(ours) == pytest.approx(sinr_db(theirs), abs=0.05)


def test_a_rig_of_radios_runs_emulated_and_encrypted(cli, tmp_path):
    create_keys(tmp_path / "keys")
    with serving("n310", keys=tmp_path / "keys") as server:
        options = "--emulate", "--keys", "keys", "--frames", 3, "--out", "plots", "--json"
        options += "--ideal", "--set", "channel.doppler_hz=0"
        assert sinr_db(cli("flowgraph", *server.options, *options).json).min() > 15
    assert (tmp_path / "plots/sinr.png").exists()


@contextmanager
def flowing(loop):
    """The command, once its loop is closed, and the process of its flowgraph."""
    command = [*IAIBC, "flowgraph", "--rig", "smallest", *endpoints(loop), "--frames=0", "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            assert any(
                line.startswith("generations") and "ber -" not in line for line in run.stderr
            )
            yield run, psutil.Process(run.pid).children()[0]
        finally:
            run.kill()


def seconds_to_end(process):
    started = time.monotonic()
    try:
        while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < started + 30:
            time.sleep(0.01)
    except psutil.NoSuchProcess:
        pass
    return time.monotonic() - started


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_flowgraph_stops_within_two_seconds_of_losing_its_server(fate):
    with server_process(["--rig", "smallest"]) as (loop, pid), flowing(loop) as (run, child):
        os.kill(pid, fate)
        assert seconds_to_end(child) < 2
        out, err = run.communicate(timeout=30)
    assert run.returncode == 1 and "is gone" in err
    assert json.loads(out)["frames"] > 0


@pytest.mark.parametrize("fate", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_no_flowgraph_outlives_its_command(fate):
    with serving("smallest") as server, flowing(server.loop) as (run, child):
        run.send_signal(fate)
        assert seconds_to_end(child) < 30
        out, _ = run.communicate(timeout=30)
    if fate == signal.SIGINT:
        assert run.returncode == 0 and json.loads(out)["frames"] > 0


def test_no_server_and_a_wrong_one_are_named(cli):
    absent = {"feedback": free_endpoint(), "publish": free_endpoint()}
    run = cli("flowgraph", "--rig", "smallest", *endpoints(absent), "--timeout", 0.2)
    assert run.refused("No answer from", "Start iaibc serve")
    with serving("smallest") as server:
        assert cli("flowgraph", "--rig", "three-pairs", *endpoints(server.loop)).refused("another")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--rig x310", "No address is given for bs0, bs1, user0"),
        ("--rig x310 --node bs_0", "Did you mean 'bs0'"),
        ("--rig x310 --snr 3", "Add --emulate"),
        ("--rig x310 --node bs0 --emulate", "runs whole"),
        ("--rig soapy --node user0", "Add a USRP's --node"),
        ("--rig smallest --node bs0", "Only a rig with [radios]"),
        ("--rig smallest --python no-such-python", "apt-get install"),
        ("--rig smallest --keys nowhere", "Cannot read the key"),
        ("--rig smallest --publish tcp://127.0.0.1:*", "Give the server's address"),
        ("--rig smallest --timeout nan", "--timeout"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(cli, options, message):
    assert cli("flowgraph", *options.split()).refused(message)


def test_export_keeps_an_edited_flowgraph(cli, tmp_path):
    options = "flowgraph", "--rig", "smallest", "--export", "mine"
    assert "gnuradio-companion mine/emulated.grc" in cli(*options).out
    (tmp_path / "mine/stock.grc").write_text("edited")
    assert cli(*options).refused("--export", "--force")
    assert (tmp_path / "mine/stock.grc").read_text() == "edited"
    assert cli(*options, "--force").code == 0


def test_the_doctor_finds_gnu_radio_and_passes_a_sound_rig(cli):
    findings = cli("doctor", "--rig", "munich", "--json").json["findings"]
    states = {finding["subject"]: finding["state"] for finding in findings}
    assert {states[name] for name in ("GNU Radio", "grcc", "Rig", "Design", "Trace")} == {"ok"}
    has_numba = not subprocess.run([python(), "-c", "import numba"], capture_output=True).returncode
    assert states["Numba for GNU Radio"] == ("ok" if has_numba else "missing")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('network = "(3,[1,1,1],1,2,2,2/2,2,2)"', "Design"),
        ('network = "(2,[2,2],1,3,3/2,2)"\n[channel]\ntrace = "gone.npy"', "gone.npy"),
        ("netwrok = 1", "Did you mean 'network'"),
    ],
)
def test_the_doctor_says_what_is_wrong_even_without_gnu_radio(cli, tmp_path, text, message):
    (tmp_path / "rig.toml").write_text(f"version = 1\n{text}")
    run = cli("doctor", "--rig", "rig.toml", "--python", "no-such-python")
    problems = [line for line in run.out.splitlines() if " problem " in line]
    assert run.code == 1
    assert "apt-get install" in problems[0] and any(message in line for line in problems[1:])
