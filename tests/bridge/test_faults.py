"""The loop keeps going, and says what is wrong. Each fault crosses real sockets."""

import gc
import json
import pickle
import resource
import signal
import struct
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest
import zmq

import iaibc
from testbed.bridge import Client, attendance
from testbed.bridge.endpoints import create_keys
from testbed.channels import open_trace
from testbed.channels.recording import read_log
from testbed.config import load_rig
from testbed.radio import messages, pmt
from testbed.runs.live.emulation import Emulation
from testbed.runs.live.monitor import Monitor
from testbed.runs.live.serving import ANY_PORTS, Serving
from tests.bridge.loop import H, Loop
from tests.helpers import SMALLEST, channels

REPORT = messages.Report(2, 5, 4, (9.5,), (0.25,), 3, 100, H[:1, 0])


def rates(answer, channel=H):
    return iaibc.user_rates(channel, SMALLEST, answer.precoders, answer.combiners, 30).mean(axis=0)


def broken(rows=slice(None), columns=slice(None), value=0):
    channel = H.copy()
    channel[:, rows, columns] = value if np.isscalar(value) else value[:, rows, columns]
    return channel


ONLY_NOISE = channels(SMALLEST, 48, seed=1) * np.sqrt(1e-3 / 8)  # The error of a sounding.


@pytest.mark.parametrize("method", ["exact", "max-sinr"])
@pytest.mark.parametrize(
    ("channel", "healthy", "words"),
    [
        (broken(slice(6, 8)), 3, "user 3 hears nothing"),
        (broken(slice(6, 8), value=np.nan), 3, "user 3 hears nothing"),
        (broken(slice(6, 8), value=ONLY_NOISE), 3, "user 3 hears nothing"),
        (broken(7), 3, "antenna 1 of user 3 is dead"),
        (broken(7, value=ONLY_NOISE), 3, "antenna 1 of user 3 is dead"),
        (broken(columns=slice(3, 6)), 2, "base station 1 is not heard"),
        (broken(columns=slice(3, 6), value=ONLY_NOISE), 2, "base station 1 is not heard"),
        (broken(columns=5), 2, "antenna 2 of base station 1 is dead"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_healthy_are_served_and_a_dead_part_is_named_and_taken_back(
    stack, caplog, method, channel, healthy, words
):
    loop = Loop(stack, methods=method)
    client = loop.client()
    loop.exchange(client, 0)
    answer = loop.exchange(client, 1, channel)
    assert answer.faults == (words,) and answer.flagged == 0
    assert rates(answer, np.nan_to_num(channel))[:healthy].min() >= 7
    answer = loop.exchange(client, 2)
    assert answer.faults == () and rates(answer).min() >= 7
    assert f"Fault: {words}" in caplog.text and f"Fault cleared: {words}" in caplog.text


def test_a_silent_user_is_left_out_within_a_few_generations_and_comes_back(loop, caplog):
    client = loop.client()
    loop.exchange(client, 0)
    for number in range(1, 5):
        client.send_csi(number, H[:, :6])
    answer = loop.answer(client, 4)
    assert answer.faults == ("user 3 sends no estimates",)
    assert rates(answer)[:3].min() >= 7 and rates(answer)[3] == 0
    assert "Fault: user 3 sends no estimates" in caplog.text
    loop.server.drops.clear()
    for number in (5, 6):  # Its first rows come after the answer, and tell that it is back.
        client.send_csi(number, H[:, :6])
        client.send_csi(number, H[:, 6:], user=3)
        answer = loop.answer(client, number)
    assert answer.faults == () and rates(answer).min() >= 7
    assert not loop.server.drops


def test_a_front_end_that_waits_for_each_answer_gets_one_without_its_silent_user(loop, monkeypatch):
    monkeypatch.setattr(attendance, "_PATIENCE_S", 0.05)
    assert loop.exchange(loop.client(), 0, H[:, :6]).faults == ("user 3 sends no estimates",)


def test_a_user_who_is_only_slow_is_waited_for_longer_each_time(loop):
    client, lag = loop.client(), 5
    for number in range(20):
        client.send_csi(number, H[:, :6])
        if number >= lag:
            client.send_csi(number - lag, H[:, 6:], user=3)
        client.send_report(REPORT)
        loop.until(lambda: len(loop.reports) > number)  # noqa: B023
    assert loop.updates[-3:] == [12, 13, 14]
    assert loop.answer(client, 14).faults == ()


def test_a_subcarrier_that_is_not_finite_costs_only_itself(loop, caplog):
    channel = H.copy()
    channel[5, 2, 1] = np.inf
    answer, expected = loop.exchange(loop.client(), 0, channel), iaibc.design(H, SMALLEST, 30)
    expected.precoders[0][5] = 0
    np.testing.assert_allclose(answer.precoders[0], expected.precoders[0], atol=1e-6)
    assert answer.flagged == 1 and loop.server.drops == {"not_finite": 1}
    assert "NaN or infinity on subcarrier 5" in caplog.text


def test_one_huge_entry_does_not_make_the_other_antennas_look_dead(loop):
    assert loop.exchange(loop.client(), 0, broken(0, 0, 1e15)).faults == ()


@pytest.mark.parametrize(("absurd", "lost"), [(2**61, 0), (5000, 2)])
def test_one_absurd_generation_does_not_lock_a_session_out(loop, caplog, absurd, lost):
    client = loop.client()
    loop.exchange(client, 0)
    loop.exchange(client, absurd)
    for number in range(1, lost + 2):
        client.send_csi(number, H)
    assert loop.answer(client, 1).number == lost + 1
    assert f"Generation {absurd} was out of sequence" in caplog.text


def c32vector_pdu(loop):
    head = loop.csi(6)[: -H.nbytes - 8]
    return head + struct.pack(">BBIBB", 0x0A, 0x0A, H.size, 1, 0) + H.astype(">c8").tobytes()


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (lambda _: json.dumps({"kind": "csi"}).encode(), ["looks like JSON", "Expected a serial"]),
        (lambda _: pickle.dumps(1), ["looks like a pickle", "u8vector of complex64"]),
        (c32vector_pdu, ["holds a c32vector", "only a u8vector"]),
        (lambda _: pmt.serialize((1, 2)), ["not a PDU", "Expected a serialised PMT pair"]),
        (lambda loop: loop.csi(6, H.swapaxes(1, 2)), ["(48, 6, 8)", "(48, rows, 6)", "transposed"]),
        (lambda loop: loop.csi(6, H.T), ["wrong_shape", "transposed"]),
        (lambda loop: loop.csi(6, session=None), ["session is None", "Expected an integer"]),
        (lambda loop: loop.csi(6, rig="0badc0de"), ["'0badc0de'", "fingerprint"]),
        (lambda loop: loop.csi(6, kind="hello"), ["Expected csi or report"]),
        (lambda loop: loop.csi(6, time_s="now"), ["time_s is 'now'", "seconds"]),
        (lambda loop: loop.csi(6, noise_power=(1.0,)), ["noise_power", "tuple of 4 doubles"]),
        (lambda loop: loop.csi(6, noise_power=(0.0,) * 4), ["noise_power is 0"]),
    ],
)
def test_the_first_drop_of_a_kind_is_explained_with_what_was_expected(loop, caplog, frame, words):
    loop.socket(zmq.PUSH).send_multipart([frame(loop)] * 3)
    loop.until(lambda: loop.server.drops.total() == 3)
    (message,) = caplog.messages
    assert [word for word in words if word not in message] == []


def test_a_clean_exit_is_no_drop(loop):
    with Client(loop.rig) as sender, Client(loop.rig) as listener:
        loop.exchange(sender, 0)
        loop.until(listener.receive)
    loop.exchange(loop.client(), 0)
    assert not loop.server.drops


def test_a_front_end_that_is_cut_off_in_mid_run_is_counted(loop, caplog):
    push = loop.socket(zmq.PUSH)
    push.send(loop.csi(0))
    loop.until(lambda: loop.updates)
    push.send(bytes(2**20))
    while not loop.server.drops:
        loop.server.step(0.05)
        loop.server.step(0.05)
        push.send(loop.csi(len(loop.updates)))
    assert "lost its connection and came back. A frame over" in caplog.text


def test_a_scale_that_belies_the_snr_is_warned_of_and_noise_powers_mend_it(stack, caplog):
    loop = Loop(stack, methods="max-sinr", warm_start=False)
    client, gains = loop.client(), np.array([1e-4, 2e-4, 1e-5, 3.0])
    right = loop.exchange(client, 0)
    client.send_csi(1, H * gains.repeat(2)[:, None], noise_power=1e-3 * gains**2)
    assert rates(loop.answer(client, 1)) == pytest.approx(rates(right), abs=0.01)
    assert not caplog.messages
    for number in (2, 3):
        assert loop.exchange(client, number, 1e-4 * H).faults == ()
    (message,) = caplog.messages
    assert "would mean an SNR of -50 dB" in message and "noise_power" in message


@pytest.mark.parametrize("flat", [True, False])
def test_one_matrix_for_a_channel_that_is_not_flat_is_warned_of(stack, caplog, flat):
    loop = Loop(stack, flat="tcp://127.0.0.1:*")
    loop.exchange(loop.client(), 0, H[:1] + ONLY_NOISE if flat else H)
    assert ("The channel is not flat" in caplog.text) != flat


def run_until_refused(loop, run):
    deadline = time.monotonic() + 30
    with pytest.raises(iaibc.InputError) as refusal:
        while time.monotonic() < deadline:
            run.step()
            loop.server.step(0.01)
    assert "Start iaibc serve" not in str(refusal.value)
    return str(refusal.value)


def test_a_front_end_that_was_replaced_is_told_so(loop):
    old = Emulation(loop.rig, client := loop.client(), seed=0, wait_s=0)
    loop.exchange(client, 0)
    loop.exchange(loop.client(), 0)
    assert "Another front end has replaced this one" in run_until_refused(loop, old)


@pytest.mark.parametrize(
    ("server", "client", "words"),
    [
        ("ours", "theirs", "refused the keys in"),
        ("ours", "unknown", "refused the keys in"),
        (None, "ours", "refused the keys in"),
        ("ours", None, "refused a connection without keys"),
    ],
)
def test_a_front_end_with_the_wrong_keys_is_told_so(stack, tmp_path, caplog, server, client, words):
    for name in ("ours", "theirs", "unknown"):
        create_keys(tmp_path / name)
    (tmp_path / "unknown/server.key").write_bytes((tmp_path / "ours/server.key").read_bytes())
    loop = Loop(stack, keys=server and tmp_path / server)
    stranger = loop.client(keys=client and tmp_path / client)
    assert words in run_until_refused(loop, Emulation(loop.rig, stranger, seed=0, wait_s=0))
    assert stranger.receive() is None and words in caplog.text
    loop.until(lambda: "a sender failed the handshake" in caplog.text)


class Served:
    """The whole loop of iaibc serve, stepped by hand."""

    def __init__(self, stack, record=None):
        monitor = Monitor(load_rig("smallest", {"loop": ANY_PORTS}))
        self.stack, self.run = stack, stack.enter_context(Serving(monitor, (), record=record))

    def client(self):
        loop = {"feedback": self.run.server.feedback, "publish": self.run.server.publish}
        return self.stack.enter_context(Client(load_rig("smallest", {"loop": loop})))

    def until(self, condition):
        deadline = time.monotonic() + 30
        while not condition(summary := self.run.summary()):
            assert time.monotonic() < deadline
            self.run.step()
        return summary

    def exchange(self, client, number):
        before = self.run.monitor.generations
        client.send_csi(number, H)
        return self.until(lambda summary: summary["generations"] > before)


def test_the_reports_of_a_replaced_front_end_leave_the_table(stack, caplog):
    served = Served(stack)
    old = served.client()
    old.send_report(REPORT)
    assert served.exchange(old, 0)["users"][2]["bits"] == 100
    assert served.exchange(served.client(), 0)["users"][2]["bits"] == 0
    old.send_report(REPORT)
    assert served.until(lambda summary: summary["drops"])["users"][2]["sinr_db"] is None
    assert "a report from a front end that another has replaced" in caplog.text


def test_a_user_who_stops_reporting_is_marked_stale_until_it_reports_again(stack):
    served = Served(stack)
    client = served.client()
    client.send_report(REPORT)
    stale = [served.exchange(client, number)["users"][2]["stale"] for number in range(12)]
    assert (stale[0], stale[-1]) == (False, True)
    client.send_report(REPORT)
    assert not served.exchange(client, 12)["users"][2]["stale"]


def test_a_full_disk_stops_the_recording_and_not_the_server(tmp_path, caplog):
    path, limits = tmp_path / "live.npy", resource.getrlimit(resource.RLIMIT_FSIZE)
    with ExitStack() as stack:
        served = Served(stack, path)
        client = served.client()
        # The system then refuses writes as a full disk does, in the middle of an estimate.
        stack.callback(signal.signal, signal.SIGXFSZ, signal.signal(signal.SIGXFSZ, signal.SIG_IGN))
        stack.callback(resource.setrlimit, resource.RLIMIT_FSIZE, limits)
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(2.5 * H.nbytes), limits[1]))
        for number in range(5):
            served.exchange(client, number)
    (message,) = caplog.messages
    assert f"Stopped recording to {path}, which keeps its first 2 estimates" in message
    np.testing.assert_array_equal(open_trace(path, SMALLEST, "time,freq,rx,tx").read(), [H, H])
    assert read_log(path, 2).generations.tolist() == [0, 1]


def test_a_step_of_serve_ends_with_an_answer_not_between_an_estimates_parts(stack, monkeypatch):
    served = Served(stack)
    served.exchange(client := served.client(), 0)
    monkeypatch.setattr("testbed.runs.live.serving._LISTEN_S", 30)
    client.send_csi(1, H[:, :4])
    (later := threading.Timer(0.2, client.send_csi, [1, H[:, 4:], 2])).start()
    served.run.step()
    later.join()
    assert served.run.monitor.generations == 2


def test_the_garbage_collector_passes_over_what_a_running_server_has_loaded():
    with ExitStack() as stack:
        old = [Loop]
        Loop(stack)
        assert not any(each is old for each in gc.get_objects())
    assert any(each is old for each in gc.get_objects())
