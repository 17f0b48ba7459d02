"""Who works out the chunks of a run: this process, a pool of processes, or a Dask cluster."""

import logging
import re
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, Protocol

import iaibc
from iaibc import InputError
from iaibc.errors import require_count
from testbed.jobs import parcels
from testbed.jobs.parcels import Delivery, Parcel
from testbed.jobs.pool import Pool

MAX_JOBS = 1024
CONNECT_TIMEOUT_S = 15

_SMALL_TASK_BYTES = 2**20
_ADDRESS = re.compile(r"((tcp|tls|wss?|ucx)://)?([\w.-]+|\[[\w:.%]+]):\d{1,5}")
_log = logging.getLogger("iaibc")


class Pending(Protocol):
    """A call that has been handed out."""

    def result(self) -> Any:
        """Wait for its value."""

    def cancel(self) -> object:
        """Withdraw it, if it has not begun."""


Submit = Callable[[int], Pending]


@dataclass(frozen=True)
class Workers:
    """Where calls go.

    Attributes:
        take: accepts a task, and gives the function that hands out ``task(index)``.
        window: how many calls to keep under way now, which also bounds the results held.
    """

    take: Callable[[Callable[[int], Any]], Submit]
    window: Callable[[], int]


@dataclass(frozen=True)
class _Deferred:
    task: Callable[[int], Any]
    index: int

    def result(self) -> Any:
        return self.task(self.index)

    def cancel(self) -> None:
        pass


IN_PROCESS = Workers(lambda task: partial(_Deferred, task), lambda: 1)


def check_workers(jobs: int, scheduler: str | None) -> None:
    """Refuse arguments that ``workers`` could not follow."""
    require_count("`jobs`", jobs, MAX_JOBS)
    if scheduler is not None and jobs > 1:
        raise InputError("Give either `jobs` or `scheduler`: a cluster has its own workers.")


@contextmanager
def workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[Workers]:
    """This process, ``jobs`` new ones, or the workers of the Dask scheduler at an address."""
    check_workers(jobs, scheduler)
    if scheduler is None and jobs == 1:
        yield IN_PROCESS
    else:
        with _pool(jobs) if scheduler is None else _cluster(scheduler) as found:
            yield found


@contextmanager
def _pool(jobs: int) -> Iterator[Workers]:
    pool = Pool(jobs)

    def take(task: Callable[[int], Any]) -> Submit:
        parcel, sent = Parcel.of(task), count()
        small = len(parcel.content) < _SMALL_TASK_BYTES
        return lambda index: Delivery(pool.submit, parcel, index, small or next(sent) < 2 * jobs)

    try:
        yield Workers(take, lambda: 2 * jobs)
        pool.drain()
    except BrokenProcessPool as error:
        raise ChildProcessError(
            "A job's process was killed, perhaps for lack of memory. Try fewer `jobs`."
        ) from error
    except BaseException:
        pool.kill()  # Ctrl-C must not wait for a long chunk.
        raise
    finally:
        pool.close()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        import distributed  # noqa: PLC0415 - optional
    except ImportError as error:
        raise InputError('`scheduler` needs Dask: pip install "iaibc[cluster]"') from error
    try:
        if not _ADDRESS.fullmatch(address):  # Dask would fill in what is missing by guessing.
            raise ValueError("it needs a host and a port, after tcp:// or tls://")
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, AssertionError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Give the address that "
            "the scheduler printed, such as tcp://127.0.0.1:8786."
        ) from error

    def take(task: Callable[[int], Any]) -> Submit:
        parcel = Parcel.of(task)
        # A task's result and not scattered data, so that it outlives the worker that holds it.
        content = client.submit(bytes, parcel.content, pure=False)
        return partial(
            client.submit, _on_worker, iaibc.__version__, parcel.key, content, pure=False
        )

    def window() -> int:
        # Asked each time, because the workers of a batch queue come and go.
        return int(max(4, 2 * sum(client.nthreads().values())))

    with _without_tracebacks("distributed.client"), client:
        if not client.nthreads():
            _log.warning("The scheduler at %s has no workers yet; waiting for one.", address)
        try:
            yield Workers(take, window)
        except distributed.KilledWorker as error:
            raise ChildProcessError(
                "Several workers died on one chunk, perhaps for lack of memory. Give them more."
            ) from error
        except Exception as error:
            broken = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if broken or client.status != "running":
                raise ConnectionError(f"Lost the Dask scheduler at {address}.") from error
            raise


@contextmanager
def _without_tracebacks(logger: str) -> Iterator[None]:
    """Dask logs pages of them for a lost scheduler, which gets a message of its own here."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logging.getLogger(logger).addFilter(is_plain)
    try:
        yield
    finally:
        logging.getLogger(logger).removeFilter(is_plain)


def _on_worker(version: str, key: str, content: bytes, index: int) -> Any:
    if version != iaibc.__version__:
        raise InputError(
            f"A worker has iaibc {iaibc.__version__} and this machine {version}. "
            "Install one version everywhere."
        )
    return parcels.run(key, content, index)
