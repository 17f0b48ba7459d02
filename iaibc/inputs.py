"""Checks of those arguments of ``design`` that describe one call rather than a method."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from iaibc.arrays import BoolArray, ComplexArray, FloatArray
from iaibc.errors import InputError
from iaibc.network import Network
from iaibc.result import Design


def start_precoders(
    start: Design | Sequence[ArrayLike], network: Network, batch: tuple[int, ...]
) -> list[ComplexArray]:
    """For each BS ``[*batch, M, K*d]``."""
    shapes = [(*batch, *shape) for shape in network.precoder_shapes]
    try:
        given = [np.asarray(V) for V in (start.precoders if isinstance(start, Design) else start)]
        if [V.shape[-2:] for V in given] == network.precoder_shapes and all(
            np.isfinite(V).all() for V in given
        ):
            pairs = zip(given, shapes, strict=True)
            return [V if V.shape == shape else np.broadcast_to(V, shape) for V, shape in pairs]
    except (TypeError, ValueError):
        pass
    raise InputError(f"start must be a Design, or finite precoders, with the shapes {shapes}.")


def active_users(active: ArrayLike, network: Network) -> BoolArray:
    """``[users]``. Numbers are refused: they could be meant as indices."""
    array = _broadcast(active, (network.total_users,), "b")
    if array is None or np.shape(active) != array.shape:
        raise InputError(
            f"`active` must be True or False for each of {network.total_users} users, "
            f"not {active!r}."
        )
    return array


def error_variances(error: ArrayLike, network: Network, batch: tuple[int, ...]) -> FloatArray:
    """``[*batch, users, cells]``. One that is not finite flags its estimate."""
    links = network.total_users, network.cells
    array = _broadcast(error, (*batch, *links), "iuf")
    # One axis alone could be the users' or the cells'.
    if array is None or np.ndim(error) == 1 or (array < 0).any():
        raise InputError(
            "`error` must hold variances that are not negative: one number, or one for each link, "
            f"as [users, cells] = {list(links)}. Leading axes broadcast with {batch} of H."
        )
    return array


def noise_powers(noise: ArrayLike, network: Network) -> FloatArray:
    """``[users]``."""
    array = _broadcast(noise, (network.total_users,), "iuf")
    if array is None or not (np.isfinite(array).all() and array.min() > 0):
        raise InputError(
            f"`noise` must be a power above 0 for each of {network.total_users} users, relative "
            f"to the noise of `snr_db`, not {noise!r}."
        )
    return array.astype(np.float64)


def _broadcast(value: ArrayLike, shape: tuple[int, ...], kinds: str) -> np.ndarray | None:
    try:
        array = np.broadcast_to(value, shape)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in kinds else None
