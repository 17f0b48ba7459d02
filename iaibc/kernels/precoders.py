"""The beamformers of one design, and what they achieve. ``plans.Geometry`` has the index arrays."""

import numpy as np

from iaibc.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from iaibc.kernels.jit import FLOAT, INT, INTS, RESULTS, complexes, kernel, plain, primitive, reals
from iaibc.kernels.lanes import (
    LaneArray,
    Lanes,
    abs2,
    as_complex,
    as_real,
    conj,
    count,
    lanes,
    where,
)
from iaibc.kernels.links import back_project, observe
from iaibc.kernels.matrices import bring_forward, diagonalise, invert, remove_from_later
from iaibc.kernels.transfer import read, write, write_matrix
from iaibc.kernels.vectors import clear, copy_where, dot, normalise, subtract
from iaibc.tolerances import MAX_LEAKAGE, MIN_GAIN


@primitive
def precode(
    seen: LaneArray, rotate: int, U: LaneArray, P: LaneArray, mix: LaneArray, weights: LaneArray
) -> Lanes:
    """Zero-force at one BS.

    Args:
        seen: ``[columns, M]``, the foreign groups and then the own streams; destroyed.
        rotate: d if each user's streams are diagonalised, else 1.
        U: the own combiners ``[K*d, N]``, rotated along with the precoders.
        P: receives the precoders ``[K*d, M]``, of total power 1.
        mix: scratch, ``[K*d, K*d]``.
        weights: scratch, ``[columns]``.

    Returns:
        1 where every stream is carried, else 0.
    """
    n, carried = len(P), lanes(1.0)
    foreign = len(seen) - n
    for k in range(foreign):
        weights[k] = remove_from_later(seen, k)
    invert(seen[foreign:], mix, weights[foreign:])
    for s in range(n):
        clear(P[s])
    # Backwards, correcting for what the sum already holds of each column (Bjorck): this keeps the
    # leakage at rounding level even where Gram-Schmidt has lost orthogonality.
    for k in range(len(seen) - 1, -1, -1):
        for s in range(n):
            target = conj(mix[s, k - foreign]) if k - foreign >= s else lanes(0j)
            subtract(P[s], weights[k] * (dot(seen[k], P[s]) - target), seen[k])
    for first in range(0, n if rotate > 1 else 0, rotate):
        user, combiner = P[first : first + rotate], U[first : first + rotate]
        diagonalise(user, combiner)
        for s in range(rotate - 1):
            bring_forward(user, combiner, s, -1.0)
    for s in range(n):
        carried = where(normalise(P[s], 1 / n) < 1 / MIN_GAIN, carried, 0.0)
    return carried


@primitive
def _select(
    combiners: LaneArray, orderings: LaneArray, pick: Lanes, U: LaneArray, user_in: LaneArray
) -> None:
    """Copy, in each lane, one candidate's combiners and ordering."""
    for candidate in range(len(combiners)):
        mine = pick == candidate
        if count(mine):
            for s in range(len(U)):
                copy_where(mine, combiners[candidate, s, : U.shape[1]], U[s])
            for slot in range(len(user_in)):
                user_in[slot] = where(mine, orderings[candidate, slot], user_in[slot])


@kernel(
    *(complexes(3), reals(3), complexes(4), reals(3), INTS, INTS, INTS, INTS, INTS),
    *(plain("int64", 2, True), INT, FLOAT, RESULTS, RESULTS, plain("float64", 3)),
    *(plain("boolean", 1), complexes(3), complexes(2), complexes(2), reals(2)),
)
def beamform(
    links: FloatArray,
    powers: FloatArray,
    combiners: FloatArray,
    orderings: FloatArray,
    rows: IntArray,
    columns: IntArray,
    users: IntArray,
    joins: IntArray,
    firsts: IntArray,
    picks: IntArray,
    rotate: int,
    snr: float,
    out_precoders: ComplexArray,
    out_combiners: ComplexArray,
    out_powers: FloatArray,
    out_ok: BoolArray,
    scratch: FloatArray,
    scratch_combiners: FloatArray,
    scratch_mix: FloatArray,
    scratch_reals: FloatArray,
) -> None:
    """Zero-force for one candidate of each cell, then measure what every stream hears.

    Args:
        links: ``[blocks, rx, tx]``.
        powers: ``[blocks, users, cells]``.
        combiners: ``[blocks, candidates, K*d, N]``, cell after cell, padded.
        orderings: ``[blocks, candidates, K]``, likewise.
        rows: see the module.
        columns: see the module.
        users: see the module.
        joins: see the module.
        firsts: where each cell's candidates begin, and the last one's end.
        picks: ``[cells, n or 1]``, which of its candidates a cell takes.
        rotate: d if each user's streams are diagonalised, else 1.
        snr: linear.
        out_precoders: ``[n, streams, M]``, padded.
        out_combiners: ``[n, streams, N]``, padded.
        out_powers: ``[2, n, streams]``, wanted and leaked, over the noise.
        out_ok: ``[n]``.
        scratch: ``[3, streams, M]``.
        scratch_combiners: ``[streams, N]``.
        scratch_mix: ``[K*d, K*d]``.
        scratch_reals: ``[4, streams]``.
    """
    work, U, mix = as_complex(scratch), as_complex(scratch_combiners), as_complex(scratch_mix)
    V, cells, d = work[2], len(picks), len(U) // len(joins)
    numbers = as_real(scratch_reals)
    user_in, weights, wanted, leaked = numbers[0], numbers[1], numbers[2], numbers[3]
    for block in range(len(links)):
        H, power, ok = as_complex(links)[block], as_real(powers)[block], lanes(1.0)
        for cell in range(cells):
            a, b, among = users[cell], users[cell + 1], slice(firsts[cell], firsts[cell + 1])
            _select(
                as_complex(combiners)[block, among],
                as_real(orderings)[block, among],
                read(picks[cell], block),
                U[a * d : b * d, : rows[a + 1] - rows[a]],
                user_in[a:b],
            )
        for bs in range(cells):
            sent = H[:, columns[bs] : columns[bs + 1]]
            seen, size = work[1, :, : sent.shape[1]], 0
            for cell in range(cells):
                if cell != bs:
                    a, b = users[cell], users[cell + 1]
                    link, rest = sent[rows[a] : rows[b]], seen[size:]
                    size += observe(
                        link, U[a * d :], user_in[a:b], joins[a:b], bs, d, rest, work[0]
                    )
            a, b = users[bs], users[bs + 1]
            mine, P = U[a * d : b * d, : rows[a + 1] - rows[a]], V[a * d : b * d, : sent.shape[1]]
            back_project(sent[rows[a] : rows[b]], mine, d, seen[size : size + len(P)])
            ok *= precode(seen[: size + len(P)], rotate, mine, P, mix, weights)
        for s in range(len(U)):
            leaked[s] = 0.0
        for bs in range(cells):
            sent = H[:, columns[bs] : columns[bs + 1]]
            W = work[0, :, : sent.shape[1]]
            for cell in range(cells):
                a, b = users[cell], users[cell + 1]
                back_project(sent[rows[a] : rows[b]], U[a * d :], d, W[a * d : b * d])
            for s in range(len(U)):
                link_snr, stray = power[s // d, bs] * snr, lanes(0.0)
                for t in range(users[bs] * d, users[bs + 1] * d):
                    heard = abs2(dot(W[s], V[t]))
                    if s == t:
                        wanted[s] = heard * link_snr
                    else:
                        stray += heard
                leaked[s] += stray * link_snr
                ok = where(stray < MAX_LEAKAGE, where(link_snr < np.inf, ok, 0.0), 0.0)
        write_matrix(out_precoders, block, V)
        write_matrix(out_combiners, block, U)
        for s in range(len(U)):
            write(out_powers[0, :, s], block, wanted[s])
            write(out_powers[1, :, s], block, leaked[s])
        write(out_ok, block, ok)
