"""Error rates whose confidence intervals allow for errors that come in bursts.

All bits of a frame share one channel, so frames are the independent samples, and bits are not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, ndtri, stdtrit

from iaibc.arrays import IntArray
from testbed.runs.statistics import Interval

_TAIL = 0.025


@dataclass(frozen=True)
class ErrorCount:
    """Errors in frames of ``size`` trials each, summed so that no frame need be kept.

    Attributes:
        size: bits or blocks in one frame.
        frames: how many were sent.
        errors: in all of them.
        squares: the sum of each frame's errors squared.
        largest: the most errors in one frame.
        bad_frames: those with any error.
    """

    size: int
    frames: int = 0
    errors: int = 0
    squares: int = 0
    largest: int = 0
    bad_frames: int = 0

    def plus(self, errors: IntArray) -> "ErrorCount":
        """With more frames, which had these errors ``[frames]``."""
        errors = errors.astype(np.int64)
        return ErrorCount(
            self.size,
            self.frames + len(errors),
            self.errors + int(errors.sum()),
            self.squares + int(errors @ errors),
            max(self.largest, int(errors.max())),
            self.bad_frames + int(np.count_nonzero(errors)),
        )

    @property
    def trials(self) -> int:
        """Bits or blocks in all frames."""
        return self.frames * self.size

    @property
    def burst(self) -> float:
        """The errors in the frame of a typical error, if there are any."""
        return self.squares / self.errors

    def interval(self, unseen_burst: float) -> Interval:
        """The error rate of two or more frames, with 95% confidence.

        This is Fay and Feuer's gamma interval, on the variance between frames. Its upper end
        allows for one more frame as bad as the worst.

        Args:
            unseen_burst: the errors to expect of a bad frame, if none was seen.
        """
        n, rate = self.frames, self.errors / self.trials
        spread = (n * self.squares - self.errors**2) / (n - 1)
        independent = self.errors * (1 - rate)
        variance = max(spread, independent) * float(stdtrit(n - 1, _TAIL) / ndtri(_TAIL)) ** 2
        if rate > 0.5:  # Then it is the successes that may be rare.
            fewest, most = _gamma_bounds(self.trials - self.errors, variance, self.size)
            low, high = self.trials - most, self.trials - fewest
        else:
            low, high = _gamma_bounds(self.errors, variance, self.largest or unseen_burst)
        return Interval(rate, max(0.0, low / self.trials), min(1.0, high / self.trials))


def _gamma_bounds(count: float, variance: float, burst: float) -> tuple[float, float]:
    def quantile(mean: float, variance: float, probability: float) -> float:
        return float(gammaincinv(mean**2 / variance, probability)) * variance / mean

    low = quantile(count, variance, _TAIL) if count else 0.0
    return low, quantile(count + burst, variance + burst**2, 1 - _TAIL)
