"""The paper's equation (2): what any beamformers achieve on any channel."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from iaibc.arrays import ComplexArray, FloatArray
from iaibc.errors import InputError
from iaibc.network import Network, as_network

MAX_SNR_DB = 3000  # 10^(SNR/10) must fit in a double.


def linear_snr(snr_db: float) -> float:
    """BS power over noise power, from decibels."""
    value = np.asarray(snr_db)
    if value.shape or value.dtype.kind not in "iuf" or not abs(value) <= MAX_SNR_DB:
        raise InputError(
            f"The SNR must be one number of dB between -{MAX_SNR_DB} and {MAX_SNR_DB}, "
            f"not {snr_db!r}."
        )
    return float(10 ** (float(value) / 10))


def end_to_end(
    H: ComplexArray,
    network: Network,
    precoders: Sequence[ComplexArray],
    combiners: Sequence[ComplexArray],
) -> ComplexArray:
    """``U^H H V`` as ``[..., streams, streams]``; row s is what stream s's combiner hears."""
    rows = []
    for cell, U in enumerate(combiners):
        heard = np.concatenate(
            [
                U.conj().swapaxes(-1, -2) @ network.links(H, cell, bs) @ V[..., None, :, :]
                for bs, V in enumerate(precoders)
            ],
            axis=-1,
        )
        streams = network.users[cell] * network.streams
        rows.append(heard.reshape(*heard.shape[:-3], streams, network.total_streams))
    return np.concatenate(rows, axis=-2)


def wanted_and_leaked(gains: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Each stream's own power and its interference, ``[..., streams]``, from ``end_to_end``."""
    power = np.abs(gains) ** 2
    # Masked, not subtracted: a subtraction would bury the leakage in rounding error.
    leaked = np.sum(power, axis=-1, where=~np.eye(power.shape[-1], dtype=bool))
    return np.diagonal(power, axis1=-2, axis2=-1).copy(), leaked


def measure(
    H: ComplexArray,
    network: Network,
    precoders: Sequence[ComplexArray],
    combiners: Sequence[ComplexArray],
    snr: float,
) -> tuple[FloatArray, FloatArray]:
    """Each stream's own power and its interference, ``[..., streams]``, times a linear SNR."""
    return wanted_and_leaked(end_to_end(H, network, precoders, combiners) * np.sqrt(snr))


def rates_from_sinr(sinr: FloatArray, network: Network) -> FloatArray:
    """Rates ``[..., users]`` in bit/s/Hz from linear SINRs ``[..., streams]``."""
    by_user = sinr.reshape(*sinr.shape[:-1], network.total_users, network.streams)
    rates: FloatArray = np.log1p(by_user).sum(axis=-1) / np.log(2)
    return rates


def user_rates(
    H: ArrayLike,
    network: Network | str,
    precoders: Sequence[ComplexArray],
    combiners: Sequence[ComplexArray],
    snr_db: float,
) -> FloatArray:
    """Rates ``[..., users]`` in bit/s/Hz of any beamformers, for example on a later channel.

    Args:
        H: stacked channel ``[..., rx, tx]``.
        network: its network.
        precoders: for each BS ``[..., M, K*d]``, power included.
        combiners: for each cell ``[..., K, N, d]``, of any norm.
        snr_db: a power of 1 over the noise power at one antenna.
    """
    network = as_network(network)
    H = network.check_channel(H)
    for name, arrays, expected in (
        ("precoders", precoders, network.precoder_shapes),
        ("combiners", combiners, network.combiner_shapes),
    ):
        shapes = [array.shape[-len(expected[0]) :] for array in arrays]
        if shapes != expected:
            raise InputError(f"The shapes of the {name} must end in {expected}, not {shapes}.")
    wanted, leaked = measure(H, network, precoders, combiners, 1)
    norms = [np.sum(np.abs(U) ** 2, axis=-2) for U in combiners]
    by_user = np.concatenate(norms, axis=-2)
    noise = by_user.reshape(*by_user.shape[:-2], network.total_streams) / linear_snr(snr_db)
    sinr = np.divide(wanted, leaked + noise, out=np.zeros_like(wanted), where=wanted != 0)
    return rates_from_sinr(sinr, network)
