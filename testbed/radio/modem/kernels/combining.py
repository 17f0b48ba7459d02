"""From a user's antennas to its streams."""

from __future__ import annotations

import math

import numpy as np

from testbed.radio.modem.kernels.algebra import abs2, add_products, phasor
from testbed.radio.modem.kernels.jit import kernel, primitive


@primitive
def in_use(precoder: np.ndarray, subcarrier: int, stream: int, least: float) -> bool:
    """One entry of ``combining.in_use``, given ``combining.least_power``."""
    power = 0.0
    for antenna in range(precoder.shape[1]):
        power += abs2(precoder[subcarrier, antenna, stream])
    return power >= least


@primitive
def _eliminate(system: np.ndarray) -> None:
    """Turn ``[R, B]``, with R positive definite, into one that ends in ``inv(R) B``."""
    size, columns = system.shape
    for pivot in range(size):
        # Rounding can take a noise-free covariance's last pivots to 0.
        row, inverse = system[pivot], 1 / (system[pivot, pivot].real or 1e-300)
        for j in range(pivot + 1, columns):
            row[j] *= inverse
        for i in range(size):
            for j in range(pivot + 1, columns if i != pivot else 0):
                system[i, j] -= system[i, pivot] * row[j]


@kernel
def lmmse(
    channel: np.ndarray,
    precoders: np.ndarray,
    columns: np.ndarray,
    own: int,
    noise: np.ndarray,
    out: np.ndarray,
) -> None:
    """``combining.lmmse`` of ``combining.stream_gains``, for the streams from ``own`` on.

    Args:
        channel: ``[subcarriers, N, tx]``.
        precoders: ``[subcarriers, streams of all cells, M]``, padded.
        columns: ``[streams of all cells, 2]``, where each one's BS begins and ends in tx.
        own: the user's first stream.
        noise: ``[N]``.
        out: ``[subcarriers, N, d]``.
    """
    subcarriers, antennas, d = out.shape
    gains = np.empty((antennas, len(columns)), np.complex128)
    system = np.empty((antennas, antennas + d), np.complex128)
    for k in range(subcarriers):
        for stream in range(len(columns)):
            first = np.uint64(columns[stream, 0])
            for n in range(antennas):
                gain = 0j
                for m in range(columns[stream, 1] - columns[stream, 0]):
                    gain += channel[k, n, first + np.uint64(m)] * precoders[k, stream, m]
                gains[n, stream] = gain
        for n in range(antennas):
            for m in range(n + 1):
                entry = 0j
                for stream in range(len(columns)):
                    entry += gains[n, stream] * gains[m, stream].conjugate()
                system[n, m], system[m, n] = entry, entry.conjugate()
            system[n, n] += noise[n]
            for s in range(d):
                system[n, antennas + s] = gains[n, own + s]
        _eliminate(system)
        for s in range(d):
            power = 0.0
            for n in range(antennas):
                power += abs2(system[n, antennas + s])
            for n in range(antennas):
                out[k, n, s] = system[n, antennas + s] * (1 / (math.sqrt(power) + 1e-300))


@primitive
def combine(combiners: np.ndarray, grid: np.ndarray, turn: float, out: np.ndarray) -> None:
    """Add ``combining.combine`` of the grid's last symbols to out, less ``turn`` a symbol."""
    streams, symbols, subcarriers = out.shape
    weights = np.empty((len(grid), subcarriers), np.complex64)
    for stream in range(streams):
        for antenna in range(len(grid)):
            for k in range(subcarriers):
                weights[antenna, k] = combiners[k, antenna, stream].conjugate()
            add_products(weights, antenna, grid[antenna][grid.shape[1] - symbols :], out[stream])
        for symbol in range(symbols if turn else 0):
            back = phasor(turn * symbol / (2 * math.pi))
            for k in range(subcarriers):
                out[stream, symbol, k] *= back
