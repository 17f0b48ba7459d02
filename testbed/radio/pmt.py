"""GNU Radio's serialised PMT, for the types that our messages use.

Python values stand for PMTs: None (nil), bool, str (symbol), int, float, tuple, dict with symbol
keys, bytes (u8vector) and ``Pair``. All numbers are big-endian.
"""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE = 0x00, 0x01, 0x02, 0x03, 0x04
_NIL, _PAIR, _DICT, _UNIFORM, _TUPLE, _INT64 = 0x06, 0x07, 0x09, 0x0A, 0x0C, 0x0D
_U8 = 0x00


class Pair(NamedTuple):
    """A cons cell. A PDU is a pair of a dictionary and a vector."""

    car: Any
    cdr: Any


def serialize(value: Any) -> bytes:
    """The bytes that ``pmt.deserialize_str`` turns into this value."""
    if value is None:
        return bytes([_NIL])
    if isinstance(value, bool):
        return bytes([_TRUE if value else _FALSE])
    if isinstance(value, str):
        text = value.encode()
        return struct.pack(">BH", _SYMBOL, len(text)) + text
    if isinstance(value, int):
        fits = -(2**31) <= value < 2**31
        return struct.pack(">Bi", _INT32, value) if fits else struct.pack(">Bq", _INT64, value)
    if isinstance(value, float):
        return struct.pack(">Bd", _DOUBLE, value)
    if isinstance(value, bytes):
        # After the length come the count of padding bytes, 1, and the padding.
        return struct.pack(">BBIBB", _UNIFORM, _U8, len(value), 1, 0) + value
    if isinstance(value, Pair):
        return b"".join([bytes([_PAIR]), serialize(value.car), serialize(value.cdr)])
    if isinstance(value, tuple):
        if not value:
            raise ValueError("GNU Radio 3.10 cannot read an empty tuple, and aborts on one.")
        return struct.pack(">BI", _TUPLE, len(value)) + b"".join(map(serialize, value))
    if isinstance(value, dict):
        newest_first = [bytes([_DICT]) + serialize(Pair(*item)) for item in reversed(value.items())]
        return b"".join([*newest_first, bytes([_NIL])])
    raise TypeError(f"A {type(value).__name__} has no PMT form.")
