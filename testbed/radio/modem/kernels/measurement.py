"""What a user measures on the test sequence."""

from __future__ import annotations

import math

import numpy as np

from testbed.radio.modem.equaliser import TINY
from testbed.radio.modem.kernels.algebra import abs2
from testbed.radio.modem.kernels.combining import combine, in_use
from testbed.radio.modem.kernels.equaliser import equalise, level
from testbed.radio.modem.kernels.jit import kernel, primitive


@primitive
def _bit_errors(x: complex, label: int, side: int) -> int:
    re, im = int(level(x.real, side)), int(level(x.imag, side))
    wrong, count = ((re ^ re >> 1) * side + (im ^ im >> 1)) ^ label, 0
    while wrong:
        wrong, count = wrong & (wrong - 1), count + 1
    return count


@kernel
def measure(
    grid: np.ndarray,
    combiners: np.ndarray,
    turn: float,
    noise: np.ndarray,
    precoder: np.ndarray,
    least: float,
    sent: np.ndarray,
    labels: np.ndarray,
    pilot_symbols: int,
    side: int,
    symbols: np.ndarray,
    figures: np.ndarray,
) -> tuple[int, int]:
    """``User._payload`` for the test sequence. Returns the bit errors, and the points counted.

    Args:
        grid: the frame's, which ends in the payload.
        combiners: ``[subcarriers, N, d]``.
        turn: of the user's own BS, in radians a symbol.
        noise: ``[N]``.
        precoder: ``[subcarriers, M, d]``, the user's own.
        least: ``combining.least_power``.
        sent: the grid of the test sequence.
        labels: the bits of its points.
        pilot_symbols: how many of its symbols are pilots.
        side: levels on an axis of the constellation.
        symbols: zeros like sent, which become the equalised symbols.
        figures: ``[2, d]``, receives each stream's SINR and leakage.
    """
    streams, count, subcarriers = sent.shape
    used = np.empty((streams, subcarriers), np.bool_)
    for s in range(streams):
        for k in range(subcarriers):
            used[s, k] = in_use(precoder, k, s, least)
    power, absorbed, errors, counted = np.empty(used.shape), np.empty(used.shape), 0, 0
    combine(combiners, grid, turn, symbols)
    equalise(symbols, sent[:, :pilot_symbols].copy(), side, used, power, absorbed)
    for s in range(streams):
        nats = excess = total = 0.0
        for k in range(subcarriers):
            energy, fit, rest = 0.0, 0j, 0.0
            for t in range(count):
                energy += abs2(sent[s, t, k])
                fit += symbols[s, t, k] * sent[s, t, k].conjugate()
            fit *= 1 / energy
            for t in range(count):
                rest += abs2(symbols[s, t, k] - fit * sent[s, t, k])
            rest /= (count - 1) * (1 - absorbed[s, k])
            wanted, rest = power[s, k] * max(abs2(fit) - rest / energy, 0.0), power[s, k] * rest
            nats, excess = nats + math.log1p(wanted / (rest + TINY)), excess + rest
            total += wanted
            if used[s, k]:
                counted += count - pilot_symbols
                for n in range(len(noise)):
                    excess -= noise[n] * abs2(combiners[k, n, s])
                for t in range(pilot_symbols, count):
                    errors += _bit_errors(symbols[s, t, k], labels[s, t, k], side)
        figures[0, s] = math.expm1(nats / subcarriers)
        figures[1, s] = min(max(excess, 0.0) / (total + TINY), 0.1 / TINY)
    return errors, counted
