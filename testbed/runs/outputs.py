"""Where results go. Nothing is overwritten unasked, and no file is left half written."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from iaibc import InputError


def fresh_folder(name: str) -> Path:
    """``results/NAME``, or the first of ``results/NAME-2``, ``-3``... that does not exist."""
    candidates = (Path("results", name if n == 1 else f"{name}-{n}") for n in count(1))
    return next(path for path in candidates if not path.exists())


def check_writable(*paths: Path, force: bool) -> None:
    """Refuse now, before the work, any path that could not take its result."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give --out a file name.")
        if path.exists() and not force:
            raise InputError(f"{path} exists. Choose another --out, or add --force to replace it.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {path}: {folder} is not a writable folder.")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, which becomes ``path`` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
