"""The known signals at the head of a frame, and the channel estimate that a user makes of them.

Antennas are told apart by an orthogonal code over symbols. With a ``sounding_comb`` above 1 they
are also interleaved over subcarriers, which takes fewer symbols, and a Wiener filter over
subcarriers fills the gaps and removes noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.radio.modem import ofdm
from testbed.radio.waveform import Waveform

SIGNIFICANT = 4.0  # Standard deviations.
SPREADS = (0.375, 0.625, 0.875, 1.125, 1.5)  # Of the Wiener filters, in cyclic prefixes.
USUAL_CLOCK_ERROR = 50e-6  # Keeps a noisy sounding from inventing a wilder one.
TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Estimate:
    """What one sounding shows.

    Attributes:
        channel: ``[subcarriers, antennas, tx]``.
        noise: ``[antennas]``, the power of what differs between the repeats, so with distortion.
    """

    channel: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True, eq=False)
class Tooth:
    """The antennas that share one set of subcarriers.

    Attributes:
        subcarriers: indices.
        antennas: indices among all BS antennas.
        cells: each antenna's.
        code: ``[symbols of a repeat, antennas]``, with each antenna's amplitude.
        despread: its conjugate transpose, in single precision.
        member: ``[cells, antennas]``, 1 where an antenna is that cell's.
    """

    subcarriers: np.ndarray
    antennas: np.ndarray
    cells: np.ndarray
    code: np.ndarray
    despread: np.ndarray
    member: np.ndarray


@lru_cache(maxsize=8)
def teeth(waveform: Waveform) -> tuple[Tooth, ...]:
    """Antenna t sounds on the bins that equal t, modulo the comb, with 1 / M of its BS's power."""
    w, comb, found = waveform, waveform.sounding_comb, []
    cells = np.repeat(np.arange(w.cells), w.bs_antennas)
    code = np.fft.fft(np.eye(w.repeat_symbols))
    for offset in range(min(comb, len(cells))):
        subcarriers = np.flatnonzero(w.bins % comb == offset)
        antennas = np.arange(offset, len(cells), comb)
        power = w.subcarriers / len(subcarriers) / np.array(w.bs_antennas)[cells[antennas]]
        own = code[:, : len(antennas)] * np.sqrt(power)
        despread = own.conj().T.astype(np.complex64, "C")
        member = (cells[antennas] == np.arange(w.cells)[:, None]).astype(float)
        found.append(Tooth(subcarriers, antennas, cells[antennas], own, despread, member))
    return tuple(found)


@lru_cache(maxsize=8)
def chirp(waveform: Waveform) -> np.ndarray:
    """``[subcarriers]``: phases that keep the peaks of a symbol low."""
    return np.asarray(np.exp(1j * np.pi * waveform.bins**2 / waveform.subcarriers))


def training(waveform: Waveform, cell: int) -> np.ndarray:
    """The samples of a BS's preamble and sounding, which are the same in every frame."""
    w, own, tx = waveform, waveform.tx_slices[cell], waveform.ports[1]
    grid = np.zeros((tx, w.repeat_symbols, w.subcarriers), complex)
    for tooth in teeth(w):
        for antenna, code in zip(tooth.antennas, tooth.code.T, strict=True):
            grid[antenna][:, tooth.subcarriers] = code[:, None]
    sounding = np.tile(ofdm.modulate(w, grid[own] * chirp(w)), w.sounding_repeats)
    # Each antenna has its own cyclic delay, so that no user sits in a null of all subcarriers.
    delays = np.exp(-2j * np.pi * np.outer(np.arange(tx)[own], w.bins) / tx)
    period = ofdm.modulate(w, (delays * chirp(w).conj() / np.sqrt(len(delays)))[:, None])
    index = np.arange(w.preamble_samples) % w.fft_size
    return np.concatenate([period[:, w.cyclic_prefix + index], sounding], axis=1)


def drift(waveform: Waveform, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How the sounding's grid turns, in radians a symbol. Its repeats lie far apart, so finely.

    Returns:
        ``[subcarriers]``, for all BSs: the rest of the frequency offset, and a slope from the
        offset of the sample clock. And ``[cells]``, what each BS's own oscillator adds to that.
        The slope and the latter are 0 where noise would explain them.
    """
    w, pairs = waveform, waveform.sounding_repeats - 1
    products = np.zeros((w.cells, w.subcarriers), complex)
    total, count = np.zeros(w.cells), len(grid) * pairs * soundings(w)
    for tooth, y in zip(teeth(w), _by_tooth(w, grid), strict=True):
        by_repeat = y.reshape(len(y), w.sounding_repeats, w.repeat_symbols, -1).swapaxes(0, 1)
        repeats = np.matmul(tooth.despread, by_repeat, order="C")
        before, after = (x.reshape(-1, *x.shape[2:]) for x in (repeats[:-1], repeats[1:]))
        products[:, tooth.subcarriers] = tooth.member @ (before.conj() * after).sum(axis=0)
        total += tooth.member @ (energy(before) + energy(after)).sum(axis=1) / 2

    # One slope through every BS's phases, each about its own mean.
    weights = np.abs(products) + TINY
    bins = w.bins - (weights @ w.bins / weights.sum(axis=1))[:, None]
    phases = np.angle(products * np.exp(-1j * np.angle(products.sum(axis=1, keepdims=True))))
    moment = np.vdot(weights, bins**2)
    slope = np.vdot(weights, bins * phases) / moment
    variance = np.vdot(weights, (phases - slope * bins) ** 2) / (moment * bins.size)
    usual = 2 * np.pi * USUAL_CLOCK_ERROR * w.repeat_symbols * w.symbol_samples / w.fft_size
    slope *= usual**2 / (usual**2 + variance) * (slope**2 > SIGNIFICANT**2 * variance)

    product = products @ np.exp(-1j * slope * w.bins)
    common = np.angle(product.sum())
    signal, angle = np.abs(product), np.angle(product * np.exp(-1j * common))
    noise = np.maximum(total - signal, 1e-6 * signal) / count
    audible = signal > SIGNIFICANT * noise * np.sqrt(count)
    clear = angle**2 * signal * pairs > SIGNIFICANT**2 * noise
    return (common + slope * w.bins) / w.repeat_symbols, audible * clear * angle / w.repeat_symbols


def estimate(waveform: Waveform, grid: np.ndarray, turns: np.ndarray) -> Estimate:
    """Least squares on the sounding's grid, each BS turning as ``drift`` found, then smoothing.

    Without a comb there is no smoothing, and the error is ``Waveform.estimate_error``.
    """
    w, fits, rest, freedom = waveform, [], np.zeros(len(grid)), 0
    for y, (code, inverse) in zip(_by_tooth(w, grid), codes(w, turns), strict=True):
        fits.append(fit := inverse @ y)
        rest += [np.vdot(row, row).real for row in y - code @ fit]
        freedom += (len(code) - len(inverse)) * y.shape[2]
    noise = rest / freedom
    if w.sounding_comb == 1:
        channel = fits[0] * chirp(w).conj()
    else:
        channel = _smooth(w, fits, float(noise.sum()) / len(noise))
    return Estimate(np.ascontiguousarray(channel.transpose(2, 0, 1)), noise)


def energy(values: np.ndarray) -> np.ndarray:
    """Squared magnitudes of complex ``[n, ...]``, summed over the first axis."""
    # With all other axes as one, because NumPy is slow along a short axis.
    parts = values.reshape(len(values), -1).view(values.real.dtype)
    total = np.einsum("ni,ni->i", parts, parts).astype(float)
    return np.asarray(total[::2] + total[1::2]).reshape(values.shape[1:])


@lru_cache(maxsize=8)
def soundings(w: Waveform) -> np.ndarray:
    """``[cells]``: the subcarriers on which each antenna of a BS sounds, added up."""
    return np.asarray(sum(t.member.sum(axis=1) * len(t.subcarriers) for t in teeth(w)))


def codes(w: Waveform, turns: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each tooth, its code over all repeats as the BSs turn it, and its pseudo-inverse."""
    if not np.count_nonzero(turns):
        return _steady_codes(w)
    time, found = np.arange(w.sounding_symbols)[:, None] - (w.sounding_symbols - 1) / 2, []
    for tooth, (steady, _) in zip(teeth(w), _steady_codes(w), strict=True):
        code = steady * np.exp(1j * time * turns[tooth.cells])  # No longer orthogonal.
        found.append((code, np.linalg.solve(code.conj().T @ code, code.conj().T)))
    return found


@lru_cache(maxsize=8)
def _steady_codes(w: Waveform) -> list[tuple[np.ndarray, np.ndarray]]:
    tiled = [np.tile(tooth.code, (w.sounding_repeats, 1)) for tooth in teeth(w)]
    return [
        (code.astype(np.complex64, "C"), np.linalg.pinv(code).astype(np.complex64, "C"))
        for code in tiled
    ]


def _by_tooth(w: Waveform, grid: np.ndarray) -> list[np.ndarray]:
    """For each tooth ``[antennas, symbols, its subcarriers]``."""
    return [grid] if w.sounding_comb == 1 else [grid.take(t.subcarriers, axis=2) for t in teeth(w)]


@dataclass(frozen=True, eq=False)
class Filters:
    """One tooth's Wiener filters, in the modes of each delay spread's covariance.

    Attributes:
        turn: ``[its subcarriers]``, which takes out the chirp and the response's mean delay.
        error: ``[its tx]``, the variance of a fit over the noise power.
        powers: ``[spreads * modes]``.
        modes: ``[its subcarriers, spreads * modes]``.
        back: ``[spreads, modes, subcarriers]``, each mode interpolated.
    """

    turn: np.ndarray
    error: np.ndarray
    powers: np.ndarray
    modes: np.ndarray
    back: np.ndarray


def _smooth(w: Waveform, fits: list[np.ndarray], noise: float) -> np.ndarray:
    """``[antennas, tx, subcarriers]`` from each tx's own, by the likeliest of a few delay spreads.

    Args:
        w: the rig's.
        fits: for each tooth ``[antennas, its tx, its subcarriers]``.
        noise: at one antenna.
    """
    antennas, cost, weighted = len(fits[0]), np.zeros(len(SPREADS)), []
    for fit, filters in zip(fits, wiener_filters(w), strict=True):
        _, tx, size = fit.shape
        turned = fit * filters.turn
        parts = np.concatenate([turned.real, turned.imag])  # The filters are real.
        modes = (parts.reshape(-1, size) @ filters.modes).reshape(len(parts), tx, -1)
        heard = np.einsum("atm,atm->tm", modes, modes)
        total = heard[:, :size].sum(axis=1) / (size * antennas)
        error = noise * filters.error + 1e-13 * total + TINY
        power = np.maximum(total - error, 0)[:, None]
        variance = power * filters.powers + error[:, None]
        each = (heard / variance + antennas * np.log(variance)).sum(axis=0)
        cost += each.reshape(-1, size).sum(axis=1)
        weighted.append((modes, power / variance))
    best = int(cost.argmin())
    channel = np.empty((antennas, w.ports[1], w.subcarriers), complex)
    for offset, ((modes, weights), filters) in enumerate(
        zip(weighted, wiener_filters(w), strict=True)
    ):
        size, own = len(filters.turn), channel[:, offset :: w.sounding_comb]
        chosen = slice(best * size, (best + 1) * size)
        kept = (modes[..., chosen] * weights[:, chosen]).reshape(-1, size)
        own.real, own.imag = (kept @ filters.back[best]).reshape(2, *own.shape)
    channel *= centring(w).conj()
    return channel


@lru_cache(maxsize=8)
def centring(w: Waveform) -> np.ndarray:
    """``[subcarriers]``. The synchroniser puts the middle of the response mid-prefix."""
    return np.asarray(np.exp(2j * np.pi * w.bins * (w.cyclic_prefix // 2) / w.fft_size))


@lru_cache(maxsize=8)
def wiener_filters(w: Waveform) -> list[Filters]:
    """For each tooth."""
    spreads = np.array(SPREADS)[:, None, None] * w.cyclic_prefix / w.fft_size
    filters = []
    for tooth in teeth(w):
        covariance = np.sinc(spreads * (w.bins[:, None] - w.bins[tooth.subcarriers]))
        values, vectors = np.linalg.eigh(covariance[:, tooth.subcarriers])
        filters.append(
            Filters(
                turn=(chirp(w).conj() * centring(w))[tooth.subcarriers],
                error=1 / (np.sum(np.abs(tooth.code) ** 2, axis=0) * w.sounding_repeats),
                powers=np.maximum(values, 0).ravel(),
                modes=np.hstack(list(vectors)),
                back=(covariance @ vectors).swapaxes(1, 2).copy(),
            )
        )
    return filters
