"""From an array with named axes to stacked channels ``[time, freq, rx, tx]``."""

import re
from dataclasses import dataclass
from math import prod

import numpy as np

from iaibc import InputError, Network
from iaibc.arrays import ComplexArray, IntArray
from iaibc.errors import require_choice

NAMES = ("time", "freq", "_", "rx", "tx", "user", "rx_ant", "bs", "tx_ant")

_RANGE = re.compile(r"(-?\d+)|(-?\d+)?:(-?\d+)?(?::([1-9]\d*))?")


@dataclass(frozen=True)
class Stacked:
    """A view of a file's array, which copies only the time steps that are read.

    Attributes:
        array: axes ``[time..., freq, rx axes..., tx axes...]``.
        time_axes: how many leading axes together count the time steps.
        rows: which of the flattened rx axes the network uses.
        columns: the same for the tx axes.
    """

    array: np.ndarray
    time_axes: int
    rows: IntArray
    columns: IntArray

    @property
    def steps(self) -> int:
        """Time steps."""
        return prod(self.array.shape[: self.time_axes])

    @property
    def subcarriers(self) -> int:
        """Subcarriers."""
        return int(self.array.shape[self.time_axes])

    def read(self, start: int, stop: int) -> ComplexArray:
        """``[time, freq, rx, tx]``, a new array."""
        steps = np.unravel_index(np.arange(start, stop), self.array.shape[: self.time_axes])
        part = self.array[steps]
        part = part.reshape(*part.shape[:2], prod(part.shape[2:4]), -1)
        return np.ascontiguousarray(part[:, :, self.rows[:, None], self.columns], np.complex128)


def parse_axes(text: str) -> list[str]:
    """Axis names from ``time,rx,tx``."""
    names = [name.strip().lower() for name in text.split(",")]
    for name in names:
        require_choice("axis", name, NAMES)
        if name not in ("time", "_") and names.count(name) > 1:
            raise InputError(f"--axes names {name} twice; only time and _ may repeat.")
    if sorted(set(names) - {"time", "freq", "_"}) not in (
        ["rx", "tx"],
        ["bs", "rx_ant", "tx_ant", "user"],
    ):
        raise InputError(
            f"--axes {text!r} must name either rx and tx, or user, rx_ant, bs and tx_ant."
        )
    return names


def stack(array: np.ndarray, names: list[str], select: str | None, network: Network) -> Stacked:
    """Apply a selection such as ``tx=0:12,rx=0:16`` and match the axes to the network."""
    described = f"The array has shape {array.shape}"
    if len(names) != array.ndim:
        raise InputError(
            f"{described}, which is {array.ndim} axes, but --axes names {len(names)}. "
            "Name each, using _ for an axis of length 1."
        )
    if array.size == 0:
        raise InputError(f"{described}: it is empty.")
    array = array[_selection(select, names, array.shape)]
    for name, length in zip(names, array.shape, strict=True):
        if name == "_" and length > 1:
            raise InputError(
                f"{described}, and the axis named _ has {length} entries. Name it time to use "
                "them all, or pick one with --select _=0."
            )
    if "rx" in names:
        needed = dict(zip(("rx", "tx"), network.shape, strict=True))
        rows, columns = map(np.arange, network.shape)
    else:
        N, M = max(network.user_antennas), max(network.bs_antennas)
        needed = {"user": network.total_users, "rx_ant": N, "bs": network.cells, "tx_ant": M}
        # Where cells differ, the smaller arrays are padded at the end.
        rows = np.flatnonzero(
            np.arange(N) < np.repeat(network.user_antennas, network.users)[:, None]
        )
        columns = np.flatnonzero(np.arange(M) < np.array(network.bs_antennas)[:, None])
    _check_lengths(dict(zip(names, array.shape, strict=True)), needed, network)

    order: list[int] = []
    receive = ("rx", "rx_ant") if "rx" in names else ("user", "rx_ant")
    names = list(names)
    for wanted in ("time", "freq", *receive, *(n for n in needed if n not in receive)):
        if wanted not in names:
            names.append(wanted)
            array = array[..., None]
        order += [axis for axis, name in enumerate(names) if name == wanted]
    order += [axis for axis, name in enumerate(names) if name == "_"]
    return Stacked(array.transpose(order), names.count("time"), rows, columns)


def _check_lengths(lengths: dict[str, int], needed: dict[str, int], network: Network) -> None:
    wrong = {name: n for name, n in needed.items() if lengths[name] != n}
    if not wrong:
        return
    remedy = "Check the order of --axes, and the network."
    if all(lengths[name] > n for name, n in wrong.items()):
        cuts = ",".join(f"{name}=0:{n}" for name, n in wrong.items())
        remedy += f" To use a part of the array, add --select {cuts}"
    want = ", ".join(f"{name}={n}" for name, n in needed.items())
    have = ", ".join(f"{name}={lengths[name]}" for name in needed)
    raise InputError(f"The network {network} needs {want}, but the array has {have}. {remedy}")


def _selection(text: str | None, names: list[str], shape: tuple[int, ...]) -> tuple[slice, ...]:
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
    return tuple(index)
