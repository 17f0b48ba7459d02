"""``Link`` against the stock Sionna composition, and the memory of ``iaibc ber``.

Run it as ``python -m benchmarks.link``, with either framework.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial

import numpy as np

import iaibc
from benchmarks.timing import interleaved, processor
from testbed.link import Frame
from testbed.link.installation import prepare_tensorflow, sionna_version

NETWORK = iaibc.Network.parse("(3,[3,3,3],1,7,7,7/5,5,5)")
SNR_DB = 10
MEMORY_RUNS = (
    "--max-bits 2e6",
    "--max-bits 2e8",
    "--max-bits 1e6 --code ldpc",
    "--max-bits 4e6 --model umi --receiver lmmse --modulation 256qam --csi estimated",
)


def speed(frame: Frame, frames: int, rounds: int) -> None:
    """Both get the same tensors, a new channel on every subcarrier, and the fastest mode."""
    from benchmarks.stock_link import stock_link  # noqa: PLC0415 - after the memory is measured
    from testbed.link import Link  # noqa: PLC0415
    from testbed.link import framework as fw  # noqa: PLC0415

    rng = np.random.default_rng(0)
    H = iaibc.rayleigh(NETWORK, (frames, frame.subcarriers), rng)
    design = iaibc.design(H, NETWORK, SNR_DB)
    bits = rng.integers(2, size=(frames, NETWORK.total_streams, frame.bits)).astype(np.float32)
    h, *beams = (
        fw.tensor(a.astype(np.complex64)) for a in (H, *design.precoders, *design.combiners)
    )
    no = fw.tensor(np.float32(10 ** (-SNR_DB / 10)))
    arguments = fw.tensor(bits), h, beams[: NETWORK.cells], no, beams[NETWORK.cells :]

    def ber(link: Callable[..., fw.Tensor]) -> float:
        return float(np.mean((fw.to_numpy(link(*arguments)) > 0) != bits))

    links: dict[str, Callable[..., fw.Tensor]] = {
        "ours": Link(NETWORK, frame),
        "stock": stock_link(NETWORK, frame, "ia"),
    }
    jobs = {name: partial(ber, fw.for_inference(link)) for name, link in links.items()}
    seconds = interleaved(jobs, rounds)
    figures = (
        f"{n} {bits.size / seconds[n] / 1e6:6.2f} Mbit/s (BER {jobs[n]():.4f})" for n in jobs
    )
    ratio = seconds["stock"] / seconds["ours"]
    print(f"{frame.modulation:6} code {frame.code}: {', '.join(figures)}, ratio {ratio:.2f}")


def peak_memory_mb(options: str) -> float:
    """Of one whole command, which stops only at its cap."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "testbed.cli", "ber", "--network", str(NETWORK)]
        command += ["--snr", str(SNR_DB), "--errors", "1e15", "--out", folder, *options.split()]
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, command)
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    """Print the figures."""
    prepare_tensorflow()
    print(f"{processor()}, Sionna {sionna_version()}, {NETWORK}, ia receiver")
    # First, because a child's peak counts the size of its parent.
    for options in MEMORY_RUNS:
        print(f"{peak_memory_mb(options):5.0f} MB at most: iaibc ber {options}")
    speed(Frame("qpsk"), frames=50, rounds=9)
    speed(Frame("16qam"), frames=50, rounds=9)
    speed(Frame("qpsk", "ldpc"), frames=12, rounds=15)


if __name__ == "__main__":
    main()
