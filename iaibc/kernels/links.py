"""Single links: loading them, and what a BS sees through them.

A ``link`` is ``[K*N, M]``: the conjugate of H from one BS to the users of one cell, each user's
part at unit norm. So its rows are the columns of ``H^H``. ``U`` is ``[K*d, N]``.
"""

import numpy as np

from iaibc.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from iaibc.kernels.jit import CHANNELS, INTS, complexes, kernel, plain, primitive, reals
from iaibc.kernels.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    as_complex,
    as_real,
    count,
    lanes,
    sqrt,
    where,
)
from iaibc.kernels.matrices import bring_forward, remove_from_later
from iaibc.kernels.transfer import read_matrix, write
from iaibc.kernels.vectors import combine, copy, copy_where, norm2
from iaibc.tolerances import MIN_LINK_POWER


@kernel(CHANNELS, INTS, INTS, INTS, complexes(3), reals(3), plain("boolean", 1))
def load(
    H: ComplexArray,
    rows: IntArray,
    columns: IntArray,
    serving: IntArray,
    out: FloatArray,
    powers: FloatArray,
    usable: BoolArray,
) -> None:
    """Spread ``H[n, rx, tx]`` over lanes, conjugated, with each link at unit norm.

    Args:
        H: the stacked channels.
        rows: where each user's rows begin, and the last one's end.
        columns: the same for each BS.
        serving: each user's BS.
        out: ``[blocks, rx, tx]``. A link that is blocked or not finite becomes zero.
        powers: ``[blocks, users, cells]``, the power that each link had; NaN if not usable.
        usable: ``[n]``, whether the estimate is finite and has all its serving links.
    """
    for block in range(len(out)):
        links, power_of, sound = as_complex(out)[block], as_real(powers)[block], lanes(1.0)
        read_matrix(H, block, True, 1.0, links)
        for user in range(len(serving)):
            for bs in range(len(columns) - 1):
                link = links[rows[user] : rows[user + 1], columns[bs] : columns[bs + 1]]
                power = lanes(0.0)
                for row in range(len(link)):
                    power += norm2(link[row])
                scale = where(power > MIN_LINK_POWER, 1 / sqrt(power), 0.0)
                for row in range(len(link)):
                    for m in range(link.shape[1]):
                        link[row, m] = where(scale > 0, link[row, m] * scale, 0j)
                power_of[user, bs] = where(scale > 0, power, 0.0)
                sound = where(power < np.inf, sound, 0.0)
            sound = where(power_of[user, serving[user]] > 0, sound, 0.0)
        write(usable, block, sound)
        for user in range(len(serving)):
            for bs in range(len(columns) - 1):
                power_of[user, bs] = where(sound > 0, power_of[user, bs], np.nan)


@primitive
def gather(parts: LaneArray, users: int, user: Lanes, out: LaneArray) -> None:
    """Copy, in each lane, one user's share of the columns in ``parts``."""
    size = len(parts) // users
    for k in range(users):
        mine = user == k
        if count(mine) == WIDTH:
            for j in range(size):
                copy(parts[k * size + j], out[j])
        elif count(mine):
            for j in range(size):
                copy_where(mine, parts[k * size + j], out[j])


@primitive
def back_project(link: LaneArray, U: LaneArray, d: int, out: LaneArray) -> None:
    """``H^H u`` for every stream of a cell. U may be padded."""
    antennas = len(link) * d // len(out)
    for k in range(len(out) // d):
        part = link[k * antennas : (k + 1) * antennas]
        for s in range(k * d, (k + 1) * d):
            combine(part, U[s], out[s])


@primitive
def observe(
    link: LaneArray,
    U: LaneArray,
    user_in: LaneArray,
    joins: IntArray,
    bs: int,
    d: int,
    out: LaneArray,
    work: LaneArray,
) -> int:
    """What a BS sees of a foreign cell: ``H^H U``, with d columns for each group of aligned users.

    Args:
        link: from the BS to the cell.
        U: the cell's combiners.
        user_in: ``[K]``, the user in each slot.
        joins: ``[K]``, ``Layout.joins``.
        bs: which BS this is.
        d: streams of a user.
        out: ``[K*d, M]`` or longer. It receives ``groups * d`` columns, and the rest is scratch.
        work: a scratch matrix.

    Returns:
        The number of columns.
    """
    users, M = len(joins), link.shape[1]
    W = work[: users * d, :M]
    back_project(link, U, d, W)
    column = size = 0
    for slot in range(users):
        gather(W, users, user_in[slot], out[column + size :])
        size += d
        if slot + 1 < users and joins[slot + 1] == bs:
            continue
        # The members span d directions. The strongest columns know them most exactly.
        span, size = out[column : column + size], 0
        for s in range(d):
            bring_forward(span, span[:, :0], s, 1.0)
            if s < d - 1:
                remove_from_later(span, s)
        column += d
    return column
