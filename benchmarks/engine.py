"""Exact ordering on the paper's first network: speed, workspace and start-up."""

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


def exact(H: ComplexArray, threads: int = 1, **options: Any) -> iaibc.Design:
    """The call under test, beamformers included."""
    return iaibc.design(H, NETWORK, 30, "exact", threads=threads, **options)


def speed(H: ComplexArray) -> None:
    """Time for each channel, against the textbook loop."""
    allocation = iaibc.allocate(NETWORK)

    def textbook() -> float:
        return float(max(rates.sum() for rates in all_rates(H[0], allocation, 30)))

    np.testing.assert_allclose(textbook(), exact(H[0]).sum_rate, rtol=1e-10)
    many, blocked = np.tile(H, (8, 1, 1)), H[:48].copy()
    blocked[:, :5, 7:14] = 0
    cases: dict[str, tuple[int, Callable[[], object]]] = {
        "textbook loop": (1, textbook),
        "NumPy reference, 16 channels": (16, lambda: exact(H[:16], backend="numpy")),
        "kernels, 1024 channels": (1024, lambda: exact(H)),
        "kernels, 1024 channels, 2 threads": (1024, lambda: exact(H, threads=2)),
        "kernels, 8192 channels": (8192, lambda: exact(many)),
        "kernels, 8192 channels, 2 threads": (8192, lambda: exact(many, threads=2)),
        "kernels, 1024 channels, single": (1024, lambda: exact(H, precision="single")),
        "kernels, 48 channels": (48 * 20, lambda: [exact(H[:48]) for _ in range(20)]),
        "kernels, 1 channel": (20, lambda: [exact(h) for h in H[:20]]),
        "kernels, 48 with a blocked link": (48, lambda: exact(blocked)),
    }
    jobs = {name: job for name, (_, job) in cases.items()}
    seconds = interleaved({**jobs, "peak": peak.run_at_peak, "two": peak.run_two}, rounds=21)
    for name, (channels, _) in cases.items():
        each = seconds[name] / channels
        print(f"{name:36} {each * 1e6:9.1f} us a channel {seconds['textbook loop'] / each:7.0f} x")
    reached = peak.search_flops() * 1024 / seconds["kernels, 1024 channels"]
    most = peak.PEAK_FLOPS / seconds["peak"]
    print(
        f"{reached / 1e9:.1f} of {most / 1e9:.1f} GFLOP/s, {reached / most:.0%} of the core's peak"
    )
    print(f"bare arithmetic on 2 threads: {2 * seconds['peak'] / seconds['two']:.2f} times one")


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
