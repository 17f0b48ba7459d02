"""The primitives against LAPACK, and how the kernels are compiled."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba import njit

from iaibc.kernels import buffers, matrices, three_streams
from iaibc.kernels.lanes import WIDTH, as_complex, as_real
from tests.helpers import ROOT


def columns(count, length, seed=0):
    parts = np.random.default_rng(seed).standard_normal((2, WIDTH, count, length))
    return parts[0] + 1j * parts[1]


def pack(a):
    return buffers.pack_complex(a + 0j)[0]


def unpack(buffer):
    return buffers.unpack_complex(buffer[None], WIDTH)


def gram(a, b):
    return a.conj() @ b.swapaxes(1, 2)


@pytest.mark.parametrize("dependent_lanes", [0, 3, WIDTH])
def test_project_out_keeps_what_the_pseudo_inverse_leaves(dependent_lanes):
    nulled, a = columns(3, 7), columns(4, 7, seed=1)
    nulled[:dependent_lanes, 1] = 2j * nulled[:dependent_lanes, 0]
    out = pack(a)
    run = njit(
        lambda v, a, out: matrices.project_out(as_complex(v), as_complex(a), as_complex(out))
    )
    length = run(pack(nulled), pack(a), out)
    rest, expected = unpack(out)[..., :length], a - a @ np.linalg.pinv(nulled, rcond=1e-10) @ nulled
    assert length == (5 if dependent_lanes else 4)
    np.testing.assert_allclose(gram(rest, rest), gram(expected, expected), atol=1e-12)


def test_complement_is_an_orthonormal_null_space():
    a, out = columns(5, 8), buffers.complex(3, 8)
    a[0, 0, 0] = 0  # A zero pivot.
    run = njit(
        lambda a, b, o: (matrices.complement(as_complex(a), as_real(b), as_complex(o)), 0)[1]
    )
    run(pack(a), buffers.real(5), out)
    np.testing.assert_allclose(gram(a, unpack(out)), 0, atol=1e-14)
    np.testing.assert_allclose(gram(unpack(out), unpack(out)) - np.eye(3), 0, atol=1e-14)


def test_invert_factors_the_pseudo_inverse():
    a = columns(4, 6)
    q, mix, weights = pack(a), pack(np.zeros((WIDTH, 4, 4))), buffers.real(4)
    njit(lambda a, m, w: matrices.invert(as_complex(a), as_complex(m), as_real(w)))(q, mix, weights)
    found = unpack(mix).conj() * weights.T[:, None] @ unpack(q)
    np.testing.assert_allclose(found, np.linalg.pinv(a.conj()).swapaxes(1, 2), atol=1e-13)


def test_orthonormalise_spans_each_run_and_zeroes_what_adds_nothing():
    a = columns(6, 5)
    a[0, 1] = 2j * a[0, 0]
    a[1, 4] = a[1, 3] + 1e-8 * a[1, 4]
    q = pack(a)
    njit(lambda a: matrices.orthonormalise(as_complex(a), 3))(q)
    runs, given = unpack(q).reshape(-1, 3, 5), a.reshape(-1, 3, 5)
    expected = np.tile(np.eye(3), (len(runs), 1, 1))
    expected[0, 1, 1] = 0
    np.testing.assert_allclose(gram(runs, runs), expected, atol=1e-14)
    np.testing.assert_allclose(gram(runs, given).mT @ runs, given, atol=1e-14)


@pytest.mark.parametrize(("length", "foreign"), [(3, 0), (5, 2), (8, 3)])
def test_three_streams_get_the_gains_of_zero_forcing_or_are_handed_back(length, foreign):
    own, out = columns(6, length), buffers.real(3, 2)
    nulled = np.linalg.qr(columns(3, length, seed=1).mT)[0].mT
    own[2, 4] = own[2, 3] + 1e-6 * own[2, 4]

    @njit
    def run(nulled, own, snr, out, work):
        own, work, snr = as_complex(own), as_complex(work), as_real(snr)
        three_streams.gram(own, work)
        nulled, least = as_complex(nulled)[:foreign], snr[0] * 1e-9
        return three_streams.score_three(nulled, own, snr, least, as_real(out), work)

    snr = buffers.pack_real(np.array([[1.0, 2.0, 3.0]]))[0]
    doubtful = run(pack(nulled), pack(own), snr, out, buffers.complex(5, 6))
    expected = np.empty((WIDTH, 2, 3))
    for candidate in range(2):
        seen = np.concatenate([nulled[:, :foreign], own[:, 3 * candidate :][:, :3]], axis=1)
        losses = np.sum(np.abs(np.linalg.pinv(seen)) ** 2, axis=1)[:, foreign:]
        expected[:, candidate] = [1, 2, 3] / losses
    expected[2, 1] = 0
    assert doubtful == 1
    np.testing.assert_allclose(out.T, expected, rtol=1e-11)


@pytest.mark.parametrize("shape", [(2, 5), (6, 9), (5, 3)])
def test_diagonalise_finds_the_singular_values(shape):
    a = columns(*shape)
    turned, rotation = pack(a), pack(np.tile(np.eye(shape[0]), (WIDTH, 1, 1)))
    njit(lambda a, r: matrices.diagonalise(as_complex(a), as_complex(r)))(turned, rotation)
    lengths = -np.sort(-np.linalg.norm(unpack(turned), axis=2))
    np.testing.assert_allclose(lengths[:, : min(shape)], np.linalg.svd(a, compute_uv=False))
    np.testing.assert_allclose(unpack(rotation) @ a, unpack(turned), atol=1e-13)


def test_kernels_compile_once_say_so_and_stay_inside_their_arrays(tmp_path):
    script = """
import iaibc
from tests.engine.oracle import feasible_networks
from tests.helpers import channels
for network in feasible_networks({}):
    for basis in ("svd", "paper"):
        assert iaibc.design(channels(network, 9), network, 30, basis=basis).ok.all()
    blocked = channels(network, 9)
    blocked[::2, : network.user_antennas[0], network.bs_antennas[0] :] = 0
    assert iaibc.design(blocked, network, 30, power="water-filling").ok.all()
    for method in ("max-sinr", "wmmse", "min-leakage", "natural"):
        more = dict(max_iterations=3, antenna_limit=0.2, precoder="regularised")
        assert iaibc.design(channels(network, 9), network, 30, method, **more).ok.all()
"""
    checked = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_BOUNDSCHECK": "1"}
    first, later = (
        subprocess.run(
            [sys.executable, "-c", script.format(networks)],
            env=checked,
            cwd=ROOT,
            capture_output=True,
            text=True,
        )
        for networks in (60, 3)
    )
    assert first.returncode == later.returncode == 0, first.stderr
    assert (first.stderr.count("Compiling"), later.stderr) == (1, "")
