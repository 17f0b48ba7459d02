from itertools import pairwise

import numpy as np
import pytest

from testbed.config import load_rig
from testbed.radio.generations import Generation, Switch
from testbed.radio.modem import bursts
from testbed.radio.modem.stations import User
from testbed.runs.live.front_end import FrontEnd

RIG = load_rig("n310").with_ideal_radios()
W = RIG.waveform


def heard(frames):
    front_end = FrontEnd(RIG, seed=0)
    sent = [station.read(frames * W.frame_samples) for station in front_end.base_stations]
    return front_end.channel.process(np.concatenate(sent))[:2]


def pieces(samples, rng):
    return np.split(samples, np.sort(rng.integers(samples.shape[1], size=40)), axis=1)


def test_a_sample_keeps_its_time_at_todays_unix_time():
    for sample in range(1_920_000 * 1_800_000_000 - 2, 1_920_000 * 1_800_000_000 + 3):
        seconds, fraction = bursts.time_of(W, sample)
        assert 0 <= fraction < 1 and bursts.sample_at(W, seconds, fraction) == sample
    assert bursts.time_of(W, 1_920_000 * 5 + 960_000) == (5, 0.5)


def test_only_the_bursts_of_a_continuous_stream_are_received():
    samples, user = heard(10), User(W, 0, Switch(), position=77)
    parts = pieces(samples[:, 77:], np.random.default_rng(0))
    receptions = [r for part in parts for r in bursts.feed_bursts(W, user, part, 3)]
    assert [(r.frame, r.detected) for r in receptions] == [(3, True), (6, True), (9, True)]


def test_ports_give_what_one_array_gives():
    samples, cuts = heard(10), np.sort(np.random.default_rng(0).integers(40_000, size=40))
    whole, by_port = (bursts.BurstFollower(W, User(W, 0, Switch()), 3) for _ in range(2))
    edges = pairwise([0, *cuts, samples.shape[1]])
    found = [r for start, stop in edges for r in by_port.feed_ports(list(samples), start, stop)]
    assert [r.frame for r in found] == [0, 3, 6, 9] and by_port.position == samples.shape[1]
    np.testing.assert_array_equal([r.csi for r in found], [r.csi for r in whole.feed(samples)])


def test_an_estimate_leaves_before_the_payload_has_come_and_only_once():
    user, early = User(W, 0, Switch()), []
    user.on_estimate = early.append
    for number, frame in enumerate(np.split(heard(3), 3, axis=1)):
        assert not user.feed(frame[:, : W.head_samples])
        assert len(early) == number + 1
        (whole,) = user.feed(frame[:, W.head_samples :])
        assert len(early) == number + 1 and early[-1].frame == whole.frame
        # Their errors are 25 dB down, and differ only by the DC that each has measured.
        assert np.linalg.norm(early[-1].csi - whole.csi) < 0.01 * np.linalg.norm(whole.csi)


@pytest.mark.parametrize("dc", [0, 0.1])
def test_the_finder_cuts_out_each_burst_once_wherever_it_lies(dc):
    rng, burst, length = np.random.default_rng(1), heard(1), W.frame_samples
    starts = np.cumsum(rng.integers(2 * length, 5 * length, 60))
    stream = dc + 0.01 * rng.standard_normal((2, starts[-1] + 4 * length, 2)) @ [1, 1j]
    for start in starts:
        stream[:, start : start + length] += burst
    finder, fed, found = bursts.BurstFinder(W), 0, []
    for part in pieces(stream.astype(np.complex64), rng):
        fed += part.shape[1]
        for frame, age in finder.feed(part):
            assert frame.shape == burst.shape
            found.append(fed - age)
    assert found == pytest.approx(starts, abs=W.cyclic_prefix)


def test_after_a_tune_nothing_sounded_before_it_is_used():
    switch = Switch()
    old, queued, stale, new = (Generation(n, n + 1, 0, (), (), (), (), ()) for n in (0, 2, 3, 5))
    switch.offer(old)
    assert switch.at(1) is old
    switch.offer(queued)
    switch.forget(5)
    assert not switch.offer(stale) and switch.offer(new)
    assert [switch.at(frame) for frame in (1, 3, 5, 6)] == [old, None, None, new]
