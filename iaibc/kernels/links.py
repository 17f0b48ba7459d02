"""Kernels on single links: loading them, and what passes through them.

``links`` is ``[blocks, K*N, M]``: the conjugate of H from one BS to the users of one cell, each
user's part at unit norm. So its rows are the columns of ``H^H``.
``U`` is ``[blocks, count, K*d, N]``.
"""

from iaibc.arrays import ComplexArray, FloatArray, IntArray
from iaibc.kernels.jit import CHANNELS, INT, INTS, complexes, inlined, kernel, reals
from iaibc.kernels.lanes import (
    WIDTH,
    LaneArray,
    abs2,
    as_complex,
    as_real,
    count,
    lanes,
    sqrt,
    where,
)
from iaibc.kernels.matrices import bring_forward, remove_from_later
from iaibc.kernels.vectors import combine, copy, copy_where, dot, norm2
from iaibc.tolerances import MIN_LINK_POWER


@kernel(CHANNELS, INTS, INTS, complexes(3), reals(3))
def load(
    H: ComplexArray, rows: IntArray, columns: IntArray, out: FloatArray, powers: FloatArray
) -> None:
    """Spread ``H[n, rx, tx]`` over lanes, conjugated, with each link at unit norm.

    Args:
        H: the stacked channels. Spare lanes repeat the last.
        rows: where each user's rows begin, and the last one's end.
        columns: the same for each BS.
        out: ``[blocks, rx, tx]``. A link that is blocked or not finite becomes zero.
        powers: ``[blocks, users, cells]``, the power that each link had.
    """
    links, power_of = as_complex(out), as_real(powers)
    for block in range(len(links)):
        for row in range(H.shape[1]):
            for lane in range(WIDTH):
                entries = H[min(block * WIDTH + lane, len(H) - 1), row]
                for column in range(len(entries)):
                    out[block, row, column, 0, lane] = entries[column].real
                    out[block, row, column, 1, lane] = -entries[column].imag
        for user in range(len(rows) - 1):
            for bs in range(len(columns) - 1):
                link = links[block, rows[user] : rows[user + 1], columns[bs] : columns[bs + 1]]
                power = lanes(0.0)
                for row in range(len(link)):
                    power += norm2(link[row])
                power_of[block, user, bs] = where(power < MIN_LINK_POWER, 0.0, power)
                scale = where(power > MIN_LINK_POWER, 1 / sqrt(power), 0.0)
                for row in range(len(link)):
                    for column in range(link.shape[1]):
                        link[row, column] = where(scale > 0, link[row, column] * scale, 0j)


@inlined
def gather(parts: LaneArray, users: int, user: LaneArray, out: LaneArray) -> None:
    """Copy, in each lane, one user's share of the columns in ``parts``."""
    size = len(parts) // users
    for k in range(users):
        mine = user == k
        if count(mine):
            for j in range(size):
                copy_where(mine, parts[k * size + j], out[j])


@inlined
def back_project(link: LaneArray, U: LaneArray, users: int, out: LaneArray) -> None:
    """``H^H u`` for every stream of a cell."""
    antennas, d = U.shape[1], len(U) // users
    for k in range(users):
        for s in range(k * d, (k + 1) * d):
            combine(link[k * antennas : (k + 1) * antennas], U[s], out[s])


@kernel(complexes(3), complexes(4), reals(3), INTS, complexes(3), complexes(3))
def observe(
    links: FloatArray,
    combiners: FloatArray,
    orderings: FloatArray,
    groups: IntArray,
    out: FloatArray,
    scratch: FloatArray,
) -> None:
    """What a BS sees of one cell: ``H^H U``, with d columns for each group of aligned users.

    Args:
        links: from the BS to the cell.
        combiners: U of each candidate ordering.
        orderings: ``[blocks or 1, count, K]``.
        groups: where each group's slots begin, and the last one's end; empty for the own cell,
            whose columns stay in user order.
        out: ``[blocks, count * groups * d, M]``.
        scratch: ``[2, K*d, M]``.
    """
    link, U, order, seen = (
        as_complex(links),
        as_complex(combiners),
        as_real(orderings),
        as_complex(out),
    )
    W, members = as_complex(scratch)[0], as_complex(scratch)[1]
    users = order.shape[2]
    d = len(W) // users
    for block in range(len(link)):
        column = 0
        for candidate in range(U.shape[1]):
            if len(groups) == 0:
                back_project(link[block], U[block, candidate], users, seen[block, column:])
                column += len(W)
                continue
            back_project(link[block], U[block, candidate], users, W)
            user_in = order[block % len(order), candidate]
            for group in range(len(groups) - 1):
                size = groups[group + 1] - groups[group]
                for member in range(size):
                    gather(W, users, user_in[groups[group] + member], members[member * d :])
                # The members span d directions. The strongest columns know them most exactly.
                span = members[: size * d]
                for s in range(d):
                    bring_forward(span, span[:, :0], s, 1.0)
                    copy(span[s], seen[block, column])
                    column += 1
                    if s < d - 1:
                        remove_from_later(span, s)


@kernel(complexes(3), complexes(3), complexes(3), INT, complexes(2), reals(3))
def hear(
    links: FloatArray,
    combiners: FloatArray,
    precoders: FloatArray,
    users: int,
    scratch: FloatArray,
    out: FloatArray,
) -> None:
    """``|u^H H v|^2`` for every stream of a cell and every stream of a BS.

    Args:
        links: from the BS to the cell.
        combiners: ``[blocks, K*d, N]``.
        precoders: ``[blocks, streams of the BS, M]``.
        users: K.
        scratch: ``[K*d, M]``.
        out: ``[blocks, K*d, streams of the BS]``.
    """
    link, U, V, W = (
        as_complex(links),
        as_complex(combiners),
        as_complex(precoders),
        as_complex(scratch),
    )
    power = as_real(out)
    for block in range(len(link)):
        back_project(link[block], U[block], users, W)
        for s in range(len(W)):
            for t in range(V.shape[1]):
                power[block, s, t] = abs2(dot(W[s], V[block, t]))
