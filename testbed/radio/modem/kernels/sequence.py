"""The test sequence. Seeding NumPy's generator would take a third of a base station's time.

The steps are those of ``SeedSequence`` and of PCG64 (XSL RR 128/64), which NumPy keeps unchanged.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64 as u64

from testbed.radio.modem.kernels.jit import kernel, primitive

_LOW, _HALF = u64(2**32 - 1), u64(32)
_MULTIPLIER = u64(0x2360ED051FC65DA4), u64(0x4385DF649FCCF645)


@primitive
def _hashed(value: u64, key: u64, step: u64) -> tuple[u64, u64]:
    """32 bits scrambled, and the next key."""
    following = key * step & _LOW
    value = (value ^ key) * following & _LOW
    return value ^ value >> u64(16), following


@primitive
def _seed(frame: int, user: int) -> np.ndarray:
    """``SeedSequence([frame, user]).generate_state(4, np.uint64)``."""
    pool, key, step = np.zeros(4, u64), u64(0x43B0D7E5), u64(0x931E8875)
    pool[0], pool[1] = u64(frame) & _LOW, u64(frame) >> _HALF
    pool[2 if pool[1] else 1] = user
    for i in range(4):
        pool[i], key = _hashed(pool[i], key, step)
    for source in range(4):
        for target in range(4):
            if source != target:
                value, key = _hashed(pool[source], key, step)
                mixed = (u64(0xCA01F9DD) * pool[target] - u64(0x4973F715) * value) & _LOW
                pool[target] = mixed ^ mixed >> u64(16)
    state, key = np.zeros(4, u64), u64(0x8B51F9DD)
    for i in range(8):
        value, key = _hashed(pool[i % 4], key, u64(0x58F38DED))
        state[i // 2] |= value << u64(32 * (i % 2))
    return state


@primitive
def _sum(a: tuple[u64, u64], b: tuple[u64, u64]) -> tuple[u64, u64]:
    """Of numbers of 128 bits, each its high half and then its low."""
    low = a[1] + b[1]
    return a[0] + b[0] + u64(low < b[1]), low


@primitive
def _advance(state: tuple[u64, u64], increment: tuple[u64, u64]) -> tuple[u64, u64]:
    (high, low), (factor_high, factor) = state, _MULTIPLIER
    a, b, c, d = low >> _HALF, low & _LOW, factor >> _HALF, factor & _LOW
    middle = a * d + (b * d >> _HALF)
    carried = a * c + (middle >> _HALF) + (b * c + (middle & _LOW) >> _HALF)
    return _sum((high * factor + low * factor_high + carried, low * factor), increment)


@kernel
def draw(
    frame: int,
    user: int,
    streams: int,
    pilot_symbols: int,
    qpsk: np.ndarray,
    points: np.ndarray,
    grid: np.ndarray,
    labels: np.ndarray,
) -> None:
    """``ofdm.payload`` of the users from this one on, into a grid and the labels of its points."""
    for first in range(0, len(grid), streams):
        seed = _seed(frame, user + first // streams)
        increment = seed[2] << u64(1) | seed[3] >> u64(63), seed[3] << u64(1) | u64(1)
        state = _advance(_sum(increment, (seed[0], seed[1])), increment)
        for stream in range(first, first + streams):
            for symbol in range(grid.shape[1]):
                table = qpsk if symbol < pilot_symbols else points
                row, chosen, mask = (
                    grid[stream, symbol],
                    labels[stream, symbol],
                    u64(len(table) - 1),
                )
                for k in range(len(row)):
                    state = _advance(state, increment)
                    word, turn = state[0] ^ state[1], state[0] >> u64(58)
                    label = (word >> turn | word << (-turn & u64(63))) & mask
                    row[k], chosen[k] = table[label], label
