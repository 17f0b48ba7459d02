"""Orthogonal transformations of small matrices of complex lanes. ``a[j]`` is column j."""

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
    sqrt,
    where,
)
from iaibc.kernels.vectors import clear, dot, norm2, scale, subtract, swap_where, two_dots
from iaibc.tolerances import NEGLIGIBLE

_MAX_SWEEPS = 30  # Jacobi converges quadratically, in well under ten.


@inlined
def make_reflector(v: LaneArray) -> tuple[Lanes, Lanes]:
    """Turn v into the Householder vector that maps it to the first axis.

    Returns:
        beta, such that the reflection is ``I - beta v v^H`` (0 where v is negligible), and the
        squared norm that v had.
    """
    power, head = norm2(v), v[0]
    length, head_length = sqrt(power), sqrt(abs2(head))
    v[0] = where(head_length > 1e-150, head * (1 + length / head_length), length)
    return where(power > NEGLIGIBLE**2, 1 / (power + length * head_length), 0.0), power


@inlined
def _reflect(v: LaneArray, beta: Lanes, a: LaneArray, skip: int, out: LaneArray) -> None:
    """Reflect every column of a into out, which may be a, less its first ``skip`` entries."""
    j, minus = 0, 0 - beta
    while j + 1 < len(a):
        p, q = two_dots(v, a, j)
        p, q = p * minus, q * minus
        for i in range(len(v) - skip):
            x = v[i + skip]
            out[j, i] = add_product(a[j, i + skip], p, x)
            out[j + 1, i] = add_product(a[j + 1, i + skip], q, x)
        j += 2
    if j < len(a):
        p = dot(v, a[j]) * minus
        for i in range(len(v) - skip):
            out[j, i] = add_product(a[j, i + skip], p, v[i + skip])


@inlined
def _drop_axis(v: LaneArray, beta: Lanes, shrink: bool, a: LaneArray, out: LaneArray) -> None:
    # The same arithmetic either way, so that no lane's rounding depends on its neighbours.
    _reflect(v, beta, a, 1 if shrink else 0, out)
    last = len(v) - 1
    for j in range(0 if shrink else len(a)):
        head = out[j, 0]
        for i in range(last):
            out[j, i] = out[j, i + 1]
        out[j, last] = where(beta > 0, 0j, head)


@primitive
def project_out(nulled: LaneArray, a: LaneArray, out: LaneArray) -> int:
    """Write a's columns in a basis of what is orthogonal to nulled's. Destroys nulled.

    Returns:
        Their new length. Each nulled column takes one off, unless it is negligible in some lane:
        that lane keeps the dimension, and the others get a zero at the end.
    """
    length: int = nulled.shape[1]
    for k in range(len(nulled)):
        v, rest = nulled[k, :length], nulled[k + 1 :]
        beta, _ = make_reflector(v)
        shrink = count(beta > 0) == WIDTH
        for source, target in ((rest, rest), (out if k else a, out)):
            _drop_axis(v, beta, shrink, source, target)
        length -= shrink
    return length


@primitive
def complement(a: LaneArray, betas: LaneArray, out: LaneArray) -> Lanes:
    """Fill out with an orthonormal basis of what is orthogonal to a's columns. Destroys a.

    Returns:
        The least squared pivot. Where it is tiny, a lacks rank and out is only part of the basis.
    """
    least = lanes(1.0)
    for k in range(len(a)):
        betas[k], pivot = make_reflector(a[k, k:])
        least = where(pivot < least, pivot, least)
        later = a[k + 1 :, k:]
        _reflect(a[k, k:], betas[k], later, 0, later)
    for j in range(len(out)):
        clear(out[j])
        out[j, len(a) + j] = 1 + 0j
    for k in range(len(a) - 1, -1, -1):
        basis = out[:, k:]
        _reflect(a[k, k:], betas[k], basis, 0, basis)
    return least


@inlined
def remove_from_later(a: LaneArray, k: int) -> Lanes:
    """One Gram-Schmidt step on the columns after k. Returns ``1 / |a[k]|^2``, 0 if negligible."""
    power = norm2(a[k])
    weight = where(power > NEGLIGIBLE**2, 1 / power, 0.0)
    for j in range(k + 1, len(a)):
        subtract(a[j], weight * dot(a[k], a[j]), a[k])
    return weight


@inlined
def invert(a: LaneArray, mix: LaneArray, weights: LaneArray) -> None:
    """Factor the pseudo-inverse by Gram-Schmidt, which leaves a's columns orthogonal.

    Afterwards column s of ``pinv(a^H)`` is ``sum_k conj(mix[s, k]) weights[k] a[k]`` over
    ``k >= s``. Without full rank, the weights are huge or NaN.
    """
    n = len(a)
    for k in range(n):
        mix[k, k] = 1 + 0j
        for j in range(k + 1, n):
            mix[k, j] = 0j
    for k in range(n):
        weight = 1 / norm2(a[k])
        weights[k] = weight
        for j in range(k + 1, n):
            factor = weight * dot(a[k], a[j])
            subtract(a[j], factor, a[k])
            for s in range(k + 1):
                mix[s, j] -= factor * mix[s, k]


@primitive
def orthonormalise(a: LaneArray, size: int) -> None:
    """Make each run of so many columns orthonormal. A column that adds nothing becomes zero."""
    for k in range(size):  # The runs take turns, so that none waits for its own square root.
        for j in range(k, len(a), size):
            for earlier in range(2 * k):  # Gram-Schmidt needs a second pass to be exact.
                q = a[j - 1 - earlier % k]
                subtract(a[j], dot(q, a[j]), q)
            power = norm2(a[j])
            scale(a[j], where(power > NEGLIGIBLE**2, 1 / sqrt(power), 0.0))


@inlined
def _turn(x: LaneArray, y: LaneArray, cos: Lanes, sin: Lanes) -> None:
    for i in range(len(x)):
        x[i], y[i] = cos * x[i] - conj(sin) * y[i], sin * x[i] + cos * y[i]


@primitive
def diagonalise(a: LaneArray, companion: LaneArray) -> None:
    """Rotate a's columns until orthogonal (a one-sided Jacobi SVD), and companion's alike."""
    for _ in range(_MAX_SWEEPS):
        settled = True
        for p in range(len(a) - 1):
            for q in range(p + 1, len(a)):
                first, second, cross = norm2(a[p]), norm2(a[q]), dot(a[p], a[q])
                skew = abs2(cross) > 1e-28 * first * second + 1e-60
                if count(skew):
                    settled = False
                    gap = 0.5 * (second - first)
                    root = sqrt(gap * gap + abs2(cross))
                    tan = where(skew, cross * (1 / where(gap < 0, gap - root, gap + root)), 0j)
                    cos = 1 / sqrt(1 + abs2(tan))
                    _turn(a[p], a[q], cos, cos * tan)
                    _turn(companion[p], companion[q], cos, cos * tan)
        if settled or len(a) == 2:  # One rotation is exact for two columns.
            break


@primitive
def bring_forward(a: LaneArray, companion: LaneArray, place: int, sign: float) -> None:
    """Swap into ``place`` the longest (sign 1) or shortest (sign -1) column from there on."""
    for j in range(place + 1, len(a)):
        better = sign * norm2(a[j]) > sign * norm2(a[place])
        swap_where(better, a[place], a[j])
        swap_where(better, companion[place], companion[j])
