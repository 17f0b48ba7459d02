"""Find a frame in time and frequency."""

from __future__ import annotations

import math

import numpy as np

from testbed.radio.modem.kernels.algebra import abs2, angle, inner, phasor
from testbed.radio.modem.kernels.jit import kernel, primitive
from testbed.radio.modem.kernels.ofdm import demodulate, fft, turn_symbols
from testbed.radio.modem.kernels.sounding import drift
from testbed.radio.modem.kernels.tables import BATCH, Frame, Teeth
from testbed.radio.modem.sync import CHUNK, LEAST_SHARE, MEMORY, THRESHOLD


@primitive
def _smallest(values: np.ndarray, place: int) -> float:
    """``sorted(values)[place]``, by bisection. Numba would take seconds to compile a sort."""
    low, high = -1.0, np.inf
    for pivot in values:
        if low < pivot < high:
            below = 0
            for value in values:
                below += value <= pivot
            low, high = (low, pivot) if below > place else (pivot, high)
    return high


@primitive
def remove_dc(f: Frame, samples: np.ndarray) -> float:
    """Take off the DC that ``sync.silence`` finds, and return its noise power."""
    (antennas, length), each = samples.shape, 2 * f.guard // CHUNK
    means, spread = np.empty((antennas, 2 * each), np.complex128), np.empty(2 * each)
    for chunk in range(2 * each):
        first, total = (chunk if chunk < each else chunk - 2 * each) * CHUNK % length, 1e-200
        for antenna in range(antennas):
            part, mean = samples[antenna, first:], 0j
            for n in range(CHUNK):
                mean += part[n]
            means[antenna, chunk] = mean = mean * (1 / CHUNK)
            for n in range(CHUNK):
                total += abs2(part[n] - mean)
        spread[chunk] = total
    least, weight = _smallest(spread, 0), 0.0
    for chunk in range(2 * each):
        weight += least / spread[chunk]
    variance = 2 * each * least / (weight**2 * antennas * CHUNK * (CHUNK - 1))
    for antenna in range(antennas):
        dc = 0j
        for chunk in range(2 * each):
            dc += means[antenna, chunk] * (least / spread[chunk] / weight)
        row, offset = samples[antenna], np.complex64(dc)
        for n in range(length if abs2(dc) >= THRESHOLD**2 * variance else 0):
            row[n] -= offset
    return _smallest(spread, 2 * each // 5) / (CHUNK - 1)


@primitive
def schmidl_cox(f: Frame, samples: np.ndarray, out: np.ndarray) -> int:
    """``sync.schmidl_cox`` for as many starts as out holds. Returns the best."""
    lag, window, count = f.size, f.preamble - f.size, len(out) - 1 + f.preamble
    energy, products = np.zeros(count + 1), np.zeros(count - lag + 1, np.complex128)
    for antenna in range(len(samples)):
        row, later = samples[antenna], samples[antenna, lag:]
        for n in range(count):
            energy[n + 1] += abs2(np.complex128(row[n]))
        for n in range(count - lag):
            products[n + 1] += np.complex128(row[n]).conjugate() * later[n]
    for n in range(count):
        energy[n + 1] += energy[n]
    for n in range(count - lag):
        products[n + 1] += products[n]
    most, best = 0.0, 0
    for n in range(len(out) + lag):
        most = max(most, energy[n + window] - energy[n])
    for n in range(len(out)):
        both = energy[n + window] - energy[n] + (energy[n + lag + window] - energy[n + lag])
        out[n] = (products[n + window] - products[n]) * (2 / (both + 1e-12 * most + 1e-300))
        best = n if abs2(out[n]) > abs2(out[best]) else best
    return best


@primitive
def is_preamble(f: Frame, samples: np.ndarray, start: int, noise: float) -> bool:
    """``Synchroniser._is_preamble``, with ``sync.high_pass``."""
    reach, last = max(f.size // 8, 2), f.preamble - 1
    x, power, both, product = np.empty(f.preamble, np.complex128), 1e-300, 0.0, 0j
    for antenna in range(len(samples)):
        raw, total = samples[antenna, start : start + f.preamble], 0j
        power, first = power + inner(raw, raw).real, np.complex128(raw[0])
        for n in range(-reach, reach):
            total += raw[abs(n)] - first
        for n in range(f.preamble):  # The ends are mirrored.
            total += raw[last - abs(last - n - reach)] - first
            x[n] = raw[n] - first - total * (1 / (2 * reach + 1))
            total -= raw[abs(n - reach)] - first
        later = x[f.size :]
        for n in range(len(later)):
            both, product = (
                both + abs2(x[n]) + abs2(later[n]),
                product + x[n].conjugate() * later[n],
            )
    deviation = 1 / math.sqrt((f.preamble - f.size) * len(samples))
    least = max(min(THRESHOLD * deviation, 0.8), LEAST_SHARE * (1 - noise * f.preamble / power))
    return bool(2 * abs(product) > least * both)


@primitive
def centre(f: Frame, teeth: Teeth, taper: np.ndarray, penalty: np.ndarray, grid: np.ndarray) -> int:
    """``Synchroniser._centre``. Each tooth's taps are an inverse FFT."""
    (antennas, symbols, _), delays = grid.shape, len(penalty)
    profile, rows = np.zeros(delays), len(teeth.sizes) * antennas * symbols
    for done in range(0, rows, BATCH):
        planes = np.zeros((2, f.size, BATCH), np.float32)
        re, im = planes[0], planes[1]
        for column in range(min(BATCH, rows - done)):
            tooth, place = divmod(done + column, antennas * symbols)
            spectrum = grid[place // symbols, place % symbols]
            for i in range(teeth.sizes[tooth]):
                k = teeth.subcarriers[tooth, i]
                x, row = spectrum[k] * taper[k], f.reversal[f.bins[k] & (f.size - 1)]
                re[row, column], im[row, column] = x.real, x.imag
        fft(f, im, re)
        for delay in range(delays):
            row, total = (delay - delays // 2) & (f.size - 1), np.float32(0)
            for column in range(BATCH):
                total += re[row, column] * re[row, column] + im[row, column] * im[row, column]
            profile[delay] += total
    best, least = 0, np.inf
    for delay in range(delays):
        cost = 0.0
        for other in range(delays):
            cost += penalty[delay, other] * profile[other]
        best, least = (delay, cost) if cost < least else (best, least)
    return best - delays // 2


@primitive
def fold_repeats(f: Frame, samples: np.ndarray, first: int, out: np.ndarray) -> float:
    """Add the sounding's repeats up in phase. Returns the cycles by which each is turned."""
    lag, product = out.shape[1], 0j
    for antenna in range(len(samples)):
        sounded = samples[antenna, first : first + f.repeats * lag]
        product += inner(sounded[: len(sounded) - lag], sounded[lag:])
    turn = angle(product) / (2 * math.pi)
    for antenna in range(len(samples)):
        for repeat in range(f.repeats):
            part, total = samples[antenna, first + repeat * lag :], out[antenna]
            weight = np.complex64(phasor(turn * repeat))
            for n in range(lag):
                total[n] += weight * part[n]
    return turn


@kernel
def follow(
    f: Frame,
    teeth: Teeth,
    taper: np.ndarray,
    penalty: np.ndarray,
    samples: np.ndarray,
    start: int,
    rotation: complex,
    grid: np.ndarray,
    turns: np.ndarray,
) -> tuple[bool, float, int, complex]:
    """``Synchroniser._follow``, into grid and turns, from the last frame's start and rotation.

    Returns:
        Whether it was detected, the offset in cycles a sample, and the new start and rotation.
    """
    antennas, subcarriers, symbol = len(samples), len(f.bins), f.size + f.prefix
    noise, metric = remove_dc(f, samples), np.empty(2 * f.guard + 1, np.complex128)
    found = schmidl_cox(f, samples, metric)
    detected = is_preamble(f, samples, found, noise)
    rotation = rotation * MEMORY + metric[found if detected else start]
    cycles = angle(rotation) / (2 * math.pi * f.size)
    if detected:
        lag = f.repeat_symbols * symbol
        total = np.zeros((antennas, lag), np.complex64)
        repeat = np.empty((antennas, f.repeat_symbols, subcarriers), np.complex64)
        turn = fold_repeats(f, samples, found + f.preamble, total)
        demodulate(f, total, np.int64(0).item(), cycles, repeat)  # A literal would compile it anew.
        cycles += ((turn - cycles * lag + 0.5) % 1 - 0.5) / lag
        found += centre(f, teeth, taper, penalty, repeat) - f.prefix // 2
        start = min(max(found, 0), 2 * f.guard)
    demodulate(f, samples, start + f.preamble, cycles, grid)
    steps, offset = np.empty(subcarriers, np.complex128), phasor(cycles * symbol)
    for k in range(subcarriers):
        steps[k] = offset
    turn_symbols(grid, steps)
    common, slope = drift(f, teeth, grid, turns)
    for k in range(subcarriers):
        radians = common + slope * f.bins[k]
        steps[k] = phasor(radians / (2 * math.pi))
        cycles += radians / (2 * math.pi * symbol * subcarriers)
    turn_symbols(grid, steps)
    return detected, cycles, start, rotation
