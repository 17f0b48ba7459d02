"""Arrays laid out for the kernels. Estimate e is lane ``e % WIDTH`` of block ``e // WIDTH``."""

from ctypes import addressof, c_char
from math import prod

import numpy as np

from iaibc.arrays import ComplexArray, FloatArray
from iaibc.kernels.lanes import WIDTH

# glibc keeps freed memory only up to twice the largest block that it has yet seen freed. Showing
# it one this large, never touched, spares every chunk the page faults of a fresh workspace.
np.empty(30 * 2**20, dtype=np.uint8)


def real(*shape: int, bits: int = 64) -> FloatArray:
    """Uninitialised real lanes, ``[*shape, WIDTH]``, aligned as vector loads require."""
    memory = np.empty((prod(shape) + 1) * WIDTH)
    # The quickest way to an array's address; a chunk asks some eighty times.
    offset = -addressof(c_char.from_buffer(memory.data)) % (8 * WIDTH)
    return np.ndarray((*shape, WIDTH), np.float64 if bits == 64 else np.float32, memory, offset)


def complex(*shape: int, bits: int = 64) -> FloatArray:  # noqa: A001 - always used as buffers.complex
    """Uninitialised complex lanes, ``[*shape, 2, WIDTH]``."""
    return real(*shape, 2, bits=bits)


def copy(source: FloatArray, bits: int = 64) -> FloatArray:
    """A copy that is aligned too."""
    buffer = real(*source.shape[:-1], bits=bits)
    buffer[...] = source
    return buffer


def pack_real(values: np.ndarray) -> FloatArray:
    """From ``[n, ...]`` to ``[blocks, ..., WIDTH]``. Spare lanes repeat the last estimate."""
    blocks = -(-len(values) // WIDTH)
    buffer = real(blocks, *values.shape[1:])
    if len(values) == 1:
        buffer[...] = values[..., None]
        return buffer
    if len(values) % WIDTH:
        values = values.take(np.arange(blocks * WIDTH), axis=0, mode="clip")
    buffer.reshape(blocks, -1, WIDTH)[...] = values.reshape(blocks, WIDTH, -1).swapaxes(1, 2)
    return buffer


def pack_complex(values: ComplexArray) -> FloatArray:
    """From ``[n, ...]`` to ``[blocks, ..., 2, WIDTH]``."""
    return pack_real(values[..., None].view(np.float64))


def unpack_real(buffer: FloatArray, n: int) -> FloatArray:
    """From ``[blocks, ..., WIDTH]`` to ``[n, ...]``."""
    by_lane = buffer.reshape(len(buffer), -1, WIDTH).swapaxes(1, 2)
    return np.ascontiguousarray(by_lane).reshape(-1, *buffer.shape[1:-1])[:n]


def unpack_complex(buffer: FloatArray, n: int) -> ComplexArray:
    """From ``[blocks, ..., 2, WIDTH]`` to ``[n, ...]``."""
    return unpack_real(buffer, n).view(np.complex128)[..., 0]
