"""Publish recorded beamformers without losing any: a slow subscriber slows the sender."""

import time
from types import TracebackType
from typing import Self

import numpy as np
import zmq

from iaibc import Design, InputError
from testbed.bridge.endpoints import bind
from testbed.config.endpoints import check_endpoint
from testbed.radio import wire

_QUEUE_MESSAGES = 64


class Publisher:
    """A PUB-type socket for one replay. Leaving its ``with`` block waits until all is sent.

    Args:
        endpoint: where to bind, ``tcp://HOST:PORT``.
        insecure: allow an address that other machines can reach.
        timeout_s: how long to wait for subscribers to join, or for one to accept more.
    """

    def __init__(self, endpoint: str, insecure: bool = False, timeout_s: float = 60) -> None:
        endpoint = check_endpoint(endpoint, insecure)
        if not 0 < timeout_s <= 1e6:
            raise InputError(f"The timeout must be above 0 and at most 1e6 s, not {timeout_s}.")
        self.messages = 0
        self._timeout_s = timeout_s
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.setsockopt(zmq.XPUB_VERBOSER, 1)  # Report every join and leave, to count them.
        self._socket.setsockopt(zmq.XPUB_NODROP, 1)
        self._socket.setsockopt(zmq.SNDHWM, _QUEUE_MESSAGES)
        self._socket.setsockopt(zmq.SNDTIMEO, round(timeout_s * 1000))
        try:
            self.endpoint = bind(self._socket, endpoint)
        except InputError:
            self._context.destroy(linger=0)
            raise

    def wait_for(self, subscribers: int) -> None:
        """Block until this many have subscribed."""
        deadline = time.monotonic() + self._timeout_s
        present = 0
        while present < subscribers:
            if not self._socket.poll(max(0, round((deadline - time.monotonic()) * 1000))):
                raise InputError(
                    f"Only {present} of {subscribers} subscribers joined {self.endpoint} within "
                    f"{self._timeout_s:g} s. Start them first, or raise --timeout."
                )
            present += {b"\x01": 1, b"\x00": -1}.get(self._socket.recv(), 0)

    def send(self, design: Design, first_generation: int) -> None:
        """Each time step of a design with batch axes ``[time, freq]``, as one generation."""
        for step, ok in enumerate(design.ok):
            flagged = int(np.count_nonzero(~ok))
            for kind, arrays in (("precoder", design.precoders), ("combiner", design.combiners)):
                for cell, array in enumerate(arrays):
                    frame = wire.encode(
                        kind, first_generation + step, cell, array[step], flagged=flagged
                    )
                    try:
                        self._socket.send(frame)
                    except zmq.Again:
                        raise self._stalled() from None
                    self.messages += 1

    def _stalled(self) -> InputError:
        return InputError(
            f"A subscriber of {self.endpoint} stopped reading for {self._timeout_s:g} s, so it "
            "did not get every message. Check it, or raise --timeout."
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        linger_s = 0 if error else self._timeout_s
        started = time.monotonic()
        self._context.destroy(linger=round(linger_s * 1000))
        # ZeroMQ does not say whether it gave up; only the time that it took does.
        if not error and time.monotonic() - started >= 0.99 * linger_s:
            raise self._stalled()
