import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from flowgraphs import pacing
from flowgraphs.host import Host
from testbed.config import load_rig


class Link:
    """A host's clock, and a radio's that runs 50 ppm fast and takes its time to answer."""

    def __init__(self):
        self.host_s, self.questions, self.return_s = 100.0, 0, 1e-4

    def monotonic(self):
        return self.host_s

    def sleep(self, seconds):
        self.host_s += seconds + 1e-5

    def radio_s(self):
        return 5000 + self.host_s * (1 + 50e-6)

    def ask(self):
        self.questions, self.host_s = self.questions + 1, self.host_s + 1e-4
        answer = self.radio_s()
        self.host_s += self.return_s
        return answer


@pytest.fixture
def link(monkeypatch):
    monkeypatch.setattr(pacing, "time", link := Link())
    return link


@pytest.mark.parametrize(("quiet_moments", "most_questions"), [(True, 81), (False, 21)])
def test_the_radios_time_is_kept_with_few_questions(link, quiet_moments, most_questions):
    clock = pacing.DeviceClock(link.ask)
    for _ in range(2000):
        link.host_s += 0.01
        if quiet_moments and clock.due:
            clock.refresh()
        assert clock.now_s() == pytest.approx(link.radio_s(), abs=1e-4)
    assert link.questions <= most_questions


def test_an_answer_that_was_held_up_does_not_move_the_clock(link):
    clock = pacing.DeviceClock(link.ask)
    clock.refresh()
    link.return_s = 0.02
    clock.refresh()
    assert clock.now_s() == pytest.approx(link.radio_s(), abs=1e-5)


@pytest.mark.parametrize(("answered", "advance_s"), [(True, 0.008), (False, 0.004)])
def test_a_burst_waits_for_its_beamformers_as_long_as_it_can(link, answered, advance_s):
    pacer, frames = pacing.Bursts(0.005, 4, 0.004, link.ask), [-1]
    pacer._await_answer = lambda _, timeout_s: link.sleep(timeout_s)
    for _ in range(30):
        while (frame := pacer.after(frames[-1])) is None:
            pass
        if len(frames) > 1:
            assert frame == frames[-1] + 4
            assert frame * 0.005 - link.radio_s() == pytest.approx(advance_s, abs=1e-4)
        frames.append(frame)
        if answered:
            pacer.answered(frame)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="Only Linux ties threads.")
@pytest.mark.parametrize(("radios", "alone"), [(1, False), (1, True), (0, False)])
def test_only_the_threads_of_a_whole_rig_of_radios_keep_to_one_core(radios, alone):
    host = Host(json.loads(load_rig("b210").waveform.to_json()), alone=alone)
    host.radios, cores = [None] * radios, os.sched_getaffinity(0)
    with ThreadPoolExecutor(1) as pool:
        kept = pool.submit(lambda: host.keep_to_core() or os.sched_getaffinity(0)).result()
    assert kept == ({max(cores)} if radios and not alone else cores)
    assert os.sched_getaffinity(0) == cores
