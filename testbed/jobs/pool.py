"""Processes on this machine that end with their parent, and never keep it waiting."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, InvalidStateError, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing import connection
from multiprocessing.process import BaseProcess
from types import ModuleType
from typing import Any
from weakref import WeakSet

from iaibc.batching import thread_count


class _Call(Future):
    """Python 3.11's executor ends in a traceback if it breaks while it holds a cancelled call."""

    def set_exception(self, exception: BaseException | None) -> None:
        with suppress(InvalidStateError):
            super().set_exception(exception)


class Pool:
    """Up to ``jobs`` processes. If one dies, all calls end in ``BrokenProcessPool``."""

    def __init__(self, jobs: int) -> None:
        # Spawned, not forked: the caller may hold threads, sockets or an ML framework.
        context, threads = multiprocessing.get_context("spawn"), max(1, thread_count(None) // jobs)
        self._executor = ProcessPoolExecutor(jobs, context, _start_job, (threads,))
        self._watched: set[BaseProcess] = set()
        self._calls: WeakSet[Future] = WeakSet()
        self._lock, self._ended = threading.Lock(), False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        """Hand out a call."""
        with self._lock, _without_main():
            if self._ended:
                raise BrokenProcessPool
            future = self._executor.submit(function, *arguments)
            future.__class__ = _Call
            self._calls.add(future)
            for process in set(self._executor._processes.values()) - self._watched:
                self._watched.add(process)
                threading.Thread(target=self._watch, args=(process,), daemon=True).start()
        return future

    def drain(self) -> None:
        """Withdraw the calls that have not begun, and wait for the others."""
        wait([call for call in list(self._calls) if not call.cancel()])

    def kill(self) -> None:
        """End every process now, whatever it is doing."""
        with self._lock:
            if self._ended:
                return
            self._ended = True
            for process in list(self._executor._processes.values()):
                process.kill()
            # The executor waits for the rest of a half-sent result until its pipe has no writer.
            self._executor._result_queue._writer.close()  # type: ignore[attr-defined]

    def close(self) -> None:
        """Let the processes go, after ``drain`` or ``kill``."""
        with self._lock:
            self._ended = True
        self._executor.shutdown(cancel_futures=True)

    def _watch(self, process: BaseProcess) -> None:
        connection.wait([process.sentinel])
        self.kill()


@contextmanager
def _without_main() -> Iterator[None]:
    """A process that starts now does not run the user's script again, and so needs no guard."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _start_job(threads: int) -> None:
    """Share the cores, leave Ctrl-C to the parent, and end with it even if it is killed."""
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "TF_NUM_INTRAOP_THREADS"):
        os.environ[name] = str(threads)
    os.dup2(2, 1)  # What a user's method prints must not end up in the output of --json.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
