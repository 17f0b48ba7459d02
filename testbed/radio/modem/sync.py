"""Find a frame in time and frequency, from its samples alone."""

from __future__ import annotations

import cmath
from dataclasses import dataclass

import numpy as np

from testbed.radio.modem import ofdm, sounding
from testbed.radio.waveform import Waveform

LOST_FRAMES = 5
"""After this many frames in a row without a preamble, a receiver starts again."""

THRESHOLD = 4.0  # Standard deviations of the metric on noise: e^-16 false alarms a position.
MEMORY = 0.8  # The weight of earlier frames in the coarse frequency offset.
LEAST_SHARE = 0.4  # Of the signal, that must repeat. Cyclic prefixes alone reach a third at most.
CHUNK = 16


@dataclass(frozen=True, eq=False)
class Lock:
    """One frame, synchronised.

    Attributes:
        grid: ``[antennas, symbols, subcarriers]``, sounding then payload.
        detected: False if no preamble stood out, and the last timing was used.
        delay_samples: how late the middle of the channel's response arrived.
        offset_hz: the frequency offset that was removed.
        turns: ``[cells]``, how fast each BS's signal still turns, in radians a symbol.
    """

    grid: np.ndarray
    detected: bool
    delay_samples: int
    offset_hz: float
    turns: np.ndarray


def schmidl_cox(waveform: Waveform, samples: np.ndarray) -> np.ndarray:
    """How a preamble's length of ``[antennas, count]`` repeats itself, from each sample on.

    Returns:
        ``[count - preamble_samples + 1]``, complex: the magnitude is from 0 to 1, whatever the
        channel, and the angle is what the frequency offset turns in ``fft_size`` samples.
    """
    lag = waveform.fft_size
    window = waveform.preamble_samples - lag
    x = np.ascontiguousarray(samples, np.complex128)
    energy = _moving_sum(sounding.energy(x), window)
    products = _moving_sum((x[:, :-lag].conj() * x[:, lag:]).sum(axis=0), window)
    floor = 1e-12 * energy.max() + 1e-300  # A moving sum keeps the rounding of what has passed.
    return np.asarray(2 * products / (energy[:-lag] + energy[lag:] + floor))


def high_pass(waveform: Waveform, samples: np.ndarray) -> np.ndarray:
    """Samples without a receiver's DC or a transmitter's carrier, which repeat perfectly."""
    reach, raw = max(waveform.fft_size // 8, 2), samples.astype(np.complex128)
    raw -= raw[:, :1].copy()  # So that DC alone leaves no rounding errors, which would repeat too.
    padded = np.concatenate([raw[:, reach:0:-1], raw, raw[:, -2 : -reach - 2 : -1]], axis=1)
    return np.asarray(raw - _moving_sum(padded, 2 * reach + 1) * (1 / (2 * reach + 1)))


def silence(waveform: Waveform, samples: np.ndarray) -> tuple[np.ndarray, float]:
    """What a frame holds wherever near its ends it is quiet.

    Returns:
        Each antenna's DC ``[antennas, 1]``, and about the noise power of all together. The mean of
        the whole frame would hold some of the signal, and so put a floor under the SINR.
    """
    count = 2 * waveform.guard_samples // CHUNK * CHUNK
    ends = np.concatenate([samples[:, :count], samples[:, -count:]], axis=1)
    chunks = ends.reshape(len(samples), -1, CHUNK)
    means = chunks @ np.full(CHUNK, 1 / CHUNK, np.complex64)
    rest = (chunks - means[..., None]).view(np.float32)
    spread = np.einsum("acn,acn->c", rest, rest).astype(float) + 1e-200
    weights = spread.min() / spread
    dc, noise = means @ weights / weights.sum(), np.sort(spread)[len(spread) // 5] / (CHUNK - 1)
    variance = weights @ spread / (weights.sum() ** 2 * len(samples) * CHUNK * (CHUNK - 1))
    dc[np.abs(dc) ** 2 < THRESHOLD**2 * variance] = 0  # Removing noise would add to it.
    return dc.astype(np.complex64)[:, None], float(noise)


class Synchroniser:
    """One user's timing and frequency, for offsets below half a subcarrier spacing.

    Attributes:
        missed: how many frames in a row have had no preamble, or one past the guard.
    """

    def __init__(self, waveform: Waveform) -> None:
        w = self._waveform = waveform
        self.missed = 0
        self._start, self._rotation = w.guard_samples, 0j
        # On a comb, delays this far apart look alike.
        size, period = w.fft_size, w.fft_size / w.sounding_comb
        self._delays = np.arange(int(period)) - int(period) // 2
        distance = np.abs((self._delays - self._delays[:, None] + period / 2) % period - period / 2)
        self._penalty = np.maximum(distance - 0.3 * w.cyclic_prefix, 0) ** 2
        taper = np.hanning(w.subcarriers + 2)[1:-1] * sounding.chirp(w).conj()
        self._taper = taper.astype(np.complex64)
        to_delay = taper[:, None] * np.exp(2j * np.pi * np.outer(w.bins, self._delays) / size)
        masks = [np.isin(range(w.subcarriers), t.subcarriers)[:, None] for t in sounding.teeth(w)]
        self._to_delay = np.hstack([to_delay * mask for mask in masks]).astype(np.complex64)

    @property
    def starts_quietly(self) -> bool:
        """Whether the last frame came late enough for its head alone to show the DC and noise."""
        return 8 * self._start >= 7 * self._waveform.guard_samples

    def lock(self, samples: np.ndarray) -> Lock:
        """Synchronise ``[antennas, frame_samples]``, whose DC is removed in place.

        While ``starts_quietly``, the ``head_samples`` will do, and the grid is then the sounding.
        """
        w, (grid, detected, cycles, turns) = self._waveform, self._follow(samples)
        delay = self._start - w.guard_samples + w.cyclic_prefix // 2
        self.missed = 0 if detected and 0 < self._start < 2 * w.guard_samples else self.missed + 1
        if self.missed == LOST_FRAMES:  # What comes back may come from another oscillator.
            self._start, self._rotation = w.guard_samples, 0j
        return Lock(grid, detected, delay, cycles * w.sample_rate_hz, turns)

    def _follow(self, samples: np.ndarray) -> tuple[np.ndarray, bool, float, np.ndarray]:
        """Move the start and the rotation on. Returns a ``Lock``'s parts, the offset in cycles."""
        w = self._waveform
        dc, noise = silence(w, samples)
        if dc.any():
            samples -= dc
        metric = schmidl_cox(w, samples[:, : 2 * w.guard_samples + w.preamble_samples])
        start = int(np.abs(metric).argmax())
        detected = self._is_preamble(samples[:, start : start + w.preamble_samples], noise)
        self._rotation *= MEMORY
        self._rotation += complex(metric[start if detected else self._start])
        cycles = cmath.phase(self._rotation) / (2 * np.pi * w.fft_size)
        if detected:
            # The repeats lie far apart, which gives a much finer frequency.
            lag = w.repeat_symbols * w.symbol_samples
            sounded = self._symbols(samples, start, w.sounding_symbols)
            product = sum(complex(np.vdot(row[:-lag], row[lag:])) for row in sounded)
            turn = cmath.phase(product) / (2 * np.pi)
            repeats = sounded.reshape(len(sounded), -1, lag)
            total = ofdm.phasor(turn * np.arange(w.sounding_repeats)) @ repeats
            grid = ofdm.transform(w, total, cycles)
            cycles += ((turn - cycles * lag + 0.5) % 1 - 0.5) / lag
            start += self._centre(grid) - w.cyclic_prefix // 2
            self._start = min(max(start, 0), 2 * w.guard_samples)
        symbols = self._whole_symbols(samples)
        grid = ofdm.demodulate(w, self._symbols(samples, self._start, symbols), cycles)
        step, turns = sounding.drift(w, grid[:, : w.sounding_symbols])
        if step[0] == step[-1]:
            ofdm.turn_symbols(grid, step[0] / (2 * np.pi))
        else:
            grid *= ofdm.phasor(np.outer(np.arange(symbols), step / (2 * np.pi)))
        cycles += float(step.sum()) / (2 * np.pi * w.symbol_samples * len(step))
        return grid, detected, cycles, turns

    def _is_preamble(self, samples: np.ndarray, noise: float) -> bool:
        """Whether these samples repeat more than noise would, and most of their signal does."""
        w = self._waveform
        share = 1 - noise * w.preamble_samples / (float(np.vdot(samples, samples).real) + 1e-300)
        deviation = ((w.preamble_samples - w.fft_size) * len(samples)) ** -0.5
        least = max(min(THRESHOLD * deviation, 0.8), LEAST_SHARE * share)
        x = high_pass(w, samples)
        before, after = x[:, : -w.fft_size].ravel(), x[:, w.fft_size :].ravel()
        both = np.vdot(before, before).real + np.vdot(after, after).real
        return bool(2 * abs(np.vdot(before, after)) > least * both)

    def _centre(self, grid: np.ndarray) -> int:
        """The delay around which the energy of one repeat of the sounding sits, in samples."""
        taps = (grid.reshape(-1, grid.shape[2]) @ self._to_delay).reshape(-1, len(self._delays))
        profile = sounding.energy(taps)
        return int(self._delays[np.argmin(self._penalty @ profile)])

    def _whole_symbols(self, samples: np.ndarray) -> int:
        w = self._waveform
        return int(samples.shape[1] - 2 * w.guard_samples - w.preamble_samples) // w.symbol_samples

    def _symbols(self, samples: np.ndarray, start: int, symbols: int) -> np.ndarray:
        """The samples of so many symbols, from the sounding on."""
        first = start + self._waveform.preamble_samples
        return samples[:, first : first + symbols * self._waveform.symbol_samples]


def _moving_sum(values: np.ndarray, window: int) -> np.ndarray:
    total = values.cumsum(axis=-1)
    sums = total[..., window - 1 :].copy()
    sums[..., 1:] -= total[..., :-window]
    return sums
