"""Zero-forcing at one BS: the gains of every design, and the precoders of one.

``seen`` is ``[blocks, columns, M]``, from ``links.observe``: the candidates of each foreign cell in
turn, then those of the own cell.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from iaibc.arrays import FloatArray, IntArray
from iaibc.kernels.jit import INT, INTS, SCRATCH_INTS, complexes, inlined, kernel, primitive, reals
from iaibc.kernels.lanes import (
    LaneArray,
    Lanes,
    abs2,
    as_complex,
    as_real,
    conj,
    lanes,
    sqrt,
    where,
)
from iaibc.kernels.matrices import (
    bring_forward,
    diagonalise,
    invert,
    project_out,
    remove_from_later,
)
from iaibc.kernels.vectors import clear, dot, norm2, normalise, subtract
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


def _tabulate(
    seen: FloatArray,
    counts: IntArray,
    sizes: IntArray,
    strides: IntArray,
    snrs: FloatArray,
    rotate: int,
    out: FloatArray,
    scratch_levels: FloatArray,
    scratch: FloatArray,
    scratch_weights: FloatArray,
    state: IntArray,
) -> None:
    """The SINR of this BS's streams in every design.

    The foreign cells' candidates turn like an odometer. Level l keeps all later columns with the
    first l cells projected out, so designs that share a prefix share that work.

    Args:
        seen: see the module; destroyed.
        counts: candidates of each cell, in the order of ``seen``.
        sizes: columns of one candidate of each.
        strides: how far its next candidate moves the design's index.
        snrs: ``[blocks, K*d]``, the SINR of a stream with unit gain.
        rotate: d if each user's streams are diagonalised, else 1.
        out: ``[blocks, K*d, designs]``.
        scratch_levels: ``[C - 1, columns, M]``.
        scratch: ``[K*d, K*d]``.
        scratch_weights: ``[K*d]``.
        state: scratch, ``[2, C]``.
    """
    columns, snr, table = as_complex(seen), as_real(snrs), as_real(out)
    levels, work, weights = (
        as_complex(scratch_levels),
        as_complex(scratch),
        as_real(scratch_weights),
    )
    picks, lengths = state[0], state[1]
    own = len(counts) - 1
    for block in range(len(columns)):
        for level in range(own):
            picks[level] = 0
        lengths[0] = columns.shape[2]
        changed = 0
        while changed >= 0:
            source, design = columns[block], 0
            for level in range(own):
                later = source[counts[level] * sizes[level] :]
                if level >= changed:
                    first = picks[level] * sizes[level]
                    nulled = source[first : first + sizes[level], : lengths[level]]
                    lengths[level + 1] = project_out(nulled, later, levels[level, : len(later)])
                source = levels[level, : len(later)]
                design += picks[level] * strides[level]
            cells = table[block, :, design :: strides[own]][:, : counts[own]]
            score_own(source[:, : lengths[own]], snr[block], rotate, cells, work, weights)
            changed = own - 1
            while changed >= 0 and picks[changed] == counts[changed] - 1:
                picks[changed] = 0
                changed -= 1
            if changed >= 0:
                picks[changed] += 1


@cache
def tabulator(bits: int) -> Callable[..., None]:
    """``_tabulate`` for ``seen`` and scratch of 32 or 64 bits, compiled when first asked for."""
    inputs = complexes(3, bits), INTS, INTS, INTS, reals(2), INT
    scratch = complexes(3, bits), complexes(2, bits), reals(1, bits), SCRATCH_INTS
    return kernel(*inputs, reals(3), *scratch)(_tabulate)


tabulator(64)  # With the other kernels, so that the wait comes once.


@kernel(complexes(3), INT, complexes(3), complexes(3), reals(2), complexes(2), reals(1))
def precode(
    seen: FloatArray,
    rotate: int,
    combiners: FloatArray,
    out: FloatArray,
    losses: FloatArray,
    scratch: FloatArray,
    scratch_weights: FloatArray,
) -> None:
    """The precoders of one design.

    Args:
        seen: see the module, with one candidate a cell; destroyed.
        rotate: d if each user's streams are diagonalised, else 1.
        combiners: ``[blocks, K*d, N]``, rotated along with the precoders.
        out: ``[blocks, K*d, M]``, of total power 1.
        losses: ``[blocks, K*d]``, one over each stream's gain.
        scratch: ``[K*d, K*d]``.
        scratch_weights: ``[columns]``.
    """
    columns, U, V, loss = as_complex(seen), as_complex(combiners), as_complex(out), as_real(losses)
    mix, weights = as_complex(scratch), as_real(scratch_weights)
    n = V.shape[1]
    foreign = columns.shape[1] - n
    for block in range(len(columns)):
        a, P = columns[block], V[block]
        for k in range(foreign):
            weights[k] = remove_from_later(a, k)
        invert(a[foreign:], mix, weights[foreign:])
        for s in range(n):
            # Backwards, correcting for what the sum already holds of each column (Bjorck): this
            # keeps the leakage at rounding level even where Gram-Schmidt has lost orthogonality.
            clear(P[s])
            for k in range(len(a) - 1, -1, -1):
                target = conj(mix[s, k - foreign]) if k - foreign >= s else lanes(0j)
                subtract(P[s], weights[k] * (dot(a[k], P[s]) - target), a[k])
        for first in range(0, n if rotate > 1 else 0, rotate):
            user, combiner = P[first : first + rotate], U[block, first : first + rotate]
            diagonalise(user, combiner)
            for s in range(rotate - 1):
                bring_forward(user, combiner, s, -1.0)
        for s in range(n):
            loss[block, s] = normalise(P[s], 1 / n)
