"""Cut a batch of estimates into chunks that bound the workspace, and run them on threads."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import TypeVar

import numpy as np

from iaibc.arrays import ComplexArray, IntArray, frozen
from iaibc.errors import require_count

T = TypeVar("T")

WORKSPACE = 2**20
"""Numbers that one thread holds at once."""

_POOL_NAME = "iaibc-design"
_ALIGN = 8  # Chunks fill whole SIMD blocks where they can.


@dataclass(frozen=True)
class Chunk:
    """Consecutive estimates of the flattened batch, in whole groups."""

    rows: slice
    group_sizes: IntArray

    def read(self, H: np.ndarray) -> ComplexArray:
        """Its channels ``[n, rx, tx]``, never copying more of ``H[..., rx, tx]`` than these."""
        if H.ndim <= 3 or H.flags.c_contiguous:
            part = H.reshape(-1, *H.shape[-2:])[self.rows]
        else:
            part = H[np.unravel_index(np.arange(self.rows.start, self.rows.stop), H.shape[:-2])]
        if type(part) is np.ndarray and part.flags.aligned:
            return np.ascontiguousarray(part, np.complex128)
        return np.require(part, np.complex128, ["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])


@lru_cache(maxsize=8)
def split(batch: tuple[int, ...], group: int | str, most: int, threads: int) -> list[Chunk]:
    """Chunks of about ``most`` estimates at the most, but at least one group.

    Groups run along the last batch axis; the last of each row may be shorter.
    """
    band = batch[-1] if batch else 1
    size = band if isinstance(group, str) else min(group, band)
    total = prod(batch)
    if total == 0:
        return []
    sizes = frozen(np.tile(np.diff([*range(0, band, size), band]), total // band))
    edges = np.concatenate([[0], np.cumsum(sizes)])
    # As many chunks as keep every thread busy to the end.
    chunks = -(-total // (most * threads)) * threads
    step = max(1, -(-total // (chunks * _ALIGN)) * _ALIGN // size)
    return [
        Chunk(slice(int(edges[at]), int(edges[min(at + step, len(sizes))])), sizes[at : at + step])
        for at in range(0, len(sizes), step)
    ]


def whole(batch: tuple[int, ...], group: int | str) -> list[Chunk]:
    """One chunk; or one for each row, where a short last group would shift those after it."""
    total, band = prod(batch), batch[-1] if batch else 1
    if total == 0:
        return []
    size = band if isinstance(group, str) else min(group, band)
    step = band if band % size else total
    sizes = np.diff([*range(0, step, size), step])
    return [Chunk(slice(at, at + step), sizes) for at in range(0, total, step)]


def chunk_size(entries: int, shape: tuple[int, int]) -> int:
    """Estimates that fit the workspace, each with its channel and this many other numbers."""
    return max(8, WORKSPACE // (entries + 2 * prod(shape)))


def quickest_size(most: int, threads: int, blockwise: bool) -> int:
    """Small chunks stay in a core's cache, but each costs Python's time, which threads share.

    Work that goes ``blockwise`` holds little more than its results.
    """
    return min(2 * most, 1024) if blockwise else min(most, max(64, most * threads // 2))


def thread_count(threads: int | None) -> int:
    """As given, else ``NUMBA_NUM_THREADS``, else the cores that this process may use."""
    if threads is not None:
        return require_count("The thread count", threads)
    if (setting := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return max(1, int(setting))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run(work: Callable[[Chunk], T], chunks: Sequence[Chunk], threads: int) -> list[T]:
    """``work`` on every chunk, in order. The kernels release the GIL."""
    # A criterion that itself calls `design` must not wait for the pool that it runs in.
    if threads == 1 or len(chunks) <= 1 or threading.current_thread().name.startswith(_POOL_NAME):
        return list(map(work, chunks))
    return list(_pool(threads, os.getpid()).map(work, chunks))


@lru_cache(maxsize=4)
def _pool(threads: int, _process: int) -> ThreadPoolExecutor:
    """Kept, since new threads take a while to spread over the cores. A fork gets its own."""
    return ThreadPoolExecutor(threads, _POOL_NAME)
