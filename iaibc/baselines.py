"""Reference curves: rates ``[..., users]`` in bit/s/Hz on channels ``H[..., rx, tx]``.

With an ``estimate``, the beamformers are designed for that and scored on ``H``.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from iaibc import memory
from iaibc.arrays import ComplexArray, FloatArray
from iaibc.closed_form.alignment import hermitian
from iaibc.engine import design
from iaibc.network import Network, as_network, require_own_streams
from iaibc.rates import linear_snr, loaded, user_rates
from iaibc.result import Design

_MAX_STEPS = 300
_SETTLED = 1e-5
_MATRICES = 12  # That the ascent holds at once.


def orthogonal(
    H: ArrayLike, network: Network | str, snr_db: float, estimate: ArrayLike | None = None
) -> FloatArray:
    """Cells take equal turns, each at a power of 1: the method "orthogonal", over all turns."""
    network = as_network(network)
    H = network.check_channel(H)
    rates = [
        cell.rates
        if estimate is None
        else user_rates(H[..., rows, columns], cell.network, cell.precoders, cell.combiners, snr_db)
        for cell, rows, columns in _single_cells(
            H if estimate is None else estimate, network, snr_db
        )
    ]
    return np.concatenate(rates, axis=-1) / network.cells


def per_cell_zf(
    H: ArrayLike, network: Network | str, snr_db: float, estimate: ArrayLike | None = None
) -> FloatArray:
    """All cells send at once and ignore each other: the method "per-cell-zf"."""
    known = H if estimate is None else estimate
    cells = [cell for cell, *_ in _single_cells(known, as_network(network), snr_db)]
    precoders, combiners = [c.precoders[0] for c in cells], [c.combiners[0] for c in cells]
    return user_rates(H, network, precoders, combiners, snr_db)


def joint(
    H: ArrayLike, network: Network | str, snr_db: float, estimate: ArrayLike | None = None
) -> FloatArray:
    """All base stations send as one, with dirty-paper coding and their powers pooled.

    The sum is the capacity ``max log2 det(I + snr sum_k H_k^H Q_k H_k)`` over ``sum_k tr Q_k <= C``
    of the dual uplink (Vishwanath, Jindal and Goldsmith, IEEE Trans. Inf. Theory, 2003), to about
    0.1%. No method's sum rate exceeds it. It ignores d and the ``estimate``. Its split among users
    is that of one coding order, and bounds nothing. A channel that is not finite gets 0.
    """
    network = as_network(network)
    H, gain = network.check_channel(H), np.sqrt(linear_snr(snr_db))
    memory.require(_MATRICES * 16 * max(network.shape) ** 2, network)
    flat = H.reshape(-1, *network.shape)
    rates = np.zeros((len(flat), network.total_users))
    step = max(1, 2**17 // max(network.shape) ** 2)
    for at in range(0, len(flat), step):
        rates[at : at + step] = _dual_uplink(flat[at : at + step].astype(complex) * gain, network)
    return rates.reshape(*H.shape[:-2], network.total_users)


BASELINES: dict[str, Callable[..., FloatArray]] = {
    "orthogonal": orthogonal,
    "per-cell-zf": per_cell_zf,
    "joint": joint,
}


def _single_cells(
    H: ArrayLike, network: Network, snr_db: float
) -> list[tuple[Design, slice, slice]]:
    channels = network.check_channel(H)
    require_own_streams(network, "orthogonal or per-cell-zf")
    return [
        (design(channels[..., r, c], network.part(network.serving_bs == cell), snr_db), r, c)
        for cell, (r, c) in enumerate(zip(network.rx_slices, network.tx_slices, strict=True))
    ]


def _dual_uplink(H: ComplexArray, network: Network) -> FloatArray:
    """Rates ``[n, users]`` at unit noise, by gradient ascent on the factors ``Q = B B^H``."""
    rx, power = network.shape[0], network.cells
    user = np.repeat(np.arange(network.total_users), np.diff(network.rx_edges))
    with np.errstate(all="ignore"):
        strength = np.sum(np.abs(H) ** 2, axis=(1, 2))
    moving = np.flatnonzero(np.isfinite(strength) & (strength > 0))
    B = np.tile(np.eye(rx, dtype=complex) * np.sqrt(power / rx), (len(moving), 1, 1))
    rates, one = np.zeros((len(H), network.total_users)), np.ones(())
    for step in range(_MAX_STEPS):
        h = H[moving]
        sent = hermitian(B) @ h
        if step % 5 == 0:
            # Cholesky's diagonal is the chain rule: users are decoded in turn.
            pivots = np.linalg.cholesky(loaded(sent @ hermitian(sent), one)).diagonal(0, 1, 2)
            now = np.add.reduceat(2 * np.log2(pivots.real), network.rx_edges[:-1], axis=1)
            rising = now.sum(axis=1) > rates[moving].sum(axis=1) * (1 + 5 * _SETTLED)
            rates[moving[rising]] = now[rising]
            moving, h, sent, B = moving[rising], h[rising], sent[rising], B[rising]
            if not len(moving):
                break
        gradient = h @ np.linalg.solve(loaded(hermitian(sent) @ sent, one), hermitian(sent))
        gradient *= user == user[:, None]
        # At the optimum the gradient is B times the water level, which this estimates.
        level = np.sum((B.conj() * gradient).real, axis=(1, 2), keepdims=True) / power
        B += gradient / level
        B *= np.sqrt(power) / np.linalg.norm(B, axis=(1, 2), keepdims=True)
    return rates
