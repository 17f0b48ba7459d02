"""The closed-form bit error rate of Gray-mapped square QAM."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from iaibc.arrays import FloatArray
from testbed.link.frame import Frame


def uncoded_ber(sinr: ArrayLike, modulation: str) -> FloatArray:
    """The exact BER of nearest-point decisions in Gaussian noise, for linear SINRs of any shape."""
    levels = 2 ** (Frame(modulation).bits_per_symbol // 2)
    half_spacing = np.sqrt(3 * np.asarray(sinr, dtype=float) / (levels**2 - 1))
    weights = _boundary_weights(levels)
    ber: FloatArray = ndtr(-half_spacing[..., None] * (2 * np.arange(len(weights)) + 1)) @ weights
    return ber


@cache
def _boundary_weights(levels: int) -> FloatArray:
    """For each n, how much the BER grows when noise carries a level past its n-th boundary."""
    gray = np.arange(levels) ^ (np.arange(levels) >> 1)
    weights = np.zeros(levels - 1)
    for sent in range(levels):
        wrong = np.bitwise_count(gray ^ gray[sent]).astype(float)
        for outwards in (wrong[sent:], wrong[sent::-1]):
            weights[: len(outwards) - 1] += np.diff(outwards)
    return weights / (levels * (levels.bit_length() - 1))
