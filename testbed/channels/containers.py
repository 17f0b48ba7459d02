"""Find the channel array in a .npy, .npz or .mat file. Nothing is unpickled."""

import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from iaibc import InputError

MAX_LOADED_ENTRIES = 2**28
"""The largest array read from a file that cannot be memory-mapped: 4 GiB of complex doubles."""

_MATLAB_NUMBERS = {"double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file, not yet read."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    mapped: bool = False
    matlab: bool = False


def read_array(path: Path, name: str | None = None) -> tuple[np.ndarray, Variable]:
    """The named array, or the only one with at least two axes longer than 1."""
    try:
        variable = _choose(_variables(path), name, path)
        if not variable.mapped and prod(variable.shape) > MAX_LOADED_ENTRIES:
            raise InputError(
                f"{variable.name!r} in {path} has shape {variable.shape}, past the limit of "
                f"{MAX_LOADED_ENTRIES:,} entries. Save it as .npy, which is read in parts."
            )
        return variable.load(), variable
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from error
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is truncated or corrupt ({error}). Save it again.") from error


def _variables(path: Path) -> list[Variable]:
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"\x93NUMPY"):
        array = np.load(path, mmap_mode="r")
        return [Variable("", array.shape, lambda: array, mapped=True)]
    if head.startswith(b"PK"):
        return _npz_variables(path)
    if head.startswith(b"MATLAB 5") and len(head) == 128:
        from scipy.io import loadmat, whosmat  # noqa: PLC0415 - slow to import

        def loader(name: str) -> Callable[[], np.ndarray]:
            return lambda: loadmat(path, variable_names=[name], appendmat=False)[name]

        listed = whosmat(path, appendmat=False)
        return [
            Variable(n, s, loader(n), matlab=True) for n, s, c in listed if c in _MATLAB_NUMBERS
        ]
    raise InputError(f"{path} is not a .npy, .npz or MATLAB (-v7) file.")


def _npz_variables(path: Path) -> list[Variable]:
    def loader(name: str) -> Callable[[], np.ndarray]:
        def load() -> np.ndarray:
            with np.load(path) as archive:
                return np.asarray(archive[name])

        return load

    variables = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                is_old = np.lib.format.read_magic(file) == (1, 0)
                read = (
                    np.lib.format.read_array_header_1_0
                    if is_old
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = read(file)
            if dtype.kind in "iufc":
                variables.append(Variable(member.removesuffix(".npy"), shape, loader(member)))
    return variables


def _choose(variables: list[Variable], name: str | None, path: Path) -> Variable:
    matrices = [v for v in variables if sum(n > 1 for n in v.shape) >= 2] or variables
    matches = matrices if name is None else [v for v in variables if v.name == name]
    if len(matches) == 1:
        return matches[0]
    if not variables:
        raise InputError(f"{path} holds no array of numbers.")
    problem = "holds several arrays" if name is None else f"has no array {name!r}"
    options = "\n".join(f"  --variable {v.name!r}   shape {v.shape}" for v in matrices)
    raise InputError(f"{path} {problem}. Choose one:\n{options}")
