"""A shorter way to the gains of a BS with three streams, for the search's innermost loop.

Projecting the last foreign cell out of the own columns is most of a search's work. Here it is only
taken off their Gram matrix, which then stays in registers. That leaves an absolute error of one
rounding in each gain, so the caller works out the very small ones again.
"""

from iaibc.kernels.jit import inlined, primitive
from iaibc.kernels.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    abs2,
    add_product,
    conj,
    count,
    lanes,
    real,
    where,
)
from iaibc.kernels.vectors import dots


@primitive
def gram(own: LaneArray, out: LaneArray) -> None:
    """Of each three columns x, y, z: squared norms in ``out[0]``, and xy, xz, yz in ``out[1]``."""
    for j in range(0, len(own), 3):
        xx = yy = zz = lanes(0.0)
        xy = xz = yz = lanes(0j)
        for i in range(own.shape[1]):
            x, y, z = own[j, i], own[j + 1, i], own[j + 2, i]
            xx, yy, zz = xx + abs2(x), yy + abs2(y), zz + abs2(z)
            xy, xz = add_product(xy, conj(x), y), add_product(xz, conj(x), z)
            yz = add_product(yz, conj(y), z)
        out[0, j], out[0, j + 1], out[0, j + 2] = xx, yy, zz
        out[1, j], out[1, j + 1], out[1, j + 2] = xy, xz, yz


@inlined
def _gains(xx: Lanes, yy: Lanes, zz: Lanes, xy: Lanes, xz: Lanes, yz: Lanes) -> tuple[Lanes, ...]:
    """The inverse of the diagonal of a Gram matrix's inverse, by elimination without division."""
    b, c = xx * yy - abs2(xy), xx * zz - abs2(xz)
    scaled = b * c - abs2(add_product(xx * yz, -conj(xy), xz))  # The determinant times xx.
    return scaled / (xx * (yy * zz - abs2(yz))), scaled / (xx * c), scaled / (xx * b)


@primitive
def score_three(
    nulled: LaneArray, own: LaneArray, snr: LaneArray, least: Lanes, out: LaneArray, work: LaneArray
) -> int:
    """Each stream's SINR for each candidate of the own cell; 0 where a gain is under ``least``.

    Args:
        nulled: ``[columns, length]``, orthonormal or zero.
        own: ``[3 * count, length]``.
        snr: ``[3]``, the SINR of a stream with unit gain.
        least: the least gain to trust.
        out: ``[3, count]``.
        work: ``[2 + columns, 3 * count]``. It begins with the ``gram`` of own, which is kept.

    Returns:
        How many designs got zeros.
    """
    for k in range(len(nulled)):
        dots(nulled[k], own, work[2 + k])
    doubtful = 0
    for candidate in range(out.shape[1]):
        j = 3 * candidate
        xy, xz, yz = work[1, j], work[1, j + 1], work[1, j + 2]
        for k in range(2, 2 + len(nulled)):
            x, y, z = work[k, j], work[k, j + 1], work[k, j + 2]
            xy, xz = add_product(xy, -conj(x), y), add_product(xz, -conj(x), z)
            yz = add_product(yz, -conj(y), z)
        xx, yy, zz = real(work[0, j]), real(work[0, j + 1]), real(work[0, j + 2])
        for k in range(2, 2 + len(nulled)):  # All six sums at once would not fit in the registers.
            xx, yy, zz = xx - abs2(work[k, j]), yy - abs2(work[k, j + 1]), zz - abs2(work[k, j + 2])
        a, b, c = _gains(xx, yy, zz, xy, xz, yz)
        sure = (a > least) & (b > least) & (c > least)
        out[0, candidate] = where(sure, a * snr[0], 0.0)
        out[1, candidate] = where(sure, b * snr[1], 0.0)
        out[2, candidate] = where(sure, c * snr[2], 0.0)
        doubtful += WIDTH - count(sure)
    return doubtful
