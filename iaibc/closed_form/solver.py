"""The paper's design for one chunk of estimates: search, beamformers, power."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iaibc.arrays import ComplexArray
from iaibc.closed_form.allocation import Allocation
from iaibc.closed_form.backend import Backend, Best
from iaibc.closed_form.ordering import SEARCHES, improves
from iaibc.closed_form.scoring import Groundwork, Scorer
from iaibc.power import boosts
from iaibc.rates import measure
from iaibc.solution import Estimates, Measured, Settings, Solution, choose


def solve(
    backend_type: type[Backend],
    estimates: Estimates,
    allocations: Sequence[Allocation],
    settings: Settings,
) -> Solution:
    """The best design over the allocations."""
    best, best_score = None, np.empty(0)
    H, group_sizes, shared = estimates.H, estimates.group_sizes, estimates.shared
    tested = np.zeros(len(H), dtype=np.int64)
    for index, allocation in enumerate(allocations):
        known = None if shared is None else shared.get(allocation)
        if known is None:
            known = Groundwork(backend_type(allocation, H, settings.options.basis))
            if shared is not None:
                shared[allocation], known.tables = known, {}
        scorer = Scorer(known, settings, group_sizes)
        choice = SEARCHES[settings.method](scorer, settings.options.max_iterations)
        beamformers = scorer.beamform(choice.orderings, choice.picks)
        tested += scorer.each(choice.designs_tested)
        found = Solution(
            _share_power(beamformers, H, settings),
            list(map(scorer.each, choice.orderings)),
            np.array([index]).repeat(len(H)),
            tested,
            scorer.each(choice.iterations),
            scorer.each(choice.converged),
            scorer.each(choice.history),
        )
        if len(allocations) == 1:
            return found
        score = scorer.each(scorer.table([o[:, None] for o in choice.orderings])[:, 0])
        if best is None:
            best, best_score = found, score
        else:
            better = improves(score, best_score)
            best, best_score = choose(better, found, best), np.where(better, score, best_score)
    assert best is not None
    return replace(best, designs_tested=tested)


def solved(best: Best, H: ComplexArray, allocation: Allocation, settings: Settings) -> Solution:
    """What ``solve`` gives, from an exact search that is already done."""
    orderings = [own.orderings[p] for own, p in zip(allocation.layouts, best.picks, strict=True)]
    none = np.zeros(len(H), dtype=np.int64)
    how = none + allocation.distinct_orderings, none, none == 0, np.zeros((len(H), 0))
    return Solution(_share_power(best.beamformers, H, settings), orderings, none, *how)


def _share_power(found: Measured, H: ComplexArray, settings: Settings) -> Measured:
    if settings.options.power == "equal":
        return found
    network = settings.network
    factors = np.sqrt(boosts(found.wanted, network, settings.options.power, settings.weights))
    with np.errstate(all="ignore"):  # Estimates that are not ok hold anything.
        precoders = [
            V * factors[:, None, streams]
            for V, streams in zip(found.precoders, network.stream_slices, strict=True)
        ]
        wanted, leaked = found.wanted, found.leaked
        if settings.options.combiner != "mmse":  # New combiners are measured when they are made.
            wanted, leaked = measure(H, network, precoders, found.combiners, settings.snr)
    return Measured(precoders, found.combiners, wanted, leaked, found.ok)
