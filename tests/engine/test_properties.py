"""Facts that hold for every feasible network."""

import numpy as np
import pytest

from iaibc import design, user_rates
from tests.engine.oracle import assert_aligned, feasible_networks, link
from tests.helpers import FIRST, SECOND, SMALLEST, channels

pytestmark = [
    pytest.mark.parametrize("network", [FIRST, SECOND, SMALLEST, *feasible_networks(60)], ids=str),
    pytest.mark.parametrize("basis", ["svd", "paper"]),
]


def test_the_design_is_aligned_within_the_power_limit(network, basis):
    H = channels(network, 3)
    for method in ("natural", "exact"):
        result = design(H, network, 30, method, basis=basis)
        assert_aligned(H, result, 30)
        again = user_rates(H, network, result.precoders, result.combiners, 30)
        np.testing.assert_allclose(again, result.rates, rtol=1e-10)


def test_ordering_never_lowers_the_criterion(network, basis):
    H = channels(network, 9, seed=1)
    for criterion, merit in (("sum-rate", np.sum), ("max-min", np.min)):
        natural, alternating, swaps, exact = (
            merit(
                design(H, network, 20, m, criterion, basis=basis, max_iterations=12).rates, axis=-1
            )
            for m in ("natural", "alternating", "swaps", "exact")
        )
        for between in (alternating, swaps):
            assert (natural <= between + 1e-9).all()
            assert (between <= exact + 1e-9).all()


def test_the_kernels_equal_the_reference(network, basis):
    H = channels(network, 2, seed=2)
    fast, plain = (
        design(H, network, 30, "exact", basis=basis, backend=b) for b in ("numba", "numpy")
    )
    assert_aligned(H, plain, 30)
    np.testing.assert_allclose(fast.rates, plain.rates, rtol=0, atol=1e-9)
    for field in ("orderings", "precoders", "combiners"):
        for ours, theirs in zip(getattr(fast, field), getattr(plain, field), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)


def test_any_one_cross_link_may_be_blocked_or_short_of_rank(network, basis):
    rng = np.random.default_rng(3)
    H = channels(network, 4, seed=3)
    for estimate in range(4 if network.cells > 1 else 0):
        cell, bs = rng.choice(network.cells, 2, replace=False)
        weak = link(H[estimate], network, cell, rng.integers(network.users[cell]), bs)
        rank = (0, 1, min(weak.shape) // 2, min(weak.shape) - 1)[estimate]
        u, s, vh = np.linalg.svd(weak)
        weak[...] = u[:, :rank] * s[:rank] @ vh[:rank]
    for backend, method in (("numba", "natural"), ("numba", "exact"), ("numpy", "natural")):
        assert_aligned(H, design(H, network, 30, method, basis=basis, backend=backend), 30)
        rounded = H.astype(np.complex64)  # Now the lost directions are 140 dB down, not absent.
        assert design(rounded, network, 30, method, basis=basis, backend=backend).ok.all()
