"""Where the iterative methods begin: channels at a common scale, precoders and a schedule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from iaibc.arrays import BoolArray, ComplexArray, FloatArray, frozen
from iaibc.closed_form.alignment import hermitian, probe
from iaibc.iterative.updates import equal_power, within_budget
from iaibc.network import Network
from iaibc.solution import Estimates, Settings
from iaibc.tolerances import MIN_GAIN, MIN_LINK_POWER

# Tuned on the paper's first network, on Rayleigh and UMi channels, for 20 to 100 iterations.
START_SNR_DB = 2.0
_RAMP_POWER = 1.5
_MOMENTUM_LAG = 9.0

_REVIVED_SHARE = 1e-4


@dataclass(frozen=True)
class Survey:
    """What follows from n channels alone.

    Attributes:
        H: ``[n, rx, tx]`` over the root of ``power``, or zero; in the form of its backend.
        power: ``[n]``, the mean power of an entry of the serving links.
        precoders: a cold start, for each BS ``[n, M, K*d]``.
        ok: ``[n]``, whether it is finite, and its serving links have the rank for their streams.
    """

    H: np.ndarray
    power: FloatArray
    precoders: list[ComplexArray]
    ok: BoolArray


@dataclass(frozen=True)
class Start:
    """The first state of n estimates.

    Attributes:
        H: ``Survey.H``.
        noise: ``[n]``, the noise power at that scale.
        error: ``[n, users, cells]``, the variance of an entry's error at that scale.
        precoders: for each BS ``[n, M, K*d]``.
        cold: ``[n]``, True where the caller gave no precoders, or zeros.
        ok: ``[n]``, whether the estimate is usable.
    """

    H: ComplexArray
    noise: FloatArray
    error: FloatArray
    precoders: list[ComplexArray]
    cold: BoolArray
    ok: BoolArray


def survey(H: ComplexArray, network: Network) -> Survey:
    """Scale channels ``[n, rx, tx]``, and find a cold start."""
    with np.errstate(all="ignore"):
        links = [network.links(H, cell, cell) for cell in range(network.cells)]
        serving = np.concatenate([np.mean(np.abs(h) ** 2, axis=(2, 3)) for h in links], axis=1)
        power = serving.mean(axis=1)
        H = H * (1 / np.sqrt(power))[:, None, None]
        ok = np.isfinite(H.sum(axis=(1, 2))) & (serving > MIN_LINK_POWER).all(axis=1)
    H[~ok] = 0
    precoders = _cold_start(H, network)
    return Survey(H, power, precoders, ok & _has_rank(precoders, network))


def begin(
    estimates: Estimates, settings: Settings, survey: Callable[..., Survey] = survey
) -> Start:
    """Scale the channels, and go on from the caller's precoders where there are any."""
    network, n = settings.network, len(estimates.H)
    found, error = survey(estimates.H, network), np.zeros((n, network.total_users, network.cells))
    with np.errstate(all="ignore"):
        noise = 1 / (settings.snr * found.power)
        ok = found.ok & np.isfinite(noise + 1 / noise)
        if estimates.error is not None:
            error = estimates.error / found.power[:, None, None]
            ok &= np.isfinite(error.sum(axis=(1, 2)))
    noise[~ok], error[~ok] = 1, 0
    H, precoders, cold = found.H, found.precoders, np.ones(n, dtype=bool)
    if (given := estimates.start) is not None:
        for V in given:
            cold &= ~V.any(axis=(1, 2))
        precoders = [_warm_start(*pair, cold) for pair in zip(given, precoders, strict=True)]
    return Start(H, noise, error, precoders, cold, ok)


@lru_cache(maxsize=16)
def schedule(budget: int, accelerate: bool) -> tuple[FloatArray, FloatArray]:
    """How much of the extra noise, in dB, each step assumes, and each step's momentum."""
    ramp, momentum = np.zeros(budget + 1), np.zeros(budget)
    eager = budget - 1  # The last step is a plain one.
    if accelerate and eager > 1:
        ramp[:eager] = 1 - np.linspace(0, 1, eager) ** _RAMP_POWER
        momentum[1:eager] = eager / (eager + _MOMENTUM_LAG)
    return frozen(ramp), frozen(momentum)


def _cold_start(H: ComplexArray, network: Network) -> list[ComplexArray]:
    """Each stream's precoder matched to a fixed, featureless combiner."""
    precoders = []
    for cell, (users, N) in enumerate(zip(network.users, network.user_antennas, strict=True)):
        blind = probe(users, N, network.streams) @ network.links(H, cell, cell)
        precoders.append(equal_power(hermitian(blind.reshape(len(H), -1, blind.shape[-1]))))
    return precoders


def _has_rank(cold: Sequence[ComplexArray], network: Network) -> BoolArray:
    """Whether each BS could separate as many of its streams as the antenna counts allow."""
    ok = np.ones(len(cold[0]), dtype=bool)
    for V, users, N in zip(cold, network.users, network.user_antennas, strict=True):
        rank = min(V.shape[1], users * min(N, network.streams))
        ok &= np.linalg.eigvalsh(hermitian(V) @ V)[:, -rank] > MIN_GAIN
    return ok


def _warm_start(given: ComplexArray, fresh: ComplexArray, cold: BoolArray) -> ComplexArray:
    """The given precoders. A stream without power would never return, so it gets a little."""
    powers = np.vecdot(given.mT, given.mT).real[:, None]
    silent = powers < _REVIVED_SHARE / given.shape[-1]
    if not silent.any() and powers.sum(axis=2).max() < 1 + 1e-12:  # An earlier design, as a rule.
        return given
    share = np.where(cold, 1, _REVIVED_SHARE)[:, None, None]
    return within_budget(np.where(silent, np.sqrt(share) * fresh, given))
