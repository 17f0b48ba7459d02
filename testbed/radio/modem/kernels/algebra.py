"""Small sums and products."""

from __future__ import annotations

import math

import numpy as np

from testbed.radio.modem.kernels.jit import primitive
from testbed.radio.modem.kernels.vectors import WIDTH, load, plus, plus_product, store, zeros


@primitive
def abs2(x: complex) -> float:
    """The squared magnitude."""
    return x.real * x.real + x.imag * x.imag


@primitive
def phasor(cycles: float) -> complex:
    """What turns a signal back by so many cycles."""
    return complex(math.cos(2 * math.pi * cycles), -math.sin(2 * math.pi * cycles))


@primitive
def angle(x: complex) -> float:
    """In radians."""
    return math.atan2(x.imag, x.real)


@primitive
def inner(x: np.ndarray, y: np.ndarray) -> complex:
    """``x^H y`` in single precision, over the length of x."""
    re = im = np.float32(0)
    for i in range(len(x)):
        re += x[i].real * y[i].real + x[i].imag * y[i].imag
        im += x[i].real * y[i].imag - x[i].imag * y[i].real
    return complex(float(re), float(im))


@primitive
def add_products(weights: np.ndarray, row: int, x: np.ndarray, out: np.ndarray) -> None:
    """``out[: len(x)] += weights[row] * x`` for complex64 matrices."""
    whole = x.shape[1] - x.shape[1] % (WIDTH // 2)
    for i in range(len(x)):
        for k in range(0, whole, WIDTH // 2):
            store(out, i, k, plus_product(load(out, i, k), load(weights, row, k), load(x, i, k)))
        for k in range(whole, x.shape[1]):
            out[i, k] += weights[row, k] * x[i, k]


@primitive
def scale_rows(x: np.ndarray, factors: np.ndarray) -> None:
    """``x *= factors`` for complex64 matrices."""
    whole = x.shape[1] - x.shape[1] % (WIDTH // 2)
    for i in range(len(x)):
        for k in range(0, whole, WIDTH // 2):
            store(x, i, k, plus_product(zeros(), load(x, i, k), load(factors, i, k)))
        for k in range(whole, x.shape[1]):
            x[i, k] *= factors[i, k]


@primitive
def weigh(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """``weights @ rows``, for complex weights and real rows of at least ``WIDTH`` entries.

    Out gets a row of real parts, and one of imaginary parts.
    """
    last = rows.shape[1] - WIDTH
    for at in range(0, rows.shape[1], 3 * WIDTH):  # Six sums at a time. The last may overlap.
        i, j, k = min(at, last), min(at + WIDTH, last), min(at + 2 * WIDTH, last)
        a = b = c = d = e = f = zeros()
        for row in range(len(weights)):
            re, im = weights[row].real, weights[row].imag
            x, y, z = load(rows, row, i), load(rows, row, j), load(rows, row, k)
            a, b, c = plus(a, re, x), plus(b, re, y), plus(c, re, z)
            d, e, f = plus(d, im, x), plus(e, im, y), plus(f, im, z)
        for column, real, imaginary in ((i, a, d), (j, b, e), (k, c, f)):
            store(out, 0, column, real)
            store(out, 1, column, imaginary)


@primitive
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """``out = a @ b`` for complex64 matrices."""
    rows, parts = b.view(np.float32), np.empty((2, 2 * b.shape[1]), np.float32)
    re, im = parts[0], parts[1]
    for row in range(len(a)):
        weigh(a[row], rows, parts)
        for i in range(b.shape[1]):
            out[row, i] = complex(re[2 * i] - im[2 * i + 1], re[2 * i + 1] + im[2 * i])
