"""The shortest interval between bursts that this machine keeps, on stand-in radios in real time.

    python -m benchmarks.interval [RIG ...]

The flowgraph and ``iaibc serve`` run as for a rig's real radios, with prediction and LMMSE
receivers, and the server stays off the flowgraph's core. A burst is lost if it misses its device.
It is late if any user does not receive it with the beamformers from the burst before, so a lost
one makes two late. The users hear soundings that were made beforehand, so the emulated channel
costs no time.
"""

import csv
import os
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import psutil

from testbed.config import load_rig
from tests.bridge.processes import server_process
from tests.flowgraphs.bench import lab, on_stand_ins

BURSTS = 1000
RIGS = ("b210", "n310", "x410")
# Each is cut down to whole frames.
INTERVALS_MS = (15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 100, 120, 150, 200, 250)
ADVANCE = 0.2  # Of the interval.


def late_and_lost(name: str, interval_s: float, bursts: int) -> tuple[float, float]:
    """As shares of the bursts."""
    with TemporaryDirectory() as folder:
        timing, out = (interval_s, round(ADVANCE * interval_s, 4)), Path(folder, "out")
        path = lab(
            Path(folder), name, still=False, timing=timing, bursts=bursts, wall_clock=True, hosts=1
        )
        with server_process(["--rig", path, "--out", out]) as (loop, pid):
            if len(cores := sorted(os.sched_getaffinity(0))) > 1:
                os.sched_setaffinity(pid, cores[:-1])
            log = on_stand_ins(path, SimpleNamespace(loop=loop), [[]])
            (server := psutil.Process(pid)).terminate()
            server.wait()
        rig, table = load_rig(path), out / "frames.csv"  # There is none if no user reported.
        rows = csv.DictReader(table.read_text().splitlines() if table.exists() else [])
    step = rig.interval_frames
    first = step * next(event["from"] for event in log if isinstance(event, dict))
    frames = range(first, first + bursts * step, step)
    fresh = Counter(n for row in rows if (n := int(row["frame"])) == int(row["generation"]) + step)
    late = sum(fresh[frame] < rig.network.total_users for frame in frames)
    lost = set(frames).difference(event[0] for event in log if isinstance(event, list))
    return late / bursts, len(lost) / bursts


def main() -> None:
    """Try each rig's intervals, the shortest first, until fewer than 1% of bursts are late."""
    for name in sys.argv[1:] or RIGS:
        frame_s = load_rig(name).waveform.frame_s
        for frames in sorted({int(ms / 1000 / frame_s) for ms in INTERVALS_MS}):
            if (interval_s := frames * frame_s) * (1 - ADVANCE) < 2 * frame_s:
                continue  # No rig may be so fast.
            for bursts in (BURSTS // 10, BURSTS):  # A short run weeds out the hopeless.
                late, lost = late_and_lost(name, interval_s, bursts)
                shares = f"{late:.1%} of {bursts} late, {lost:.1%} lost"
                print(f"{name}: {1000 * interval_s:.1f} ms, {shares}", flush=True)
                if late > 0.05:
                    break
            if late < 0.01:
                break


if __name__ == "__main__":
    main()
