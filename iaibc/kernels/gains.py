"""The gain of every stream in every design. ``plans.Geometry`` explains the index arrays."""

from collections.abc import Callable
from functools import cache

import numpy as np

from iaibc.arrays import FloatArray, IntArray
from iaibc.kernels.jit import (
    FLOAT,
    INT,
    INTS,
    SCRATCH_INTS,
    complexes,
    inlined,
    kernel,
    plain,
    primitive,
    reals,
)
from iaibc.kernels.lanes import LaneArray, Lanes, abs2, as_complex, as_real, lanes, sqrt, where
from iaibc.kernels.links import back_project, observe
from iaibc.kernels.matrices import diagonalise, invert, orthonormalise, project_out
from iaibc.kernels.three_streams import gram, score_three
from iaibc.kernels.vectors import norm2
from iaibc.tolerances import MIN_GAIN


@inlined
def _sinr(loss: Lanes, snr: Lanes) -> Lanes:
    return where(loss < 1 / MIN_GAIN, snr / loss, np.nan)


@primitive
def score_own(
    own: LaneArray, snr: LaneArray, rotate: int, out: LaneArray, work: LaneArray, weights: LaneArray
) -> None:
    """The SINR of each stream for each candidate of the own cell, once the foreign ones are out.

    Args:
        own: ``[count * K*d, length]``; destroyed.
        snr: ``[K*d]``, the SINR of a stream with unit gain.
        rotate: d if each user's streams are diagonalised, else 1.
        out: ``[K*d, count]``.
        work: scratch, ``[K*d, K*d]``.
        weights: scratch, ``[K*d]``.
    """
    n = len(snr)
    for candidate in range(out.shape[1]):
        invert(own[candidate * n : (candidate + 1) * n], work, weights)
        if rotate == 1:
            for s in range(n):
                loss = weights[s]
                for k in range(s + 1, n):
                    loss += abs2(work[s, k]) * weights[k]
                out[s, candidate] = _sinr(loss, snr[s])
            continue
        # The pseudo-inverse's columns in an orthonormal basis have the same singular values.
        for k in range(n):
            root = sqrt(weights[k])
            for s in range(n):
                work[s, k] = work[s, k] * root if s <= k else lanes(0j)
        for first in range(0, n, rotate):
            user = work[first : first + rotate, first:]
            diagonalise(user, user[:, :0])
            for s in range(rotate):
                out[first + s, candidate] = _sinr(norm2(user[s]), snr[first + s])


@primitive
def turn_odometer(
    levels: LaneArray,
    visits: IntArray,
    snr: LaneArray,
    rotate: int,
    least: Lanes,
    out: LaneArray,
    work: LaneArray,
    numbers: LaneArray,
    state: IntArray,
) -> None:
    """The SINR of one BS's streams, ``[K*d, designs]``, in every design.

    The foreign cells' candidates turn like an odometer. Level l keeps all later columns with the
    first l cells projected out, so designs that share a prefix share that work.

    Args:
        levels: ``[C, columns, M]``. The first holds what the BS sees of each candidate of each
            cell, in the order of ``visits``.
        visits: see ``plans.visits``.
        snr: ``[K*d]``, the SINR of a stream with unit gain.
        rotate: d if each user's streams are diagonalised, else 1.
        least: the least gain for which to trust ``score_three``.
        out: the result.
        work: scratch, ``[2, 2 + most K*d, columns]``.
        numbers: scratch, ``[4, columns]``.
        state: scratch, ``[2, C]``.
    """
    counts, sizes, strides = visits[2], visits[3], visits[4]
    picks, lengths, own = state[0], state[1], len(levels) - 1
    for level in range(own):
        picks[level] = 0
    lengths[0], changed, n = levels.shape[2], 0, len(snr)
    short = own - 1 if n == 3 and rotate == 1 else own  # The level that goes the shorter way.
    while changed >= 0:
        design = 0
        for level in range(own):
            design += picks[level] * strides[level]
        source, cells = levels[0], out[:, design :: strides[own]][:, : counts[own]]
        target, left = cells, 1
        for level in range(own):
            size, source = sizes[level], source[:, : lengths[level]]
            foreign, later = source[: counts[level] * size], source[counts[level] * size :]
            nulled = foreign[picks[level] * size :][:size]
            if level == short:
                if picks[level] == 0:
                    orthonormalise(foreign, size)
                    gram(later, work[1])
                target = numbers[1:, : counts[own]]
                left = score_three(nulled, later, snr, least, cells, work[1])
            source = levels[level + 1, : len(later)]
            if level >= changed and left:
                lengths[level + 1] = project_out(nulled, later, source)
        if left:
            score_own(source[:, : lengths[own]], snr, rotate, target, work[0, :n, :n], numbers[0])
            for s in range(n if 0 <= short < own else 0):
                for j in range(counts[own]):
                    cells[s, j] = where(cells[s, j] > 0, cells[s, j], target[s, j])
        changed = own - 1
        while changed >= 0 and picks[changed] == counts[changed] - 1:
            picks[changed] = 0
            changed -= 1
        if changed >= 0:
            picks[changed] += 1


def _tabulate(
    links: FloatArray,
    powers: FloatArray,
    combiners: FloatArray,
    orderings: FloatArray,
    rows: IntArray,
    columns: IntArray,
    users: IntArray,
    joins: IntArray,
    visits: IntArray,
    d: int,
    rotate: int,
    least: float,
    out: FloatArray,
    scratch: FloatArray,
    scratch_snr: FloatArray,
    scratch_levels: FloatArray,
    scratch_work: FloatArray,
    scratch_numbers: FloatArray,
    state: IntArray,
) -> None:
    """Every stream's SINR at an SNR of 1, in every combination of the cells' candidates.

    Args:
        links: ``[blocks, rx, tx]``.
        powers: ``[blocks, users, cells]``.
        combiners: ``[blocks, candidates, K*d, N]``, cell after cell, padded.
        orderings: ``[blocks, candidates, K]``, likewise.
        rows: see the module.
        columns: see the module.
        users: see the module.
        joins: see the module.
        visits: ``plans.visits`` of each BS.
        d: streams of a user.
        rotate: d if each user's streams are diagonalised, else 1.
        least: the least gain for which to trust ``score_three``.
        out: ``[blocks, streams, designs]``.
        scratch: ``[K*d, M]``.
        scratch_snr: ``[K*d]``.
        scratch_levels: ``[C, columns + most K*d, M]``. It and the next set the precision.
        scratch_work: ``[2, 2 + most K*d, columns]``.
        scratch_numbers: ``[4, columns]``.
        state: scratch, ``[2, C]``.
    """
    W, levels = as_complex(scratch), as_complex(scratch_levels)
    work, numbers = as_complex(scratch_work), as_real(scratch_numbers)
    for block in range(len(links)):
        U, order = as_complex(combiners)[block], as_real(orderings)[block]
        for bs in range(len(visits)):
            H = as_complex(links)[block, :, columns[bs] : columns[bs + 1]]
            M, column = H.shape[1], 0
            for level in range(len(visits)):
                cell, first = visits[bs, 0, level], visits[bs, 1, level]
                link = H[rows[users[cell]] : rows[users[cell + 1]]]
                chains = joins[users[cell] : users[cell + 1]]
                size = visits[bs, 3, level]
                for candidate in range(first, first + visits[bs, 2, level]):
                    seen, column = levels[0, column:, :M], column + size
                    if cell == bs:
                        back_project(link, U[candidate], d, seen[:size])
                    else:
                        observe(link, U[candidate], order[candidate], chains, bs, d, seen, W)
            table = as_real(out)[block, users[bs] * d : users[bs + 1] * d]
            snr = as_real(scratch_snr)[: len(table)]
            for s in range(len(snr)):
                snr[s] = as_real(powers)[block, users[bs] + s // d, bs] / len(snr)
            mine, floor = levels[:, :column, :M], lanes(least)
            turn_odometer(mine, visits[bs], snr, rotate, floor, table, work, numbers, state)


@cache
def tabulator(bits: int) -> Callable[..., None]:
    """``_tabulate`` for zero-forcing in 32 or 64 bits, compiled when first asked for."""
    inputs = complexes(3), reals(3), complexes(4), reals(3), INTS, INTS, INTS, INTS
    outputs = plain("int64", 3, True), INT, INT, FLOAT, reals(3), complexes(2), reals(1)
    scratch = complexes(3, bits), complexes(3, bits), reals(2), SCRATCH_INTS
    return kernel(*inputs, *outputs, *scratch)(_tabulate)


tabulator(64)  # With the other kernels, so that the wait comes once.
