"""A front end's side of the loop."""

import time
from collections import Counter
from math import ceil
from pathlib import Path
from typing import Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from iaibc import InputError
from testbed.bridge.endpoints import connect, loop_endpoints, secure_client
from testbed.config import Rig, load_rig
from testbed.radio import messages, wire
from testbed.radio.generations import Collector, Generation
from testbed.radio.messages import Report

_MAX_WAIT_S = 2e6  # ZeroMQ counts milliseconds in 31 bits.


class Client:
    """Sends channel estimates to ``iaibc serve`` and receives beamformers. Use it in one thread.

    It connects in the background, and again after the server restarts. Sending never blocks.

    Args:
        rig: the server's rig, or its name or file.
        insecure: allow unencrypted endpoints beyond this machine.

    Attributes:
        session: tells this client from its predecessors, so that it may count from 0 again.
    """

    def __init__(self, rig: Rig | str | Path, insecure: bool = False) -> None:
        rig = rig if isinstance(rig, Rig) else load_rig(rig)
        feedback, publish = loop_endpoints(rig, insecure)
        self.session = messages.new_id()
        self._waveform = rig.waveform
        self._collector = Collector(rig.waveform)
        self._context = zmq.Context()
        self._up, self._down = self._context.socket(zmq.PUSH), self._context.socket(zmq.SUB)
        self._up.sndhwm = 16 * rig.network.total_users
        self._down.rcvhwm = 32
        # Generous, because ZeroMQ never reconnects to a peer that passed this limit.
        self._down.maxmsgsize = wire.MAX_BYTES
        self._down.subscribe(b"")
        try:
            if rig.loop.keys is not None:
                secure_client(rig.loop.keys, self._up, self._down)
            connect(self._up, feedback)
            connect(self._down, publish)
        except InputError:
            self.close()
            raise

    @property
    def drops(self) -> Counter[str]:
        """Messages dropped, by cause. "unsent" ones met a full queue to the server."""
        return self._collector.drops

    def send_csi(self, generation: int, csi: ArrayLike, user: int = 0) -> None:
        """Send an estimate, or a part of one.

        Args:
            generation: a rising number that all parts share: the frame that was sounded.
            csi: ``[subcarriers, rows, tx]``, scaled so that the rig's ``snr_db`` holds.
            user: the rows are those of one or more whole users, from this one on.
        """
        values = np.asarray(csi)
        try:
            messages.csi_users(self._waveform, user, values.shape)
        except wire.Rejected as rejection:
            raise InputError(f"{rejection}.") from None
        if not 0 <= generation < 2**62:
            raise InputError(f"A generation is a whole number from 0, not {generation}.")
        w = self._waveform
        self._send(messages.encode_csi(w, self.session, int(generation), values, int(user)))

    def send_report(self, report: Report) -> None:
        """Tell the server what a user received, for its display."""
        self._send(messages.encode_report(self._waveform, report))

    def receive(self, timeout_s: float = 0) -> Generation | None:
        """The next complete generation, whoever asked for it, or None after the timeout."""
        deadline = time.monotonic() + max(0, timeout_s)
        while True:
            left_s = min(max(0, deadline - time.monotonic()), _MAX_WAIT_S)
            self._down.set(zmq.RCVTIMEO, ceil(1000 * left_s))
            try:
                frame = self._down.recv()
            except zmq.Again:
                return None
            generation = self._collector.add(frame)
            # The second test ends a flood of other messages, but lets a whole queue be read.
            if generation is not None or time.monotonic() > deadline + 0.1:
                return generation

    def wait_for(self, generation: int, timeout_s: float) -> Generation | None:
        """The answer to this client's estimate of that number or a later one, or None."""
        deadline = time.monotonic() + timeout_s
        while (answer := self.receive(deadline - time.monotonic())) is not None:
            if self.session in answer.sessions and answer.number >= generation:
                break
        return answer

    def close(self) -> None:
        """Close the sockets, after a moment for what is still queued."""
        self._context.destroy(linger=200)

    def _send(self, frame: bytes) -> None:
        try:
            self._up.send(frame, zmq.NOBLOCK, copy=False)
        except zmq.Again:
            self.drops["unsent"] += 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def check_connection(rig: Rig, insecure: bool) -> None:
    """Refuse the endpoints and keys that a ``Client`` would, without connecting."""
    for endpoint in loop_endpoints(rig, insecure):
        if "*" in endpoint:
            raise InputError(f"Cannot connect to {endpoint}. Give the server's address and port.")
    if rig.loop.keys is not None:
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            secure_client(rig.loop.keys, socket)
