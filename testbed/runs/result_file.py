"""The HDF5 file of a replay."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import iaibc
from testbed.runs.outputs import writing

FORMAT = "iaibc-replay"
FORMAT_VERSION = 1


@contextmanager
def result_writer(
    path: Path, steps: int, settings: Mapping[str, Any]
) -> Iterator[Callable[[iaibc.Design, int], None]]:
    """Yields a function that stores a design with axes ``[time, freq]`` from a given step on."""
    with writing(path) as partial, h5py.File(partial, "w") as file:
        file.attrs["format"] = FORMAT
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["iaibc_version"] = iaibc.__version__
        file.attrs["settings"] = json.dumps(settings)

        def store(design: iaibc.Design, start: int) -> None:
            for name, values in _datasets(design).items():
                dataset = file.require_dataset(name, (steps, *values.shape[1:]), values.dtype)
                dataset[start : start + len(values)] = values

        yield store


def _datasets(design: iaibc.Design) -> dict[str, np.ndarray]:
    arrays = {name: getattr(design, name) for name in ("rates", "sinr", "leakage", "ok")}
    for name in ("precoders", "combiners", "orderings"):
        arrays |= {f"{name}/{cell}": values for cell, values in enumerate(getattr(design, name))}
    return arrays
