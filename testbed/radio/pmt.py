"""GNU Radio's serialised PMT, for the types that our messages use.

Python values stand for PMTs: None (nil), bool, str (symbol), int, float, tuple, dict with symbol
keys, bytes (u8vector) and ``Pair``. All numbers are big-endian.
"""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import Any, NamedTuple

_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE = 0x00, 0x01, 0x02, 0x03, 0x04
_NIL, _PAIR, _DICT, _UNIFORM, _TUPLE, _INT64 = 0x06, 0x07, 0x09, 0x0A, 0x0C, 0x0D
_VECTOR, _UINT64 = 0x08, 0x0B
_U8 = 0x00
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_NUMBERS = {
    _INT32: struct.Struct(">i"),
    _INT64: struct.Struct(">q"),
    _UINT64: struct.Struct(">Q"),
    _DOUBLE: struct.Struct(">d"),
}
_ENTRY_START = bytes([_DICT, _PAIR, _SYMBOL])

MAX_DEPTH = 8
MAX_VALUES = 8192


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
        return _u8_header(len(value)) + value
    if isinstance(value, Pair):
        return b"".join([bytes([_PAIR]), serialize(value.car), serialize(value.cdr)])
    if isinstance(value, tuple):
        if not value:
            raise ValueError("GNU Radio 3.10 cannot read an empty tuple, and aborts on one.")
        return struct.pack(">BI", _TUPLE, len(value)) + b"".join(map(serialize, value))
    if isinstance(value, dict):
        newest_first = [_entry(key) + serialize(item) for key, item in reversed(value.items())]
        return b"".join([*newest_first, bytes([_NIL])])
    raise TypeError(f"A {type(value).__name__} has no PMT form.")


def serialize_pdu(metadata: dict[str, Any], payload: memoryview) -> bytes:
    """``serialize(Pair(metadata, bytes(payload)))``, copying the payload only once."""
    return b"".join([bytes([_PAIR]), serialize(metadata), _u8_header(payload.nbytes), payload])


def deserialize(data: bytes | memoryview) -> Any:
    """The one value in ``data``. Vectors become tuples, and a u8vector a view into ``data``.

    Raises:
        ValueError: it is malformed, of another type, or past ``MAX_DEPTH`` or ``MAX_VALUES``.
    """
    reader = _Reader(memoryview(data))
    try:
        value, end = reader.read(0, MAX_DEPTH)
    except (IndexError, struct.error):
        raise ValueError("truncated") from None
    if end != len(data):
        raise ValueError("truncated" if end > len(data) else "bytes follow the value")
    return value


@lru_cache(maxsize=256)
def _entry(key: str) -> bytes:
    return bytes([_DICT, _PAIR]) + serialize(key)


def _u8_header(length: int) -> bytes:
    # After the length come the count of padding bytes, 1, and the padding.
    return struct.pack(">BBIBB", _UNIFORM, _U8, length, 1, 0)


class _Reader:
    def __init__(self, data: memoryview) -> None:
        self._data = data
        self._values = 0

    def read(self, at: int, depth: int) -> tuple[Any, int]:
        """The value at an offset, and the offset after it."""
        self._values += 1
        if depth == 0 or self._values > MAX_VALUES:
            raise ValueError("nested too deeply, or too many values")
        data = self._data
        tag = data[at]
        at += 1
        if tag in _NUMBERS:
            number = _NUMBERS[tag]
            return number.unpack_from(data, at)[0], at + number.size
        if tag == _SYMBOL:
            return self._symbol(at)
        if tag in _CONSTANTS:
            return _CONSTANTS[tag], at
        if tag == _DICT:
            return self._dictionary(at - 1, depth)
        if tag == _PAIR:
            car, at = self.read(at, depth - 1)
            cdr, at = self.read(at, depth - 1)
            return Pair(car, cdr), at
        if tag in (_TUPLE, _VECTOR):
            (count,), at = struct.unpack_from(">I", data, at), at + 4
            items = []
            for _ in range(count):
                item, at = self.read(at, depth - 1)
                items.append(item)
            return tuple(items), at
        if tag == _UNIFORM and data[at] == _U8:
            length, padding = struct.unpack_from(">IB", data, at + 1)
            at += 6 + padding
            return data[at : at + length], at + length
        raise ValueError(f"unsupported type {tag:#04x}")

    def _symbol(self, at: int) -> tuple[str, int]:
        end = at + 2 + (self._data[at] << 8 | self._data[at + 1])
        return str(self._data[at + 2 : end], "utf-8"), end

    def _dictionary(self, at: int, depth: int) -> tuple[dict[str, Any], int]:
        entries: dict[str, Any] = {}
        while self._data[at : at + 3] == _ENTRY_START:
            key, at = self._symbol(at + 3)
            value, at = self.read(at, depth - 1)
            entries.setdefault(key, value)
        if self._data[at] != _NIL:
            raise ValueError("malformed dictionary")
        return entries, at + 1
