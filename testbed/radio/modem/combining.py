"""From a user's antennas to its streams: combiners, and what they let through."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from testbed.radio.waveform import Waveform

RECEIVERS = ("fixed", "lmmse")
"""The generation's combiners, or those that the user works out from the frame itself."""


def in_use(waveform: Waveform, precoder: np.ndarray) -> np.ndarray:
    """``[streams, subcarriers]`` of bool: where a BS's precoder carries its streams."""
    power = np.einsum("fms,fms->sf", precoder.conj(), precoder).real
    return np.asarray(power >= least_power(waveform))


def least_power(waveform: Waveform) -> float:
    """Of a stream that is in use on a subcarrier.

    An iterative design switches a stream off by letting its power fade, so that is anything under
    a thousandth of the BS's power and, at the design's SNR, a tenth of the noise.
    """
    return float(min(1e-3, 0.1 * 10 ** (-waveform.csi_snr_db / 10)))


def stream_gains(
    waveform: Waveform, channel: np.ndarray, precoders: Sequence[np.ndarray]
) -> np.ndarray:
    """``[subcarriers, N, streams of all cells]``, from a user's ``[subcarriers, N, tx]``."""
    parts = [channel[..., own] @ V for own, V in zip(waveform.tx_slices, precoders, strict=True)]
    return np.concatenate(parts, axis=2)


def lmmse(gains: np.ndarray, own: slice, noise: np.ndarray) -> np.ndarray:
    """The linear MMSE combiners ``[subcarriers, N, d]``, of length 1, or 0 where nothing arrives.

    Args:
        gains: from ``stream_gains``.
        own: the user's streams among them.
        noise: ``[N]``, each antenna's noise power, above 0.
    """
    covariance = gains @ gains.conj().swapaxes(1, 2) + np.diag(noise)
    combiners = np.linalg.solve(covariance, gains[..., own])
    return np.asarray(combiners / (np.linalg.norm(combiners, axis=1, keepdims=True) + 1e-300))


def disturbance(
    combiners: np.ndarray, gains: np.ndarray, own: slice, noise: np.ndarray
) -> np.ndarray:
    """``[d, subcarriers]``: the noise and the other streams that each combiner lets through."""
    heard = np.abs(combiners.conj().swapaxes(1, 2) @ gains) ** 2
    heard[:, range(combiners.shape[2]), range(own.start, own.stop)] = 0
    return np.asarray(heard.sum(axis=2) + noise @ np.abs(combiners) ** 2).T


def combine(combiners: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The streams' grid, from ``[subcarriers, N, d]`` and the antennas' grid."""
    weights = combiners.conj().transpose(2, 1, 0).astype(np.complex64)
    return np.asarray((weights[:, :, None] * grid).sum(axis=1))
