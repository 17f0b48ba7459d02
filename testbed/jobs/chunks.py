"""Run a long computation in chunks: anywhere, in order, and again from where it stopped.

A *task* maps a chunk's index to a mapping of numeric arrays. It must be picklable, and its
result may depend only on itself and the index, so seed it with ``default_rng([seed, index])``::

    with open_runner(out, settings, jobs=2) as runner:
        for arrays in runner.map(partial(simulate, seed), 100):
            errors += arrays["errors"]
            if errors >= target:
                break           # Chunks under way are withdrawn.
        write(out, errors)      # Inside the block: its end deletes the chunks.

Results come in the order of their indices, so sums and stopping points are the same whoever
worked them out. ``Runner()`` alone works in this process and keeps nothing.
"""

import errno
import logging
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iaibc import InputError
from testbed.jobs.claims import BusyError, claimed
from testbed.jobs.store import Arrays, ChunkStore, chunk_folder
from testbed.jobs.workers import IN_PROCESS, Pending, Workers, check_workers, workers

Task = Callable[[int], Mapping[str, ArrayLike]]

_log = logging.getLogger("iaibc")


@dataclass(frozen=True)
class Runner:
    """Who works out chunks, and where they are kept."""

    workers: Workers = IN_PROCESS
    store: ChunkStore | None = None

    def map(self, task: Task, count: int, series: str = "chunk") -> Generator[Arrays, None, None]:
        """``task(0)`` to ``task(count - 1)``, in order, with every value as an array.

        Only a few chunks are under way at once, so ``count`` may be a huge upper bound.

        Args:
            task: see the module's description.
            count: how many chunks, at the most.
            series: a name of letters, digits and ``_.+-``. Each ``map`` of a run needs its own.
        """
        store, submit = self.store, self.workers.take(task)
        ahead: deque[Pending | None] = deque()  # None stands for a chunk that is on disk.
        try:
            for index in range(count):
                for later in range(index + len(ahead), min(count, index + self.workers.window())):
                    kept = store is not None and store.has(series, later)
                    ahead.append(None if kept else submit(later))
                pending = ahead.popleft()
                arrays = store.load(series, index) if store and pending is None else None
                if arrays is None:
                    arrays = _as_arrays((pending or submit(index)).result())
                    if store is not None:
                        store.save(series, index, arrays)
                yield arrays
        finally:
            for pending in filter(None, ahead):
                pending.cancel()


@contextmanager
def open_runner(
    out: Path | None,
    settings: Mapping[str, Any],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    force: bool = False,
    resume: bool = True,
) -> Iterator[Runner]:
    """A runner that resumes from the folder ``OUT.chunks``, and deletes it if the block succeeds.

    Args:
        out: the run's main result file, or None to keep no chunks.
        settings: all that the chunks depend on, as values fit for JSON.
        jobs: processes on this machine.
        scheduler: a Dask scheduler's address, in place of ``jobs``.
        force: go on if ``out`` exists, and discard chunks that were made under other settings.
        resume: False for a task whose chunks depend on those before, which must start over.
    """
    check_workers(jobs, scheduler)
    with (
        nullcontext() if out is None else _resuming(out, settings, force, resume) as store,
        workers(jobs, scheduler) as found,
    ):
        if store is not None and not resume and store.count():
            _log.warning("Starting over, because a method's state is not kept with the chunks.")
        if store is not None and (store.differences() or not resume):
            store.clear()  # Not before the workers have answered.
        if store is not None and (kept := store.count()):
            _log.warning("Resuming from %d finished chunks in %s", kept, store.folder)
        yield Runner(found, store)


@contextmanager
def _resuming(
    out: Path, settings: Mapping[str, Any], force: bool, resume: bool
) -> Iterator[ChunkStore]:
    with claimed(out):
        if out.exists() and not force:  # The caller looked before it held the claim.
            raise BusyError(f"Another run has just written {out}. Choose another `out`.")
        store = ChunkStore(chunk_folder(out), settings)
        if (differences := store.differences()) and not force:
            restore = "" if store.corrections() else "Restore them to resume it, "
            remedy = f"{restore}choose another `out`, or add `force=True` to discard it."
            raise InputError(
                f"{store.folder} holds an unfinished run with other settings: "
                f"{'; '.join(differences)}. {remedy[0].upper()}{remedy[1:]}"
            )
        try:
            yield store
        except BaseException as error:
            if resume and (kept := store.count()):
                full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
                _log.warning(
                    "%s%d finished chunks are kept in %s. The same command resumes from them.",
                    *("The disk is full. " if full else "", kept, store.folder),
                )
            raise
        store.clear()


def _as_arrays(result: Mapping[str, ArrayLike]) -> Arrays:
    arrays = {name: np.asarray(value) for name, value in result.items()}
    if objects := [name for name, array in arrays.items() if array.dtype.hasobject]:
        raise TypeError(f"A chunk holds arrays of numbers or text, which {objects} are not.")
    return arrays
