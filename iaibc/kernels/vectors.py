"""Operations on vectors of complex lanes.

The loops are so short that counting and loading cost more than the arithmetic. So the busiest
grow several sums at a time. Three dot products would not fit in the registers of AVX2.
"""

from iaibc.kernels.jit import inlined
from iaibc.kernels.lanes import LaneArray, Lanes, abs2, add_product, conj, lanes, sqrt, where


@inlined
def dot(x: LaneArray, y: LaneArray) -> Lanes:
    """``x^H y``."""
    total = lanes(0j)
    for i in range(len(x)):
        total += conj(x[i]) * y[i]
    return total


@inlined
def two_dots(x: LaneArray, a: LaneArray, j: int) -> tuple[Lanes, Lanes]:
    """``x^H a[j]``, and the same for the next column."""
    p = q = lanes(0j)
    for i in range(len(x)):
        y = conj(x[i])
        p, q = add_product(p, y, a[j, i]), add_product(q, y, a[j + 1, i])
    return p, q


@inlined
def dots(x: LaneArray, a: LaneArray, out: LaneArray) -> None:
    """``out[j] = x^H a[j]``."""
    j = 0
    while j + 1 < len(a):
        out[j], out[j + 1] = two_dots(x, a, j)
        j += 2
    if j < len(a):
        out[j] = dot(x, a[j])


@inlined
def norm2(x: LaneArray) -> Lanes:
    """``x^H x``."""
    total = lanes(0.0)
    for i in range(len(x)):
        total += abs2(x[i])
    return total


@inlined
def clear(x: LaneArray) -> None:
    """``x = 0``."""
    for i in range(len(x)):
        x[i] = 0j


@inlined
def copy(x: LaneArray, out: LaneArray) -> None:
    """``out = x``, over the length of x."""
    for i in range(len(x)):
        out[i] = x[i]


@inlined
def copy_where(mask: Lanes, x: LaneArray, out: LaneArray) -> None:
    """``out = x`` in some lanes."""
    for i in range(len(x)):
        # Adding 0 keeps the compiler from masked stores, which take many times as long on AMD.
        out[i] = where(mask, x[i], out[i] + 0j)


@inlined
def swap_where(mask: Lanes, x: LaneArray, y: LaneArray) -> None:
    """Exchange x and y in some lanes."""
    for i in range(len(x)):
        a, b = x[i] + 0j, y[i] + 0j  # As in ``copy_where``.
        x[i], y[i] = where(mask, b, a), where(mask, a, b)


@inlined
def subtract(y: LaneArray, factor: Lanes, x: LaneArray) -> None:
    """``y -= factor x``."""
    for i in range(len(y)):
        y[i] -= factor * x[i]


@inlined
def scale(x: LaneArray, factor: Lanes) -> None:
    """``x *= factor``."""
    for i in range(len(x)):
        x[i] *= factor


@inlined
def normalise(x: LaneArray, power: Lanes) -> Lanes:
    """Scale x to this squared norm, or leave it zero. Returns the squared norm that it had."""
    before = norm2(x)
    scale(x, where(before > 1e-300, sqrt(power / before), 0.0))
    return before


@inlined
def combine(a: LaneArray, weights: LaneArray, out: LaneArray) -> None:
    """The matrix-vector product ``out = sum_j weights[j] a[j]``."""
    i = 0
    while i + 2 < a.shape[1]:
        p = q = r = lanes(0j)
        for j in range(len(a)):
            p = add_product(p, weights[j], a[j, i])
            q = add_product(q, weights[j], a[j, i + 1])
            r = add_product(r, weights[j], a[j, i + 2])
        out[i], out[i + 1], out[i + 2] = p, q, r
        i += 3
    while i < a.shape[1]:
        total = lanes(0j)
        for j in range(len(a)):
            total += weights[j] * a[j, i]
        out[i] = total
        i += 1
