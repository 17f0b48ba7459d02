"""What the stand-in radios share: a clock, a PPS, and the rig's emulated channel between them.

Samples are numbered as a device with the right time numbers them.
"""

import ctypes
import threading
import time
from math import ceil

import numpy as np

from testbed.radio.emulator.channel import ChannelEmulator, Impairments, generators
from testbed.radio.emulator.fading import Multipath
from testbed.radio.waveform import Waveform

LATENCY_S = 0.001  # Between a host and its device, each way.
QUESTION_US = 300  # To read a device's register. Assumed, as is the latency.
_HOLDING = ctypes.PyDLL(None)
_REMEMBERED = 64


class Room:
    """Subclasses give it a clock, and then it also stands in for the time module."""

    def __init__(self, spec):
        self.spec = spec
        self.waveform = w = Waveform.from_json(spec["waveform"])
        self.period = spec["interval_frames"] * w.frame_samples
        self.channel = self._emulator()
        silence = self._emulator().process(np.zeros((w.ports[1], w.frame_samples)))
        self._noise = np.tile(silence, 2 + 2**16 // w.frame_samples)
        self._rng = np.random.default_rng(1)
        self.phases = {"tx": np.ones(w.ports[1], complex), "rx": np.ones(w.ports[0], complex)}
        self.lock = threading.RLock()
        self.queued = {}  # For each burst's first sample, each antenna's samples.
        self.heard = {}  # For each burst's first sample, what all user antennas received.
        self.log = []  # A word for an event, or a burst as its frame and whether it had a payload.
        self.receivers = []

    def _emulator(self):
        w, spec, (fading_rng, radio_rng) = self.waveform, self.spec, generators(0)
        fading = Multipath(w, *spec["multipath"], fading_rng)
        impairments = Impairments(**spec["impairments"])
        return ChannelEmulator(w, fading, impairments, radio_rng, spec["devices"])

    def time(self):
        return self.now

    monotonic = ask_time = time

    def sample(self, true_s):
        return int((true_s - self.spec["pps_phase_s"]) * self.waveform.sample_rate_hz)

    def last_edge(self):
        return (self.now - self.spec["pps_phase_s"]) // 1 + self.spec["pps_phase_s"]

    def tuned(self, side, antenna):
        with self.lock:
            self.phases[side][antenna] = np.exp(2j * np.pi * self._rng.random())
            if side == "tx":
                self.log.append("tune")

    def receive(self, antennas, first, outputs):
        """Fill an array for each antenna with noise, and the bursts in it."""
        length, count = self.waveform.frame_samples, len(outputs[0])
        for antenna, out in zip(antennas, outputs, strict=True):
            out[:] = self._noise[antenna, first % length : first % length + count]
        for start, burst in list(self.heard.items()):
            if first - length < start < first + count:
                low, high = max(start, first), min(start + length, first + count)
                for antenna, out in zip(antennas, outputs, strict=True):
                    out[low - first : high - first] = burst[antenna, low - start : high - start]

    def release(self, until):
        """Put the bursts that are due by this sample on the air. Returns the last whole one."""
        w, whole = self.waveform, None
        with self.lock:
            for first in sorted(first for first in self.queued if first <= until):
                antennas = self.queued.pop(first)
                self.heard[first] = self.propagate(first, antennas)
                if len(self.heard) > _REMEMBERED:
                    del self.heard[min(self.heard)]
                if len(antennas) == w.ports[1]:
                    whole, last = first, -w.guard_samples - w.symbol_samples
                    payload = any(samples[last:].any() for samples in antennas.values())
                    self.log.append([first // w.frame_samples, payload])
        return whole

    def propagate(self, first, antennas):
        w = self.waveform
        sent = np.zeros((w.ports[1], w.frame_samples), np.complex64)
        for antenna, samples in antennas.items():
            sent[antenna] = samples * self.phases["tx"][antenna]
        self.origin = getattr(self, "origin", first - first % w.frame_samples)
        self.channel.seek(max(first - self.origin, self.channel.position))
        return (self.channel.process(sent) * self.phases["rx"][:, None]).astype(np.complex64)


class PatientRoom(Room):
    """Its clock waits for work under way, so that a busy machine fails no test."""

    def __init__(self, spec):
        super().__init__(spec)
        self.now = 1_800_000_000.3
        self.unsent = 0  # Samples that a base station has made, and no radio has taken.
        self.answered = {}  # For each host's pacer, the last frame that the server has answered.
        self.senders = {}  # For the pacer of each host with a base station, its last frame.
        self.slipped = -1  # After this frame, no answer is due until the users find their bursts.
        self._awaited, self._patience = None, 0.0
        self._tick_s = spec["advance_s"] / 5
        threading.Thread(target=self._tick, daemon=True).start()

    def sleep(self, seconds):
        until = self.now + seconds
        while self.now < until:
            time.sleep(0.001)
            if not self.answered:  # Nothing is streaming, so time can leap.
                self.now = max(self.now, until)

    def waiting(self, position):
        """How many samples from this one on have reached the host."""
        with self.lock:
            return self.sample(self.now - LATENCY_S) - position

    def _tick(self):
        while True:
            time.sleep(0.0005)
            with self.lock:
                if self.answered and not self._busy():
                    self.now += self._tick_s
                    if whole := self.release(self.sample(self.now)):
                        self._await_answer(whole)

    def _await_answer(self, first):
        listening = [r for r in self.receivers if r.position is not None and r.first <= first]
        lost = min(self.answered.values()) < self.slipped
        if not lost and sum(len(r.antennas) for r in listening) == self.waveform.ports[0]:
            self._awaited, self._patience = first, time.monotonic() + 20

    def _busy(self):
        w, now = self.waveform, self.sample(self.now)
        positions = [receiver.position for receiver in self.receivers]
        behind = any(p is not None and self.waiting(p) > self.period // 8 for p in positions)
        if self.unsent or behind:
            return True
        # At the latest, a burst is made between one and a third of advance_s before its time.
        advance = self.spec["advance_s"] * w.sample_rate_hz
        due = ceil((now + 0.4 * advance) / self.period) * self.period
        if due - now < 0.8 * advance and any(
            frame * w.frame_samples < due and not pacer.paused.locked()
            for pacer, frame in self.senders.items()
        ):
            return True
        lost = min(self.answered.values()) < self.slipped
        if lost or self._awaited is None or time.monotonic() > self._patience:
            return False
        delivered = self._awaited + min(4 * w.frame_samples, self.period - 1.2 * advance)
        return now > delivered and min(self.answered.values()) < self._awaited // w.frame_samples


class WallClockRoom(Room):
    """Its clock waits for no one. Users hear soundings made beforehand, which costs no time."""

    def __init__(self, spec, soundings):
        super().__init__(spec)
        self._recorded = []
        for n in range(32):
            self.channel.seek(n * self.period)
            self._recorded.append(self.channel.process(soundings))

    unsent, sleep = 0, staticmethod(time.sleep)
    now = property(lambda _: time.time())

    def ask_time(self):
        """The bindings keep the interpreter while the question travels."""
        _HOLDING.usleep(QUESTION_US // 2)
        now = self.now
        _HOLDING.usleep(QUESTION_US // 2)
        return now

    def waiting(self, position):
        """Like UHD's own, it waits outside the interpreter: here for a burst's next part."""
        w = self.waveform
        edges = 0, w.head_samples, w.frame_samples
        end = position + min(*((edge - 1 - position) % self.period + 1 for edge in edges), 2**15)
        time.sleep(np.clip((end - self.sample(self.now - LATENCY_S)) / w.sample_rate_hz, 0, 0.1))
        self.release(until := self.sample(self.now - LATENCY_S))
        return until - position

    def propagate(self, first, antennas):
        if len(antennas) < self.waveform.ports[1]:
            return self._noise[:, : self.waveform.frame_samples]
        there_and_back = first // self.period % 62
        return self._recorded[min(there_and_back, 62 - there_and_back)]
