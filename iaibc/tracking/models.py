"""Models of a link's correlation over time, and their likelihoods.

A model's correlation at a lag t is ``1 - share + share J0(2 pi doppler t) exp(-decay t)``, plus
white noise. Times are counted in typical intervals between the estimates.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import j0

from iaibc.arrays import FloatArray
from iaibc.tracking.records import CANDIDATE

_CLARKE = np.concatenate([[0], 0.01 / 1.6 ** np.arange(6)[::-1], 0.4 / 1.25 ** np.arange(16)[::-1]])
_SHAPES = [
    *((1, doppler, 0) for doppler in _CLARKE),
    # A room that mostly stands still, and some scatterers that move.
    *((share, 0.3 / 1.5**n, 0) for share in (0.1, 0.01) for n in range(6)),
    # A random walk, such as the drift of each antenna's phase.
    *((1, 0, 0.2 / 5**n) for n in range(7)),
]
_NOISES = 10 ** (np.arange(-60, 0, 5) / 10)
_MODELS = np.array([(*shape, noise, 0, 0) for shape in _SHAPES for noise in _NOISES], CANDIDATE)
_TICKS = 2**14  # Lags are rounded to so many in an interval, so that even spacing repeats exactly.

GUESSES = np.array(
    [
        *((2 * (np.pi * doppler) ** 2, len(_NOISES)) for doppler in _CLARKE[:-1]),
        *((noise / 3e-4, 1) for noise in _NOISES[:-1]),
    ]
)
"""A mismatch in one interval, and by how much the number of the first guess rises above it.

That guess explains the mismatch by Clarke fading alone, and errs towards too little noise.
"""


def correlation(models: np.ndarray, lags: FloatArray) -> FloatArray:
    """Without noise, ``[models, lags]``, for records with a share, a Doppler shift and a decay."""
    lags = np.abs(lags)
    moving = j0(models["doppler"][:, None] * (2 * np.pi * lags))
    moving *= np.exp(models["decay"][:, None] * -lags)
    values: FloatArray = 1 + models["share"][:, None] * (moving - 1)
    return values


class Bank:
    """Every model, for n estimates of some ages.

    Attributes:
        candidates: ``[models]`` of ``CANDIDATE``.
        inverses: ``[models, n, n]``, inverse covariances of the estimates.
        costs: ``[models / 4, n (n + 1) / 2, 4]``. A model's inner product with the upper triangle
            of a sample covariance is its likeliest power times its volume: the less, the likelier.
        per_interval: ``[n - 1]``, weights that turn neighbours' mismatches into one interval's.
    """

    def __init__(self, ages: FloatArray) -> None:
        size, lags = len(ages), (ages[:, None] - ages).ravel()
        covariances = correlation(_MODELS[:: len(_NOISES)], lags).reshape(-1, size, size)
        values, vectors = np.linalg.eigh(covariances)
        values = values[:, None] + _NOISES[:, None]
        inverses = (vectors[:, None] / values[:, :, None]) @ vectors[:, None].swapaxes(-1, -2)
        self.inverses = inverses.reshape(-1, size, size)
        self.candidates = _MODELS.copy()
        self.candidates["ageing"] = 1 - covariances[:, 0, 1].repeat(len(_NOISES))
        self.candidates["volume"] = volumes = np.exp(np.log(values).mean(axis=-1)).ravel()
        rows, columns = np.triu_indices(size)
        traces = self.inverses[:, rows, columns] * np.where(rows == columns, 1, 2) / size
        self.costs = (traces * volumes[:, None]).reshape(-1, 4, len(rows)).swapaxes(1, 2).copy()
        # The mismatch grows with the square of the time. Short steps are the noisier guide.
        squares = np.diff(ages) ** 2
        self.per_interval = 1 / np.maximum(squares, 1) / np.minimum(squares, 1).sum()


def bank(times_s: list[float]) -> tuple[Bank, float]:
    """The models for estimates at these times, latest first, and their unit of time."""
    unit_s = sorted(a - b for a, b in pairwise(times_s))[(len(times_s) - 1) // 2]
    ticks = (min((times_s[0] - time_s) / unit_s, 1e9) * _TICKS for time_s in times_s)
    return _bank(tuple(map(round, ticks))), unit_s


@lru_cache(maxsize=32)  # One lost estimate makes seven, of milliseconds each.
def _bank(ticks: tuple[int, ...]) -> Bank:
    return Bank(np.array(ticks) / _TICKS)
