"""The stations, with the kernels in place of their NumPy steps."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from testbed.radio.generations import Generation
from testbed.radio.messages import Report
from testbed.radio.modem import ofdm, sounding, stations, sync
from testbed.radio.modem.combining import least_power
from testbed.radio.modem.kernels import tables
from testbed.radio.modem.kernels.combining import lmmse
from testbed.radio.modem.kernels.measurement import measure
from testbed.radio.modem.kernels.ofdm import modulate
from testbed.radio.modem.kernels.sequence import draw
from testbed.radio.modem.kernels.sounding import estimate
from testbed.radio.modem.kernels.sync import follow
from testbed.radio.waveform import BITS_PER_SYMBOL, Waveform


class BaseStation(stations.BaseStation):
    """See ``stations.BaseStation``."""

    def _test_sequence(self, frame: int) -> np.ndarray:
        return _test_sequence(self._waveform, frame, self._waveform.users_of(self._cell))[0]

    def _modulate(self, precoder: np.ndarray, grid: np.ndarray) -> bool:
        w, weights = self._waveform, _plain(precoder, np.complex64)
        return modulate(tables.frame(w), weights, least_power(w), grid, self._samples, self._split)


class Synchroniser(sync.Synchroniser):
    """See ``sync.Synchroniser``."""

    def _follow(self, samples: np.ndarray) -> tuple[np.ndarray, bool, float, np.ndarray]:
        w, turns = self._waveform, np.empty(self._waveform.cells)
        grid = np.empty((len(samples), self._whole_symbols(samples), w.subcarriers), np.complex64)
        known = tables.frame(w), tables.teeth(w), self._taper, self._penalty
        detected, cycles, self._start, self._rotation = follow(
            *known, samples, self._start, self._rotation, grid, turns
        )
        return grid, detected, cycles, turns


class User(stations.User):
    """See ``stations.User``. With packets, its payload takes the way through NumPy."""

    _synchroniser_type = Synchroniser

    def _estimate(self, lock: sync.Lock) -> sounding.Estimate:
        w, antennas = self._waveform, len(lock.grid)
        channel, noise = (
            np.empty((w.subcarriers, antennas, w.ports[1]), complex),
            np.empty(antennas),
        )
        codes, inverses = _codes(w, tuple(lock.turns.tolist()))
        estimate(tables.teeth(w), tables.filters(w), codes, inverses, lock.grid, channel, noise)
        return sounding.Estimate(channel, noise)

    def _payload(
        self, frame: int, generation: Generation, lock: sync.Lock, found: sounding.Estimate
    ) -> Report:
        if self.packets is not None:
            return super()._payload(frame, generation, lock, found)
        w, bits = self._waveform, BITS_PER_SYMBOL[self._waveform.modulation]
        combiners, precoder = self._share(generation)
        U = _plain(combiners, np.complex128)
        if self.receiver == "lmmse":
            lmmse(found.channel, *_joined(w, generation), self._user * w.streams, found.noise, U)
        sent, labels = _test_sequence(w, frame, range(self._user, self._user + 1))
        symbols, figures = np.zeros(sent.shape, np.complex64), np.empty((2, w.streams))
        errors, counted = measure(
            lock.grid, U, lock.turns[self._cell], found.noise, _plain(precoder, np.complex64),
            least_power(w), sent, labels, w.pilot_symbols, 1 << bits // 2, symbols, figures,
        )  # fmt: skip
        sinr, leakage = map(tuple, figures.tolist())
        shown = self._shown(symbols[:, w.pilot_symbols :])
        number = generation.number
        return Report(self._user, frame, number, sinr, leakage, errors, counted * bits, shown)


def _plain(array: np.ndarray, kind: type) -> np.ndarray:
    """A copy of the one type that the kernels are compiled for. A message's arrays are another."""
    return np.array(array, kind, order="C")


def _test_sequence(w: Waveform, frame: int, users: range) -> tuple[np.ndarray, np.ndarray]:
    shape = len(users) * w.streams, w.payload_symbols, w.subcarriers
    grid, labels = np.empty(shape, np.complex64), np.empty(shape, np.uint8)
    points = ofdm.constellation(2), ofdm.constellation(BITS_PER_SYMBOL[w.modulation])
    draw(int(frame), int(users.start), w.streams, w.pilot_symbols, *points, grid, labels)
    return grid, labels


@lru_cache(maxsize=8)
def _codes(w: Waveform, turns: tuple[float, ...]) -> tuple[np.ndarray, ...]:
    pairs = sounding.codes(w, np.array(turns))
    return tuple(tables.padded(each, np.complex64) for each in zip(*pairs, strict=True))


def _joined(w: Waveform, generation: Generation) -> tuple[np.ndarray, np.ndarray]:
    """The precoders and columns that ``lmmse`` takes."""
    columns, first = _columns(w), 0
    joined = np.empty((w.subcarriers, len(columns), max(w.bs_antennas)), np.complex64)
    for V in generation.precoders:
        joined[:, first : (first := first + V.shape[2]), : V.shape[1]] = V.swapaxes(1, 2)
    return joined, columns


@lru_cache(maxsize=8)
def _columns(w: Waveform) -> np.ndarray:
    spans = [(w.tx_slices[cell].start, w.tx_slices[cell].stop) for cell in w.serving_cell]
    return np.array(spans, np.int64).repeat(w.streams, axis=0)
