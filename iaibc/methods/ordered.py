"""The closed form with user ordering, as a method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod

from iaibc import backends
from iaibc.batching import chunk_size
from iaibc.closed_form.allocation import Allocation
from iaibc.closed_form.feasibility import allocate, equal_allocations
from iaibc.closed_form.ordering import affordable_search
from iaibc.closed_form.scoring import product_ranking
from iaibc.closed_form.solver import solve, solved
from iaibc.finishing import finish
from iaibc.memory import covariance_workspace
from iaibc.methods.plan import Plan
from iaibc.solution import Estimates, Settings, Solution


def plan(settings: Settings) -> Plan:
    """Choose the allocations and the search, or refuse the network."""
    network, options = settings.network, settings.options
    allocations = equal_allocations(network) if options.search_allocations else (allocate(network),)
    search = affordable_search(
        settings.method, max(allocations, key=lambda a: a.distinct_orderings)
    )
    settings = replace(settings, method=search)
    backend = backends.closed_form(options.backend)
    mmse, regularise = options.combiner == "mmse", options.precoder == "regularised"
    backends.phases(options.backend)
    workspace = max(map(backend.workspace, allocations))
    if mmse or regularise or options.antenna_limit is not None:
        workspace = max(workspace, covariance_workspace(network, options.backend))
        backends.receiver(options.backend)

    one_pass = _one_pass(settings, allocations)

    def finished(estimates: Estimates) -> Solution:
        found = None if one_pass is None else one_pass(estimates)
        found = found or solve(backend, estimates, allocations, settings)
        final = finish(found.beamformers, estimates, settings, mmse=mmse, regularise=regularise)
        return found.having(final)

    designs = 1 if search == "natural" else min(allocations[0].distinct_orderings, 4096)
    most = chunk_size(designs * network.total_streams, network.shape)
    # With little work, threads would mostly wait for the interpreter.
    threaded = search in ("multistart", "swaps") or prod(settings.batch) >= most // 2
    return Plan(search, finished, most, threaded, allocations, workspace, one_pass is not None)


def _one_pass(
    settings: Settings, allocations: Sequence[Allocation]
) -> Callable[[Estimates], Solution | None] | None:
    """A quicker ``solve`` for the plainest exact searches. It may decline a chunk."""
    options, allocation, ranking = settings.options, allocations[0], product_ranking(settings)
    if settings.method != "exact" or not ranking or len(allocations) * settings.group_size > 1:
        return None
    if (search := backends.one_pass(options.backend, allocation)) is None:
        return None

    def attempt(estimates: Estimates) -> Solution | None:
        H = estimates.H
        if estimates.shared is not None or len(estimates.group_sizes) < len(H):
            return None
        best = search(allocation, H, options.basis, settings.snr, ranking)
        return None if best is None else solved(best, H, allocation, settings)

    return attempt
