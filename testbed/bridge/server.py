"""The engine's side of the loop: estimates in, beamformers out."""

import gc
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

import numpy as np
import zmq

import iaibc
from testbed.bridge import flat as flat_channel
from testbed.bridge.assembly import Assembler, Estimate
from testbed.bridge.description import describe
from testbed.bridge.designer import Designed, Designer
from testbed.bridge.endpoints import bind, loop_endpoints, secure_server
from testbed.bridge.health import Health, examine
from testbed.bridge.notices import Notices
from testbed.bridge.outlet import Outlet
from testbed.bridge.senders import Senders
from testbed.channels.recording import Step
from testbed.config import Rig
from testbed.config.endpoints import check_endpoint
from testbed.radio import messages, wire
from testbed.radio.drops import Drops
from testbed.radio.generations import Generation
from testbed.radio.messages import Report

_QUEUED_GENERATIONS = 32
_MAX_READING_S = 0.25  # A flood must not keep the server from designing.
_MAX_LISTED = 16  # Faults, and replaced sessions, in one message.


@dataclass(frozen=True, eq=False)
class Update:
    """An estimate that the server took up.

    Attributes:
        channel: the estimate, with zeros for what was dead or not finite.
        step: when it was made, and how it was used.
        generation: what was published; None if the method failed.
        latency_s: from reading the estimate's last part to publishing.
    """

    channel: np.ndarray
    step: Step
    generation: Generation | None
    latency_s: float


class Server:
    """Bound, and with warm kernels, once constructed. ``step`` does the work.

    Args:
        rig: what to design for, and where.
        insecure: allow unencrypted endpoints beyond this machine.
        on_report: takes each user's report.
        flat: an endpoint on which also to publish the middle subcarrier's precoders, as one
            block-diagonal matrix ``[tx, streams]`` for GNU Radio's ``multiply_matrix_cc``.
        methods: in place of the rig's. They take turns, a generation each.
        on_replace: called when a front end takes the place of another.
        strict: let a method's exception out of ``step``, rather than count it.

    Attributes:
        feedback: the endpoint bound for estimates and reports.
        publish: the endpoint bound for beamformers.
        flat: the endpoint bound for matrices, if any.
        drops: messages and estimates dropped, by cause.
    """

    def __init__(
        self,
        rig: Rig,
        insecure: bool = False,
        on_report: Callable[[Report], None] | None = None,
        flat: str | None = None,
        *,
        methods: Sequence[iaibc.Method] = (),
        on_replace: Callable[[], None] = lambda: None,
        strict: bool = False,
    ) -> None:
        feedback, publish = loop_endpoints(rig.loop, insecure)
        # Keys do not cover it: GNU Radio's stock blocks know nothing of CURVE.
        self.flat = None if flat is None else check_endpoint(flat, insecure)
        self.drops = Drops()
        self._rig, self._waveform, self._on_report = rig, rig.waveform, on_report
        self._designer, self._strict = Designer(rig, methods), strict
        self._assembler = Assembler(rig.waveform, self.drops, on_replace)
        self._notices = Notices(rig, self.drops, flat is not None)
        self._current: Generation | None = None
        self._feedback: dict[int, bytes] = {}
        self._matrices: Outlet | None = None
        self._poller = zmq.Poller()
        with ExitStack() as stack:
            context = zmq.Context()
            stack.callback(context.destroy, linger=200)
            self._up, self._down = context.socket(zmq.PULL), Outlet(context)
            self._up.rcvhwm = 2 * _QUEUED_GENERATIONS * rig.network.total_users
            # Past this, ZeroMQ hangs up before it has stored the message.
            self._up.maxmsgsize = 4 * messages.size_limit(rig.waveform)
            self._senders = Senders(self._up, self.drops)
            stack.callback(self._senders.watch.close)
            if rig.loop.keys is not None:
                stack.callback(secure_server(rig.loop.keys, self._up, self._down.socket).stop)
            self.feedback, self.publish = bind(self._up, feedback), bind(self._down.socket, publish)
            if self.flat is not None:
                self._matrices = Outlet(context)
                self.flat = bind(self._matrices.socket, self.flat)
                self._poller.register(self._matrices.socket, zmq.POLLIN)
            self._designer.warm_up()
            gc.freeze()  # A full collection of all that Numba has loaded takes over 100 ms.
            stack.callback(gc.unfreeze)
            for socket in (self._up, self._down.socket, self._senders.watch.socket):
                self._poller.register(socket, zmq.POLLIN)
            self._resources = stack.pop_all()

    def step(self, timeout_s: float) -> Update | None:
        """Wait for messages, read all that are queued, and answer the newest whole estimate."""
        ready = dict(self._poller.poll(round(timeout_s * 1000)))
        self._greet(ready)
        events = list(self._senders.watch) if self._senders.watch.socket in ready else []
        arrived = self._read() if events or self._up in ready else time.perf_counter()
        self._senders.follow(events)
        if (estimate := self._assembler.take()) is None:
            return None
        health, designed, generation = examine(self._waveform, estimate), None, None
        step = self._designer.begin(estimate, health)
        try:
            designed = self._designer.design(step, health)
        except Exception as error:
            if self._strict:
                raise
            self._down.send([self._hello(estimate.generation, failed=estimate.sessions)])
            self._notices.failure(step.method, error)
        else:
            generation = self._send(estimate, health, step, designed)
        latency_s = time.perf_counter() - arrived
        self._notices.review(health, designed)
        return Update(health.channel, step, generation, latency_s)

    def _greet(self, ready: dict[zmq.Socket, int]) -> None:
        """Give those who have just subscribed the rig, and the current generation."""
        current, flat = self._current, self._matrices
        if self._down.socket in ready and self._down.someone_joined():
            keys = describe(self._rig)
            self._down.send(
                current.encode(self._waveform, **keys) if current else [self._hello(0, **keys)]
            )
        if flat is not None and flat.socket in ready and flat.someone_joined() and current:
            flat.send([flat_channel.matrix_frame(current.precoders)])

    def _read(self) -> float:
        """Empty the queue, and return when the last CSI was taken from it."""
        arrived = started = time.perf_counter()
        while (now := time.perf_counter()) < started + _MAX_READING_S:
            try:
                frame = self._up.recv(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                break
            try:
                arrived = now if self._take(frame) == "csi" else arrived
            except wire.Rejected as rejection:
                self.drops.add(rejection.cause, rejection)
        return arrived

    def _take(self, frame: zmq.Frame) -> str:
        """Pass on a frame's message, and return its kind."""
        connection = frame.get(zmq.SRCFD)
        session = self._senders.hear(connection)
        message = messages.decode(self._waveform, frame.buffer)
        if message.kind == "csi":
            self._senders.hear(connection, message.integer("session"))
            self._assembler.add(message)
        elif message.kind != "report":
            raise wire.Rejected(
                "wrong_kind", f"kind is {message.kind!r:.30}. Expected csi or report"
            )
        elif session in self._assembler.replaced:
            raise wire.Rejected(
                "out_of_order", "a report from a front end that another has replaced"
            )
        else:
            report = messages.read_report(self._waveform, message)
            if report.delivery is not None:
                self._feedback[report.user] = report.delivery.feedback
            if self._on_report is not None:
                self._on_report(report)
        return message.kind

    def _send(self, estimate: Estimate, health: Health, step: Step, made: Designed) -> Generation:
        design = made.design
        self._current = generation = Generation(
            estimate.generation,
            estimate.generation + self._rig.loop.lead_frames,
            self._assembler.epoch,
            estimate.sessions,
            design.precoders,
            design.combiners,
            tuple(tuple(cell[len(cell) // 2].tolist()) for cell in design.orderings),
            tuple(made.predicted_sinr.tolist()),
            step.method,
            int(np.count_nonzero(~design.ok)),
            health.faults[:_MAX_LISTED],
            made.max_interval_s,
            tuple(islice(reversed(self._assembler.replaced), _MAX_LISTED)),
            tuple(islice(self._feedback.values(), messages.MAX_FEEDBACK_USERS)),
        )
        self._feedback.clear()
        self._down.send(generation.encode(self._waveform))
        if self._matrices is not None:
            self._matrices.send([flat_channel.matrix_frame(design.precoders)])
        return generation

    def _hello(self, number: int, **keys: Any) -> bytes:
        rig, epoch = self._waveform.fingerprint, self._assembler.epoch
        return wire.encode("hello", number, 0, np.zeros(0), rig=rig, epoch=epoch, **keys)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
