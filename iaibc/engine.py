"""``design``: from channel estimates to beamformers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iaibc import batching
from iaibc.allocation import Allocation
from iaibc.arrays import FloatArray
from iaibc.backend import Backend, Beamformers
from iaibc.criteria import as_criterion
from iaibc.errors import require_choice, require_count
from iaibc.feasibility import allocate
from iaibc.network import Network, as_network
from iaibc.ordering import SEARCHES, Choice, affordable_search
from iaibc.phase import stream_phases
from iaibc.rates import linear_snr, rates_from_sinr
from iaibc.reference import ReferenceBackend
from iaibc.result import Design
from iaibc.scoring import TABLE_ENTRIES, Scorer

METHODS = ("auto", *SEARCHES)
BASES = ("svd", "paper")
BACKENDS = ("numba", "numpy")
MAX_ITERATIONS = 100_000


def design(
    H: ArrayLike,
    network: Network | str,
    snr_db: float,
    method: str = "auto",
    criterion: str | Callable[[FloatArray], Any] = "sum-rate",
    *,
    weights: ArrayLike | None = None,
    basis: str = "svd",
    group: int | str = 1,
    max_iterations: int = 100,
    backend: str = "numba",
    threads: int | None = None,
) -> Design:
    """Interference-aligning precoders and combiners for each channel estimate.

    Args:
        H: the stacked channel ``[..., rx, tx]``. Rows are all user antennas (cell, then user, then
            antenna) and columns all BS antennas. It is neither changed nor rescaled.
        network: a ``Network`` or its notation.
        snr_db: each BS's total power, which is 1, over the noise power at one antenna.
        method: "natural" (no ordering), "alternating" (the paper's algorithm), "exact" (the best
            ordering), "swaps" (a local search for large cells) or "auto" ("exact" where that is
            affordable, else "swaps").
        criterion: "sum-rate", "max-min", "weighted-sum", or a function from user rates
            ``[n, users]`` to scores ``[n]``, where larger is better.
        weights: ``[users]``, for "weighted-sum".
        basis: for several streams a user, "svd" diagonalises each user's channel; "paper"
            zero-forces between its streams in an arbitrary basis.
        group: how many neighbours on the last batch axis (subcarriers) share one ordering, or
            "band" for all. The criterion then sees each user's mean rate over the group.
        max_iterations: the cap of "alternating" and the budget of "swaps". One iteration reorders
            one cell.
        backend: "numba" for the compiled kernels, "numpy" for the plain reference.
        threads: by default ``NUMBA_NUM_THREADS``, else one for each core.

    Raises:
        InfeasibleNetworkError: the network has too few antennas.
        SearchTooLargeError: the method could not finish on this network.
        InputError: any other bad argument. A bad *estimate* only clears its entry in ``ok``.
    """
    network = as_network(network)
    require_choice("method", method, METHODS)
    require_choice("basis", basis, BASES)
    require_choice("backend", backend, BACKENDS)
    max_iterations = require_count("max_iterations", max_iterations, MAX_ITERATIONS)
    merit = as_criterion(criterion, weights, network.total_users)
    snr, threads = linear_snr(snr_db), batching.thread_count(threads)
    allocation = allocate(network)
    method = affordable_search(method, allocation)
    channels = network.check_channel(H)
    batch = channels.shape[:-2]
    chunks = batching.split(batch, group, _chunk_size(allocation, method), threads)
    make_backend = _backend_type(backend)
    result = _blank(network, method, batch)

    def work(chunk: batching.Chunk) -> FloatArray:
        solver = make_backend(allocation, chunk.read(channels), snr, basis)
        scorer = Scorer(solver, merit, chunk.group_sizes)
        choice = SEARCHES[method](scorer, max_iterations)
        chosen = [scorer.align(j, o[:, None]) for j, o in enumerate(choice.orderings)]
        return _store(result, chunk, choice, solver.beamform(chosen))

    histories = batching.run(work, chunks, threads)
    steps = max((h.shape[1] for h in histories), default=0)
    history = np.zeros((result.ok.size, steps))
    for chunk, part in zip(chunks, histories, strict=True):
        history[chunk.rows] = part[:, np.minimum(np.arange(steps), part.shape[1] - 1)]
    return replace(result, history=history.reshape(*batch, steps))


def _backend_type(name: str) -> type[Backend]:
    if name == "numpy":
        return ReferenceBackend
    from iaibc.kernels.backend import KernelBackend  # noqa: PLC0415 - importing it compiles

    return KernelBackend


def _chunk_size(allocation: Allocation, method: str) -> int:
    """As many estimates as fit the workspace with their channels and a table of designs."""
    network = allocation.network
    designs = 1 if method == "natural" else min(allocation.distinct_orderings, 4096)
    rx, tx = network.shape
    return max(8, TABLE_ENTRIES // (designs * network.total_streams + 2 * rx * tx))


def _blank(network: Network, method: str, batch: tuple[int, ...]) -> Design:
    """The whole output, for the threads to fill."""
    d = network.streams
    sizes = list(zip(network.users, network.bs_antennas, network.user_antennas, strict=True))
    return Design(
        network,
        method,
        precoders=tuple(np.zeros((*batch, m, k * d), np.complex128) for k, m, _ in sizes),
        combiners=tuple(np.zeros((*batch, k, n, d), np.complex128) for k, _, n in sizes),
        rates=np.zeros((*batch, network.total_users)),
        ok=np.zeros(batch, np.bool_),
        sinr=np.zeros((*batch, network.total_streams)),
        leakage=np.zeros((*batch, network.total_streams)),
        orderings=tuple(np.zeros((*batch, k), np.int64) for k in network.users),
        designs_tested=np.zeros(batch, np.int64),
        iterations=np.zeros(batch, np.int64),
        history=np.zeros((*batch, 0)),
    )


def _store(result: Design, chunk: batching.Chunk, choice: Choice, found: Beamformers) -> FloatArray:
    """Write one chunk's part of the result, blanking what failed, and return its history."""
    network, ok = result.network, found.ok

    def put(target: np.ndarray, values: np.ndarray) -> None:
        target.reshape(-1, *values.shape[1:])[chunk.rows] = values

    def each(by_group: np.ndarray) -> np.ndarray:
        return by_group.repeat(chunk.group_sizes, axis=0)

    for array in (*found.precoders, *found.combiners, found.wanted, found.leaked):
        array[~ok] = 0
    for cell, (V, U) in enumerate(zip(found.precoders, found.combiners, strict=True)):
        phases = stream_phases(V, chunk.group_sizes)
        put(result.precoders[cell], V * phases[:, None, :])
        put(result.combiners[cell], U * phases.reshape(len(U), -1, 1, network.streams))
        natural = np.arange(network.users[cell])
        put(result.orderings[cell], np.where(ok[:, None], each(choice.orderings[cell]), natural))
    sinr = found.wanted / (found.leaked + 1)
    put(result.sinr, sinr)
    put(result.rates, rates_from_sinr(sinr, network))
    put(result.leakage, found.leaked / np.where(found.wanted > 0, found.wanted, 1))
    put(result.ok, ok)
    put(result.designs_tested, each(choice.designs_tested))
    put(result.iterations, each(choice.iterations))
    history = each(choice.history)
    return np.where(ok[:, None] & np.isfinite(history), history, 0)
