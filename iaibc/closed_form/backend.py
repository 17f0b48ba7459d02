"""What the ordering searches need from the linear algebra, compiled or plain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from iaibc.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from iaibc.closed_form.allocation import Allocation
from iaibc.solution import Measured


@dataclass(frozen=True)
class Candidates:
    """Orderings of one cell with their combiners, in the form of the backend that made them."""

    count: int
    orderings: Any
    combiners: Any


class Ranking(NamedTuple):
    """The arguments of ``Backend.products`` that put designs in a criterion's order."""

    run: int
    weights: FloatArray | None


class Best(NamedTuple):
    """Each estimate's best design, and its places ``[cells, n]`` in ``Layout.orderings``."""

    picks: IntArray
    beamformers: Measured


class Backend(Protocol):
    """The closed form on n channel estimates.

    Attributes:
        usable: ``[n]``, False for an estimate that is not finite or lacks a serving link.
    """

    allocation: Allocation
    usable: BoolArray

    def __init__(self, allocation: Allocation, H: ComplexArray, basis: str) -> None:
        """Take stacked channels ``[n, rx, tx]``."""

    @staticmethod
    def workspace(allocation: Allocation) -> int:
        """About how many bytes it takes, however few the estimates."""

    def align(self, cell: int, orderings: IntArray) -> Candidates:
        """Find a cell's combiners for orderings ``[n or 1, count, K]``."""

    def tabulate(self, cells: Sequence[Candidates], bits: int = 64) -> FloatArray:
        """Each stream's gain in every combination of candidates; NaN if it is not carried.

        A gain is the SINR at an SNR of 1, so one table serves every SNR.
        With ``bits=32`` it may zero-force in single precision.

        Returns:
            ``[blocks, streams, designs, lanes]``. Estimate e is lane ``e % lanes`` of block
            ``e // lanes``. Designs count in C order, the last cell fastest.
        """

    def products(
        self, gains: FloatArray, snr: float, run: int, weights: FloatArray | None
    ) -> FloatArray:
        """``[n, designs]``, the least product of ``1 + SINR`` over runs of this many streams.

        It is 0 if a stream is not carried. With weights ``[streams]``, each BS water-fills first.
        """

    def beamform(
        self, cells: Sequence[Candidates], snr: float, picks: IntArray | None = None
    ) -> Measured:
        """Complete the design of the candidates ``picks[cells, n]``, or of each cell's only one."""


def by_estimate(blocks: FloatArray, n: int) -> FloatArray:
    """From ``[blocks, ..., lanes]`` to ``[n, ...]``."""
    return np.moveaxis(blocks, -1, 1).reshape(-1, *blocks.shape[1:-1])[:n]
