"""The server's loop: answer, record and keep count."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

from iaibc import Method
from testbed.bridge.recorder import Recorder
from testbed.bridge.server import Server
from testbed.config import Rig
from testbed.runs.live.monitor import Monitor, Summary

ANY_PORTS = {"feedback": "tcp://127.0.0.1:*", "publish": "tcp://127.0.0.1:*"}

_LISTEN_S = 0.25
_LISTEN_IN_THREAD_S = 0.02


class Serving:
    """A server that is ready, with the interface of an ``Emulation``. It is never done.

    Args:
        monitor: has the rig, and takes the generations and the users' reports.
        methods: with ``insecure`` and ``flat``, see ``Server``.
        record: a .npy file for the estimates, which is replaced.
    """

    done = False

    def __init__(
        self,
        monitor: Monitor,
        methods: Sequence[Method],
        insecure: bool = False,
        flat: str | None = None,
        record: Path | None = None,
    ) -> None:
        self.monitor, rig = monitor, monitor.rig
        with ExitStack() as stack:
            self.server = stack.enter_context(
                Server(
                    rig,
                    insecure,
                    monitor.add_report,
                    flat,
                    methods=methods,
                    on_replace=monitor.forget_users,
                )
            )
            # Only now, so that a port in use does not cost an earlier recording.
            self.recorder = None if record is None else stack.enter_context(Recorder(record, rig))
            self._resources = stack.pop_all()

    def summary(self) -> Summary:
        """The run so far."""
        return self.monitor.summary(self.server.drops)

    def step(self) -> None:
        """Answer an estimate, if one comes within a quarter of a second.

        It does not return between an estimate's parts, when a display would hold up the answer.
        """
        deadline = time.monotonic() + _LISTEN_S
        while (update := self.server.step(max(deadline - time.monotonic(), 0))) is None:
            if time.monotonic() >= deadline:
                return
        if self.recorder is not None:
            self.recorder.append(update.channel, update.step)
        if update.generation is not None:
            self.monitor.add_generation(update.generation, update.latency_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()


@contextmanager
def server_thread(rig: Rig, methods: Sequence[Method]) -> Iterator[tuple[Rig, Callable[[], None]]]:
    """A server on free loopback ports. In a thread, a method can be any function of this process.

    Yields:
        The rig with those ports, and a function that raises whatever has ended the server.
    """
    stop, errors = threading.Event(), list[BaseException]()

    def serve() -> None:
        try:
            while not stop.is_set():
                server.step(_LISTEN_IN_THREAD_S)
        except BaseException as error:
            errors.append(error)

    def check() -> None:
        if errors:
            raise errors[0]

    with Server(_at(rig, **ANY_PORTS), methods=methods, strict=True) as server:
        thread = threading.Thread(target=serve, name="iaibc server", daemon=True)
        thread.start()
        try:
            yield _at(rig, feedback=server.feedback, publish=server.publish), check
        finally:
            stop.set()
            thread.join()


def _at(rig: Rig, **endpoints: str) -> Rig:
    return rig.model_copy(update={"loop": rig.loop.model_copy(update={**endpoints, "keys": None})})
