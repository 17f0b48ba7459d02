"""Monte Carlo rate against SNR."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import iaibc
from iaibc.arrays import FloatArray, IntArray
from testbed.runs.outputs import writing
from testbed.runs.statistics import Interval, mean_interval

CSV_VERSION = 1
MAX_SAMPLES = 10**8

_CHUNK_CHANNELS = 250


@dataclass(frozen=True)
class Curve:
    """One method's results, each ``[SNR points, channels]``. Rates are in bit/s/Hz."""

    sum_rate: FloatArray
    min_rate: FloatArray
    designs_tested: IntArray


@dataclass(frozen=True)
class Sweep:
    """Curves of several methods, all on the same i.i.d. Rayleigh channels."""

    network: iaibc.Network
    snr_db: FloatArray
    seed: int
    options: Mapping[str, Any]
    curves: dict[str, Curve]

    @property
    def metric(self) -> str:
        """The field of ``Curve`` that shows the criterion best."""
        return "min_rate" if self.options.get("criterion") == "max-min" else "sum_rate"

    def intervals(self, method: str, metric: str) -> list[Interval]:
        """The mean of a metric at each SNR."""
        return [mean_interval(samples) for samples in getattr(self.curves[method], metric)]

    def rows(self) -> list[dict[str, Any]]:
        """One flat record for each method and SNR."""
        rows = []
        for method, curve in self.curves.items():
            means = {metric: self.intervals(method, metric) for metric in ("sum_rate", "min_rate")}
            for point, snr_db in enumerate(self.snr_db.tolist()):
                row: dict[str, Any] = {"method": method, "snr_db": snr_db}
                for metric, intervals in means.items():
                    mean = intervals[point]
                    row |= {
                        metric: mean.value,
                        f"{metric}_low": mean.low,
                        f"{metric}_high": mean.high,
                    }
                row |= {
                    "designs_tested": float(curve.designs_tested[point].mean()),
                    "channels": curve.sum_rate.shape[1],
                    "network": str(self.network),
                    "criterion": self.options.get("criterion", "sum-rate"),
                    "basis": self.options.get("basis", "svd"),
                    "seed": self.seed,
                    "format_version": CSV_VERSION,
                }
                rows.append(row)
        return rows


def sweep(
    network: iaibc.Network,
    snr_db: Sequence[float],
    methods: Sequence[str],
    channels: int,
    seed: int,
    options: Mapping[str, Any],
    advance: Callable[[int], None] = lambda _: None,
) -> Sweep:
    """Run ``iaibc.design(..., **options)`` for each method and SNR.

    ``advance`` hears how many designs have just been made, of ``channels * points * methods``.
    """
    shape = len(snr_db), channels
    if channels < 2 or channels * len(snr_db) * len(methods) > MAX_SAMPLES:
        raise iaibc.InputError(
            "A sweep takes at least 2 channels, and channels x SNR points x methods must stay "
            f"within {MAX_SAMPLES:,}. Change --channels."
        )
    for method in methods:  # An empty batch meets every refusal before any work is done.
        iaibc.design(
            np.zeros((0, *network.shape)), network, max(snr_db, key=abs), method, **options
        )
    curves = {
        m: Curve(np.empty(shape), np.empty(shape), np.empty(shape, np.int64)) for m in methods
    }
    for chunk, start in enumerate(range(0, channels, _CHUNK_CHANNELS)):
        rng = np.random.default_rng([seed, chunk])
        H = iaibc.rayleigh(network, min(_CHUNK_CHANNELS, channels - start), rng)
        for method, curve in curves.items():
            for point, snr in enumerate(snr_db):
                design = iaibc.design(H, network, snr, method, **options)
                at = point, slice(start, start + len(H))
                curve.sum_rate[at] = design.sum_rate
                curve.min_rate[at] = design.rates.min(axis=-1)
                curve.designs_tested[at] = design.designs_tested
                advance(len(H))
    return Sweep(network, np.array(snr_db, dtype=float), seed, options, curves)


def write_csv(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Records that share their keys, as a table with a header."""
    with writing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
