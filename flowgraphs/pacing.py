"""Which frame the base stations send next, and when. Left alone, the scheduler runs far ahead."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable
from math import ceil, inf

_POLL_S = 0.05  # A block must return to the scheduler now and then, to be stopped.
_REMEMBERED = 1024
_READ_EVERY_S, _READINGS = 0.25, 4  # Clocks 100 ppm apart drift by 0.1 ms over all of them.


class Pacer:
    """Every frame, as fast as the flowgraph takes them.

    Attributes:
        paused: while it is held, no burst is released.
        skipped: bursts left out because their time was too near.
    """

    def __init__(self) -> None:
        self.paused = threading.Lock()
        self.skipped = 0
        self._answered, self._news = -1, threading.Condition()

    def after(self, frame: int) -> int | None:
        """The frame to send after this one, or after -1 at first. None means: ask again."""
        return frame + 1

    def answered(self, frame: int) -> None:
        """Note that the server has designed for this frame's sounding."""
        with self._news:
            self._answered = max(self._answered, frame)
            self._news.notify_all()

    def _await_answer(self, frame: int, timeout_s: float) -> bool:
        with self._news:
            return self._news.wait_for(lambda: self._answered >= frame, min(timeout_s, _POLL_S))


class Lockstep(Pacer):
    """Emulated time, which stands still while the server works, as in ``iaibc emulate``.

    Args:
        interval: frames whose number is a multiple of this are sent.
    """

    def __init__(self, interval: int = 1) -> None:
        super().__init__()
        self._interval = interval

    def after(self, frame: int) -> int | None:
        """The next frame, once this one is answered."""
        ready = self._await_answer(frame, _POLL_S)
        return (frame // self._interval + 1) * self._interval if ready else None


class DeviceClock:
    """The radios' time, carried on by the host's. Asking a radio halts all blocks for a round trip.

    Args:
        read_s: asks a radio.
    """

    def __init__(self, read_s: Callable[[], float]) -> None:
        self._read_s, self._read_at, self._offset_s = read_s, -inf, 0.0
        self._readings: deque[tuple[float, float]] = deque(maxlen=_READINGS)

    @property
    def due(self) -> bool:
        """Whether to ``refresh`` at the next quiet moment."""
        return time.monotonic() > self._read_at + _READ_EVERY_S

    def refresh(self) -> None:
        """Ask the radio. Of the last few answers, the quickest counts."""
        self._read_at = asked = time.monotonic()
        device_s, answered = self._read_s(), time.monotonic()
        self._readings.append((answered - asked, device_s - (asked + answered) / 2))
        self._offset_s = min(self._readings)[1]

    def now_s(self) -> float:
        """It asks the radio only if no quiet moment has come for long."""
        if time.monotonic() > self._read_at + _READINGS * _READ_EVERY_S:
            self._readings.clear()
            self.refresh()
        return time.monotonic() + self._offset_s


class Bursts(Pacer):
    """Real time: a burst waits for the answer to the last one, as long as that is safe.

    Args:
        frame_s: a frame's duration.
        interval: frames whose number is a multiple of this are sent.
        advance_s: how long before its time a burst is released at the latest. With the answer, it
            goes up to twice as early.
        now_s: reads the radios' clock.
    """

    def __init__(
        self, frame_s: float, interval: int, advance_s: float, now_s: Callable[[], float]
    ) -> None:
        super().__init__()
        self._frame_s, self._interval, self._advance_s = frame_s, interval, advance_s
        self._clock = DeviceClock(now_s)
        # Stations on one device share input 0's time tags, so all must skip the same bursts.
        self._next: dict[int, int] = {}

    def after(self, frame: int) -> int | None:
        """The next burst that can still be on time, once it is near."""
        if (wait_s := self._try_release(frame)) > 0:
            if wait_s > self._advance_s:
                self._rest(wait_s - self._advance_s)
            else:
                self._await_answer(frame, wait_s)
            self._try_release(frame)  # The scheduler would take a millisecond to ask again.
        return self._next.get(frame)

    def _rest(self, most_s: float) -> None:
        refresh = self._clock.due and most_s > self._advance_s
        time.sleep(min(self._advance_s if refresh else most_s, _POLL_S))
        if refresh and self._clock.due:  # The last burst is with its radios, and all blocks wait.
            self._clock.refresh()

    def _try_release(self, frame: int) -> float:
        # A burst that one station has begun must not wait for a tune in another.
        if frame in self._next or not self.paused.acquire(timeout=self._advance_s / 10):
            return 0.0
        try:
            return 0.0 if frame in self._next else self._release(frame)
        finally:
            self.paused.release()

    def _release(self, frame: int) -> float:
        """Choose the burst after this one if it is near. Else, how long it can still wait."""
        now_s = self._clock.now_s()
        earliest_s = now_s + self._advance_s / 3
        bursts = ceil(max(earliest_s / self._frame_s, frame + 1) / self._interval)
        wait_s = bursts * self._interval * self._frame_s - self._advance_s - now_s
        if wait_s > self._advance_s * (self._answered >= frame):
            return wait_s
        self.skipped += bursts - frame // self._interval - 1 if frame >= 0 else 0
        self._next[frame] = bursts * self._interval
        if len(self._next) > _REMEMBERED:
            del self._next[next(iter(self._next))]
        return 0.0
