"""Confidence intervals for Monte Carlo results. All are at 95%."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from iaibc.arrays import FloatArray

_RESAMPLES = 2000


@dataclass(frozen=True)
class Interval:
    """An estimate and its confidence interval."""

    value: float
    low: float
    high: float


def mean_interval(samples: FloatArray) -> Interval:
    """The mean of two or more independent samples ``[n]``, by Student's t."""
    n, mean = len(samples), float(samples.mean())
    half = float(stdtrit(n - 1, 0.975) * samples.std(ddof=1) / np.sqrt(n))
    return Interval(mean, mean - half, mean + half)


def gain_db(
    snr_db: FloatArray, better: FloatArray, worse: FloatArray, rng: np.random.Generator
) -> Interval:
    """How much less SNR one method needs to match another's mean rate at the highest SNR.

    Args:
        snr_db: ``[points]``, rising.
        better: rates ``[points, channels]``.
        worse: rates on the same channels, which is why the bootstrap resamples them together.
        rng: for the bootstrap.
    """
    n = better.shape[1]

    def gain(weights: np.ndarray) -> float:
        return float(snr_db[-1] - np.interp(worse[-1] @ weights, better @ weights, snr_db))

    draws = [gain(np.bincount(rng.integers(n, size=n), minlength=n)) for _ in range(_RESAMPLES)]
    low, high = np.percentile(draws, [2.5, 97.5])
    return Interval(gain(np.ones(n)), float(low), float(high))
