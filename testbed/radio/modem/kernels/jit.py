"""How the modem's kernels are compiled and kept."""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_SOURCES = sorted(Path(__file__).parents[1].glob("**/*.py"))
_DIGEST = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def primitive(function: F) -> F:
    """A step that only other compiled code calls."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """An entry point. It is compiled when first called, and kept on disk if that can be done."""
    with suppress(OSError, RuntimeError):
        # Numba keeps code beside its source, of which each flowgraph gets a new copy.
        function.__code__ = function.__code__.replace(co_filename=str(_anchor()))
        return cast(F, numba.njit(nogil=True, cache=True, **_OPTIONS)(function))
    return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


class _Typed(tuple):
    _numba_type_: Any


typeof_impl.register(_Typed)(lambda values, _context: values._numba_type_)


def table(make: F) -> F:
    """Keep the named tuples that a function makes, in a form that only kernels can read.

    They carry their type, which Numba 0.56 would take 80 us to work out in every call.
    """

    @lru_cache(maxsize=8)
    @wraps(make)
    def typed(key: Any) -> _Typed:
        values = _Typed(named := make(key))
        values._numba_type_ = numba.typeof(named)
        return values

    return cast(F, typed)


def _anchor() -> Path:
    """An empty file in the user's cache that stands for this version of the sources."""
    caches = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    folder = Path(caches or Path.home() / ".cache", "iaibc")
    path = folder / f"modem-{_DIGEST:08x}-numba-{numba.__version__}" / "kernels.py"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.open("a").close()  # Unlike a touch, this keeps its time.
    return path
