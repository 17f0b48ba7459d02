"""OFDM, by a radix-2 FFT of many symbols side by side.

Those lie in *planes* ``[2, size, BATCH]``: real and imaginary parts, with a column for each symbol.
"""

from __future__ import annotations

import numpy as np

from testbed.radio.modem.kernels.algebra import add_products, phasor, scale_rows
from testbed.radio.modem.kernels.combining import in_use
from testbed.radio.modem.kernels.jit import kernel, primitive
from testbed.radio.modem.kernels.tables import BATCH, Frame
from testbed.radio.modem.kernels.vectors import WIDTH, load, plus, store, transpose, zeros
from testbed.radio.modem.stations import SAFE_AXIS


@primitive
def fft(f: Frame, re: np.ndarray, im: np.ndarray) -> None:
    """Transform planes in place. Their rows come in the order of ``f.reversal``.

    With re and im exchanged it is the inverse transform, without the division by the size.
    """
    half = 1
    while half < f.size:
        for k in range(half):
            w = f.twiddles[k * (f.size // (2 * half))]
            for top in range(k, f.size, 2 * half):
                for i in range(0, BATCH, WIDTH):
                    a, b = load(re, top, i), load(im, top, i)
                    c, d = load(re, top + half, i), load(im, top + half, i)
                    store(re, top, i, plus(plus(a, w.real, c), -w.imag, d))
                    store(im, top, i, plus(plus(b, w.imag, c), w.real, d))
                    store(re, top + half, i, plus(plus(a, -w.real, c), w.imag, d))
                    store(im, top + half, i, plus(plus(b, -w.imag, c), -w.real, d))
        half *= 2


@primitive
def _copy(
    values: np.ndarray, starts: np.ndarray, planes: np.ndarray, places: np.ndarray, back: bool
) -> None:
    """Copy symbols, which begin at these floats of values, into the planes or ``back``."""
    for column in range(0, BATCH, WIDTH):
        for at in range(0, len(places), WIDTH):
            part = min(at, len(places) - WIDTH)
            symbols, rows = (values, starts, column, part), (planes, places, part, column)
            if back:
                transpose(rows, symbols)
            else:
                transpose(symbols, rows)


@primitive
def _locate(
    f: Frame, samples: np.ndarray, first: int, symbols: int, done: int, starts: np.ndarray
) -> None:
    """Where the next symbols begin among the floats of samples and of their grid, ``[2, BATCH]``.

    Spare columns repeat the last symbol.
    """
    antenna, symbol = divmod(done, symbols)
    for column in range(BATCH):
        starts[0, column] = 2 * (antenna * samples.shape[1] + first + symbol * (f.size + f.prefix))
        starts[1, column] = 2 * (antenna * symbols + symbol) * len(f.bins)
        if symbol + 1 < symbols:
            symbol += 1
        elif antenna + 1 < len(samples):
            antenna, symbol = antenna + 1, 0


@primitive
def demodulate(f: Frame, samples: np.ndarray, first: int, cycles: float, out: np.ndarray) -> None:
    """``ofdm.transform``, from the sample ``first`` on, into the grid out."""
    antennas, symbols, subcarriers = out.shape
    within, planes = np.empty(f.size, np.complex64), np.empty((2, f.size, BATCH), np.float32)
    re, im, turn, step = planes[0], planes[1], phasor(cycles * f.prefix) / f.gain, phasor(cycles)
    spectra, starts = out.reshape(antennas * symbols, subcarriers), np.empty((2, BATCH), np.int64)
    for n in range(f.size):
        within[f.reversal[n]], turn = turn, turn * step
    for done in range(0, len(spectra), BATCH):
        _locate(f, samples, first + f.prefix, symbols, done, starts)
        _copy(samples, starts[0], planes, f.body_places, back=False)
        for row in range(f.size):
            for i in range(0, BATCH, WIDTH):
                w, a, b = within[row], load(re, row, i), load(im, row, i)
                store(re, row, i, plus(plus(zeros(), w.real, a), -w.imag, b))
                store(im, row, i, plus(plus(zeros(), w.imag, a), w.real, b))
        fft(f, re, im)
        _copy(spectra, starts[1], planes, f.heard_places, back=True)


@primitive
def turn_symbols(grid: np.ndarray, steps: np.ndarray) -> None:
    """Turn each symbol of a grid by ``steps[subcarriers]`` more than the one before, in place."""
    turns, rounded = np.ones(len(steps), np.complex128), np.empty(grid.shape[1:], np.complex64)
    for symbol in range(len(rounded)):
        for k in range(len(steps)):
            rounded[symbol, k], turns[k] = turns[k], turns[k] * steps[k]
    for antenna in range(len(grid)):
        scale_rows(grid[antenna], rounded)


@kernel
def modulate(
    f: Frame, precoder: np.ndarray, least: float, grid: np.ndarray, out: np.ndarray, first: int
) -> bool:
    """Precode and modulate the streams' grid into ``out[antennas, first:]``.

    A stream is left out where ``precoder[subcarriers, antennas, streams]`` gives it less than the
    ``least`` power. Returns whether any sample is near full scale.
    """
    (streams, symbols, subcarriers), antennas = grid.shape, len(out)
    weights = np.empty((antennas, streams, subcarriers), np.complex64)
    for k in range(subcarriers):
        for stream in range(streams):
            scale = np.float32(f.gain / f.size * in_use(precoder, k, stream, least))
            for antenna in range(antennas):
                weights[antenna, stream, k] = precoder[k, antenna, stream] * scale
    spectra, loud = np.zeros((antennas * symbols, subcarriers), np.complex64), np.int32(0)
    for antenna in range(antennas):
        for stream in range(streams):
            add_products(weights[antenna], stream, grid[stream], spectra[antenna * symbols :])
    starts = np.empty((2, BATCH), np.int64)
    for done in range(0, len(spectra), BATCH):
        planes = np.zeros((2, f.size, BATCH), np.float32)
        _locate(f, out, first, symbols, done, starts)
        _copy(spectra, starts[1], planes, f.sent_places, back=False)
        fft(f, planes[1], planes[0])
        _copy(out, starts[0], planes, f.symbol_places, back=True)
        axes = planes.reshape(planes.size)
        for i in range(len(axes)):
            loud |= abs(axes[i]) > np.float32(SAFE_AXIS)
    return bool(loud)
