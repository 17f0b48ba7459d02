"""Combiners of one cell for many orderings. The twin of ``alignment.cell_combiners``."""

import numpy as np

from iaibc.arrays import FloatArray, IntArray
from iaibc.closed_form.layout import NO_LINK
from iaibc.kernels.jit import FLAG, INT, INTS, complexes, inlined, kernel, plain, primitive, reals
from iaibc.kernels.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    as_complex,
    as_real,
    conj,
    count,
    lanes,
    where,
)
from iaibc.kernels.links import gather
from iaibc.kernels.matrices import bring_forward, complement, diagonalise, remove_from_later
from iaibc.kernels.transfer import read
from iaibc.kernels.vectors import combine, copy, copy_where, dot, normalise
from iaibc.tolerances import COLLINEAR, DOUBTFUL


@primitive
def extend_chain(
    Z: LaneArray, last: LaneArray, new: LaneArray, out: LaneArray, work: LaneArray, betas: LaneArray
) -> Lanes:
    """Add a user to a chain: solve ``last^H u_last = new^H u_new`` within the solutions so far.

    Going link by link costs far less than one null space for the whole tree.

    Args:
        Z: ``[width, n*N]``, an orthonormal basis of the stacked combiners of the first n users;
            empty for n = 1, where any combiner will do.
        last: ``[N, M]``, the link of the n-th user.
        new: ``[N, M]``, that of the next.
        out: receives the basis ``[width + N - M, (n+1)*N]``.
        work: two scratch matrices.
        betas: scratch.

    Returns:
        The least squared pivot.
    """
    N, M = new.shape
    width, length = len(Z) or N, Z.shape[1]
    equations = work[0, :M, : width + N]
    for j in range(width):
        heard = last[j] if len(Z) == 0 else work[1, 0, :M]
        if len(Z):
            combine(last, Z[j, length - N :], heard)
        for m in range(M):
            equations[m, j] = conj(heard[m])
    for n in range(N):
        for m in range(M):
            equations[m, width + n] = 0 - conj(new[n, m])
    if len(Z) == 0:
        return complement(equations, betas, out[: 2 * N - M, : 2 * N])
    solutions = work[1, : width + N - M, : width + N]
    pivot = complement(equations, betas, solutions)
    for j in range(len(solutions)):
        combine(Z, solutions[j], out[j])
        copy(solutions[j, width:], out[j, length:])
    return pivot


@primitive
def by_first_pair(orderings: IntArray, out: IntArray) -> None:
    """List orderings ``[count, K]`` so that those with the same two first users are together."""
    second = min(1, orderings.shape[1] - 1)
    for candidate in range(len(out)):
        a, b, place = orderings[candidate, 0], orderings[candidate, second], candidate
        while place:  # An insertion sort, by the sum of the two and then by their product.
            x, y = orderings[out[place - 1], 0], orderings[out[place - 1], second]
            if x + y < a + b or (x + y == a + b and x * y <= a * b):
                break
            out[place], place = out[place - 1], place - 1
        out[place] = candidate


@primitive
def mirror(Z: LaneArray, exchange: Lanes, out: LaneArray) -> None:
    """Copy the basis of two users, who change places in the lanes where ``exchange`` is true."""
    N = Z.shape[1] // 2
    for j in range(len(Z)):
        for n in range(N):
            x, y = Z[j, n], Z[j, N + n]
            out[j, n], out[j, N + n] = where(exchange, y, x), where(exchange, x, y)


@primitive
def choose_basis(
    Z: LaneArray, serving: LaneArray, probe: LaneArray, user_in: LaneArray, d: int, work: LaneArray
) -> None:
    """Rotate a tree's solutions so that the first d are the ones to use.

    With room to spare they have most gain toward the serving BS; else the probe fixes their basis.
    """
    N, M = probe.shape[1], serving.shape[1]
    users, spare = len(serving) // N, len(Z) > d
    response = work[0, : len(Z), : len(user_in) * M if spare else d]
    for slot in range(len(user_in)):
        own = work[1, :N, :M] if spare else work[1, :d, :N]
        gather(serving if spare else probe, users, user_in[slot], own)
        for j in range(len(Z)):
            u = Z[j, slot * N : (slot + 1) * N]
            if spare:
                combine(own, u, response[j, slot * M :])
            else:
                for s in range(d):
                    response[j, s] = dot(own[s], u) + (response[j, s] if slot else lanes(0j))
    diagonalise(response, Z)
    for s in range(d):
        bring_forward(response, Z, s, 1.0)


@primitive
def finish_user(U: LaneArray, orthogonal: bool, work: LaneArray) -> Lanes:
    """Give a user's combiners ``[d, N]`` unit norm. Returns their least squared pivot."""
    basis = work[: len(U), : U.shape[1]]
    least, sine2 = lanes(1.0), lanes(0.0 if orthogonal else 1.0)
    for s in range(len(U)):
        copy(U[s], basis[s])
    for s in range(len(U)):
        pivot = normalise(basis[s], 1.0)
        least = where(pivot < least, pivot, least)
        if s < len(U) - 1:
            remove_from_later(basis, s)
        if not orthogonal:
            share = pivot / normalise(U[s], 1.0)
            sine2 = where(share < sine2, share, sine2)
    for s in range(len(U)):
        copy_where(sine2 < COLLINEAR**2, basis[s], U[s])
    return least


@inlined
def _needless(powers: LaneArray, joins: IntArray, user_in: LaneArray, slot: int) -> Lanes:
    """1 where the link to the next slot has, at an end of its group, a user that the BS misses."""
    bs, found = joins[slot + 1], lanes(0.0)
    for k in range(len(user_in)):
        blocked = where(powers[k, bs] == 0, 1.0, found)
        if joins[slot] != bs:
            found = where(user_in[slot] == k, blocked, found)
        if joins[slot + 2] != bs:
            found = where(user_in[slot + 1] == k, blocked, found)
    return found


@kernel(
    *(complexes(3), reals(3), INTS, INT, INTS, plain("int64", 3, True), complexes(2), FLAG, FLAG),
    *(complexes(4), reals(3), complexes(4), reals(1), plain("int64", 1)),
    returns=INT,
)
def align(
    links: FloatArray,
    powers: FloatArray,
    columns: IntArray,
    cell: int,
    joins: IntArray,
    orderings: IntArray,
    probes: FloatArray,
    orthogonal: bool,
    cuts: bool,
    out: FloatArray,
    out_orderings: FloatArray,
    scratch: FloatArray,
    scratch_betas: FloatArray,
    sequence: IntArray,
) -> int:
    """Find the combiners of every ordering.

    Args:
        links: ``[blocks, K*N, tx]``, from all base stations to the cell.
        powers: ``[blocks, K, cells]``, 0 for a blocked link.
        columns: where each BS's columns begin, and the last one's end.
        cell: the serving BS.
        joins: ``Layout.joins``, then ``NO_LINK``.
        orderings: ``[n or 1, count, K]``.
        probes: ``[K*d, N]``, the conjugate of ``alignment.probe``.
        orthogonal: whether a user's combiners are made orthonormal.
        cuts: whether a blocked link cuts a chain in two.
        out: ``[blocks, count, K*d, N]``, in user order.
        out_orderings: ``[blocks, count, K]``.
        scratch: ``[4, 2, :, :]``, four pairs of matrices.
        scratch_betas: ``[M]``.
        sequence: scratch, ``[count]``.

    Returns:
        How many met a link short of rank. Their first entry in ``out`` is NaN.
    """
    probe, betas = as_complex(probes), as_real(scratch_betas)
    bases, pair, work = as_complex(scratch)[0], as_complex(scratch)[1], as_complex(scratch)[2]
    users, N = orderings.shape[2], out.shape[3]
    d, doubtful = out.shape[2] // users, 0
    by_first_pair(orderings[0], sequence)
    for block in range(len(links)):
        link, power = as_complex(links)[block], as_real(powers)[block]
        serving = link[:, columns[cell] : columns[cell + 1]]
        # The first link has one solution for a pair of users, whichever comes first.
        kept, kept_pair, kept_pivot = as_complex(scratch)[3, 0], lanes(-1.0), lanes(0.0)
        for candidate in sequence:
            U, user_in = as_complex(out)[block, candidate], as_real(out_orderings)[block, candidate]
            for slot in range(users):
                user_in[slot] = read(orderings[:, candidate, slot], block)
            pending = lanes(1.0)
            while count(pending > 0):  # One pass serves the lanes whose chains are cut alike.
                live, least = pending, lanes(1.0)
                first, Z = 0, bases[0, :0, :N]
                for slot in range(users):
                    bs = joins[slot + 1]
                    if cuts and bs != NO_LINK:
                        cut = live * _needless(power, joins, user_in, slot)
                        if count(cut > 0):
                            live, bs = cut, NO_LINK
                    if bs != NO_LINK:
                        cross = link[:, columns[bs] : columns[bs + 1]]
                        M = cross.shape[1]
                        last, new = pair[0, :N, :M], pair[1, :N, :M]
                        wider = bases[slot % 2, : (len(Z) or N) + N - M, : Z.shape[1] + N]
                        a, b, found = user_in[slot], user_in[slot + 1], wider
                        if slot == 0:
                            a, b = where(a < b, a, b), where(a < b, b, a)
                            found, pivot = kept[: len(wider), : 2 * N], kept_pivot
                        if slot or count(kept_pair == a * users + b) < WIDTH:
                            gather(cross, users, a, last)
                            gather(cross, users, b, new)
                            pivot = extend_chain(Z, last, new, found, work, betas)
                        if slot == 0:
                            kept_pair, kept_pivot = a * users + b, pivot
                            mirror(found, user_in[0] > user_in[1], wider)
                        least, Z = where(pivot < least, pivot, least), wider
                        continue
                    if slot == first:  # A user without a link may use any combiner.
                        Z = bases[0, :N, :N]
                        for j in range(N):
                            for n in range(N):
                                Z[j, n] = 1.0 * (j == n)
                    if len(Z) > d or (d > 1 and not orthogonal):
                        choose_basis(Z, serving, probe, user_in[first : slot + 1], d, work)
                    for member in range(slot + 1 - first):
                        mine = Z[:d, member * N : (member + 1) * N]
                        pivot = finish_user(mine, orthogonal, work[0])
                        least = where(pivot < least, pivot, least)
                        for k in range(users):
                            is_k = where(user_in[first + member] == k, live, 0.0) > 0
                            for s in range(d if count(is_k) else 0):
                                copy_where(is_k, mine[s], U[k * d + s])
                    first, Z = slot + 1, bases[0, :0, :N]
                unsound = where(least > DOUBTFUL**2, 0.0, live) > 0
                U[0, 0] = where(unsound, np.nan, U[0, 0])
                doubtful, pending = doubtful + count(unsound), pending - live
    return doubtful
