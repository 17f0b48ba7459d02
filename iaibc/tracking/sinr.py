"""What beamformers can be expected to achieve on a predicted channel."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from iaibc import backends
from iaibc.arrays import ComplexArray, FloatArray, IntArray, frozen
from iaibc.errors import InputError
from iaibc.network import Network, as_network
from iaibc.rates import linear_snr, stream_sinr
from iaibc.tracking.predictor import Prediction


def expected_sinr(
    prediction: Prediction,
    network: Network | str,
    precoders: Sequence[ComplexArray],
    combiners: Sequence[ComplexArray] | None,
    snr_db: float,
) -> FloatArray:
    """``stream_sinr`` on a prediction's channel, allowing for its error: ``[..., streams]``.

    Every other stream leaks through the error, which a user hears as so much more white noise.
    This takes the mean of that leakage, so the rate that it gives errs low. The other arguments
    are those of ``stream_sinr``.
    """
    network = as_network(network)
    H, error = network.check_channel(prediction.channel), np.asarray(prediction.error, float)
    shape = network.total_users, network.cells
    if error.shape[-2:] != shape or not np.all(error >= 0):
        raise InputError(
            f"The prediction's error must hold variances of at least 0, in the shape {shape}."
        )
    shapes = [np.shape(V)[-2:] for V in precoders]
    if shapes != network.precoder_shapes:
        raise InputError(
            f"The shapes of the precoders must end in {network.precoder_shapes}, not {shapes}."
        )
    sent = np.broadcast_arrays(*(np.sum(np.abs(V) ** 2, axis=(-2, -1)) for V in precoders))
    powers = np.stack(sent, axis=-1)
    leaked = np.einsum("...uc,...c->...u", error * _foreign_shares(network), powers)
    snr = linear_snr(snr_db)
    H = H * ((1 + snr * leaked) ** -0.5).take(_users_of_rows(network), axis=-1)[..., None]
    if not _is_one_band(H, network, precoders, combiners):
        return stream_sinr(H, network, precoders, combiners, snr_db)
    # A live loop waits for this.
    receive, H = backends.receiver("numba"), np.ascontiguousarray(H, np.complex128)
    found = receive(H, network, snr, precoders, combiners or [], False)
    return found.wanted / (found.leaked + 1)


def _is_one_band(
    H: ComplexArray,
    network: Network,
    precoders: Sequence[ComplexArray],
    combiners: Sequence[ComplexArray] | None,
) -> bool:
    """Whether all are plain finite arrays with one and the same leading axis."""
    arrays, shapes = [H, *precoders], [network.shape, *network.precoder_shapes]
    if combiners is not None:
        arrays, shapes = [*arrays, *combiners], [*shapes, *network.combiner_shapes]
    plain = isinstance(combiners, list | tuple | None) and all(
        type(a) is np.ndarray for a in arrays
    )
    return (
        plain
        and len(H) > 0
        and [a.shape for a in arrays] == [(len(H), *shape) for shape in shapes]
        and all(np.isfinite(a.sum()) for a in arrays)
    )


@lru_cache(maxsize=16)
def _foreign_shares(network: Network) -> FloatArray:
    """``[users, cells]``, the share of a BS's power that is not a stream's own.

    A stream's own error only changes its gain, which the user learns from pilots. Its share of the
    power is taken to be the mean.
    """
    own = np.eye(network.cells)[network.serving_bs] / np.multiply(network.users, network.streams)
    return frozen(1 - own)


@lru_cache(maxsize=16)
def _users_of_rows(network: Network) -> IntArray:
    return frozen(np.arange(network.total_users).repeat(np.diff(network.rx_edges)))
