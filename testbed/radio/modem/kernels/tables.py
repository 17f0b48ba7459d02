"""A waveform as the plain arrays that kernels read. Teeth are padded with zeros to one size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from testbed.radio.modem import ofdm, sounding
from testbed.radio.modem.kernels.jit import table
from testbed.radio.waveform import Waveform

BATCH = 32
"""Symbols that are transformed together."""


class Frame(NamedTuple):
    """The layout of a frame, in samples and symbols, and its FFT.

    Attributes:
        gain: ``ofdm.gain``.
        bins: ``Waveform.bins``.
        reversal: ``[size]``, each index with its bits reversed.
        twiddles: ``[size / 2]``.
        body_places: for each float of a received symbol's body, where its row begins in the planes.
        heard_places: likewise for its spectrum.
        sent_places: for a spectrum to be sent.
        symbol_places: for its symbol, with the prefix.
    """

    size: int
    prefix: int
    guard: int
    preamble: int
    repeat_symbols: int
    repeats: int
    gain: float
    bins: np.ndarray
    reversal: np.ndarray
    twiddles: np.ndarray
    body_places: np.ndarray
    heard_places: np.ndarray
    sent_places: np.ndarray
    symbol_places: np.ndarray


class Teeth(NamedTuple):
    """``sounding.teeth``.

    Attributes:
        sizes: ``[teeth]``, how many subcarriers each has.
        subcarriers: ``[teeth, width]``.
        counts: ``[teeth]``, how many antennas each has.
        cells: ``[teeth, antennas]``.
        despread: ``[teeth, antennas, symbols of a repeat]``.
        soundings: ``sounding.soundings``.
    """

    sizes: np.ndarray
    subcarriers: np.ndarray
    counts: np.ndarray
    cells: np.ndarray
    despread: np.ndarray
    soundings: np.ndarray


class Filters(NamedTuple):
    """``sounding.wiener_filters``. Without a comb there are no spreads.

    Attributes:
        turn: ``[teeth, width]``.
        error: ``[teeth, antennas]``.
        powers: ``[teeth, spreads, width]``.
        modes: ``[teeth, width, spreads * width]``.
        back: ``[teeth, spreads, width, subcarriers]``.
        last_turn: ``[subcarriers]``, for the finished estimate.
    """

    turn: np.ndarray
    error: np.ndarray
    powers: np.ndarray
    modes: np.ndarray
    back: np.ndarray
    last_turn: np.ndarray


@table
def frame(w: Waveform) -> Frame:
    """For an ``fft_size`` that is a power of two."""
    size, bits = w.fft_size, w.fft_size.bit_length() - 1
    reversal = np.array([int(f"{n:0{bits}b}"[::-1], 2) for n in range(size)], np.int64)
    layout = w.cyclic_prefix, w.guard_samples, w.preamble_samples, w.repeat_symbols
    fft = w.bins.astype(np.int64), reversal, ofdm.phasor(np.arange(size // 2) / size)
    rows = reversal, w.bins % size, reversal[w.bins], np.arange(-w.cyclic_prefix, size) % size
    places = [((each[:, None] + [0, size]) * BATCH).ravel().astype(np.int64) for each in rows]
    return Frame(size, *layout, w.sounding_repeats, ofdm.gain(w), *fft, *places)


@table
def teeth(w: Waveform) -> Teeth:
    """See ``Teeth``."""
    each = sounding.teeth(w)
    return Teeth(
        np.array([len(tooth.subcarriers) for tooth in each], np.int64),
        padded([tooth.subcarriers for tooth in each], np.int64),
        np.array([len(tooth.antennas) for tooth in each], np.int64),
        padded([tooth.cells for tooth in each], np.int64),
        padded([tooth.despread for tooth in each], np.complex64),
        sounding.soundings(w).astype(np.float64),
    )


@table
def filters(w: Waveform) -> Filters:
    """See ``Filters``."""
    if w.sounding_comb == 1:
        real, single = np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0), np.float32)
        none = np.zeros((0, 0), np.complex64), real.sum(0), real, single.sum(0), single
        return Filters(*none, sounding.chirp(w).conj())
    each, spreads = sounding.wiener_filters(w), len(sounding.SPREADS)
    modes = padded([f.modes.reshape(len(f.turn), spreads, -1) for f in each], np.float32)
    return Filters(
        padded([f.turn for f in each], np.complex64),
        padded([f.error for f in each], np.float64),
        padded([f.powers.reshape(spreads, -1) for f in each], np.float64),
        modes.reshape(*modes.shape[:2], -1),
        padded([f.back for f in each], np.float32),
        sounding.centring(w).conj(),
    )


def padded(arrays: Sequence[np.ndarray], kind: type) -> np.ndarray:
    """Stacked, with zeros after those that are smaller along some axis."""
    shape = map(max, zip(*(array.shape for array in arrays), strict=True))
    stacked: np.ndarray = np.zeros((len(arrays), *shape), kind)
    for target, array in zip(stacked, arrays, strict=True):
        target[tuple(map(slice, array.shape))] = array
    return stacked
