"""What a trace is like: link gains, rank and coherence, each from a bounded sample."""

from dataclasses import dataclass

import numpy as np

from iaibc import Network
from iaibc.arrays import ComplexArray, FloatArray
from iaibc.rates import linear_snr
from testbed.channels.trace import Trace

RANK_RANGE_DB = 40
"""A singular value this far below the largest counts for nothing, unless it clears the noise."""

_SAMPLE_STEPS, _SAMPLE_SUBCARRIERS = 32, 16
_MAX_WINDOW, _WINDOW_ACROSS = 256, 8


@dataclass(frozen=True)
class Rank:
    """How many streams a channel can carry, at the most.

    Attributes:
        supported: in the median estimate.
        asked: the network's streams.
        spectrum_db: the median singular values of the stacked channel, relative to the largest.
        limit: what sets ``supported``, in words.
    """

    supported: int
    asked: int
    spectrum_db: FloatArray
    limit: str

    @property
    def warning(self) -> str | None:
        """A sentence for the user, if the channel falls short."""
        if self.supported >= self.asked:
            return None
        return (
            f"The channel has too little rank for the {self.asked} streams asked: it supports at "
            f"most {self.supported}, because {self.limit}. Use fewer users or streams."
        )


def sample(trace: Trace) -> ComplexArray:
    """``[n, rx, tx]``, estimates from all over the trace, without gaps and null subcarriers."""
    width = min(trace.subcarriers, _SAMPLE_SUBCARRIERS, trace.block_estimates)
    steps = min(
        trace.steps, _SAMPLE_STEPS * _SAMPLE_SUBCARRIERS // width, trace.block_estimates // width
    )
    freq = slice(None, None, -(-trace.subcarriers // width))
    places = np.linspace(0, trace.steps - 1, steps).round().astype(int).tolist()
    H = np.concatenate([trace.read(step, step + 1, freq)[0] for step in places])
    usable: ComplexArray = H[_usable(H)]
    return usable


def _usable(H: ComplexArray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        power = np.sum(np.abs(H) ** 2, axis=(-2, -1))
    return np.asarray(np.isfinite(power) & (power > 0))


def _links(H: ComplexArray, network: Network) -> list[list[ComplexArray]]:
    """``[..., N, M]`` for each user and BS."""
    return [
        [network.links(H, cell, bs)[..., user, :, :] for bs in range(network.cells)]
        for cell, users in enumerate(network.users)
        for user in range(users)
    ]


def link_gains_db(H: ComplexArray, network: Network) -> FloatArray:
    """``[users, cells]``, the mean entry power of each link in ``H[n, rx, tx]``; -inf if none."""
    power = [[np.mean(np.abs(link) ** 2) for link in row] for row in _links(H, network)]
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(power))


def unit_scale(H: ComplexArray, network: Network) -> float:
    """The factor that gives the serving links of ``H[n, rx, tx]`` mean entry power 1."""
    serving = [network.links(H, cell, cell).ravel() for cell in range(network.cells)]
    return float((np.mean(np.abs(np.concatenate(serving)) ** 2) or 1) ** -0.5)


def rank(H: ComplexArray, network: Network, snr_db: float) -> Rank:
    """The least that the whole of ``H[n, rx, tx]``, its cells and its serving links allow."""
    snr = linear_snr(snr_db) * network.cells / network.total_streams  # For one stream.

    def modes(matrices: ComplexArray) -> int:
        values = np.linalg.svd(matrices, compute_uv=False)
        floor = np.minimum(values[:, :1] * 10 ** (-RANK_RANGE_DB / 20), snr**-0.5)
        return int(np.median(np.sum(values > floor, axis=1)))

    values = np.linalg.svd(H, compute_uv=False)
    spectrum_db = 20 * np.log10(np.maximum(np.median(values / values[:, :1], axis=0), 1e-20))
    own = zip(_links(H, network), network.serving_bs, strict=True)
    by_user = [min(network.streams, modes(row[bs])) for row, bs in own]
    by_cell = [
        min(sum(by_user[users]), modes(H[:, rows, columns]))
        for users, rows, columns in zip(
            network.user_slices, network.rx_slices, network.tx_slices, strict=True
        )
    ]
    whole = modes(H)
    if whole <= sum(by_cell) and whole < len(spectrum_db):
        limit = (
            f"singular value {whole + 1} is {-spectrum_db[whole]:.0f} dB below the largest, "
            "and under the noise"
        )
    else:
        limit = f"the serving links of the cells carry only {', '.join(map(str, by_cell))}"
    return Rank(min(whole, sum(by_cell)), network.total_streams, spectrum_db, limit)


def coherence(trace: Trace, axis: str) -> FloatArray:
    """``[lags]``, how alike a link is so many steps ("time") or subcarriers ("freq") later.

    It is the magnitude of the normalised inner product of two estimates, which a common phase
    does not change, averaged over links and over the start of the trace. NaN where gaps leave
    no pair.
    """
    along, across = (trace.steps, trace.subcarriers)[:: 1 if axis == "time" else -1]
    window = min(along, _MAX_WINDOW, trace.block_estimates)
    few = min(across, _WINDOW_ACROSS, trace.block_estimates // window)
    places = np.linspace(0, across - 1, few + 2)[1:-1].round().astype(int).tolist()
    if axis == "time":
        H = np.stack([trace.read(0, window, slice(f, f + 1))[:, 0] for f in places])
    else:
        middle = slice((along - window) // 2, (along + window) // 2)
        H = np.stack([trace.read(t, t + 1, middle)[0] for t in places])
    H[~_usable(H)] = 0
    total, pairs = np.zeros((2, window, window))
    for link in (link for row in _links(H, trace.network) for link in row):
        vectors = link.reshape(few, window, -1)
        norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
        units, known = vectors / np.where(norms > 0, norms, 1), 1.0 * (norms > 0)
        total += np.abs(units @ units.conj().swapaxes(1, 2)).sum(axis=0)
        pairs += (known @ known.swapaxes(1, 2)).sum(axis=0)
    sums, counts = (np.array([m.trace(lag) for lag in range(window)]) for m in (total, pairs))
    return np.asarray(np.divide(sums, counts, out=np.full(window, np.nan), where=counts > 0))
