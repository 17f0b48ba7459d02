"""Append estimates to a .npy file that is valid at every moment."""

import struct
from pathlib import Path
from typing import Self

import numpy as np

AXES = "time,freq,rx,tx"

_HEADER_BYTES = 128


class Recorder:
    """Each estimate is written before the header counts it, so even kill -9 leaves a trace.

    Args:
        path: the file, which is replaced.
        shape: ``(subcarriers, rx, tx)``.
    """

    def __init__(self, path: Path, shape: tuple[int, int, int]) -> None:
        self.path, self.steps = path, 0
        self._shape = shape
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("wb")
        self._write_header()

    def append(self, channel: np.ndarray) -> None:
        """Add one time step."""
        self._file.seek(0, 2)
        self._file.write(np.ascontiguousarray(channel, "<c8").data)
        self._file.flush()
        self.steps += 1
        self._write_header()

    def _write_header(self) -> None:
        # NumPy's own writer pads to a length of its choosing, and this one must never grow.
        fields = {"descr": "<c8", "fortran_order": False, "shape": (self.steps, *self._shape)}
        # The comment tells a reader that bytes after the array are a step that was cut off.
        text = f"{fields} # growing".ljust(_HEADER_BYTES - 11).encode() + b"\n"
        self._file.seek(0)
        self._file.write(np.lib.format.magic(1, 0) + struct.pack("<H", len(text)) + text)
        self._file.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
