"""OFDM and QAM, and the test sequence.

Samples are complex64 ``[antennas, time]``, and grids ``[antennas, symbols, subcarriers]``. A grid
entry of power 1 on every subcarrier gives samples of RMS ``Waveform.amplitude``.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from testbed.radio.waveform import BITS_PER_SYMBOL, Waveform

_ONES = np.array([bin(n).count("1") for n in range(64)])
_MATRIX_SIZES = 128  # Up to this, a product with the DFT's matrix is faster than NumPy's FFT.


def modulate(waveform: Waveform, grid: np.ndarray) -> np.ndarray:
    """Samples of a grid, each symbol behind its cyclic prefix."""
    size = waveform.fft_size
    if size <= _MATRIX_SIZES:
        rows = np.ascontiguousarray(grid, np.complex64).reshape(-1, waveform.subcarriers)
        return np.asarray(rows @ _matrices(waveform)[0]).reshape(len(grid), -1)
    spectrum = np.zeros((*grid.shape[:2], size), np.complex64)
    spectrum[..., waveform.bins] = grid * gain(waveform)
    body = np.fft.ifft(spectrum).astype(np.complex64, copy=False)
    symbols = np.concatenate([body[..., size - waveform.cyclic_prefix :], body], axis=-1)
    return symbols.reshape(len(grid), -1)


def demodulate(waveform: Waveform, samples: np.ndarray, cycles: float = 0.0) -> np.ndarray:
    """The grid of a whole number of symbols, less a frequency offset in cycles a sample."""
    grid = transform(waveform, samples, cycles)
    turn_symbols(grid, cycles * waveform.symbol_samples)
    return grid


def transform(waveform: Waveform, samples: np.ndarray, cycles: float) -> np.ndarray:
    """``demodulate``, but the offset still turns each symbol against the one before."""
    w = waveform
    bodies = samples.reshape(len(samples), -1, w.symbol_samples)[..., w.cyclic_prefix :]
    within = phasor(cycles * np.arange(w.cyclic_prefix, w.symbol_samples))
    if w.fft_size <= _MATRIX_SIZES:
        grid = bodies @ (within[:, None] * _matrices(w)[1])
    else:
        grid = np.fft.fft(bodies * (within / gain(w))).take(w.bins, axis=-1)
    return np.asarray(grid, np.complex64)


def turn_symbols(grid: np.ndarray, cycles: float) -> None:
    """Turn each symbol of a grid back, in place, by so many cycles more than the one before."""
    # Spelled out over subcarriers, because NumPy is slow along a short axis that broadcasts.
    grid *= phasor(cycles * np.arange(grid.shape[1])).repeat(grid.shape[2]).reshape(grid.shape[1:])


def phasor(cycles: np.ndarray) -> np.ndarray:
    """What turns a signal back by so many cycles."""
    return np.asarray(np.exp(-2j * np.pi * cycles), np.complex64)


@lru_cache(maxsize=8)
def _matrices(w: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """From subcarriers to a symbol with its prefix, and from a symbol's body to subcarriers."""
    waves = phasor(-np.outer(w.bins, np.arange(-w.cyclic_prefix, w.fft_size)) / w.fft_size)
    return waves * (gain(w) / w.fft_size), waves[:, w.cyclic_prefix :].conj().T.copy() / gain(w)


def precode(precoder: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The antennas' grid, from ``[subcarriers, M, streams]`` and the streams' grid."""
    # In real numbers: for matrices this small, BLAS is twice as fast at those.
    subcarriers, antennas, streams = precoder.shape
    columns = np.empty((subcarriers, streams, 2, antennas), np.complex64)
    columns[:, :, 0] = precoder.swapaxes(1, 2)
    columns[:, :, 1] = 1j * columns[:, :, 0]
    symbols = np.empty((*grid.shape[1:], streams), np.complex64)
    for stream, plane in enumerate(grid):
        symbols[..., stream] = plane
    out = np.empty((*grid.shape[1:], antennas), np.complex64)
    np.matmul(
        symbols.view(np.float32).swapaxes(0, 1),
        columns.view(np.float32).reshape(subcarriers, 2 * streams, 2 * antennas),
        out=out.view(np.float32).swapaxes(0, 1),
    )
    return out.transpose(2, 0, 1)


def noise_power(waveform: Waveform, snr_db: float) -> float:
    """The power of white noise in a sample that puts each subcarrier at this SNR, at gain 1."""
    return float(gain(waveform) ** 2 / waveform.fft_size * 10 ** (-snr_db / 10))


def payload(waveform: Waveform, frame: int, user: int) -> tuple[np.ndarray, np.ndarray]:
    """What a user is sent in a frame. Both ends compute it, which lets the user count errors.

    Returns:
        The grid ``[streams, payload_symbols, subcarriers]``, QPSK pilots first, and the bits of
        its data symbols, one integer for each.
    """
    shape = waveform.streams, waveform.payload_symbols, waveform.subcarriers
    # Raw output, unlike a Generator's, is the same in every version of NumPy.
    words = np.random.PCG64([frame, user]).random_raw(shape).astype(np.uint8)
    points = constellation(BITS_PER_SYMBOL[waveform.modulation])
    pilots, labels = words[:, : waveform.pilot_symbols], words[:, waveform.pilot_symbols :]
    labels = labels & np.uint8(len(points) - 1)
    return np.concatenate([constellation(2).take(pilots & 3), points.take(labels)], axis=1), labels


@lru_cache
def constellation(bits: int) -> np.ndarray:
    """Square Gray-coded QAM of mean power 1, indexed by each point's bits."""
    side = 1 << bits // 2
    levels = np.empty(side)
    levels[_gray(np.arange(side))] = (2 * np.arange(side) - side + 1) * _half_step(side)
    return (levels[:, None] + 1j * levels).ravel().astype(np.complex64)


def nearest(symbols: np.ndarray, bits: int) -> np.ndarray:
    """The point of the constellation that is nearest each equalised complex64 symbol."""
    side = 1 << bits // 2
    step = 2 * _half_step(side)
    levels = np.floor(symbols.view(np.float32) * (1 / step))
    np.minimum(np.maximum(levels, -side / 2, out=levels), side / 2 - 1, out=levels)
    return np.asarray((levels + 0.5) * step).view(np.complex64)


def bit_errors(symbols: np.ndarray, labels: np.ndarray, bits: int) -> int:
    """Wrong bits after deciding equalised symbols for the nearest point."""
    side = 1 << bits // 2

    axes = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
    levels = np.minimum(np.maximum(axes * (0.5 / _half_step(side)) + side / 2, 0), side - 1)
    decided = _gray(levels.astype(np.uint8))
    return int(_ONES.take((decided[..., ::2] * side + decided[..., 1::2]) ^ labels).sum())


def _gray(numbers: np.ndarray) -> np.ndarray:
    coded: np.ndarray = numbers ^ (numbers >> 1)
    return coded


def _half_step(side: int) -> float:
    return float(np.sqrt(1.5 / (side**2 - 1)))


def gain(waveform: Waveform) -> float:
    """The FFT of a symbol's body, over the grid that was sent."""
    return float(waveform.amplitude * waveform.fft_size / np.sqrt(waveform.subcarriers))
