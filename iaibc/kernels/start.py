"""Channels at a common scale, and a cold start, on lanes. The twin of ``start.survey``."""

from functools import lru_cache

import numpy as np

from iaibc.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from iaibc.closed_form.alignment import probe
from iaibc.iterative.start import Survey
from iaibc.kernels import buffers, streams
from iaibc.kernels.jit import CHANNELS, INTS, RESULTS, complexes, kernel, plain
from iaibc.kernels.lanes import WIDTH, as_complex, lanes, sqrt, where
from iaibc.kernels.matrices import diagonalise
from iaibc.kernels.transfer import read_matrix, write, write_matrix
from iaibc.kernels.vectors import combine, copy, norm2, normalise
from iaibc.network import Network
from iaibc.tolerances import MIN_GAIN, MIN_LINK_POWER


@kernel(
    *(CHANNELS, INTS, INTS, INTS, complexes(2), complexes(3), RESULTS),
    *(plain("float64", 1), plain("boolean", 1), complexes(3)),
)
def run(
    channels: ComplexArray,
    rows: IntArray,
    columns: IntArray,
    firsts: IntArray,
    probes: FloatArray,
    out: FloatArray,
    precoders: ComplexArray,
    powers: FloatArray,
    usable: BoolArray,
    scratch: FloatArray,
) -> None:
    """Load each block, and match each stream's precoder to a fixed combiner.

    Args:
        channels: ``[n, rx, tx]``.
        rows: see ``streams``.
        columns: see ``streams``.
        firsts: see ``streams``.
        probes: ``[streams, N]``, the combiners.
        out: ``[blocks, rx, tx]``, the conjugate of ``Survey.H``.
        precoders: ``[n, streams, M]``.
        powers: ``[n]``.
        usable: ``[n]``.
        scratch: ``[2, streams, M]``, zeros.
    """
    V, spare, blind = as_complex(scratch)[0], as_complex(scratch)[1], as_complex(probes)
    users = len(rows) - 1
    d = len(V) // users
    for block in range(len(out)):
        H, total, mean, ok = as_complex(out)[block], lanes(0.0), lanes(0.0), lanes(1.0)
        read_matrix(channels, block, True, 1.0, H)
        for row in range(len(H)):
            total += norm2(H[row]) * 0  # NaN if any is not finite.
        for bs in range(len(firsts) - 1):
            for user in range(firsts[bs] // d, firsts[bs + 1] // d):
                link, power = H[rows[user] : rows[user + 1], columns[bs] : columns[bs + 1]], total
                for row in range(len(link)):
                    power += norm2(link[row])
                power = power / (link.shape[0] * link.shape[1])
                mean, ok = mean + power / users, where(power > MIN_LINK_POWER, ok, 0.0)
        factor = where(ok > 0, 1 / sqrt(mean), 0.0)
        for row in range(len(H)):
            for column in range(H.shape[1]):
                H[row, column] = where(factor > 0, H[row, column] * factor, 0j)
        for bs in range(len(firsts) - 1):
            sent = H[:, columns[bs] : columns[bs + 1]]
            own = spare[: firsts[bs + 1] - firsts[bs], : sent.shape[1]]
            for s in range(len(own)):
                user = (firsts[bs] + s) // d
                combine(sent[rows[user] : rows[user + 1]], blind[firsts[bs] + s], own[s])
                normalise(own[s], 1 / len(own))
                copy(own[s], V[firsts[bs] + s])
            diagonalise(own, own[:, :0])
            rank, user = lanes(0.0), firsts[bs] // d
            for s in range(len(own)):
                rank += where(norm2(own[s]) > MIN_GAIN, 1.0, 0.0)
            most = min(own.shape[1], len(own) // d * min(rows[user + 1] - rows[user], d))
            ok = where(rank < most, 0.0, ok)
        write_matrix(precoders, block, V)
        write(powers, block, mean)
        write(usable, block, ok)


def survey(H: ComplexArray, network: Network) -> Survey:
    """See ``start.survey``. The channels stay in lanes, for ``iteration.iterate``."""
    n, shape = len(H), (network.total_streams, max(network.bs_antennas))
    scaled, scratch = buffers.complex(-(-n // WIDTH), *network.shape), buffers.complex(2, *shape)
    V, power, ok = np.empty((n, *shape), np.complex128), np.empty(n), np.empty(n, np.bool_)
    scratch.fill(0)
    run(H, *streams.edges(network), _probes(network), scaled, V, power, ok, scratch)
    return Survey(scaled, power, streams.split_precoders(V, network), ok)


@lru_cache(maxsize=16)
def _probes(network: Network) -> FloatArray:
    blind = [probe(K, N, d)[None].conj().mT for K, N, d in network.combiner_shapes]
    return np.asarray(buffers.pack_complex(streams.join_combiners(blind, 1, network))[0])
