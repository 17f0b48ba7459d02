"""How a sounding drifts, and the channel estimate that it gives."""

from __future__ import annotations

import math

import numpy as np

from testbed.radio.modem.kernels.algebra import abs2, angle, inner, multiply, phasor, weigh
from testbed.radio.modem.kernels.jit import kernel, primitive
from testbed.radio.modem.kernels.tables import Filters, Frame, Teeth
from testbed.radio.modem.sounding import SIGNIFICANT, TINY, USUAL_CLOCK_ERROR


@primitive
def _gather(teeth: Teeth, tooth: int, grid: np.ndarray, symbols: int) -> np.ndarray:
    """One tooth's part of the first symbols, ``[symbols, antennas * width]``."""
    subcarriers = teeth.subcarriers[tooth]
    out = np.zeros((symbols, len(grid) * len(subcarriers)), np.complex64)
    for symbol in range(symbols):
        for antenna in range(len(grid)):
            spectrum, part = grid[antenna, symbol], out[symbol, antenna * len(subcarriers) :]
            for i in range(teeth.sizes[tooth]):
                part[i] = spectrum[np.uint64(subcarriers[i])]
    return out


@primitive
def _correlate(
    f: Frame, teeth: Teeth, grid: np.ndarray, products: np.ndarray, total: np.ndarray
) -> None:
    """Add each BS's products of neighbouring repeats ``[cells, subcarriers]``, and their energy."""
    antennas, width, symbols = len(grid), teeth.subcarriers.shape[1], f.repeat_symbols
    repeats = np.empty((2, teeth.cells.shape[1], antennas * width), np.complex64)
    for tooth in range(len(teeth.sizes)):
        y = _gather(teeth, tooth, grid, f.repeats * symbols)
        for repeat in range(f.repeats):
            before, after = repeats[1 - repeat % 2], repeats[repeat % 2]
            multiply(teeth.despread[tooth], y[repeat * symbols :], after)
            for tx in range(teeth.counts[tooth] if repeat else 0):
                cell, a, b = teeth.cells[tooth, tx], before[tx], after[tx]
                total[cell] += (inner(a, a).real + inner(b, b).real) / 2
                for i in range(teeth.sizes[tooth]):
                    product = np.complex64(0)
                    for n in range(i, len(a), width):
                        product += a[n].conjugate() * b[n]
                    products[cell, teeth.subcarriers[tooth, i]] += product


@primitive
def _slope(f: Frame, products: np.ndarray) -> float:
    """Through every BS's phases, each about its own mean; 0 where noise would explain it."""
    moment = cross = squares = 0.0
    for cell in range(len(products)):
        row, weight, middle, mean = products[cell], 0.0, 0.0, 0j
        for k in range(len(row)):
            size = math.sqrt(abs2(row[k])) + TINY
            weight, middle, mean = weight + size, middle + size * f.bins[k], mean + row[k]
        back = phasor(angle(mean) / (2 * math.pi))
        for k in range(len(row)):
            size, phase = math.sqrt(abs2(row[k])) + TINY, angle(row[k] * back)
            distance = f.bins[k] - middle / weight
            moment, cross = moment + size * distance**2, cross + size * distance * phase
            squares += size * phase**2
    slope = cross / moment
    variance = max(squares - slope * cross, 0.0) / (moment * products.size)
    usual = 2 * math.pi * USUAL_CLOCK_ERROR * f.repeat_symbols * (f.size + f.prefix) / f.size
    return slope * usual**2 / (usual**2 + variance) if slope**2 > SIGNIFICANT**2 * variance else 0.0


@primitive
def drift(f: Frame, teeth: Teeth, grid: np.ndarray, turns: np.ndarray) -> tuple[float, float]:
    """``sounding.drift``. Returns the turn of bin 0 and its slope, and fills in each BS's own."""
    cells, pairs = len(turns), f.repeats - 1
    products, total = np.zeros((cells, len(f.bins)), np.complex128), np.zeros(cells)
    _correlate(f, teeth, grid, products, total)
    slope, product, everything = _slope(f, products), np.zeros(cells, np.complex128), 0j
    for k in range(len(f.bins)):
        back = phasor(slope * f.bins[k] / (2 * math.pi))
        for cell in range(cells):
            product[cell] += products[cell, k] * back
            everything += products[cell, k] * back
    common = angle(everything)
    for cell in range(cells):
        signal, own = abs(product[cell]), angle(product[cell] * phasor(common / (2 * math.pi)))
        count = len(grid) * pairs * teeth.soundings[cell]
        noise = max(total[cell] - signal, 1e-6 * signal) / count
        audible = signal > SIGNIFICANT * noise * math.sqrt(count)
        clear = own**2 * signal * pairs > SIGNIFICANT**2 * noise
        turns[cell] = own / f.repeat_symbols if audible and clear else 0.0
    return common / f.repeat_symbols, slope / f.repeat_symbols


@primitive
def _cost(
    heard: np.ndarray, powers: np.ndarray, power: float, error: float, antennas: int
) -> float:
    """The negative log-likelihood of modes with these energies, less what all spreads share."""
    cost, product = 0.0, 1.0
    for mode in range(len(powers)):
        ratio = 1 + power / error * powers[mode]
        cost, product = cost + heard[mode] / error / ratio, product * ratio
        if product > 1e200:  # One logarithm for many modes.
            cost, product = cost + antennas * math.log(product), 1.0
    return cost + antennas * math.log(product)


@primitive
def _smooth(
    teeth: Teeth, filters: Filters, fits: np.ndarray, noise: float, out: np.ndarray
) -> None:
    """``sounding._smooth``, from ``[teeth, their tx, antennas * width]``."""
    (comb, spreads, width), (subcarriers, antennas, _) = filters.powers.shape, out.shape
    modes = np.empty((comb * fits.shape[1], antennas, 2, spreads * width), np.float32)
    powers, errors, costs = np.empty(len(modes)), np.empty(len(modes)), np.zeros(spreads)
    weights, parts = np.empty(width, np.complex64), np.empty((2, subcarriers), np.float32)
    for tx in range(out.shape[2]):
        (place, tooth), heard, total = divmod(tx, comb), np.zeros(spreads * width), 0.0
        for antenna in range(antennas):
            fit = fits[tooth, place, antenna * width :]
            re, im = modes[tx, antenna, 0], modes[tx, antenna, 1]
            for i in range(width):
                weights[i] = fit[i] * filters.turn[tooth, i]
            weigh(weights, filters.modes[tooth], modes[tx, antenna])
            for mode in range(len(heard)):
                heard[mode] += np.float64(re[mode]) ** 2 + np.float64(im[mode]) ** 2
        for mode in range(width):
            total += heard[mode] / (teeth.sizes[tooth] * antennas)
        errors[tx] = error = noise * filters.error[tooth, place] + 1e-13 * total + TINY
        powers[tx] = power = max(total - error, 0.0)
        for spread in range(spreads):
            own = filters.powers[tooth, spread]
            costs[spread] += _cost(heard[spread * width :], own, power, error, antennas)
    best, gains = 0, np.empty(width, np.float32)
    for spread in range(spreads):
        best = spread if costs[spread] < costs[best] else best
    for tx in range(out.shape[2]):
        for i in range(width):
            gains[i] = powers[tx] / (powers[tx] * filters.powers[tx % comb, best, i] + errors[tx])
        for antenna in range(antennas):
            re, im = modes[tx, antenna, 0, best * width :], modes[tx, antenna, 1, best * width :]
            for i in range(width):
                weights[i] = complex(re[i] * gains[i], im[i] * gains[i])
            weigh(weights, filters.back[tx % comb, best], parts)
            for k in range(subcarriers):
                out[k, antenna, tx] = complex(parts[0, k], parts[1, k]) * filters.last_turn[k]


@kernel
def estimate(
    teeth: Teeth,
    filters: Filters,
    codes: np.ndarray,
    inverses: np.ndarray,
    grid: np.ndarray,
    channel: np.ndarray,
    noise: np.ndarray,
) -> None:
    """``sounding.estimate``, with the padded ``sounding.codes``, into channel and noise."""
    (comb, symbols, most), antennas, width = codes.shape, len(grid), teeth.subcarriers.shape[1]
    fits = np.empty((comb, most, antennas * width), np.complex64)
    rest, power = np.empty((symbols, antennas * width), np.complex64), np.zeros(antennas * width)
    freedom, mean = 0, 0.0
    for tooth in range(comb):
        y = _gather(teeth, tooth, grid, symbols)
        multiply(inverses[tooth], y, fits[tooth])
        multiply(codes[tooth], fits[tooth], rest)
        for symbol in range(symbols):
            for n in range(len(power)):
                power[n] += abs2(y[symbol, n] - rest[symbol, n])
        freedom += (symbols - teeth.counts[tooth]) * teeth.sizes[tooth]
    for antenna in range(antennas):
        noise[antenna] = 0
        for i in range(width):
            noise[antenna] += power[antenna * width + i] / freedom
        mean += noise[antenna] / antennas
    if len(filters.powers):
        _smooth(teeth, filters, fits, mean, channel)
        return
    for k in range(width):
        for antenna in range(antennas):
            for tx in range(most):
                channel[k, antenna, tx] = fits[0, tx, antenna * width + k] * filters.last_turn[k]
