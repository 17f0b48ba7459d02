"""Exact ordering on the paper's first network: what targets.py leaves out."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import iaibc
from benchmarks import peak
from benchmarks.textbook import all_rates
from benchmarks.timing import interleaved, processor
from iaibc.arrays import ComplexArray

NETWORK = iaibc.Network.parse("(3,[3,3,3],1,7,7,7/5,5,5)")


def exact(H: ComplexArray, **options: Any) -> iaibc.Design:
    """The call under test, beamformers included."""
    return iaibc.design(H, NETWORK, 30, "exact", threads=1, **options)


def speed(H: ComplexArray) -> None:
    """Processor time for each channel, against that of a large batch."""
    best = max(rates.sum() for rates in all_rates(H[0], iaibc.allocate(NETWORK), 30))
    np.testing.assert_allclose(best, exact(H[0]).sum_rate, rtol=1e-10)
    cases: dict[str, tuple[int, Callable[[], object]]] = {
        "kernels, 1024 channels": (1024, lambda: exact(H)),
        "kernels, 1 channel": (20, lambda: [exact(h) for h in H[:20]]),
        "NumPy reference, 16 channels": (16, lambda: exact(H[:16], backend="numpy")),
    }
    jobs = {name: job for name, (_, job) in cases.items()}
    seconds = interleaved({**jobs, "peak": peak.run_at_peak}, 21, time.process_time)
    usual = seconds["kernels, 1024 channels"] / 1024
    for name, (channels, _) in cases.items():
        each = seconds[name] / channels
        print(f"{name:36} {each * 1e6:9.1f} us a channel {each / usual:7.2f} x")
    reached = peak.search_flops() * 1024 / seconds["kernels, 1024 channels"]
    most = peak.PEAK_FLOPS / seconds["peak"]
    print(
        f"{reached / 1e9:.1f} of {most / 1e9:.1f} GFLOP/s, {reached / most:.0%} of the core's peak"
    )


def workspace(H: ComplexArray) -> None:
    """Peak memory beyond the input and the output. The kernels allocate nothing themselves."""
    for copies in (1, 32):
        batch = np.tile(H, (copies, 1, 1))
        tracemalloc.start()
        result = exact(batch)
        output, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(f"workspace for {result.ok.size:6} channels {(highest - output) / 1e6:6.1f} MB")


def start_up() -> None:
    """A new process up to its first design, with an empty cache and then a full one."""
    script = f"import iaibc, numpy; iaibc.design(numpy.ones((45, 21)), '{NETWORK}', 30)"
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first start", "later start"):
            started = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", script],
                env={**os.environ, "NUMBA_CACHE_DIR": cache},
                check=True,
            )
            print(f"{name} {time.perf_counter() - started:5.1f} s")


def main() -> None:
    """Print all three."""
    print(processor())
    H = iaibc.rayleigh(NETWORK, 1024, np.random.default_rng(0))
    with threadpool_limits(1):
        speed(H)
    workspace(H)
    start_up()


if __name__ == "__main__":
    main()
