"""The speed targets, each as a ratio from one run.

python -m benchmarks.targets [RELEASE]

RELEASE is a checkout of commit f5e6dd0 with its own .venv. Without it, its rows are left out.
The blocks pass 2^20 samples a port. The release has no lean sounding, and always runs the full one.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from benchmarks.timing import processor
from iaibc import InputError
from testbed.grc.interpreter import find_python

_ROOT = Path(__file__).parents[1]
_JOBS = Path(__file__).with_name("target_jobs.py")


@dataclass(frozen=True)
class Row:
    """A job's time over that of another, or of the release's if there is no other.

    With ``gain`` it is the inverse times that number, and must be at least the target.
    """

    work: str
    job: str
    target: float | None
    other: str | None = None
    gain: float | None = None


ROWS = [
    Row("exact, 1024 channels", "1024", 4500, "textbook", gain=1024),
    Row("exact, 1024 channels", "1024", None),
    Row("exact, 48 channels", "48", 0.6),
    Row("48 channels of smallest", "smallest", 1 / 3),
    Row("exact with a blocked cross link", "blocked", 2, "1024"),
    Row("exact with water-filling and MMSE", "filled", 2, "1024"),
    Row("max-sinr, 5 iterations, 1024 channels", "max-sinr", 0.5),
    Row("Round trip through serve", "round trip", 0.5),
    Row("Sweep of exact, 11 SNR points", "11 points", 3, "1 point"),
    Row("User block", "user", 2, gain=1),
    Row("Base Station block", "base station", 2, gain=1),
    Row("User block, lean sounding", "lean user", 2, gain=1),
    Row("Base Station block, lean sounding", "lean base station", 2, gain=1),
    Row("exact, 4096 channels, 2 threads", "2 threads", 1.7, "1 thread", gain=1),
    Row("Bare arithmetic, 2 threads", "arithmetic twice", None, "arithmetic", gain=2),
]
_BLOCKS = ("user", "base station", "lean user", "lean base station")

Timer = Callable[[str], float]


def _worker(stack: ExitStack, python: str, root: Path, jobs: str, *more: str) -> tuple[Timer, str]:
    """A process that times jobs on the packages under root, and the first line that it prints."""
    code = f"import runpy; m = runpy.run_path({str(_JOBS)!r}); m['answer'](m[{jobs!r}])"
    alone = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    variables = {**os.environ, **alone, "PYTHONPATH": str(root), "PYTHONUNBUFFERED": "1"}
    pipe = subprocess.PIPE
    child = stack.enter_context(
        subprocess.Popen(
            [python, "-c", code, *more], cwd=root, env=variables, stdin=pipe, stdout=pipe, text=True
        )
    )

    def line() -> str:
        if child.stdout is None or not (text := child.stdout.readline()):
            sys.exit(f"The jobs in {root} stopped.")
        return text

    def seconds(job: str) -> float:
        print(job, file=child.stdin, flush=True)
        return float(line())

    return seconds, line()


def _environment(stack: ExitStack, python: str, root: Path, radio: str | None) -> Timer:
    engine, waveform = _worker(stack, python, root, "engine")
    blocks = _worker(stack, radio, root, "blocks", waveform)[0] if radio else engine
    return lambda job: (blocks if job in _BLOCKS else engine)(job)


def _report(row: Row, ours: Timer, theirs: Timer, rounds: int) -> None:
    """The two jobs take turns, so that a slow spell hits both alike. The first turn warms up."""
    pairs = [(ours(row.job), theirs(row.other or row.job)) for _ in range(rounds + 1)][1:]
    ratio = median(row.gain * b / a if row.gain else a / b for a, b in pairs)
    a_ms, b_ms = (1000 * median(times) for times in zip(*pairs, strict=True))
    verdict = ""
    if row.target is not None:
        met = ratio >= row.target if row.gain else ratio <= row.target
        verdict = f"{'>=' if row.gain else '<='} {row.target:<5.4g} {'met' if met else 'MISSED'}"
    against = f"{row.other or 'release':>10} {b_ms:7.2f} ms"
    kind = "speed" if row.gain else "time"
    print(f"{row.work:38} {a_ms:7.2f} ms, {against}: {kind:5} {ratio:7.2f} x {verdict}", flush=True)


def main() -> None:
    """Print every row."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", nargs="?", type=Path)
    parser.add_argument("--rounds", type=int, default=11, choices=range(1, 100), metavar="N")
    parser.add_argument("--rows", nargs="+", default=[""], help="only those with these words")
    arguments = parser.parse_args()
    release = arguments.release and arguments.release.absolute()
    if release and not (release / ".venv/bin/python").exists():
        parser.error(f"{release} has no .venv/bin/python. Run `make demo` there first.")
    try:
        radio = find_python() if release else None
    except InputError as error:
        radio = None
        print(f"The blocks are left out. {error}")
    print(processor(), flush=True)
    with ExitStack() as stack:
        ours = _environment(stack, sys.executable, _ROOT, radio)
        old = release and _environment(stack, str(release / ".venv/bin/python"), release, radio)
        for row in ROWS:
            wanted = any(word in row.work for word in arguments.rows)
            if wanted and (row.other or old) and (radio or row.job not in _BLOCKS):
                _report(row, ours, ours if row.other else old, arguments.rounds)


if __name__ == "__main__":
    main()
