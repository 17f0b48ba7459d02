"""Design beamformers for every estimate of a trace."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import iaibc
from iaibc.arrays import FloatArray
from testbed.channels import Trace

Consumer = Callable[[iaibc.Design, int], None]
"""Takes a design with batch axes ``[time, freq]`` and the index of its first time step."""


@dataclass(frozen=True)
class Summary:
    """What a replay found. Means leave flagged estimates out, and are 0 if all are flagged.

    Attributes:
        method: the method that ran.
        estimates: time steps times subcarriers.
        flags: how many estimates were flagged, by cause.
        mean_user_rates: ``[users]`` in bit/s/Hz.
        worst_leakage: the largest interference power over wanted power of any stream.
    """

    method: str
    estimates: int
    flags: dict[str, int]
    mean_user_rates: FloatArray
    worst_leakage: float

    @property
    def flagged(self) -> int:
        """Estimates without a design."""
        return sum(self.flags.values())

    @property
    def mean_sum_rate(self) -> float:
        """In bit/s/Hz."""
        return float(self.mean_user_rates.sum())


def replay(
    trace: Trace, snr_db: float, options: Mapping[str, Any], consumers: Sequence[Consumer] = ()
) -> Summary:
    """Run ``iaibc.design(..., **options)`` over the trace, handing each part to the consumers."""
    rates = np.zeros(trace.network.total_users)
    flags = {"not_finite": 0, "zero": 0, "low_rank": 0}
    worst_leakage = 0.0
    for start, H in trace.blocks():
        design = iaibc.design(H, trace.network, snr_db, **options)
        for consume in consumers:
            consume(design, start)
        rates += design.rates.sum(axis=(0, 1))
        worst_leakage = max(worst_leakage, float(design.leakage.max()))
        for estimate in H[~design.ok]:
            finite = np.isfinite(estimate).all()
            flags["not_finite" if not finite else "low_rank" if estimate.any() else "zero"] += 1
    estimates = trace.steps * trace.subcarriers
    designed = max(1, estimates - sum(flags.values()))
    return Summary(design.method, estimates, flags, rates / designed, worst_leakage)
