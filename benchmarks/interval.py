"""The shortest interval between bursts that this machine keeps, on stand-in radios in real time.

    python -m benchmarks.interval [RIG ...]

The flowgraph and the server run as for a rig's real radios, with prediction and LMMSE receivers.
A burst is late if it misses its device, or if any user does not receive it with the beamformers
from the burst before. The users hear soundings that were made beforehand, so the emulated channel
costs no time.
"""

import logging
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from testbed.config import load_rig
from tests.flowgraphs.bench import lab, on_stand_ins, serving

BURSTS = 1000
RIGS = ("b210", "n310", "x410")
# Each is cut down to whole frames.
INTERVALS_MS = (20, 30, 35, 40, 45, 50, 60, 70, 80, 100, 120, 150, 200, 250)
ADVANCE = 0.25  # Of the interval.


def late_share(name: str, interval_s: float, bursts: int) -> float:
    """The share of bursts that are late."""
    with TemporaryDirectory() as folder:
        timing = interval_s, round(ADVANCE * interval_s, 4)
        path = lab(
            Path(folder), name, still=False, timing=timing, bursts=bursts, wall_clock=True, hosts=1
        )
        rig = load_rig(path)
        with serving(path) as server:
            log = on_stand_ins(path, server, [[]])
    step = rig.interval_frames
    first = step * next(event["from"] for event in log if isinstance(event, dict))
    fresh = Counter(r.frame for r in server.reports if r.generation == r.frame - step)
    frames = range(first, first + bursts * step, step)
    return sum(fresh[frame] < rig.network.total_users for frame in frames) / bursts


def main() -> None:
    """Try each rig's intervals, the shortest first, until fewer than 1% of bursts are late."""
    logging.getLogger("iaibc").setLevel(logging.ERROR)
    for name in sys.argv[1:] or RIGS:
        frame_s = load_rig(name).waveform.frame_s
        for frames in sorted({int(ms / 1000 / frame_s) for ms in INTERVALS_MS}):
            if (interval_s := frames * frame_s) * (1 - ADVANCE) < 2 * frame_s:
                continue  # No rig may be so fast.
            for bursts in (BURSTS // 10, BURSTS):  # A short run weeds out the hopeless.
                late = late_share(name, interval_s, bursts)
                print(
                    f"{name}: {1000 * interval_s:.1f} ms, {late:.1%} of {bursts} late", flush=True
                )
                if late > 0.02:
                    break
            if late < 0.01:
                break


if __name__ == "__main__":
    main()
