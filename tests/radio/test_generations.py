import numpy as np

from testbed.config import load_rig
from testbed.radio import wire
from testbed.radio.generations import Collector, Generation, Switch

W = load_rig("smallest").waveform


def frames(number, epoch=1):
    common = {"rig": W.fingerprint, "epoch": epoch}
    more = {"start_frame": number + 1, "sessions": (5,), "ordering": (0, 1), "sinr": (1.0, 2.0)}
    return [
        wire.encode(kind, number, cell, np.full(shape, number), **common, **more)
        for cell in range(2)
        for kind, shape in (("precoder", (48, 3, 2)), ("combiner", (48, 2, 2, 1)))
    ]


def generation(number, start, epoch=1):
    return Generation(number, start, epoch, (), (), (), (), ())


def test_lost_repeated_and_shuffled_messages_never_make_a_mixed_set():
    rng, collector = np.random.default_rng(0), Collector(W)
    stream = [frame for n in range(300) for frame in frames(n) for _ in range(rng.poisson(2))]
    order = np.argsort(np.arange(len(stream)) + rng.normal(0, 1.5, len(stream)))
    whole = [found for n in order if (found := collector.add(stream[n]))]
    assert len(whole) > 50
    assert all(np.all(a == g.number) for g in whole for a in (*g.precoders, *g.combiners))
    assert np.all(np.diff([g.number for g in whole]) > 0)
    assert collector.drops.keys() == {"incomplete", "out_of_order"}


def test_a_new_epoch_counts_from_zero_and_shares_nothing_with_the_last():
    collector = Collector(W)
    assert not any(map(collector.add, [*frames(9)[:2], *frames(9, epoch=2)[2:]]))
    assert [*map(collector.add, frames(0, epoch=3))][-1].number == 0
    assert collector.drops == {"incomplete": 2}


def test_a_set_is_held_back_once_any_station_has_begun_its_frame():
    switch, first = Switch(), generation(0, 2)
    assert switch.offer(first)
    assert [switch.at(frame) for frame in (1, 2, 5)] == [None, first, first]
    assert not switch.offer(generation(1, 5))
    assert switch.offer(second := generation(2, 6))
    assert [switch.at(frame) for frame in (7, 1, 5, 6)] == [second, None, first, second]
    assert switch.late == 1


def test_a_station_alone_falls_silent_after_a_late_set_until_the_next():
    switch = Switch(alone=True)
    switch.offer(first := generation(0, 1))
    switch.at(3)
    switch.offer(generation(1, 2))
    switch.offer(third := generation(4, 6))
    assert [switch.at(frame) for frame in (3, 4, 5, 6)] == [first, None, None, third]


def test_a_new_epoch_cancels_what_the_last_had_scheduled():
    switch = Switch()
    switch.offer(generation(500, 501))
    switch.offer(fresh := generation(0, 1, epoch=2))
    assert switch.at(1) is switch.at(501) is fresh
