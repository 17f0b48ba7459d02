"""Which files a run writes. No two runs that are under way get the same ones."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from iaibc import InputError
from testbed import outputs
from testbed.jobs.store import ChunkStore, chunk_folder

try:
    import fcntl
except ImportError:  # Windows.
    fcntl = None  # type: ignore[assignment]

Out = str | Path | bool | None


class BusyError(InputError):
    """Another run is writing this result."""


@contextmanager
def claimed(result: Path) -> Iterator[None]:
    """Hold the folder of a result's chunks. The lock ends with the process, however that ends."""
    folder = chunk_folder(result)
    descriptor = _lock(folder, result)
    try:
        yield
    finally:
        with suppress(OSError):
            folder.rmdir()  # If it holds no chunks.
        if descriptor is not None:
            os.close(descriptor)


def _lock(folder: Path, result: Path) -> int | None:
    while fcntl is not None:
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):  # The run that held it has just removed it.
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if os.path.samestat(os.fstat(descriptor), folder.stat()):
                    return os.dup(descriptor)
            except BlockingIOError:
                raise BusyError(
                    f"Another run is writing {result}. Wait for it, or choose another `out`."
                ) from None
            except FileNotFoundError:
                raise
            except OSError:  # Some network file systems have no locks.
                break
            finally:
                os.close(descriptor)
    return None


def table_and_picture(out: str | Path, name: str) -> tuple[Path, Path]:
    """The two files of an ``out`` that names either of them, or their folder."""
    out = Path(out).expanduser()
    suffix = "" if out.is_dir() else out.suffix.lower()
    if suffix in (".csv", ".json", *outputs.PICTURES):
        picture = out if suffix in outputs.PICTURES else out.with_suffix(".png")
        return out.with_suffix(".csv"), picture
    folder = outputs.out_folder(out, "Give a folder or NAME.csv, and `plot` for a figure.")
    return folder / f"{name}.csv", folder / f"{name}.png"


def default_tables(name: str, settings: Mapping[str, Any]) -> Iterator[Path]:
    """For a run without a named file: tables under ``results`` with its chunks, then a new one."""
    for folder in sorted(Path("results").glob(f"{name}*/{name}.csv.chunks")):
        store = ChunkStore(folder, settings)
        if store.count() and not store.differences():
            yield folder.with_suffix("")
    yield outputs.fresh_folder(name) / f"{name}.csv"
