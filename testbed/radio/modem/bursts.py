"""Frames as bursts on real radios: one frame in every ``interval``, with silence between."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from testbed.radio.modem.stations import Reception, User
from testbed.radio.modem.sync import LOST_FRAMES, high_pass, schmidl_cox
from testbed.radio.waveform import Waveform

PLACEHOLDER = "?"
"""Stands in a device's address until its owner fills that in."""

_THRESHOLD = 0.6  # Cyclic prefixes alone reach a third at most.
# In bursts. A search without pause would take the time that a base station on this host needs.
_SEARCHED, _SEARCH_EVERY = 3, 24


def time_of(waveform: Waveform, sample: int) -> tuple[int, float]:
    """When a sample is due, in whole seconds and their fraction. One double would not hold it."""
    samples, per_seconds = float(waveform.sample_rate_hz).as_integer_ratio()
    seconds, rest = divmod(int(sample) * per_seconds, samples)
    return seconds, rest / samples


def sample_at(waveform: Waveform, seconds: int, fraction: float) -> int:
    """The inverse of ``time_of``."""
    return round((seconds + Fraction(fraction)) * Fraction(waveform.sample_rate_hz))


def feed_bursts(
    waveform: Waveform, user: User, samples: np.ndarray, interval: int
) -> list[Reception]:
    """``user.feed``, passing over the frames whose number is no multiple of ``interval``."""
    length, receptions = waveform.frame_samples, []
    while samples.shape[1]:
        offset = user.position % (interval * length)
        if offset < length:
            count = length - offset
            receptions += user.feed(samples[:, :count])
        else:
            count = min(interval * length - offset, samples.shape[1])
            user.seek(user.position + count)
        samples = samples[:, count:]
    return receptions


class BurstFinder:
    """Cuts frames out of a stream that has no time stamps, by their preamble."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._parts: list[np.ndarray] = []
        self._held = 0

    def feed(self, samples: np.ndarray) -> list[tuple[np.ndarray, int]]:
        """Take ``[N, count]``. Returns frames ``[N, frame_samples]``, and each start's age."""
        w, length = self._waveform, self._waveform.frame_samples
        self._parts.append(samples.copy())
        self._held += samples.shape[1]
        if self._held < 2 * length:
            return []
        stream, found = np.concatenate(self._parts, axis=1), []
        while stream.shape[1] >= 2 * length:
            # A frame that starts within these samples is whole, wherever its best start proves.
            span = length - w.preamble_samples
            head = stream[:, w.guard_samples :][:, : length + w.preamble_samples]
            metric = np.abs(schmidl_cox(w, high_pass(w, np.where(np.isfinite(head), head, 0))))
            if (above := np.flatnonzero(metric[:span] > _THRESHOLD)).size:
                start = above[0] + int(np.argmax(metric[above[0] :][: w.preamble_samples]))
                found.append((stream[:, start : start + length], int(stream.shape[1] - start)))
                span = start + length - w.guard_samples
            stream = stream[:, span:]
        self._parts, self._held = [stream], stream.shape[1]
        return found


class BurstFollower:
    """Feeds a user the bursts of a stream that has time stamps.

    If their preambles stay away, as when samples were lost unannounced or the clock has slipped
    past the guard, it searches the whole stream, and takes the burst that it finds for the one
    that was due nearest.

    Attributes:
        restarts: how often it has found the bursts again elsewhere.
    """

    def __init__(self, waveform: Waveform, user: User, interval: int) -> None:
        self.restarts = 0
        self._waveform, self._user, self._interval = waveform, user, interval
        self._slip = 0
        self._finder: BurstFinder | None = None

    @property
    def position(self) -> int:
        """The next sample's index, by the stream's own stamps."""
        return self._user.position + self._slip

    def until_burst_ends(self) -> int:
        """How many more samples complete the next burst."""
        return self._until(self._waveform.frame_samples)

    def until_head_ends(self) -> int:
        """How many more complete the next burst's ``head_samples``."""
        return self._until(self._waveform.head_samples)

    def _until(self, offset: int) -> int:
        period = self._interval * self._waveform.frame_samples
        return (offset - 1 - self._user.position) % period + 1

    def seek(self, position: int) -> None:
        """Continue from this stamp."""
        self._user.seek(position - self._slip)
        self._finder = None

    def feed_ports(self, ports: Sequence[np.ndarray], start: int, stop: int) -> list[Reception]:
        """``feed`` a part of an array for each antenna, without copying the time between bursts."""
        user, receptions = self._user, []
        while start < stop:
            ahead = self.until_burst_ends()
            idle = 0 if user.missed >= LOST_FRAMES else max(ahead - self._waveform.frame_samples, 0)
            end = min(start + (idle or ahead), stop)
            if idle:
                self.seek(self.position + end - start)
            else:
                receptions += self.feed(np.array([port[start:end] for port in ports]))
            start = end
        return receptions

    def feed(self, samples: np.ndarray) -> list[Reception]:
        """Take the next samples ``[N, count]``, and return the bursts that they complete."""
        w, user = self._waveform, self._user
        receptions = feed_bursts(w, user, samples, self._interval)
        if user.missed < LOST_FRAMES or (user.missed - LOST_FRAMES) % _SEARCH_EVERY >= _SEARCHED:
            self._finder = None
            return receptions
        self._finder = self._finder or BurstFinder(w)
        for _, age in self._finder.feed(samples)[-1:]:
            period = self._interval * w.frame_samples
            slip = (user.position - age + period // 2) % period - period // 2
            if abs(slip) > w.guard_samples // 2:
                self._slip += slip
                self.restarts += 1
                user.seek(user.position - slip)
        return receptions
