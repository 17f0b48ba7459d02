"""From an estimate to a design: the prediction, whose turn it is, and the SINR to expect."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import iaibc
from iaibc import Prediction, Predictor, expected_sinr
from iaibc.tracking.records import WINDOW
from testbed.bridge.assembly import Estimate
from testbed.bridge.health import Health
from testbed.channels.recording import Step
from testbed.config import Rig
from testbed.methods import MethodSpec, remark_on, resolve_methods
from testbed.radio.messages import effective_sinr


@dataclass(frozen=True, eq=False)
class Designed:
    """A design, and what to expect of it.

    Attributes:
        predicted_sinr: ``[streams]``, linear.
        max_interval_s: if the channel moves too fast, a time between soundings that would do.
    """

    design: iaibc.Design
    predicted_sinr: np.ndarray
    max_interval_s: float | None = None


@dataclass
class _Memory:
    """What a method keeps from one of its turns to the next, and what worked at that time."""

    state: dict[str, Any] = field(default_factory=dict)
    last: iaibc.Design | None = None
    working: bytes = b""


def rig_methods(
    rig: Rig, specs: MethodSpec | Sequence[MethodSpec] | None = None, **options: Any
) -> list[iaibc.Method]:
    """These methods, or else the rig's, with its options. Meets every refusal of the engine."""
    common = rig.design.options | options
    snr_db, own = common.pop("snr_db"), common.pop("method")
    methods = resolve_methods(specs or own, **common)
    for method in methods:
        iaibc.design(np.zeros((0, 1, *rig.network.shape)), rig.network, snr_db, method)
    remark_on(methods, rig.network)
    return methods


class Designer:
    """Call ``begin`` and then ``design`` for each estimate.

    Args:
        rig: what to design for.
        methods: of ``rig_methods``. They take turns.
    """

    def __init__(self, rig: Rig, methods: Sequence[iaibc.Method]) -> None:
        self._rig = rig
        self._methods = {method.label: method for method in methods or rig_methods(rig)}
        self._memories: dict[str, _Memory] = {}
        self._turn, self._time_s = 0, -np.inf
        w = rig.waveform
        self._predictor = Predictor(rig.network, w.bins) if rig.loop.predict else None
        by_cell = [w.estimate_error[columns].mean() for columns in w.tx_slices]
        self._sounding_error = np.tile(by_cell, (rig.network.total_users, 1))

    def warm_up(self) -> None:
        """Load the kernels. A user's function is not called, but is likely to need them too."""
        rig = self._rig
        H = iaibc.rayleigh(rig.network, rig.waveform.subcarriers, np.random.default_rng(0))
        for method in self._methods.values():
            with suppress(iaibc.InputError):
                warm = method if method.builtin else rig.design.method
                design = iaibc.design(H.astype(np.complex64), rig.network, rig.design.snr_db, warm)
                if self._predictor is not None:
                    self._expected_sinr(design, Prediction(H, self._sounding_error))
        if self._predictor is not None:  # It keeps its models for the spacings that it has met.
            for time_s in (*range(WINDOW), *range(WINDOW + 1, 2 * WINDOW + 1)):  # One is lost.
                self._predictor.update(H, time_s)
            self._predictor.reset()

    def begin(self, estimate: Estimate, health: Health) -> Step:
        """Settle an estimate's times and whose turn it is, and show it to the predictor."""
        time_s, use_time_s = estimate.time_s, estimate.use_time_s
        if time_s is None:
            time_s = estimate.generation * self._rig.waveform.frame_s
        if use_time_s is None or use_time_s < time_s:
            use_time_s = time_s + self._rig.age_s
        if restart := estimate.restart or time_s <= self._time_s:
            self._memories, self._turn = {label: _Memory() for label in self._methods}, 0
        label = list(self._methods)[self._turn % len(self._methods)]
        self._turn, self._time_s = self._turn + 1, time_s
        if self._predictor is not None:
            if restart:
                self._predictor.reset()
            self._predictor.update(health.channel, time_s)
        active = tuple(health.active.tolist())
        return Step(estimate.generation, time_s, use_time_s, restart, active, label)

    def design(self, step: Step, health: Health) -> Designed:
        """The beamformers for a step. Raises whatever the method does."""
        rig, method, memory = self._rig, self._methods[step.method], self._memories[step.method]
        snr_db, predictor = rig.design.snr_db, self._predictor
        prediction = None if predictor is None else predictor.predict(step.use_time_s)
        arguments: dict[str, Any] = {"state": memory.state}
        # The engine then looks for what is dead, which takes time. A function may use it too.
        if health.faults or health.lost or not health.power.all() or method.function:
            arguments["active"] = health.active
        working = _working(health)
        # A stream that was off has nothing to go on from.
        if rig.loop.warm_start and memory.working == working:
            arguments["start"] = memory.last if method.iterative or method.function else None
        channel, arguments["error"] = prediction or (health.channel, None)
        design = iaibc.design(channel, rig.network, snr_db, method, **arguments)
        memory.last, memory.working = design, working
        if predictor is None or prediction is None:
            return Designed(design, _over_the_band(sounded_sinr(design, self._sounding_error)))
        sinr = _over_the_band(self._expected_sinr(design, prediction))
        return Designed(design, sinr, predictor.interval_needed_s(step.use_time_s))

    def _expected_sinr(self, design: iaibc.Design, prediction: Prediction) -> np.ndarray:
        rig, snr_db = self._rig, self._rig.design.snr_db
        # An error of 0 is one that the predictor has yet to measure.
        sounding = self._sounding_error * 10 ** (-snr_db / 10)
        known = prediction._replace(error=np.where(prediction.error, prediction.error, sounding))
        combiners = design.combiners if rig.loop.receiver == "fixed" else None
        return expected_sinr(known, rig.network, design.precoders, combiners, snr_db)


def sounded_sinr(design: iaibc.Design, error: np.ndarray) -> np.ndarray:
    """``[subcarriers, streams]``, linear, on a still channel that a design knew from a sounding.

    Args:
        design: with subcarriers as its one batch axis.
        error: ``[users, cells]``, the variance of an entry's error, over the noise power. Through
            it, each stream hears all the power of every BS.
    """
    flat = (V.reshape(len(V), -1) for V in design.precoders)
    leaked = (error @ np.array([np.vecdot(V, V) for V in flat]).real).T
    leaked = leaked.repeat(design.network.streams, axis=1)
    noise_share = np.maximum(1 - design.leakage * design.sinr, 0)
    return np.asarray(design.sinr / (1 + noise_share * leaked))


def _working(health: Health) -> bytes:
    """Changes whenever a user or an antenna goes or comes back."""
    if not health.faults:
        return b""
    alive = np.asarray(health.channel.any(axis=0))
    return np.concatenate([health.active, alive.any(axis=1), alive.any(axis=0)]).tobytes()


def _over_the_band(sinr: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(effective_sinr(np.fmax(sinr, 0), axis=0), 1e30))
