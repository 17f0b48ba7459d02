"""From what a cell's users hear to an estimate of each of their symbols.

``own`` is ``[user, d, streams]``, with a 1 where a stream of the network is a user's d-th.
"""

import numpy as np

from testbed.link import framework as fw
from testbed.link.air import Heard
from testbed.link.framework import Tensor, phy

_HOPELESS_SINR = 1e-9


def lmmse(heard: Heard, own: Tensor) -> Heard:
    """Combine each user's antennas by Sionna's LMMSE filter, which rejects all other streams."""
    # In double precision, and loaded at its rounding error: aligned interference leaves the
    # covariance singular but for the noise.
    gains = fw.cast(heard.gains, fw.complex128)
    strength = fw.total(fw.power(gains), (3, 4))[..., None]
    loaded = fw.cast(heard.noise, strength.dtype) + 1e-14 * strength
    identity = fw.tensor(np.eye(gains.shape[3]), fw.complex128)
    filters = phy.mimo.lmmse_matrix(
        gains, fw.scaled(identity, loaded[..., None]), precision="double"
    )
    W = fw.cast(fw.cast(own, fw.complex128) @ filters, heard.y.dtype)
    noise = fw.total(fw.power(W) * heard.noise[..., None, :], 4)
    return Heard(W @ heard.y, W @ heard.gains, noise)


def equalise(heard: Heard, own: Tensor, phantom: Tensor | float = 0.0) -> tuple[Tensor, Tensor]:
    """Undo each stream's own gain, where each port serves one stream.

    Args:
        heard: with one port for each of a user's streams.
        own: see the module.
        phantom: the interference that estimation noise alone puts into ``heard.gains``.

    Returns:
        Symbols ``[batch, freq, user, d, time]`` and the power of their error, ``[..., 1]``.
    """
    wanted = fw.total(fw.scaled(heard.gains, own), 4)
    leaked = fw.total(fw.power(heard.gains) * (1 - own), 4)
    noise = heard.noise + fw.relu(leaked - phantom)
    # A stream without power, or without a design, gives LLRs of 0 and no NaN.
    dead = fw.cast(fw.power(wanted) <= _HOPELESS_SINR * noise, noise.dtype)
    inverse = (1 - dead) / (fw.power(wanted) + dead)
    symbols = heard.y * fw.scaled(fw.conj(wanted), inverse)[..., None]
    return symbols, (noise * inverse + dead)[..., None]
