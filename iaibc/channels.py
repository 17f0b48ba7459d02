"""The paper's channel model."""

import numpy as np

from iaibc.arrays import ComplexArray
from iaibc.network import Network, as_network


def rayleigh(
    network: Network | str, batch: int | tuple[int, ...], rng: np.random.Generator
) -> ComplexArray:
    """Stacked channels ``[*batch, rx, tx]`` with i.i.d. complex Gaussian entries of power 1.

    Drawing a batch in parts from one generator gives the same channels as drawing it whole.
    """
    shape = (*np.atleast_1d(batch).astype(int), *as_network(network).shape)
    parts = rng.standard_normal((*shape, 2))
    parts *= np.sqrt(0.5)
    return parts.view(np.complex128)[..., 0]
