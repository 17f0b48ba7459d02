"""The criterion's value for many designs at once, in a bounded workspace."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import cast

import numpy as np

from iaibc.arrays import A, FloatArray, IntArray
from iaibc.closed_form.backend import Backend, Candidates, Ranking, by_estimate
from iaibc.options import PRECISIONS
from iaibc.power import boosts
from iaibc.rates import rates_from_sinr
from iaibc.solution import Measured, Settings

TABLE_ENTRIES = 2**20
"""SINRs held at once, over estimates, designs and streams."""

KEPT_ORDERINGS = 720
"""Up to this many, the combiners of all of a cell's orderings are kept."""

_TILE_SIDE = 64  # Orderings of one cell whose combiners are held at once.
_KEPT_TABLES = 4  # Of TABLE_ENTRIES each, for the next SNR.


@dataclass
class Groundwork:
    """What is known of a chunk whatever the SNR.

    Attributes:
        backend: holds the channels.
        tables: gains by the keys of their ``candidates``; None if no other SNR will ask.
        candidates: parts of a small cell's whole list, by the cell and the part's bytes.
    """

    backend: Backend
    tables: dict[tuple[tuple[int, bytes], ...], FloatArray] | None = None
    candidates: dict[tuple[int, bytes], Candidates] = field(default_factory=dict)


class Scorer:
    """Scores designs for groups of consecutive estimates. A group shares one ordering.

    A group's score is the criterion of its users' mean rates, and -inf if the design carries no
    estimate of the group.
    """

    def __init__(self, known: Groundwork, settings: Settings, group_sizes: IntArray) -> None:
        self.known, self.settings, self.group_sizes = known, settings, group_sizes
        backend = self.backend = known.backend
        self.criterion = settings.criterion
        self.network = backend.allocation.network
        self.layouts = backend.allocation.layouts
        self.groups = len(group_sizes)
        self._estimates = len(backend.usable)
        self._bits = PRECISIONS[settings.options.precision]
        self._latest: dict[int, tuple[IntArray, Candidates]] = {}
        self._whole: list[Candidates] | None = None

    def align(self, cell: int, orderings: IntArray) -> Candidates:
        """Combiners for orderings ``[groups or 1, count, K]``; a cell's latest are remembered.

        So are parts of a small cell's whole list, to which the searches keep coming back.
        """
        if key := self._key(cell, orderings):
            if key not in self.known.candidates:
                self.known.candidates[key] = self.backend.align(cell, orderings)
            return self.known.candidates[key]
        if cell not in self._latest or not np.array_equal(self._latest[cell][0], orderings):
            self._latest[cell] = orderings.copy(), self.backend.align(cell, self.each(orderings))
        return self._latest[cell][1]

    def tiles(self, orderings: Sequence[IntArray]) -> Iterator[tuple[list[range], FloatArray]]:
        """Score every combination of each cell's orderings ``[groups or 1, count, K]``.

        Yields:
            The candidates of each cell in one tile, and its scores ``[groups, designs]``.
        """
        for tile, gains in self._tables(orderings):
            products = self._products(gains)
            yield tile, self._score(gains) if products is None else _log2(products)

    def winners(
        self, orderings: Sequence[IntArray]
    ) -> Iterator[tuple[list[range], IntArray, FloatArray]]:
        """``tiles``, with only the ``highest`` of each. That spares most logarithms."""
        for tile, gains in self._tables(orderings):
            products = self._products(gains)
            winner, value = highest(self._score(gains) if products is None else products)
            yield tile, winner, value if products is None else _log2(value)

    def _tables(self, orderings: Sequence[IntArray]) -> Iterator[tuple[list[range], FloatArray]]:
        counts = [o.shape[1] for o in orderings]
        sides = [min(count, _TILE_SIDE) for count in counts]
        most = max(1, TABLE_ENTRIES // (self._estimates * self.network.total_streams))
        while prod(sides) > most:
            sides[sides.index(max(sides))] -= 1
        cuts = [
            [range(start, min(start + side, count)) for start in range(0, count, side)]
            for count, side in zip(counts, sides, strict=True)
        ]
        for tile in product(*cuts):
            parts = [o[:, r.start : r.stop] for o, r in zip(orderings, tile, strict=True)]
            yield list(tile), self._gains(parts)

    def table(self, orderings: Sequence[IntArray]) -> FloatArray:
        """The same scores in one array, ``[groups, designs]``, the last cell counting fastest."""
        counts = [o.shape[1] for o in orderings]
        table = np.empty((self.groups, *counts))
        for tile, scores in self.tiles(orderings):
            part = table[(slice(None), *(slice(r.start, r.stop) for r in tile))]
            part[...] = scores.reshape(part.shape)
        return table.reshape(self.groups, -1)

    def beamform(self, orderings: Sequence[IntArray], picks: IntArray | None) -> Measured:
        """The design with each cell's orderings ``[groups, K]``.

        ``picks[cells, groups]``, their places in the whole lists, may spare finding the combiners.
        """
        if picks is not None and self._whole is not None:
            return self.backend.beamform(self._whole, self.settings.snr, self.each(picks.T).T)
        cells = [self.backend.align(j, self.each(o[:, None])) for j, o in enumerate(orderings)]
        return self.backend.beamform(cells, self.settings.snr)

    def each(self, values: A) -> A:
        """From ``[groups, ...]`` to ``[estimates, ...]``. One for all groups stays one."""
        if self.groups == self._estimates or len(values) < self.groups:
            return values
        return cast(A, values.repeat(self.group_sizes, axis=0))

    def _key(self, cell: int, orderings: IntArray) -> tuple[int, bytes] | None:
        layout = self.layouts[cell]
        if layout.distinct <= KEPT_ORDERINGS and np.may_share_memory(orderings, layout.orderings):
            return cell, orderings.tobytes()
        return None

    def _gains(self, orderings: Sequence[IntArray]) -> FloatArray:
        """The backend's table, which other SNRs may share: it must not be written to."""
        cells = [self.align(*pair) for pair in enumerate(orderings)]
        keys = tuple(key for pair in enumerate(orderings) if (key := self._key(*pair)))
        if len(keys) < len(cells):
            return self.backend.tabulate(cells, self._bits)
        if all(c.count == layout.distinct for c, layout in zip(cells, self.layouts, strict=True)):
            self._whole = cells
        tables = self.known.tables
        if tables is not None and keys in tables:
            return tables[keys]
        gains = self.backend.tabulate(cells, self._bits)
        if tables is not None and (len(tables) + 1) * gains.size <= _KEPT_TABLES * TABLE_ENTRIES:
            tables[keys] = gains
        return gains

    def _products(self, gains: FloatArray) -> FloatArray | None:
        """2 to the power of each score, where products of ``1 + SINR`` can give that."""
        ranking = product_ranking(self.settings)
        if ranking is None or self.groups < self._estimates:
            return None
        products = self.backend.products(gains, self.settings.snr, *ranking)
        return products if products.max() < np.inf else None  # Many strong streams overflow.

    def _score(self, gains: FloatArray) -> FloatArray:
        network, snr, weights = self.network, self.settings.snr, self.settings.weights
        power = self.settings.options.power
        with np.errstate(over="ignore", invalid="ignore"):
            sinr = by_estimate(gains.swapaxes(1, 2), self._estimates) * snr
            if power != "equal":
                sinr *= boosts(sinr, network, power, weights)
        rates = rates_from_sinr(sinr, network)
        carried = np.isfinite(rates.sum(axis=-1))
        if self.groups < self._estimates:
            rates[~carried] = 0
            usable = np.add.reduceat(self.backend.usable, self._starts, dtype=np.int64)
            rates = np.add.reduceat(rates, self._starts) / np.maximum(usable, 1)[:, None, None]
            carried = np.logical_or.reduceat(carried, self._starts)
        scores = np.full(carried.shape, -np.inf)
        if carried.any():
            # A criterion of -inf still ranks above a design that does not work.
            scores[carried] = np.maximum(self.criterion.score(rates[carried]), np.finfo(float).min)
        return scores

    @cached_property
    def _starts(self) -> IntArray:
        return np.cumsum(self.group_sizes) - self.group_sizes


def product_ranking(settings: Settings) -> Ranking | None:
    """How products of ``1 + SINR`` rank a single estimate's designs, if they can."""
    network, fold, power = settings.network, settings.criterion.fold, settings.options.power
    if fold is None or power == "max-min":
        return None
    run = network.total_streams if fold is np.multiply else network.streams
    return Ranking(run, None if power == "equal" else settings.weights)


def highest(scores: FloatArray) -> tuple[IntArray, FloatArray]:
    """The place and the value of each row's highest."""
    winner = scores.argmax(axis=1)
    return winner, scores[np.arange(len(scores)), winner]


def _log2(products: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore"):
        return np.log2(products, out=products)
