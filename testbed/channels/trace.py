"""A recorded channel, read a few time steps at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from iaibc import InputError, Network
from iaibc.arrays import ComplexArray
from iaibc.network import as_network
from testbed.channels.axes import Stacked, parse_axes, stack
from testbed.channels.containers import read_array

_BLOCK_ENTRIES = 2**21


@dataclass(frozen=True)
class Trace:
    """Stacked channels over time and frequency.

    Attributes:
        network: the network whose ports they connect.
        fingerprint: changes when the file does.
        scale: the factor by which every amplitude in the file is multiplied.
    """

    network: Network
    _source: Stacked
    fingerprint: str
    scale: float = 1.0

    @property
    def steps(self) -> int:
        """Time steps."""
        return self._source.steps

    @property
    def subcarriers(self) -> int:
        """Subcarriers in each time step."""
        return self._source.subcarriers

    def read(self, start: int = 0, stop: int | None = None) -> ComplexArray:
        """Time steps from ``start`` up to ``stop``, scaled, as ``[time, freq, rx, tx]``."""
        H = self._source.read(*slice(start, stop).indices(self.steps)[:2])
        with np.errstate(invalid="ignore"):
            H *= self.scale
        return H

    def blocks(self) -> Iterator[tuple[int, ComplexArray]]:
        """The whole trace in parts of bounded size: each part's first step, and its channels."""
        rx, tx = self.network.shape
        steps = max(1, _BLOCK_ENTRIES // (self.subcarriers * rx * tx))
        for start in range(0, self.steps, steps):
            yield start, self.read(start, start + steps)

    def normalised(self) -> "Trace":
        """Scaled by one factor, so that the entries of serving links have mean power 1.

        Estimates that are zero or not finite have no say in the factor.
        """
        network = self.network
        total, estimates = 0.0, 0
        for _, H in self.blocks():
            finite = H[np.isfinite(H).all(axis=(2, 3))]
            serving = (network.links(finite, cell, cell) for cell in range(network.cells))
            power = np.sum([np.sum(np.abs(link) ** 2, axis=(1, 2, 3)) for link in serving], axis=0)
            total += power.sum()
            estimates += int(np.count_nonzero(power))
        if estimates == 0:
            return self
        entries = np.prod([network.users, network.user_antennas, network.bs_antennas], axis=0).sum()
        return replace(self, scale=self.scale * float(np.sqrt(estimates * entries / total)))


def open_trace(
    path: str | Path,
    network: Network | str,
    axes: str,
    *,
    select: str | None = None,
    variable: str | None = None,
) -> Trace:
    """Open a channel file, unscaled.

    Args:
        path: a .npy, .npz or .mat file.
        network: the network that it holds.
        axes: the name of each axis, such as ``"time,rx,tx"``.
        select: a part of the array, such as ``"tx=0:12,rx=0:16"``.
        variable: which array, where the file has several.
    """
    network, names = as_network(network), parse_axes(axes)
    array, found = read_array(Path(path), variable)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{path} holds {array.dtype}, not numbers.")
    if found.matlab:  # MATLAB drops trailing axes of length 1.
        array = array.reshape(array.shape + (1,) * (len(names) - array.ndim))
    status = Path(path).stat()
    fingerprint = f"{status.st_size}-{status.st_mtime_ns}"
    return Trace(network, stack(array, names, select, network), fingerprint)
