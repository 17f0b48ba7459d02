"""The textbook loop: one design at a time, with SVD null spaces and nothing shared.

It takes only the chains from the engine, so the tests also use it as an independent check. It
covers networks whose trees have no room to spare, as both of the paper's do.
"""

from collections.abc import Iterator, Sequence
from itertools import permutations, product

import numpy as np

from iaibc import Allocation
from iaibc.arrays import ComplexArray, FloatArray


def design_rates(
    H: ComplexArray, allocation: Allocation, orderings: Sequence[Sequence[int]], snr_db: float
) -> FloatArray:
    """Rates ``[users]`` in bit/s/Hz of one ordering on one channel ``[rx, tx]``, basis "svd"."""
    network = allocation.network
    d, cells = network.streams, range(network.cells)
    links = [[network.links(H, j, i).conj().swapaxes(1, 2) for i in cells] for j in cells]

    combiners: list[dict[int, ComplexArray]] = [{} for _ in cells]
    for j, layout in enumerate(allocation.layouts):
        N = network.user_antennas[j]
        for chain, slots in zip(layout.chains, layout.trees, strict=True):
            users = [orderings[j][slot] for slot in slots]
            equations = []
            for at, i in enumerate(chain):
                rows = np.zeros((network.bs_antennas[i], len(users) * N), dtype=np.complex128)
                rows[:, at * N : (at + 1) * N] = links[j][i][users[at]]
                rows[:, (at + 1) * N : (at + 2) * N] = -links[j][i][users[at + 1]]
                equations.append(rows)
            null = np.linalg.svd(np.vstack(equations))[2][-d:].conj().T
            for user, block in zip(users, null.reshape(-1, N, d), strict=True):
                combiners[j][user] = _orthonormal(block)

    rates = []
    for i in cells:
        own = [links[i][i][k] @ combiners[i][k] for k in range(network.users[i])]
        foreign = [
            links[j][i][orderings[j][group.start]] @ combiners[j][orderings[j][group.start]]
            for j in cells
            if j != i
            for group in allocation.layouts[j].groups(i)
        ]
        inverse = np.linalg.pinv(np.hstack(own + foreign).conj().T)
        for k, W in enumerate(own):
            channel = W.conj().T @ _orthonormal(inverse[:, k * d : (k + 1) * d])
            gains = np.abs(channel[0]) if d == 1 else np.linalg.svd(channel, compute_uv=False)
            rates.append(np.log2(1 + gains**2 * 10 ** (snr_db / 10) / (len(own) * d)).sum())
    return np.array(rates)


def all_rates(H: ComplexArray, allocation: Allocation, snr_db: float) -> Iterator[FloatArray]:
    """The rates of each of the ``K_1! ... K_C!`` orderings."""
    for orderings in product(*(permutations(range(k)) for k in allocation.network.users)):
        yield design_rates(H, allocation, orderings, snr_db)


def _orthonormal(a: ComplexArray) -> ComplexArray:
    return a / np.linalg.norm(a) if a.shape[1] == 1 else np.linalg.qr(a)[0]
