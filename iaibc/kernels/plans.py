"""An allocation as the arrays that the kernels read, and their scratch, all made once."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from iaibc.arrays import FloatArray, IntArray
from iaibc.closed_form.alignment import probe
from iaibc.closed_form.allocation import Allocation
from iaibc.closed_form.layout import NO_LINK
from iaibc.kernels import buffers
from iaibc.kernels.lanes import WIDTH

KEPT_BYTES = 2**22


class Geometry(NamedTuple):
    """Index arrays. The first three end with the total.

    Attributes:
        rows: where each user's antennas begin in the stacked channel.
        columns: where each BS's do.
        users: each cell's first user.
        joins: ``Layout.joins`` of all cells in turn.
    """

    rows: IntArray
    columns: IntArray
    users: IntArray
    joins: IntArray


class Scratch(NamedTuple):
    """What the kernels use only while they run."""

    chains: FloatArray
    seen: FloatArray
    combiners: FloatArray
    mix: FloatArray
    reals: FloatArray
    betas: FloatArray


@dataclass(frozen=True)
class CellPlan:
    """One cell's arguments of ``combiners.align``.

    Attributes:
        joins: ``Layout.joins``, then ``NO_LINK``.
        probe: complex lanes ``[K*d, N]``.
        cuts: whether cutting a chain at a blocked link gives what ``alignment`` finds.
    """

    joins: IntArray
    probe: FloatArray
    cuts: bool


class KernelPlan:
    """All that depends on the allocation alone.

    Attributes:
        geometry: its index arrays.
        cells: the plan of each cell.
        candidate_shape: ``(K*d, N)`` that fits every cell.
        scratch_bytes: of one thread.
    """

    def __init__(self, allocation: Allocation) -> None:
        network, layouts = allocation.network, allocation.layouts
        d, M, streams = network.streams, max(network.bs_antennas), network.total_streams
        joins = np.array([bs for layout in layouts for bs in layout.joins])
        users = np.cumsum([0, *network.users])
        self.geometry = Geometry(network.rx_edges, network.tx_edges, users, joins)
        self.candidate_shape = own, antennas = max(network.users) * d, max(network.user_antennas)
        self.cells, self._sizes, height, length = [], [], 0, 0
        for layout, K, N in zip(layouts, network.users, network.user_antennas, strict=True):
            linked = [network.bs_antennas[bs] for bs in layout.joins if bs != NO_LINK]
            longest = max(map(len, layout.trees))
            widest = N + (longest - 1) * max(0, N - min(linked, default=N))
            height, length = max(height, widest, *linked), max(length, longest * max(N, M))
            blind = buffers.pack_complex(probe(K, N, d).reshape(1, K * d, N).conj())[0]
            cuts = d == 1 and all(m >= N for m in linked)
            self.cells.append(CellPlan(np.array([*layout.joins, NO_LINK]), blind, cuts))
            self._sizes.append([d * len(layout.groups(bs)) for bs in range(network.cells)])
        self._shapes = (
            *((4, 2, height, length, 2), (3, streams, M, 2), (streams, antennas, 2)),
            *((own, own, 2), (4, streams), (M,)),
        )
        self.scratch_bytes = 8 * WIDTH * sum(map(prod, self._shapes))
        self._kept, self._most_bs_antennas = threading.local(), M
        self.visits = lru_cache(maxsize=64)(self._visits)

    def scratch(self) -> Scratch:
        """This thread's own. It is kept for later calls unless it is large."""
        scratch: Scratch | None = getattr(self._kept, "scratch", None)
        if scratch is None:
            scratch = Scratch(*(buffers.real(*shape) for shape in self._shapes))
            if self.scratch_bytes <= KEPT_BYTES:
                self._kept.scratch = scratch
        return scratch

    def table_scratch(self, counts: tuple[int, ...], bits: int) -> tuple[np.ndarray, ...]:
        """The last four arguments of ``gains.tabulator``, for so many candidates of each cell."""
        cells, own = len(counts), self.candidate_shape[0]
        columns, wide = self.visits(counts)[1] + own, max(own, 3 * max(counts))
        return (
            buffers.complex(cells, columns, self._most_bs_antennas, bits=bits),
            buffers.complex(2, 2 + own, wide, bits=bits),
            buffers.real(4, wide),
            np.empty((2, cells), dtype=np.int64),
        )

    def _visits(self, counts: tuple[int, ...]) -> tuple[IntArray, int]:
        """The order in which each BS takes the cells, given how many candidates each has.

        Returns:
            ``[BS, 5, C]``: the cell, its first candidate, their count, the columns that the BS
            sees of each, and how far the next candidate moves the design's index. Then the most
            columns that any BS sees.
        """
        cells = range(len(counts))
        table = np.array(
            [
                # Cells with one candidate go first, where all designs share their projection.
                [
                    (j, sum(counts[:j]), counts[j], self._sizes[j][bs], prod(counts[j + 1 :]))
                    for j in sorted(cells, key=lambda j: (j == bs, counts[j] > 1))
                ]
                for bs in cells
            ]
        ).mT
        return table, int((table[:, 2] * table[:, 3]).sum(axis=1).max())


kernel_plan = lru_cache(maxsize=16)(KernelPlan)
