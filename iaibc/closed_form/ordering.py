"""The searches for a good user ordering."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations
from math import factorial

import numpy as np

from iaibc.arrays import BoolArray, FloatArray, IntArray
from iaibc.closed_form.allocation import Allocation
from iaibc.closed_form.scoring import KEPT_ORDERINGS, Scorer, highest
from iaibc.errors import SearchTooLargeError

MAX_EXACT_DESIGNS = 5_000_000
MAX_CELL_ORDERINGS = 100_000
AUTO_EXACT_DESIGNS = 20_000

_STARTS_AT_ONCE = 27  # More share more work, but resemble each other.
_WIDE_CELLS = 5
_WHOLE_TABLE_DESIGNS = 512  # Up to here, scoring every design once beats scoring a few often.


@dataclass(frozen=True)
class Choice:
    """What a search found for each group of estimates.

    Attributes:
        orderings: for each cell ``[groups, K]``, the user in each slot.
        designs_tested: ``[groups]``.
        iterations: ``[groups]``; 0 for a search that does not iterate.
        converged: ``[groups]``, whether it reached an ordering that its moves cannot improve.
        history: ``[groups, steps]``, the best J before and after each iteration; else no steps.
        picks: ``[cells, groups]``, the orderings' places in ``Layout.orderings``, if known.
    """

    orderings: list[IntArray]
    designs_tested: IntArray
    iterations: IntArray
    converged: BoolArray
    history: FloatArray
    picks: IntArray | None = None


def natural(scorer: Scorer, _max_iterations: int) -> Choice:
    """Users in the order given: the design before ordering."""
    return _direct_choice(_natural_orderings(scorer), tested=1)


def exact(scorer: Scorer, _max_iterations: int) -> Choice:
    """The best of all distinct orderings."""
    designs = scorer.backend.allocation.distinct_orderings
    if designs == 1:
        return _direct_choice(_natural_orderings(scorer), designs)
    best = np.full(scorer.groups, -np.inf)
    picks = np.zeros((len(scorer.layouts), scorer.groups), dtype=np.int64)
    for tile, winner, score in scorer.winners([own.orderings[None] for own in scorer.layouts]):
        better = score > best
        np.copyto(best, score, where=better)
        for cell, index in enumerate(np.unravel_index(winner, list(map(len, tile)))):
            np.copyto(picks[cell], tile[cell].start + index, where=better)
    orderings = [layout.orderings[p] for layout, p in zip(scorer.layouts, picks, strict=True)]
    return _direct_choice(orderings, designs, picks)


def alternating(scorer: Scorer, max_iterations: int) -> Choice:
    """Chen's algorithm: give each cell in turn its best ordering while the others keep theirs.

    It stops when C iterations in a row change nothing. Designs are counted by the paper's
    formula, 1 plus ``K_j!`` an iteration, although equal orderings are scored only once.
    """
    cells = len(scorer.layouts)
    picks = np.zeros((cells, scorer.groups), dtype=np.int64)
    scores_along = _cell_scores(scorer)
    unchanged = np.zeros(scorer.groups, dtype=np.int64)
    iterations = np.zeros(scorer.groups, dtype=np.int64)
    history: list[FloatArray] = []
    tested = [1]
    while len(tested) <= max_iterations and (running := unchanged < cells).any():
        cell = (len(tested) - 1) % cells
        scores = scores_along(cell, picks)
        history = history or [scores[:, 0]]
        winner, score = highest(scores)
        changed = running & improves(score, history[-1])
        picks[cell, changed] = winner[changed]
        history.append(np.where(changed, score, history[-1]))
        unchanged = np.where(changed, 0, unchanged + 1)
        iterations += running
        tested.append(min(tested[-1] + factorial(scorer.network.users[cell]), 2**63 - 1))
    orderings = [layout.orderings[p] for layout, p in zip(scorer.layouts, picks, strict=True)]
    designs = np.array(tested)[iterations]
    steps = np.stack(history, axis=-1)
    return Choice(orderings, designs, iterations, unchanged >= cells, steps, picks)


def swaps(scorer: Scorer, max_iterations: int) -> Choice:
    """Give each cell in turn its best exchange of two users, and start afresh when none helps.

    An iteration tests ``K (K - 1) / 2`` designs, not ``K!``. All iterations are spent.
    """
    cells = [cell for cell, layout in enumerate(scorer.layouts) if layout.distinct > 1]
    current, best = _natural_orderings(scorer), _natural_orderings(scorer)
    history = [scorer.table([o[:, None] for o in current])[:, 0]]
    # Every estimate draws on the same restarts, so its result does not depend on the batch.
    restarts = [
        np.argsort(np.random.default_rng(cell).random((max_iterations + 1, users)))
        for cell, users in enumerate(scorer.network.users)
    ]
    restarted = np.zeros(scorer.groups, dtype=np.int64)
    unchanged = np.zeros(scorer.groups, dtype=np.int64)
    tested = 1
    for iteration in range(max_iterations if cells else 0):
        cell = cells[iteration % len(cells)]
        candidates = [o[:, None] for o in current]
        candidates[cell] = current[cell][:, _exchanges(scorer.network.users[cell])]
        scores = scorer.table(candidates)
        tested += scores.shape[1]
        winner, score = highest(scores)
        changed = improves(score, scores[:, 0])
        current[cell][changed] = candidates[cell][changed, winner[changed]]
        record = improves(score, history[-1])
        history.append(np.where(record, score, history[-1]))
        unchanged = np.where(changed, 0, unchanged + 1)
        stuck = unchanged >= len(cells)
        for other in cells:
            best[other][record] = current[other][record]
            current[other][stuck] = restarts[other][restarted[stuck]]
        restarted += stuck
        unchanged[stuck] = 0
    counts = np.ones(scorer.groups, dtype=np.int64)
    steps, converged = counts * (len(history) - 1), (restarted > 0) | (not cells)
    return Choice(best, counts * tested, steps, converged, np.stack(history, axis=-1))


def multistart(scorer: Scorer, max_iterations: int) -> Choice:
    """Chen's algorithm from many starts, which share their projections.

    Each cell holds a shortlist of orderings, and every combination of them is a start. An
    iteration scores all orderings of one cell against all those combinations, and shortlists the
    best. When the other cells have had their turn without a gain, new shortlists are drawn.
    Its iterations are costly, so it runs a third of the budget.
    """
    every = [layout.orderings for layout in scorer.layouts]
    cells = [cell for cell, orderings in enumerate(every) if len(orderings) > 1]
    iterations = -(-max_iterations // 3) if cells else 0
    width = max(2, round(_STARTS_AT_ONCE ** (1 / max(len(cells) - 1, 1))))
    # Every estimate draws on the same starts, so its result does not depend on the batch.
    draws = [np.random.default_rng(cell) for cell in range(len(every))]
    starts = [
        np.array([rng.choice(len(o), min(width, len(o)), False) for _ in range(iterations + 1)])
        for rng, o in zip(draws, every, strict=True)
    ]
    for picks in starts:
        picks[0, 0] = 0  # The natural ordering, so that the result is never worse.
    shortlists = [picks[:1].repeat(scorer.groups, axis=0) for picks in starts]
    best = np.zeros((len(every), scorer.groups), dtype=np.int64)
    history = [scorer.table([o[None, :1] for o in every])[:, 0]]
    rows, reached, tested = np.arange(scorer.groups), history[0], 1
    restarted, unchanged = np.zeros((2, scorer.groups), dtype=np.int64)
    for iteration in range(iterations):
        cell = cells[iteration % len(cells)]
        # With many cells, only those that come next bring their whole shortlist.
        wide = np.roll(cells, -iteration - 1)[:_WIDE_CELLS]
        lists = [picks if j in wide else picks[:, :1] for j, picks in enumerate(shortlists)]
        candidates = [o[picks] for o, picks in zip(every, lists, strict=True)]
        candidates[cell] = every[cell][None]
        sizes = [c.shape[1] for c in candidates]
        scores = scorer.table(candidates)
        tested += scores.shape[1]
        winner, score = highest(scores)
        others = tuple(1 + j for j in range(len(every)) if j != cell)
        merit = scores.reshape(-1, *sizes).max(axis=others)
        shortlists[cell] = np.argsort(-merit, kind="stable")[:, :width]
        for other, index in enumerate(np.unravel_index(winner, sizes)):
            if other != cell:  # The best design comes first in every shortlist.
                picks = shortlists[other]
                picks[rows, 0], picks[rows, index] = picks[rows, index], picks[rows, 0]
        record = improves(score, history[-1])
        best[:, record] = [picks[record, 0] for picks in shortlists]
        history.append(np.where(record, score, history[-1]))
        unchanged = np.where(improves(score, reached), 0, unchanged + 1)
        stuck = unchanged >= len(cells) - 1
        restarted += stuck
        for picks, fresh in zip(shortlists, starts, strict=True):
            picks[stuck] = fresh[restarted[stuck]]
        reached = np.where(stuck, -np.inf, score)
    counts = np.ones(scorer.groups, dtype=np.int64)
    steps, converged = counts * (len(history) - 1), (restarted > 0) | (not cells)
    orderings = [o[picks] for o, picks in zip(every, best, strict=True)]
    return Choice(orderings, counts * tested, steps, converged, np.stack(history, axis=-1))


SEARCHES: dict[str, Callable[[Scorer, int], Choice]] = {
    "natural": natural,
    "alternating": alternating,
    "exact": exact,
    "multistart": multistart,
    "swaps": swaps,
}


def affordable_search(method: str, allocation: Allocation) -> str:
    """Resolve "auto", and refuse a search that would not finish."""
    designs = allocation.distinct_orderings
    largest = max(layout.distinct for layout in allocation.layouts)
    if method == "auto":
        if designs <= AUTO_EXACT_DESIGNS:
            return "exact"
        return "multistart" if largest <= KEPT_ORDERINGS else "swaps"
    if method == "exact" and designs > MAX_EXACT_DESIGNS:
        size = f"{count_text(designs)} designs an estimate (the limit is {MAX_EXACT_DESIGNS:,})"
    elif method in ("exact", "alternating", "multistart") and largest > MAX_CELL_ORDERINGS:
        size = f"{count_text(largest)} orderings of one cell (the limit is {MAX_CELL_ORDERINGS:,})"
    else:
        return method
    others = '"alternating", "swaps"' if largest <= MAX_CELL_ORDERINGS else '"swaps"'
    raise SearchTooLargeError(
        f"The {method} search on {allocation.network} is too large: it would test {size}. "
        f'Use the method {others} or "auto".'
    )


def count_text(count: int) -> str:
    """A count in full, or rounded once it is too long to read."""
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"


def _cell_scores(scorer: Scorer) -> Callable[[int, IntArray], FloatArray]:
    """A function that scores one cell's orderings, the others held at picks ``[cells, groups]``."""
    every = [layout.orderings for layout in scorer.layouts]

    def compute(cell: int, picks: IntArray) -> FloatArray:
        return scorer.table(
            [o[None] if j == cell else o[picks[j], None] for j, o in enumerate(every)]
        )

    if scorer.backend.allocation.distinct_orderings > _WHOLE_TABLE_DESIGNS:
        return compute
    table = scorer.table([o[None] for o in every])

    def look_up(cell: int, picks: IntArray) -> FloatArray:
        index = [np.arange(len(o)) if j == cell else picks[j, :, None] for j, o in enumerate(every)]
        designs = np.ravel_multi_index(tuple(index), list(map(len, every)))
        return table[np.arange(scorer.groups)[:, None], designs]

    return look_up


def _natural_orderings(scorer: Scorer) -> list[IntArray]:
    return [np.arange(users)[None].repeat(scorer.groups, 0) for users in scorer.network.users]


def _direct_choice(orderings: list[IntArray], tested: int, picks: IntArray | None = None) -> Choice:
    groups = len(orderings[0])
    none = np.zeros(groups, dtype=np.int64)
    return Choice(orderings, none + tested, none, none == 0, np.zeros((groups, 0)), picks)


def _exchanges(users: int) -> IntArray:
    """Permutations ``[1 + pairs, K]``: the identity, then each exchange of two slots."""
    rows = np.tile(np.arange(users), (1 + users * (users - 1) // 2, 1))
    for row, (a, b) in zip(rows[1:], combinations(range(users), 2), strict=True):
        row[a], row[b] = b, a
    return rows


def improves(score: FloatArray, current: FloatArray) -> BoolArray:
    """By more than rounding, so that equal designs never displace each other."""
    with np.errstate(over="ignore"):
        return score - 1e-12 * np.abs(score) > current
