"""The wire format: one ZeroMQ frame is one PMT PDU, metadata and an array of complex64."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from testbed.radio import pmt

VERSION = 1


def encode(kind: str, generation: int, cell: int, values: np.ndarray, **extra: Any) -> bytes:
    """One frame.

    Args:
        kind: what the array is, such as "precoder" or "combiner".
        generation: the channel estimate that it belongs to, from 0.
        cell: the cell that it is for.
        values: the array, of any shape.
        extra: further metadata, which readers may ignore.
    """
    # Bytes, not a c32vector: GNU Radio has written those in three ways, and pads a short one.
    payload = np.asarray(values, dtype="<c8").tobytes()
    metadata = {
        "version": VERSION,
        "kind": kind,
        "generation": generation,
        "cell": cell,
        "shape": values.shape,
        "crc32": zlib.crc32(payload),
    }
    return pmt.serialize(pmt.Pair({**metadata, **extra}, payload))
