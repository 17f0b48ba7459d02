"""Rates without alignment, to compare with. Each BS zero-forces among its own users only."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from iaibc.arrays import FloatArray
from iaibc.engine import design
from iaibc.network import Network, as_network
from iaibc.rates import user_rates
from iaibc.result import Design


def orthogonal(H: ArrayLike, network: Network | str, snr_db: float) -> FloatArray:
    """Rates ``[..., users]`` in bit/s/Hz when cells take equal turns, each at a power of 1."""
    cells = _single_cells(H, as_network(network), snr_db)
    return np.concatenate([cell.rates for cell in cells], axis=-1) / len(cells)


def per_cell_zf(H: ArrayLike, network: Network | str, snr_db: float) -> FloatArray:
    """Rates ``[..., users]`` in bit/s/Hz when all cells send at once and ignore each other."""
    cells = _single_cells(H, as_network(network), snr_db)
    precoders, combiners = [c.precoders[0] for c in cells], [c.combiners[0] for c in cells]
    return user_rates(H, network, precoders, combiners, snr_db)


BASELINES: dict[str, Callable[[ArrayLike, Network | str, float], FloatArray]] = {
    "orthogonal": orthogonal,
    "per-cell-zf": per_cell_zf,
}


def _single_cells(H: ArrayLike, network: Network, snr_db: float) -> list[Design]:
    channels = network.check_channel(H)
    sizes = zip(network.users, network.bs_antennas, network.user_antennas, strict=True)
    return [
        design(channels[..., rows, columns], Network((k,), network.streams, (m,), (n,)), snr_db)
        for rows, columns, (k, m, n) in zip(
            network.rx_slices, network.tx_slices, sizes, strict=True
        )
    ]
