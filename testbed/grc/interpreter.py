"""Find the Python that GNU Radio was built for, which is seldom ours."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from iaibc import InputError
from testbed.grc.export import package_root

INSTALL = "apt-get install --no-install-recommends gnuradio python3-zmq python3-numba"

_TIMEOUT_S = 120
_TEST = "import zmq; from gnuradio import blocks; blocks.head.set_blkd_input_timer_value"


def find_python(given: str | None = None) -> str:
    """The interpreter given, or else the first that imports pyzmq and a recent GNU Radio."""
    tried = [given] if given else list(dict.fromkeys(_candidates()))
    for python in tried:
        with suppress(OSError, subprocess.SubprocessError):
            _output([python, "-c", _TEST])
            return os.path.abspath(shutil.which(python) or python)  # noqa: PTH100
    raise InputError(
        f"Cannot import GNU Radio (3.10.5 or later) and pyzmq in {' or '.join(tried)}. "
        f"Install them ({INSTALL}), or name their interpreter with --python."
    )


def probe(python: str, *addresses: str) -> Any:
    """What flowgraphs/probe.py finds: modules and versions, or devices if given addresses."""
    script = package_root() / "flowgraphs" / "probe.py"
    try:
        return json.loads(_output([python, str(script), *addresses]).splitlines()[-1])
    except (subprocess.SubprocessError, ValueError, IndexError) as error:
        detail = getattr(error, "stderr", None) or error
        raise InputError(f"GNU Radio's Python failed: {str(detail).strip()[-500:]}") from error


def environment(**first: Path) -> dict[str, str]:
    """Ours, with these folders at the head of these search paths."""
    # Idle BLAS threads spin, and take the cores from the other blocks.
    variables = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    for name, folder in first.items():
        variables[name] = os.pathsep.join(filter(None, [str(folder), os.environ.get(name)]))
    return variables


def _output(command: list[str]) -> str:
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        errors="replace",
        check=True,
        timeout=_TIMEOUT_S,
    ).stdout


def _candidates() -> Iterator[str]:
    if compiler := shutil.which("grcc"):
        with suppress(OSError, ValueError, IndexError), Path(compiler).open() as script:
            yield shlex.split(script.readline(1000).removeprefix("#!"))[-1]
        yield str(Path(compiler).with_name("python3"))
    yield from (sys.executable, "python3", "/usr/bin/python3")
