"""From combined symbols to constellation points, knowing only the pilots."""

from __future__ import annotations

import math

import numpy as np

from testbed.radio.modem.equaliser import BLOCK_SYMBOLS, SIGNIFICANT, TINY
from testbed.radio.modem.kernels.algebra import abs2
from testbed.radio.modem.kernels.jit import primitive


@primitive
def level(x: float, side: int) -> np.float32:
    """Which of a square constellation's levels is nearest, from 0."""
    steps, middle = np.float32(math.sqrt((side * side - 1) / 6)), np.float32(side // 2)
    return np.float32(min(max(np.floor(x * steps), -middle), middle - np.float32(1)) + middle)


@primitive
def _agreement(
    symbols: np.ndarray, symbol: int, pilots: np.ndarray, side: int, weights: np.ndarray
) -> tuple[complex, float]:
    """A number whose angle would turn one symbol onto its points, and its weighted error power."""
    step, middle = np.float32(math.sqrt(6 / (side * side - 1))), np.float32((side - 1) / 2)
    known, turn, error = symbol < pilots.shape[1], np.complex64(0), np.float32(0)
    for stream in range(len(symbols)):
        row, weight = symbols[stream, symbol], weights[stream]
        sent = pilots[stream, symbol if known else 0]
        for k in range(len(row)):
            x = row[k]
            re, im = (level(x.real, side) - middle) * step, (level(x.imag, side) - middle) * step
            point = sent[k] if known else complex(re, im)
            turn += x.conjugate() * point * weight[k]
            error += abs2((x - point) * weight[k])
    return complex(turn) + TINY, float(error)


@primitive
def _turn(symbols: np.ndarray, symbol: int, towards: complex) -> None:
    turn = np.complex64(towards * (1 / abs(towards)))
    for stream in range(len(symbols)):
        row = symbols[stream, symbol]
        for k in range(len(row)):
            row[k] *= turn


@primitive
def _follow_phase(
    symbols: np.ndarray, pilots: np.ndarray, side: int, weights: np.ndarray, turns: np.ndarray
) -> None:
    """Turn the pilots by their agreements in ``turns``, and the data by decisions."""
    first, count, turn, before = pilots.shape[1], symbols.shape[1], 1 + 0j, 0
    for symbol in range(first):
        _turn(symbols, symbol, turns[symbol])
    for start in range(first, count, BLOCK_SYMBOLS):
        latest = turns[start - 1] + (turns[start - 2] if start - 2 >= before else 0j)
        turn, before = turn * latest * (1 / abs(latest)), start
        for symbol in range(start, min(start + BLOCK_SYMBOLS, count)):
            _turn(symbols, symbol, turn)
            turns[symbol] = _agreement(symbols, symbol, pilots, side, weights)[0]
            _turn(symbols, symbol, turns[symbol])
    for symbol in range(first, count):
        _turn(symbols, symbol, _agreement(symbols, symbol, pilots, side, weights)[0])


@primitive
def equalise(
    symbols: np.ndarray,
    pilots: np.ndarray,
    side: int,
    used: np.ndarray,
    power: np.ndarray,
    absorbed: np.ndarray,
) -> None:
    """``equaliser.equalise`` in place. It fills in the gain's power, and what was absorbed."""
    (streams, count, subcarriers), first, total = symbols.shape, pilots.shape[1], TINY
    inverse, weights = np.empty(subcarriers, np.complex64), np.empty(used.shape, np.float32)
    for stream in range(streams):
        for k in range(subcarriers):
            gain = 0j
            for symbol in range(first if used[stream, k] else 0):
                gain += symbols[stream, symbol, k] * pilots[stream, symbol, k].conjugate()
            power[stream, k] = abs2(gain) / first**2
            inverse[k] = gain.conjugate() * (1 / first / (power[stream, k] + TINY))
            total += power[stream, k]
        for symbol in range(count):
            row = symbols[stream, symbol]
            for k in range(subcarriers):
                row[k] *= inverse[k]
    for stream in range(streams):
        for k in range(subcarriers):
            weights[stream, k] = power[stream, k] / total
    turns, by_noise, mean, moves = np.empty(count, np.complex128), 0.0, 0.0, 0.0
    for symbol in range(count):
        turns[symbol], error = _agreement(symbols, symbol, pilots, side, weights)
        by_noise, mean = by_noise + error / count / 2, mean + turns[symbol].imag / count
    for symbol in range(count):
        moves += (turns[symbol].imag - mean) ** 2 / count
    moving = moves > by_noise * (1 + SIGNIFICANT * math.sqrt(2 / count))
    if moving:
        _follow_phase(symbols, pilots, side, weights, turns)
    for stream in range(streams):
        for k in range(subcarriers):
            absorbed[stream, k] = moving * weights[stream, k] / 2
