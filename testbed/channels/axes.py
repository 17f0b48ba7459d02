"""From an array with named axes to one with the standard axes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from iaibc import InputError
from iaibc.errors import require_choice
from testbed.channels.variable import COMPLEX, Index, Variable, joined, swapped

STANDARD = ("time", "freq", "user", "rx", "rx_ant", "bs", "tx", "tx_ant")
NAMES = (*STANDARD, "_", "re_im", "path")
REVERSED = {"rx": "tx", "tx": "rx", "rx_ant": "tx_ant", "tx_ant": "rx_ant"}
"""What the axes of an uplink are in the downlink."""

_RANGE = re.compile(r"(-?\d{1,18})|(-?\d{1,18})?:(-?\d{1,18})?(?::([1-9]\d{0,17}))?")


def parse_axes(text: str) -> tuple[str, ...]:
    """Axis names from ``time,rx,tx``."""
    names = tuple(re.split(r"\s*,\s*|\s+", text.lower().strip(" []()")))
    for name in names:
        require_choice("axis", name, NAMES)
        if name not in ("time", "_") and names.count(name) > 1:
            raise InputError(f"--axes names {name} twice; only time and _ may repeat.")
    if "path" in names and "freq" in names:
        raise InputError("--axes names both path and freq, but a channel is given by only one.")
    return names


def named(variable: Variable, names: tuple[str, ...]) -> Variable:
    """With these axes, to which an axis of real and imaginary parts is added where it is plain."""
    shape = variable.shape
    if not prod(shape):
        raise InputError(f"The array has shape {shape}: it is empty.")
    if len(shape) == len(names) + 1 and not variable.is_complex and "re_im" not in names:
        ends = {0: ("re_im", *names), -1: (*names, "re_im")}
        fitting = [axes for end, axes in ends.items() if shape[end] == 2]
        options = [f"--axes {','.join(axes)}" for axes in fitting]
        if len(fitting) == 2:
            raise InputError(
                f"Either end of shape {shape} could hold real and imaginary parts. Choose one:\n  "
                + "\n  ".join(options)
            )
        if fitting:
            names = fitting[0]
            variable = variable.noting(f"Taking real and imaginary parts as in {options[0]}.")
    if variable.matlab:  # It drops trailing axes of length 1, and gives a vector two axes.
        variable = variable.padded(len(names))
    if len(names) != len(variable.shape):
        raise InputError(
            f"The array has shape {shape}, which is {len(shape)} axes, but {','.join(names)} "
            f"names {len(names)}. Name each with --axes, using _ for an axis of length 1."
        )
    return replace(variable, axes=names)


def selected(variable: Variable, select: str | None) -> Index:
    """The part that a selection such as ``tx=0:12,rx=0:16`` keeps."""
    kept = _selection(select, variable.axes, variable.shape)
    for name, part in zip(variable.axes, kept, strict=True):
        if name == "_" and len(part) > 1:
            raise InputError(
                f"The array has shape {variable.shape}, and the axis named _ has {len(part)} "
                "entries. Name it time to use them all, or pick one with --select _=0."
            )
    return kept


def with_parts_joined(variable: Variable) -> Variable:
    """Complex, with its ``re_im`` axis, if it has one, cut to length 1 and named ``_``."""
    if "re_im" not in variable.axes:
        return variable
    at = variable.axes.index("re_im")
    if variable.shape[at] != 2 or variable.is_complex:
        raise InputError(
            f"The axis re_im must have length 2 in a real array, but this one is {variable.dtype} "
            f"of shape {variable.shape}."
        )

    def read(index: Index) -> np.ndarray:
        return joined(*np.split(variable.read(swapped(index, at, range(2))), 2, axis=at))

    shape, axes = swapped(variable.shape, at, 1), swapped(variable.axes, at, "_")
    return replace(variable, shape=shape, axes=axes, dtype=COMPLEX, read=read)


def downlink_names(names: Sequence[str], uplink: bool) -> tuple[str, ...]:
    """The names as the downlink has them; antennas that belong to no user or BS are stacked."""
    turned = [REVERSED.get(name, name) if uplink else name for name in names]
    for owner, side in (("user", "rx"), ("bs", "tx")):
        found = sorted(name for name in turned if name in (owner, side, f"{side}_ant"))
        if found == [f"{side}_ant"]:
            turned[turned.index(found[0])] = side
        elif found not in ([side], sorted([owner, f"{side}_ant"])):
            raise InputError(
                f"The axes {','.join(names)} must name either rx and tx, or user, rx_ant, bs and "
                "tx_ant." + (" In an uplink, rx_ant belongs to bs." if uplink else "")
            )
    return tuple(turned)


def standardised(variable: Variable, uplink: bool) -> Variable:
    """With axes in the order of ``STANDARD``, among them exactly one time and one freq."""
    names = downlink_names(variable.axes, uplink)
    times = [axis for axis, name in enumerate(names) if name == "time"]
    rest = [name for name in STANDARD[1:] if name in names or name == "freq"]
    order = [names.index(name) if name in names else None for name in rest]
    long = [axis for axis in times if variable.shape[axis] > 1]
    arranged = variable.rearranged([*long, *order] if long else [None, *order])
    return replace(_merged(arranged, max(1, len(long))), axes=("time", *rest))


def _merged(variable: Variable, count: int) -> Variable:
    """With its first axes as one."""
    if count == 1:
        return variable
    leading = variable.shape[:count]

    def read(index: Index) -> np.ndarray:
        steps, *rest = index
        runs = [steps] if steps.step == 1 else [range(step, step + 1) for step in steps]
        boxes = (box for run in runs for box in _boxes(leading, run.start, run.stop))
        parts = (variable.read((*box, *rest)) for box in boxes)
        return np.concatenate([part.reshape(-1, *part.shape[count:]) for part in parts])

    return replace(variable, shape=(prod(leading), *variable.shape[count:]), read=read)


def _boxes(shape: tuple[int, ...], start: int, stop: int) -> Iterator[Index]:
    """Rectangles that cover a range of the flattened axes, in order."""
    row = prod(shape[1:])
    while start < stop:
        at, within = divmod(start, row)
        if not within and stop - start >= row:
            yield (range(at, stop // row), *map(range, shape[1:]))
            start = stop - stop % row
        else:
            end = min(row, within + stop - start)
            yield from ((range(at, at + 1), *box) for box in _boxes(shape[1:], within, end))
            start += end - within


def _selection(text: str | None, names: Sequence[str], shape: tuple[int, ...]) -> Index:
    index = [slice(None)] * len(names)
    for item in text.split(",") if text else ():
        name, _, value = "".join(item.split()).lower().partition("=")
        match = _RANGE.fullmatch(value)
        if match is None:
            raise InputError(f"Cannot read --select {item!r}. Write, for example, tx=0:12,time=3.")
        require_choice("axis in --select", name, dict.fromkeys(names))
        axes = [a for a, n in enumerate(names) if n == name and shape[a] > 1] or [names.index(name)]
        if len(axes) > 1 or index[axes[0]] != slice(None):
            raise InputError(f"--select {name} is ambiguous: that name stands twice.")
        length = shape[axes[0]]
        single, start, stop, step = (None if g is None else int(g) for g in match.groups())
        cut = slice(start, stop, step) if single is None else slice(single, single + 1 or None)
        ends = [abs(end) for end in (cut.start, cut.stop) if end is not None]
        if max(ends, default=0) > length or not range(length)[cut]:
            raise InputError(
                f"--select {name}={value} is empty or out of range: that axis has {length} "
                "entries, counted from 0, and a range excludes its end."
            )
        index[axes[0]] = cut
    return tuple(range(n)[cut] for n, cut in zip(shape, index, strict=True))
