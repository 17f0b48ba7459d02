"""A small network's exact search, from channel to result, one block after another.

It runs the kernels of ``KernelBackend``, which explain the arrays. But a block's table then never
leaves the core's cache, and the interpreter is free for other threads throughout.
"""

import threading
from functools import lru_cache
from math import prod

import numpy as np
from numba.types import Tuple

from iaibc.arrays import ComplexArray, FloatArray
from iaibc.closed_form.allocation import Allocation
from iaibc.closed_form.backend import Best, Ranking
from iaibc.kernels import buffers, streams
from iaibc.kernels.calls import address, by_address
from iaibc.kernels.combiners import align
from iaibc.kernels.gains import tabulator
from iaibc.kernels.jit import (
    CHANNELS,
    FLAG,
    FLOAT,
    FLOATS,
    INT,
    INTS,
    RESULTS,
    SCRATCH_INTS,
    complexes,
    kernel,
    plain,
    reals,
)
from iaibc.kernels.lanes import WIDTH, as_real, count, lanes, where
from iaibc.kernels.links import load
from iaibc.kernels.plans import KEPT_BYTES, kernel_plan
from iaibc.kernels.precoders import beamform
from iaibc.kernels.products import multiply
from iaibc.kernels.transfer import write
from iaibc.solution import Measured
from iaibc.tolerances import LEAST_GRAM_GAIN

_STEPS = load, align, tabulator(64), multiply, beamform
_load, _align, _tabulate, _multiply, _beamform = map(by_address, _STEPS)
_LEAST = LEAST_GRAM_GAIN[64]
_INDEX = plain("int64", 2)


@kernel(
    *(CHANNELS, FLAG, FLOAT, INT, FLOATS, FLAG),
    Tuple([RESULTS, RESULTS, plain("float64", 3), plain("boolean", 1), _INDEX]),
    Tuple([INTS, INTS, INTS, INTS, INTS, INTS, INTS, plain("int64", 3)]),
    Tuple([INTS, plain("int64", 3), _INDEX, complexes(3), INTS]),
    Tuple([complexes(3), reals(3), complexes(4), reals(3), reals(3), reals(1)]),
    Tuple([complexes(4), complexes(3), complexes(2), complexes(2), reals(2), reals(1)]),
    Tuple([complexes(3), complexes(3), reals(2), SCRATCH_INTS, plain("int64", 1)]),
    returns=FLAG,
)
def _search(
    H: ComplexArray,
    svd: bool,
    snr: float,
    run: int,
    weights: FloatArray,
    fill: bool,
    out: tuple,
    known: tuple,
    cells: tuple,
    block: tuple,
    scratch: tuple,
    more_scratch: tuple,
) -> bool:
    """False if it stopped at a block that needs NumPy. ``_workspace`` makes the last five."""
    V, U, heard, ok, picks = out
    code, rows, columns, users, joins, serving, edges, visits = known
    firsts, orderings, chains, probes, cuts = cells
    links, powers, combiners, users_in, table, products = block
    pairs, seen, chosen, mix, numbers, betas = scratch
    levels, work, wide, state, sequence = more_scratch
    d = edges[-1] // users[-1]
    rotate = d if svd else 1
    for first in range(0, len(H), WIDTH):
        at = slice(first, first + WIDTH)
        _load(code[0], (H[at], rows, columns, serving, links, powers, ok[at]))
        for cell in range(len(cuts)):
            a, b, own = users[cell], users[cell + 1], slice(firsts[cell], firsts[cell + 1])
            K, N = b - a, rows[a + 1] - rows[a]
            if _align(code[1], (
                links[:, rows[a] : rows[b]], powers[:, a:b], columns, cell, chains[cell, : K + 1],
                orderings[:, own, :K], probes[cell, : K * d, :N], svd, cuts[cell] > 0,
                combiners[:, own, : K * d, :N], users_in[:, own, :K], pairs, betas, sequence[own],
            )):  # fmt: skip
                return False
        aligned = links, powers, combiners, users_in, rows, columns, users, joins
        gains = visits, d, rotate, _LEAST, table, seen[0], numbers[0], levels, work, wide, state
        _tabulate(code[2], aligned + gains)
        _multiply(code[3], (table, snr, edges, weights, fill, run, products.T, numbers))
        best, highest, total = lanes(0.0), lanes(0.0), lanes(0.0)
        for design in range(len(products)):
            product = as_real(products)[design]
            best, total = where(product > highest, design, best), total + product
            highest = where(product > highest, product, highest)
        if count(total < np.inf) < WIDTH:  # Many strong streams overflow.
            return False
        write(picks[0, at], 0, best)
        for e in range(first, min(first + WIDTH, len(H))):
            for cell in range(len(cuts) - 1, 0, -1):
                picks[0, e], picks[cell, e] = divmod(picks[0, e], firsts[cell + 1] - firsts[cell])
        found = V[at], U[at], heard[:, at], ok[at], seen, chosen, mix, numbers
        _beamform(code[4], aligned + (firsts, picks[:, at], rotate, snr) + found)  # noqa: RUF005
    return True


def suits(allocation: Allocation) -> bool:
    """Whether there is a choice, and a block's work is small enough to keep."""
    network, designs = allocation.network, allocation.distinct_orderings
    own, antennas = kernel_plan(allocation).candidate_shape
    candidates = sum(layout.distinct for layout in allocation.layouts)
    seen = (antennas + network.cells * max(network.bs_antennas) + 2 * own) * own * candidates
    numbers = designs * (network.total_streams + 1) + 2 * (prod(network.shape) + seen)
    return designs > 1 and 8 * WIDTH * numbers + kernel_plan(allocation).scratch_bytes <= KEPT_BYTES


def search(
    allocation: Allocation, H: ComplexArray, basis: str, snr: float, ranking: Ranking
) -> Best | None:
    """Each estimate's best design, or None if one of them needs the steps taken one by one."""
    network, n = allocation.network, len(H)
    V = np.empty((n, network.total_streams, max(network.bs_antennas)), np.complex128)
    U = np.empty((n, network.total_streams, max(network.user_antennas)), np.complex128)
    heard, ok = np.empty((2, n, network.total_streams)), np.empty(n, np.bool_)
    picks, (run, weights) = np.empty((network.cells, n), np.int64), ranking
    fill = (network.equal_shares, False) if weights is None else (weights, True)
    kept = _workspace(allocation, threading.get_ident())
    if not _search(H, basis == "svd", snr, run, *fill, (V, U, heard, ok, picks), *kept):
        return None
    found = streams.split_precoders(V, network), streams.split_combiners(U, network)
    return Best(picks, Measured(*found, heard[0], heard[1], ok))


@lru_cache(maxsize=16)
def _workspace(allocation: Allocation, _thread: int) -> tuple[tuple, ...]:
    network, plan = allocation.network, kernel_plan(allocation)
    C, K, designs = network.cells, max(network.users), allocation.distinct_orderings
    counts = tuple(layout.distinct for layout in allocation.layouts)
    firsts, visits = np.cumsum([0, *counts]), plan.visits(counts)[0]
    orderings, chains = np.zeros((1, firsts[-1], K), np.int64), np.zeros((C, K + 1), np.int64)
    probes = buffers.complex(C, *plan.candidate_shape)
    for cell, (layout, own) in enumerate(zip(allocation.layouts, plan.cells, strict=True)):
        orderings[0, firsts[cell] : firsts[cell + 1], : network.users[cell]] = layout.orderings
        chains[cell, : len(own.joins)] = own.joins
        probes[cell, : own.probe.shape[0], : own.probe.shape[1]] = own.probe
    code = np.array([address(step) for step in _STEPS])
    block = (
        buffers.complex(1, *network.shape),
        buffers.real(1, network.total_users, C),
        buffers.complex(1, firsts[-1], *plan.candidate_shape),
        buffers.real(1, firsts[-1], K),
        buffers.real(1, network.total_streams, designs),
        buffers.real(designs),
    )
    return (
        (code, *plan.geometry, network.serving_bs, network.stream_edges, visits),
        (firsts, orderings, chains, probes, np.array([int(own.cuts) for own in plan.cells])),
        block,
        tuple(plan.scratch()),
        (*plan.table_scratch(counts, 64), np.empty(firsts[-1], np.int64)),
    )
