"""Max-SINR against pyphysim 0.7.2, which is installed into an environment of its own."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import mean, median

import numpy as np
from threadpoolctl import threadpool_limits

import iaibc
from benchmarks.engine import NETWORK
from benchmarks.timing import interleaved, processor

ENVIRONMENT = Path(".venv-pyphysim")
SNR_DB = 40


def main() -> None:
    """Print both solvers' time a channel on one thread, then the rates at each SNR."""
    python = ENVIRONMENT / "bin/python"
    subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "pyphysim==0.7.2"], check=True)
    H = iaibc.rayleigh(NETWORK, 1024, np.random.default_rng(0))

    def ours() -> iaibc.Design:
        return iaibc.design(H, NETWORK, SNR_DB, "max-sinr", threads=1)

    our_seconds, their_seconds, their_rates = [], [], []
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        for part in np.split(H[:48], 3):
            np.save(path := Path(folder, "H.npy"), part)
            script = Path(__file__).with_name("pyphysim_solver.py")
            one_thread = {**os.environ, "OMP_NUM_THREADS": "1"}
            printed = subprocess.check_output([python, script, path, str(SNR_DB)], env=one_thread)
            seconds, rate = map(float, printed.split())
            their_seconds.append(seconds)
            their_rates.append(rate)
            our_seconds.append(interleaved({"": ours}, rounds=3)[""] / len(H))
    theirs, mine = median(their_seconds), median(our_seconds)
    print(processor())
    print(f"pyphysim, 50 iterations {theirs * 1e3:7.2f} ms a channel")
    print(
        f"iaibc, 100 iterations   {mine * 1e3:7.2f} ms a channel, {theirs / mine:.0f} times faster"
    )
    print(f"pyphysim at {SNR_DB} dB: {mean(their_rates):.1f} bit/s/Hz")
    for snr_db in (20, 30, 40, 50):
        rate = iaibc.design(H, NETWORK, snr_db, "max-sinr").sum_rate.mean()
        print(f"iaibc at {snr_db} dB: {rate:.1f} bit/s/Hz")


if __name__ == "__main__":
    main()
