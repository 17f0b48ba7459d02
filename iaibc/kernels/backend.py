"""The closed form on the compiled kernels: their buffers, and the order in which they run."""

from collections.abc import Sequence
from itertools import accumulate
from math import prod

import numpy as np

from iaibc.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from iaibc.closed_form.alignment import cell_combiners
from iaibc.closed_form.allocation import Allocation
from iaibc.closed_form.backend import Candidates
from iaibc.kernels import buffers, streams
from iaibc.kernels.combiners import align
from iaibc.kernels.gains import tabulator
from iaibc.kernels.lanes import WIDTH
from iaibc.kernels.links import load
from iaibc.kernels.plans import kernel_plan
from iaibc.kernels.precoders import beamform
from iaibc.kernels.products import multiply
from iaibc.solution import Measured
from iaibc.tolerances import LEAST_GRAM_GAIN


class KernelBackend:
    """See ``Backend``."""

    def __init__(self, allocation: Allocation, H: ComplexArray, basis: str) -> None:
        self.allocation, self.basis, self.n = allocation, basis, len(H)
        network = self.network = allocation.network
        self.blocks = -(-self.n // WIDTH)
        self.rotate = network.streams if basis == "svd" else 1
        self.plan = kernel_plan(allocation)
        self.scratch = self.plan.scratch()
        self.links = buffers.real(self.blocks, *network.shape, 2)
        self.powers = buffers.real(self.blocks, network.total_users, network.cells)
        self.usable: BoolArray = np.empty(self.n, np.bool_)
        edges = network.rx_edges, network.tx_edges, network.serving_bs
        load(H, *edges, self.links, self.powers, self.usable)
        self._joined: tuple[Sequence[Candidates], FloatArray, FloatArray] | None = None

    @staticmethod
    def workspace(allocation: Allocation) -> int:
        """The scratch, and the channels of one block."""
        return kernel_plan(allocation).scratch_bytes + 16 * WIDTH * prod(allocation.network.shape)

    def align(self, cell: int, orderings: IntArray) -> Candidates:
        """Combiners are complex lanes ``[blocks, count, K*d, N]``."""
        network, plan = self.network, self.plan.cells[cell]
        _, count, users = orderings.shape
        packed = buffers.real(self.blocks, count, users)
        U = buffers.real(self.blocks, count, *plan.probe.shape[:3])
        if align(
            self.links[:, network.rx_slices[cell]],
            self.powers[:, network.user_slices[cell]],
            network.tx_edges,
            cell,
            plan.joins,
            orderings,
            plan.probe,
            self.basis == "svd",
            plan.cuts,
            U,
            packed,
            self.scratch.chains,
            self.scratch.betas,
            np.empty(count, np.int64),
        ):
            doubtful = np.isnan(buffers.unpack_real(U[:, :, 0, 0, 0], self.n))
            each = np.broadcast_to(orderings, (self.n, count, users))
            self._realign(cell, each, doubtful & self.usable[:, None], U)
        return Candidates(count, packed, U)

    def _realign(self, cell: int, orderings: IntArray, doubtful: BoolArray, U: FloatArray) -> None:
        """Redo in NumPy the orderings that met a link short of rank, which needs real branches."""
        network = self.network
        estimates, candidates = np.nonzero(doubtful)
        users, N = network.users[cell], network.user_antennas[cell]
        step = max(1, 2**18 // (users * N) ** 2)
        for at in range(0, len(estimates), step):
            estimate, candidate = estimates[at : at + step], candidates[at : at + step]
            block, lane = np.divmod(estimate, WIDTH)
            parts = self.links[block, network.rx_slices[cell], :, :, lane]
            stacked = (parts[..., 0] + 1j * parts[..., 1]).reshape(len(block), users, N, -1)
            found = cell_combiners(
                [stacked[..., columns].swapaxes(2, 3) for columns in network.tx_slices],
                cell,
                self.allocation.layouts[cell],
                orderings[estimate, candidate],
                network.streams,
                self.basis,
            )
            found = found.swapaxes(2, 3).reshape(len(block), -1, N)
            U[block, candidate, :, :, :, lane] = np.stack([found.real, found.imag], axis=-1)

    def tabulate(self, cells: Sequence[Candidates], bits: int = 64) -> FloatArray:
        """One pass for each BS fills in its own streams."""
        network, counts = self.network, tuple(candidates.count for candidates in cells)
        table = buffers.real(self.blocks, network.total_streams, prod(counts))
        tabulator(bits)(
            self.links,
            self.powers,
            *self._join(cells),
            *self.plan.geometry,
            self.plan.visits(counts)[0],
            network.streams,
            self.rotate,
            LEAST_GRAM_GAIN[bits],
            table,
            self.scratch.seen[0],
            self.scratch.reals[0],
            *self.plan.table_scratch(counts, bits),
        )
        return table

    def products(
        self, gains: FloatArray, snr: float, run: int, weights: FloatArray | None
    ) -> FloatArray:
        """Without a pass through NumPy for each step."""
        network, out = self.network, np.empty((self.n, gains.shape[2]))
        fill = (network.equal_shares, False) if weights is None else (weights, True)
        multiply(gains, snr, network.stream_edges, *fill, run, out, self.scratch.reals)
        return out

    def beamform(
        self, cells: Sequence[Candidates], snr: float, picks: IntArray | None = None
    ) -> Measured:
        """Zero-force, then measure what every stream hears of the result."""
        network, scratch = self.network, self.scratch
        V = np.empty((self.n, *scratch.seen.shape[1:3]), np.complex128)
        U = np.empty((self.n, *scratch.combiners.shape[:2]), np.complex128)
        powers, ok = np.empty((2, self.n, network.total_streams)), np.empty(self.n, np.bool_)
        beamform(
            self.links,
            self.powers,
            *self._join(cells),
            *self.plan.geometry,
            np.array([0, *accumulate([candidates.count for candidates in cells])]),
            np.zeros((len(cells), 1), np.int64) if picks is None else picks,
            self.rotate,
            snr,
            V,
            U,
            powers,
            ok,
            scratch.seen,
            scratch.combiners,
            scratch.mix,
            scratch.reals,
        )
        found = streams.split_precoders(V, network), streams.split_combiners(U, network)
        return Measured(*found, powers[0], powers[1], ok)

    def _join(self, cells: Sequence[Candidates]) -> tuple[FloatArray, FloatArray]:
        """The combiners and orderings of all cells' candidates in turn, padded."""
        if self._joined is None or self._joined[0] is not cells:
            total, first = sum([candidates.count for candidates in cells]), 0
            U = buffers.real(self.blocks, total, *self.plan.candidate_shape, 2)
            orderings = buffers.real(self.blocks, total, max(self.network.users))
            for candidates in cells:
                _, count, own, antennas, _, _ = candidates.combiners.shape
                among, first = slice(first, first + count), first + count
                U[:, among, :own, :antennas] = candidates.combiners
                orderings[:, among, : candidates.orderings.shape[2]] = candidates.orderings
            self._joined = cells, U, orderings
        return self._joined[1:]
