"""Work that the engine spares itself changes no result."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace

import numpy as np
import pytest

from iaibc import InputError, Method, Network, allocate, design, memory
from iaibc.arrays import frozen
from iaibc.baselines import joint
from iaibc.closed_form.reference import ReferenceBackend
from iaibc.engine import design_at_snrs
from iaibc.kernels import one_pass
from iaibc.kernels.backend import KernelBackend
from tests.engine.oracle import assert_aligned, feasible_networks, link
from tests.helpers import FIRST, ROOT, SECOND, SMALLEST, channels


def arrays(result):
    values = [getattr(result, field.name) for field in fields(result)]
    flat = [a for value in values for a in (value if isinstance(value, tuple) else [value])]
    return [a for a in flat if isinstance(a, np.ndarray)]


def assert_same(ours, theirs, tolerance=0):
    for a, b in zip(arrays(ours), arrays(theirs), strict=True):
        assert (a.shape, a.dtype) == (b.shape, b.dtype)
        np.testing.assert_allclose(a * 1, b * 1, rtol=tolerance, atol=tolerance)


def with_blocked_links(network, n):
    """Each estimate has its own, so that neighbouring lanes differ."""
    rng, H = np.random.default_rng(5), channels(network, n, seed=5)
    for estimate in H[1:]:
        cell, bs = rng.choice(network.cells, 2, replace=False)
        link(estimate, network, cell, rng.integers(network.users[cell]), bs)[...] = 0
    return H


@pytest.mark.parametrize(
    "method",
    [
        *("natural", "alternating", "exact", "slnr"),
        Method("multistart", max_iterations=6),
        Method("exact", criterion="max-min", group=2),
        Method("exact", power="water-filling", combiner="mmse"),
        Method("exact", power="max-min", backend="numpy"),
    ],
    ids=str,
)
def test_many_snrs_at_once_equal_each_alone(monkeypatch, method):
    monkeypatch.setattr("iaibc.engine._SNRS_AT_ONCE", 3)
    H, points = channels(FIRST, (2, 3)), [40, -5, 10, 20]
    H[0, 1] = np.nan
    for snr_db, found in zip(points, design_at_snrs(H, FIRST, points, method), strict=True):
        assert_same(found, design(H, FIRST, snr_db, method))


@pytest.mark.parametrize(
    "options", [{}, {"basis": "paper", "criterion": "max-min"}, {"power": "water-filling"}], ids=str
)
def test_the_one_pass_equals_its_steps_and_needs_none_of_them(monkeypatch, options):
    networks = [n for n in (FIRST, SECOND, *feasible_networks(60)) if one_pass.suits(allocate(n))]
    assert FIRST in networks and any(n.streams > 1 for n in networks)
    cases, method = [(channels(n, 11), n) for n in networks], Method("exact", **options)
    by_steps = [next(design_at_snrs(*case, [30], method)) for case in cases]
    monkeypatch.delattr(KernelBackend, "tabulate")
    for case, expected in zip(cases, by_steps, strict=True):
        assert_same(design(*case, 30, method), expected)


@pytest.mark.parametrize("fault", ["nan", "zeros", "rank one", "overflow"])
def test_the_one_pass_hands_back_what_it_cannot_do(fault):
    H = channels(FIRST, 19)
    if fault == "rank one":
        H[12] = np.outer(H[12, :, 0], H[12, 0])
    else:
        H[12] *= {"nan": np.nan, "zeros": 0, "overflow": 1e30}[fault]
    found = design(H, FIRST, 30, "exact")
    assert found.ok.sum() == 18 + (fault == "overflow")
    assert_same(found, next(design_at_snrs(H, FIRST, [30], "exact")))


def test_many_snrs_share_one_table_for_each_chunk(monkeypatch):
    sizes, tabulate = [], KernelBackend.tabulate
    monkeypatch.setattr(
        KernelBackend, "tabulate", lambda self, *a: sizes.append(self.n) or tabulate(self, *a)
    )
    H = channels(FIRST, 300)
    *_, last = design_at_snrs(H, FIRST, range(0, 55, 5), "exact")
    assert len(sizes) > 1
    assert sum(sizes) == len(H)
    assert_same(last, design(H, FIRST, 50, "exact"))


@pytest.mark.parametrize(
    "network", [n for n in (FIRST, SMALLEST, *feasible_networks(60)) if n.cells > 1], ids=str
)
def test_blocked_links_give_the_rates_of_the_reference(network):
    H = with_blocked_links(network, 3)
    fast, plain = (design(H, network, 30, "natural", backend=b) for b in ("numba", "numpy"))
    np.testing.assert_allclose(fast.rates, plain.rates, rtol=0, atol=1e-8)


@pytest.mark.parametrize("apart", [1e-2, 1e-4, 1e-6])
def test_two_users_with_nearly_one_channel_get_the_rates_of_the_reference(apart):
    H, cell = channels(FIRST, 3, seed=6), FIRST.users.index(3)
    for estimate in H:
        for bs in range(FIRST.cells):
            first, second = (link(estimate, FIRST, cell, user, bs) for user in range(2))
            second[...] = first + apart * second
    snr_db = 10 - 20 * np.log10(apart)  # So that their small gains count.
    fast, plain = (design(H, FIRST, snr_db, backend=b) for b in ("numba", "numpy"))
    np.testing.assert_allclose(fast.sum_rate, plain.sum_rate, rtol=1e-8)


def test_blocked_links_of_single_streams_stay_in_the_kernels(monkeypatch):
    monkeypatch.delattr(KernelBackend, "_realign")
    H = with_blocked_links(FIRST, 11)
    H[3, :10, 7:] = 0
    found = design(H, FIRST, 30, "exact")
    assert_aligned(H, found, 30)
    # A user that a BS misses may give one design in two slots, so the orderings can differ.
    plain = design(H, FIRST, 30, "exact", backend="numpy")
    assert_same(found, replace(plain, orderings=found.orderings), 1e-8)


@pytest.mark.parametrize("network", [FIRST, SECOND], ids=str)
@pytest.mark.parametrize("snr_db", [-200, -5, 10, 60])
def test_water_filling_in_the_kernels_equals_numpy(network, snr_db):
    H, allocation = channels(network, 8), allocate(network)
    H[2] = 0
    fast, plain = (kind(allocation, H, "svd") for kind in (KernelBackend, ReferenceBackend))
    gains = fast.tabulate(
        [fast.align(j, a.orderings[None]) for j, a in enumerate(allocation.layouts)]
    )
    streams, snr = network.total_streams, 10 ** (snr_db / 10)
    for weights in (None, np.ones(streams), np.arange(streams) // 4 * 0.7):
        for run in (network.streams, streams):
            np.testing.assert_allclose(
                fast.products(gains, snr, run, weights),
                plain.products(gains.swapaxes(0, 3), snr, run, weights),
                rtol=1e-12,
            )


@pytest.mark.parametrize("method", ["exact", "max-sinr"])
def test_a_result_does_not_depend_on_the_chunks_and_owns_its_arrays(monkeypatch, method):
    H = channels(FIRST, (3, 7))
    whole = design(H, FIRST, 30, method, max_iterations=4)
    kept = [a.copy() for a in arrays(whole)]
    monkeypatch.setattr("iaibc.batching.WORKSPACE", 1)
    assert_same(design(H, FIRST, 30, Method(method), max_iterations=np.int64(4)), whole, 1e-12)
    design(H[::-1], FIRST, 30, method, max_iterations=4)
    for before, after in zip(kept, arrays(whole), strict=True):
        np.testing.assert_array_equal(before, after)
        assert after.flags.c_contiguous
        assert after.flags.writeable


@pytest.mark.parametrize("backend", ["numba", "numpy"])
@pytest.mark.parametrize("method", ["max-sinr", "wmmse", "min-leakage"])
def test_a_warm_start_is_only_read(method, backend):
    H = channels(SMALLEST, 5)
    start = [frozen(V) for V in design(H, SMALLEST, 30).precoders]
    H[2] = np.nan
    found = design(H, SMALLEST, 30, method, start=start, max_iterations=1, backend=backend)
    assert found.ok.sum() == 4 and not any(map(np.shares_memory, found.precoders, start))


def test_callers_on_several_threads_keep_their_scratch_apart():
    batches = [channels(FIRST, 40, seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda H: design(H, FIRST, 30, threads=1), batches))
    for H, found in zip(batches, together, strict=True):
        assert_same(found, design(H, FIRST, 30))


@pytest.mark.parametrize("equal", [True, 1.0])
def test_a_bad_option_is_refused_after_an_equal_good_one(equal):
    H = channels(SMALLEST, 1)
    design(H, SMALLEST, 30, max_iterations=1)
    with pytest.raises(InputError, match="whole number"):
        design(H, SMALLEST, 30, max_iterations=equal)


@pytest.mark.parametrize("method", ["auto", "max-sinr", "min-leakage", "slnr"])
def test_a_network_too_large_for_the_memory_is_refused_with_its_need(monkeypatch, method):
    monkeypatch.setattr(memory, "obtainable", lambda: 4 * 10**9)
    network = Network.parse("(1,[1],1,4096/4096)")
    with pytest.raises(InputError, match=r"needs about 1\d\.\d GB, and .* can get 4\.0 GB"):
        design(np.broadcast_to(1j, network.shape), network, 30, method)


def test_the_joint_bound_is_refused_too(monkeypatch):
    monkeypatch.setattr(memory, "obtainable", lambda: 3 * 10**9)
    network = Network.parse("(1,[1],1,4096/4096)")
    with pytest.raises(InputError, match=r"needs about 3\.2 GB"):
        joint(np.zeros((0, *network.shape)), network, 30)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux is asked for its limits.")
def test_ulimit_counts_and_an_allocation_that_fails_is_explained():
    script = """
import resource, numpy, iaibc
network = iaibc.Network.parse("(1,[1],1,4096/4096)")
iaibc.design(numpy.ones((1, 1)), "(1,[1],1,1/1)", 30)
taken = iaibc.memory._sizes("/proc/self/status")["VmSize"]
resource.setrlimit(resource.RLIMIT_AS, (taken + 10**9,) * 2)
for _ in range(2):
    try:
        iaibc.design(numpy.broadcast_to(1j, network.shape), network, 30)
    except iaibc.InputError as error:
        print(error)
    iaibc.memory.require = lambda *_: None
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    foreseen, met = run.stdout.splitlines()
    assert "needs about" in foreseen
    assert "needs more than this process can get" in met
