"""From messages to whole sets of beamformers, and from those to the set for each frame."""

from __future__ import annotations

import threading
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from testbed.radio import messages
from testbed.radio.waveform import Waveform
from testbed.radio.wire import Message, Rejected

_MAX_SCHEDULED = 256


@dataclass(frozen=True, eq=False)
class Generation:
    """All beamformers designed from one channel estimate.

    Attributes:
        number: the estimate's number: the frame in which it was sounded.
        start_frame: the first frame to be sent with them.
        epoch: changes when the server or a front end restarts. Numbers rise within an epoch.
        sessions: the front ends that sent the estimate.
        precoders: for each BS ``[subcarriers, M, K*d]``, of total power 1 on each subcarrier.
        combiners: for each cell ``[subcarriers, K, N, d]``.
        orderings: for each cell, its users' order on the middle subcarrier.
        predicted_sinr: for each stream, linear, allowing for the sounding's error.
    """

    number: int
    start_frame: int
    epoch: int
    sessions: tuple[int, ...]
    precoders: tuple[np.ndarray, ...]
    combiners: tuple[np.ndarray, ...]
    orderings: tuple[tuple[int, ...], ...]
    predicted_sinr: tuple[float, ...]


class Collector:
    """Gathers the server's messages into generations. No part of an incomplete one gets out.

    Attributes:
        drops: dropped messages by cause, and abandoned sets as "incomplete".
        epoch: that of the latest message; None until the server has been heard.
    """

    def __init__(self, waveform: Waveform) -> None:
        self.drops: Counter[str] = Counter()
        self.epoch: int | None = None
        self._waveform = waveform
        self._newest = -1
        self._complete = False
        self._parts: dict[tuple[str, int], Message] = {}

    def add(self, frame: bytes | memoryview) -> Generation | None:
        """Take any bytes, and return the generation that they complete, if any."""
        try:
            return self._add(messages.decode(self._waveform, frame))
        except Rejected as rejection:
            self.drops[rejection.cause] += 1
            return None

    def _add(self, message: Message) -> Generation | None:
        epoch = message.integer("epoch")
        if message.kind != "hello":
            self._check(message)
        if epoch != self.epoch:
            self.epoch = epoch
            self._begin(-1)
        if message.kind == "hello":
            return None
        if message.generation < self._newest:
            raise Rejected("out_of_order", "older than a generation already seen")
        if message.generation > self._newest:
            self._begin(message.generation)
        if self._complete:  # The server repeats itself for each subscriber that joins.
            return None
        self._parts[message.kind, message.cell] = message
        cells = range(self._waveform.cells)
        if len(self._parts) < 2 * len(cells):
            return None
        self._complete = True
        precoders = [self._parts["precoder", cell] for cell in cells]
        return Generation(
            message.generation,
            precoders[0].metadata["start_frame"],
            epoch,
            precoders[0].metadata["sessions"],
            tuple(part.values for part in precoders),
            tuple(self._parts["combiner", cell].values for cell in cells),
            tuple(part.metadata["ordering"] for part in precoders),
            tuple(sinr for part in precoders for sinr in part.metadata["sinr"]),
        )

    def _begin(self, number: int) -> None:
        if self._parts and not self._complete:
            self.drops["incomplete"] += 1
        self._newest, self._complete, self._parts = number, False, {}

    def _check(self, message: Message) -> None:
        w, cell = self._waveform, message.cell
        users, streams = w.users[cell], w.users[cell] * w.streams
        shape: tuple[int, ...]
        if message.kind == "precoder":
            shape = w.subcarriers, w.bs_antennas[cell], streams
            message.integer("start_frame")
            message.numbers("sessions", int)
            message.numbers("ordering", int, users)
            message.numbers("sinr", float, streams)
        elif message.kind == "combiner":
            shape = w.subcarriers, users, w.user_antennas[cell], w.streams
        else:
            raise Rejected("wrong_kind", "not a kind that the server sends")
        if message.values.shape != shape:
            raise Rejected("wrong_shape", f"a {message.kind} must have shape {shape}")


class Switch:
    """Decides, once and for all, which generation each frame uses. Safe across threads.

    Stations that share a switch agree on every frame, however far one runs ahead of another: a
    generation is accepted only if none of them has yet asked about its first frame.

    Args:
        alone: stations on other hosts have switches of their own. They may have had a set in time
            that came late here, so after a late set this one gives None until the next.

    Attributes:
        late: generations held back because their first frame had begun.
    """

    def __init__(self, alone: bool = False) -> None:
        self.late = 0
        self._alone = alone
        self._lock = threading.Lock()
        self._decided = -1
        self._oldest = 0
        self._past: deque[tuple[int, Generation | None]] = deque(maxlen=_MAX_SCHEDULED)
        self._future: deque[Generation] = deque()

    def offer(self, generation: Generation) -> bool:
        """Schedule a generation. False if it is held back."""
        with self._lock:
            if generation.number < self._oldest:
                return False
            if self._future and self._future[-1].epoch != generation.epoch:
                self._future.clear()
            if generation.start_frame <= self._decided:
                self.late += 1
                if self._alone and self._past:
                    self._past.append((self._decided + 1, None))
                return False
            if len(self._future) == _MAX_SCHEDULED:
                self._future.pop()
            self._future.append(generation)
            return True

    def forget(self, frame: int) -> None:
        """The channel has jumped, as after a tune: use nothing sounded before this frame."""
        with self._lock:
            self._oldest = frame
            self._future.clear()
            self._past.append((self._decided + 1, None))

    def at(self, frame: int) -> Generation | None:
        """The generation of a frame, or None if it carries no payload."""
        with self._lock:
            self._decided = max(self._decided, frame)
            while self._future and self._future[0].start_frame <= frame:
                generation = self._future.popleft()
                self._past.append((generation.start_frame, generation))
            return next((held for start, held in reversed(self._past) if start <= frame), None)
