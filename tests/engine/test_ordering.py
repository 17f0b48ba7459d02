"""The searches, against the textbook loop and independent results."""

from math import factorial

import numpy as np
import pytest

from benchmarks.textbook import all_rates
from iaibc import InputError, Method, Network, SearchTooLargeError, allocate, design
from iaibc.closed_form import scoring
from iaibc.engine import design_at_snrs
from iaibc.kernels.backend import KernelBackend
from iaibc.rates import rates_from_sinr
from tests.engine.oracle import assert_aligned, chen
from tests.helpers import FIRST, SECOND, channels, shared_file

FOURS = Network.parse("(3,[4,4,4],1,9,9,9/7,7,7)")
EIGHTS = Network.parse("(3,[8,8,8],1,17,17,17/15,15,15)")


@pytest.fixture(scope="module", params=[FIRST, SECOND], ids=str)
def textbook(request):
    """A network, channels, and the rates [channel, ordering, user] of every ordering."""
    network, H = request.param, channels(request.param, 5, seed=4)
    return network, H, np.array([list(all_rates(h, allocate(network), 30)) for h in H])


WEIGHTS = np.arange(1.0, 10)
CRITERIA = [
    ({"criterion": "sum-rate"}, lambda r: r.sum(-1)),
    ({"criterion": "max-min"}, lambda r: r.min(-1)),
    ({"criterion": "weighted-sum", "weights": WEIGHTS}, lambda r: r @ WEIGHTS),
    ({"criterion": lambda r: np.log(r).sum(axis=-1)}, lambda r: np.log(r).sum(-1)),
    ({"criterion": lambda r: -np.std(r)}, lambda r: -r.std(-1)),
    ({"criterion": lambda r: r[0]}, lambda r: r[..., 0]),
    ({"criterion": min}, lambda r: r.min(-1)),
]


@pytest.mark.parametrize(("options", "merit"), CRITERIA)
def test_exact_finds_the_textbook_optimum(textbook, options, merit):
    network, H, rates = textbook
    found = design(H, network, 30, "exact", **options)
    np.testing.assert_allclose(merit(found.rates), merit(rates).max(axis=1), rtol=0, atol=1e-9)


def test_natural_is_the_first_ordering(textbook):
    network, H, rates = textbook
    np.testing.assert_allclose(design(H, network, 30, "natural").rates, rates[:, 0], atol=1e-9)


@pytest.mark.parametrize("cap", [1, 2, 100])
@pytest.mark.parametrize(("options", "merit"), CRITERIA[:2])
def test_alternating_takes_the_steps_that_the_paper_describes(textbook, options, merit, cap):
    network, H, rates = textbook
    found = design(H, network, 30, "alternating", max_iterations=cap, **options)
    counts = [factorial(k) for k in network.users]
    for at, scores in enumerate(merit(rates)):
        history, tested = chen(scores.reshape(counts), counts, cap)
        assert (found.iterations[at], found.designs_tested[at]) == (len(history) - 1, tested)
        padded = np.pad(history, (0, found.history.shape[1] - len(history)), mode="edge")
        np.testing.assert_allclose(found.history[at], padded, rtol=0, atol=1e-9)
        assert merit(found.rates[at]) == pytest.approx(history[-1], abs=1e-9)


@pytest.mark.parametrize(("options", "merit"), CRITERIA[:2])
@pytest.mark.parametrize(("group", "parts"), [("band", [range(5)]), (2, [[0, 1], [2, 3], [4]])])
def test_a_group_gets_the_ordering_best_for_its_mean_rates(textbook, options, merit, group, parts):
    network, H, rates = textbook
    found = design(np.stack([H, H]), network, 30, "exact", group=group, **options)
    for part in map(list, parts):
        best = merit(rates[part].mean(axis=0)).argmax()
        np.testing.assert_allclose(found.rates[:, part], [rates[part, best]] * 2, atol=1e-9)


@pytest.mark.parametrize("method", ["alternating", "multistart", "swaps"])
def test_the_other_searches_also_hold_one_ordering_for_a_group(method):
    found = design(channels(FOURS, (2, 6)), FOURS, 30, method, group=3, max_iterations=9)
    for orderings in found.orderings:
        assert (np.diff(orderings.reshape(4, 3, 4), axis=1) == 0).all()
    by_group = found.sum_rate.reshape(4, 3).mean(axis=1)
    np.testing.assert_allclose(found.history[:, ::3, -1].ravel(), by_group)


@pytest.mark.parametrize("method", ["exact", "alternating", "multistart", "swaps"])
def test_reordering_the_users_as_reported_makes_the_natural_design_the_same(method):
    H = channels(FOURS, ())
    found = design(H, FOURS, 30, method)
    users = np.concatenate([4 * cell + o for cell, o in enumerate(found.orderings)])
    again = design(H.reshape(12, 7, 27)[users].reshape(H.shape), FOURS, 30, "natural")
    np.testing.assert_allclose(again.rates, found.rates[users], atol=1e-9)


@pytest.mark.parametrize("method", ["exact", "alternating"])
def test_a_small_workspace_changes_no_result(monkeypatch, method):
    H = channels(FOURS, 3)
    whole = design(H, FOURS, 30, method)
    monkeypatch.setattr(scoring, "TABLE_ENTRIES", 3 * 12 * 7)
    (tiled,) = design_at_snrs(H, FOURS, [30], method)  # Which never takes the one pass.
    np.testing.assert_array_equal(tiled.rates, whole.rates)


def test_alternating_without_the_whole_table_agrees_with_it(monkeypatch):
    H = channels(FOURS, 9)
    direct = design(H, FOURS, 30, "alternating")
    monkeypatch.setattr("iaibc.closed_form.ordering._WHOLE_TABLE_DESIGNS", 2000)
    np.testing.assert_allclose(design(H, FOURS, 30, "alternating").history, direct.history)


def test_a_product_that_overflows_still_finds_the_optimum():
    H = channels(FIRST, 4)
    usual, huge = (design(H, FIRST, snr_db, "exact") for snr_db in (150, 500))
    np.testing.assert_array_equal(huge.orderings, usual.orderings)


@pytest.mark.parametrize("name", ["equal_cells", "unequal_cells"])
def test_results_equal_an_independent_implementation(name):
    with np.load(shared_file(f"reference/{name}.npz")) as file:
        known = dict(file)
    network, H, snr_db = Network.parse(str(known["network"])), known["H"], float(known["snr_db"])
    for backend in ("numba", "numpy"):
        best = design(H, network, snr_db, "exact", backend=backend)
        fair = design(H, network, snr_db, "exact", "max-min", backend=backend)
        np.testing.assert_allclose(best.sum_rate, known["best_sum_rate"], rtol=0, atol=1e-8)
        np.testing.assert_allclose(fair.rates.min(-1), known["best_min_rate"], rtol=0, atol=1e-8)
    allocation = allocate(network)
    solver = KernelBackend(allocation, H, "svd")
    cells = [solver.align(j, layout.orderings[None]) for j, layout in enumerate(allocation.layouts)]
    sinr = solver.tabulate(cells).transpose(0, 3, 2, 1) * 10 ** (snr_db / 10)
    rates = rates_from_sinr(sinr, network)
    mean = rates.sum(axis=-1).mean(axis=-1).ravel()
    np.testing.assert_allclose(mean, known["mean_sum_rate"], rtol=0, atol=1e-8)


def test_a_search_too_large_is_refused_with_its_size_and_the_alternative():
    with pytest.raises(SearchTooLargeError, match=r'8,193,540,096,000 designs.*"alternating"'):
        design(channels(EIGHTS, 1), EIGHTS, 30, "exact")
    with pytest.raises(SearchTooLargeError, match=r'239,500,800 orderings.*"swaps"'):
        design(np.zeros((0, 864, 75)), "(3,[12,12,12],1,25,25,25/24,24,24)", 30, "alternating")


def test_auto_is_exact_where_it_can_be_and_searches_elsewhere():
    assert design(channels(FIRST, 1), FIRST, 30).method == "exact"
    H = channels(EIGHTS, 2)
    found = design(H, EIGHTS, 30, max_iterations=6)
    assert found.method == "swaps"
    assert_aligned(H, found, 30)
    assert (found.sum_rate > design(H, EIGHTS, 30, "natural").sum_rate).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exakt"}, "Did you mean 'exact'"),
        ({"criterion": "sum_rate"}, "Did you mean 'sum-rate'"),
        ({"criterion": "weighted-sum"}, "needs weights"),
        ({"criterion": "max-min", "weights": WEIGHTS}, "Weights need"),
        ({"power": "waterfilling"}, "Did you mean 'water-filling'"),
        ({"antenna_limit": 0}, "above 0"),
        ({"start": [np.ones((7, 3))]}, r"\(1, 7, 3\)"),
        ({"criterion": "weighted-sum", "weights": [1, 2]}, "Give 9 weights"),
        ({"criterion": "weighted-sum", "weights": -WEIGHTS}, "not negative"),
        ({"criterion": lambda r: r}, "one real number"),
        ({"criterion": lambda r: np.nan}, "gave NaN"),
        ({"basis": "qr"}, "svd, paper"),
        ({"backend": "cuda"}, "numba, numpy"),
        ({"group": 0}, "at least 1"),
        ({"group": "all"}, "band"),
        ({"max_iterations": 1.5}, "whole number"),
        ({"threads": 0}, "at least 1"),
        ({"snr_db": np.nan}, "one number of dB"),
        ({"snr_db": [10, 20]}, "one number of dB"),
    ],
)
def test_a_bad_argument_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        design(channels(FIRST, 1), FIRST, **{"snr_db": 30, **options})


def test_swaps_come_within_half_a_decibel_of_exact():
    H = channels(FOURS, 100)
    swaps, exact = design(H, FOURS, 30, "swaps"), design(H, FOURS, 29.5, "exact")
    assert swaps.sum_rate.mean() > exact.sum_rate.mean()
    assert swaps.converged.all()


@pytest.mark.parametrize("network", [FIRST, SECOND], ids=str)
@pytest.mark.parametrize("scale", [1, 1e-30])
def test_a_search_in_single_precision_loses_no_rate_and_no_alignment(network, scale):
    H, snr_db = scale * channels(network, 40), 30 - 20 * np.log10(scale)
    (single,) = design_at_snrs(H, network, [snr_db], Method("exact", precision="single"))
    assert_aligned(H, single, snr_db)
    np.testing.assert_allclose(single.sum_rate, design(H, network, snr_db).sum_rate, atol=1e-4)


def test_many_starts_come_within_half_a_decibel_of_exact_and_do_not_depend_on_the_batch():
    network = "(4,[4,4,3,3],1,12,12,11,11/10,10,8,8)"
    H = channels(network, 32)
    auto, exact = design(H, network, 30), design(H, network, 29.5, "exact")
    assert auto.method == "multistart" and auto.converged.all()
    assert auto.sum_rate.mean() > exact.sum_rate.mean()
    np.testing.assert_allclose(auto.history[:, -1], auto.sum_rate)
    np.testing.assert_allclose(design(H[5], network, 30).rates, auto.rates[5])
