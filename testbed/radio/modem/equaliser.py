"""From combined symbols to constellation points, knowing only the pilots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from testbed.radio.modem import ofdm

BLOCK_SYMBOLS = 4  # Decided together, from the phase of the block before.
SIGNIFICANT = 4.0  # Standard deviations.
TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Equalised:
    """A user's payload.

    Attributes:
        symbols: ``[streams, payload_symbols, subcarriers]``, the pilots first.
        gain: ``[streams, subcarriers]``, by which they were divided.
        absorbed: the share of each one's noise that following the phase took for signal.
    """

    symbols: np.ndarray
    gain: np.ndarray
    absorbed: np.ndarray


def equalise(
    heard: np.ndarray, pilots: np.ndarray, bits: Sequence[int], used: np.ndarray
) -> Equalised:
    """Divide by the pilots' gain, and follow the phase by decisions if it moves.

    A user's streams all come from one BS and reach one oscillator, so they share that phase.

    Args:
        heard: ``[streams, payload_symbols, subcarriers]``, the pilots first.
        pilots: ``[streams, pilot_symbols, subcarriers]``, as sent.
        bits: for each stream, the bits in a point of its constellation.
        used: ``[streams, subcarriers]``, False where nothing was sent.
    """
    first, count = pilots.shape[1], heard.shape[1]
    gain = (heard[:, :first] * pilots.conj()).sum(axis=1) * used / np.float32(first)
    power = gain.real**2 + gain.imag**2
    symbols = heard * (gain.conj() / (power + TINY))[:, None]
    weights = power / (power.sum() + TINY)

    def decided(block: np.ndarray) -> np.ndarray:
        return np.array([ofdm.nearest(*each) for each in zip(block, bits, strict=True)])

    def agreement(block: np.ndarray, points: np.ndarray) -> np.ndarray:
        """For each symbol, a number whose angle would turn it onto these points."""
        return np.asarray(((block.conj() * points) @ weights[..., None]).sum(axis=(0, 2)) + TINY)

    points = np.concatenate([pilots, decided(symbols[:, first:])], axis=1)
    turns, errors = agreement(symbols, points), (symbols - points) * weights[:, None]
    by_noise = np.vdot(errors, errors).real / count / 2
    moves = turns.imag - turns.imag.sum() / count
    if moves @ moves / count <= by_noise * (1 + SIGNIFICANT * (2 / count) ** 0.5):
        return Equalised(symbols, gain, 0 * weights)

    turns, turn = turns[:first], 1 + 0j
    symbols[:, :first] *= (turns / np.abs(turns))[:, None]
    for start in range(first, count, BLOCK_SYMBOLS):
        latest = complex(turns[-2:].sum())
        turn *= latest / abs(latest)
        block = symbols[:, start : start + BLOCK_SYMBOLS]
        block *= turn
        turns = agreement(block, decided(block))
        block *= (turns / np.abs(turns))[:, None]
    data = symbols[:, first:]
    turns = agreement(data, decided(data))  # Wrong decisions hid some of the error at first.
    data *= (turns / np.abs(turns))[:, None]
    return Equalised(symbols, gain, weights / 2)
