"""Carry out plans on a batch, chunk by chunk, and put the results together."""

from collections.abc import Callable, Sequence
from math import prod

import numpy as np

from iaibc import batching, memory
from iaibc.arrays import FloatArray
from iaibc.batching import Chunk
from iaibc.errors import InputError, raised_by
from iaibc.methods.plan import Plan
from iaibc.result import Design, assemble, columns, forms
from iaibc.solution import Estimates, Settings, extend_history

Reader = Callable[[Chunk], Estimates]


def execute(plans: Sequence[Plan], settings: Settings, read: Reader) -> list[Design]:
    """A design for each plan. The plans may differ only in their SNR."""
    network, options, batch, first = settings.network, settings.options, settings.batch, plans[0]
    if first.chunk_size is None:
        threads, chunks = 1, batching.whole(batch, options.group)
    else:
        threads = batching.thread_count(options.threads) if first.threaded else 1
        blockwise = first.blockwise and len(plans) == 1
        size = batching.quickest_size(first.chunk_size, threads, blockwise)
        chunks = batching.split(batch, options.group, size, threads)
    workspace = first.workspace or memory.covariance_workspace(network, options.backend)
    output = 16 * network.total_streams * (max(network.bs_antennas) + max(network.user_antennas))
    needed = workspace * max(1, min(threads, len(chunks))) + output * prod(batch) * len(plans)
    memory.require(needed, network)
    try:
        if len(chunks) == 1:
            found = _at_once(plans, settings, read(chunks[0]))
        else:
            found = _in_chunks(plans, settings, read, chunks, threads)
    except MemoryError as error:
        if isinstance(error, InputError) or raised_by(error):
            raise
        raise memory.explained(network, error) from None
    return [assemble(network, first.method, first.allocations, batch, arrays) for arrays in found]


def _at_once(
    plans: Sequence[Plan], settings: Settings, estimates: Estimates
) -> list[list[np.ndarray]]:
    """Copies, so that no array of a result is a view of another or of a function's own."""
    return [[a.copy() for a in columns(plan.solve(estimates), settings.network)] for plan in plans]


def _in_chunks(
    plans: Sequence[Plan], settings: Settings, read: Reader, chunks: Sequence[Chunk], threads: int
) -> list[list[np.ndarray]]:
    network, n = settings.network, prod(settings.batch)
    results: list[list[np.ndarray]] = [
        [np.empty((n, *shape), kind) for shape, kind in forms(network)] for _ in plans
    ]

    def work(chunk: Chunk) -> list[FloatArray]:
        estimates, histories = read(chunk), []
        for plan, result in zip(plans, results, strict=True):
            *parts, history = columns(plan.solve(estimates), network)
            for target, part in zip(result, parts, strict=True):
                target[chunk.rows] = part
            histories.append(history)
        return histories

    histories = batching.run(work, chunks, threads)
    for at, result in enumerate(results):
        steps = max((parts[at].shape[1] for parts in histories), default=0)
        result.append(np.zeros((n, steps)))
        for chunk, parts in zip(chunks, histories, strict=True):
            result[-1][chunk.rows] = extend_history(parts[at], steps)
    return results
