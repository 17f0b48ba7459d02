"""The predictor's work: filter each link where that has lately paid, and keep the score."""

from statistics import median

import numpy as np
from scipy.special import j0

from iaibc.arrays import ComplexArray, FloatArray, IntArray
from iaibc.network import Network
from iaibc.tracking.fitting import Fitter
from iaibc.tracking.kernels.scores import judge, score, settle
from iaibc.tracking.layout import ramps
from iaibc.tracking.records import FEWEST, SCORED, VERDICT, WINDOW
from iaibc.tracking.window import Window

_TURNS = np.linspace(0, 0.38, 77)  # Doppler shift times interval, up to the first zero of J0.
_DISTANCES = np.sqrt(2 - 2 * j0(2 * np.pi * _TURNS))


class Tracker:
    """Follows estimates of one shape, whose times never fall from the first one's."""

    def __init__(self, network: Network, bins: IntArray, time_s: float) -> None:
        self.subcarriers, self.time_s = len(bins), time_s
        self._cells = network.cells
        self._window = window = Window(network, bins, time_s)
        self._fitter = Fitter(window)
        self._verdicts = np.zeros(window.layout.links, VERDICT)
        self._latest: ComplexArray | None = None
        self._scratch = np.zeros((4, max(WINDOW, len(window.band.probes))), np.complex64)

    def update(self, H: ComplexArray, time_s: float) -> None:
        """Take an estimate, score the prediction of it, and fit again."""
        window = self._window
        window.push(H, time_s)
        if time_s > self.time_s:
            self._score(time_s)
        self.time_s = time_s
        self._fitter.fit()
        judge(window.steps, self._fitter.fits, self._verdicts, self._cells)
        self._latest = H.copy() if window.holes or not self._verdicts["related"].all() else None

    def predict(self, time_s: float) -> tuple[ComplexArray, FloatArray]:
        """The channel at a time, and the variance of its entries' errors, ``[links]``."""
        window, fits, verdicts = self._window, self._fitter.fits, self._verdicts
        layout, step, age_s = window.layout, window.steps[0], time_s - self.time_s
        _, correlations, missed, weights = self._fitter.filter(time_s)
        weights, error = weights.copy(), np.empty(layout.links)
        settle(window.steps, fits, verdicts, age_s, correlations, missed, weights, error)
        error /= layout.sizes
        if self._latest is not None and not verdicts["related"].any():
            return self._latest.copy(), error

        gains = fits["gains"] * step["amplitude"][:, None]
        slopes = fits["slopes"] + step["centre"][:, None]
        if window.holes:
            turns = ramps(gains, slopes, window.band.bins)
            turns *= self._around_holes(weights)
        else:
            turns = ramps(gains * weights, slopes, window.band.bins)
        spare = window.slot(WINDOW)
        layout.combine(window.samples, window.ring.rows, turns, spare)
        channel = layout.unpack(spare)
        if self._latest is not None:
            kept = (
                verdicts["related"] & window.measured[0].T if window.holes else verdicts["related"]
            )
            np.copyto(channel, self._latest, where=layout.by_entry(~kept))
        return channel, error

    def movement(self) -> tuple[float, float]:
        """The median user's Doppler shift in Hz and the interval in s; NaN if not yet known."""
        steps, verdicts = self._window.steps[:SCORED], self._verdicts
        known = (np.isfinite(steps["interval_s"]).sum(axis=0) >= FEWEST) & steps["usable"][0]
        # Each user is judged by its strongest link, where noise hides the least.
        strength = (steps["amplitude"][0] * known).reshape(-1, self._cells)
        links = (strength.argmax(axis=1) + self._cells * np.arange(len(strength)))[strength.any(1)]
        if not len(links):
            return np.nan, np.nan
        moved = verdicts["change"] - 2 * self._fitter.fits["noise"] * verdicts["filtered"]
        turns = np.interp(np.sqrt(np.maximum(moved[links], 0)), _DISTANCES, _TURNS)
        intervals_s = verdicts["interval_s"][links]
        return median((turns / intervals_s).tolist()), median(intervals_s.tolist())

    def _score(self, time_s: float) -> None:
        """Note how the fit before the latest estimate did in predicting it, on the probes."""
        window, band = self._window, self._window.band
        _, _, missed, weights = self._fitter.filter(time_s)
        score(
            window.samples, window.ring.probes, window.layout.edges, window.measured,
            band.probes, band.probe_bins, self._fitter.fits, missed, weights, window.steps[0],
            self._scratch,
        )  # fmt: skip

    def _around_holes(self, weights: FloatArray) -> FloatArray:
        """Weights ``[subcarriers, links, WINDOW]`` that leave out what a subcarrier lacks."""
        fits, measured = self._fitter.fits, self._window.measured[:WINDOW].T
        out = np.repeat(weights[None], len(measured), axis=0)
        holes = ~measured & (weights != 0)
        subcarriers, links = np.nonzero(holes.any(axis=-1) & measured[..., 0])
        # The Wiener filter of the others: take out the missing estimates' regression on them.
        lacks, inverses = holes[subcarriers, links], fits["inverse"][links]
        block = np.where(lacks[:, :, None] & lacks[:, None], inverses, np.eye(WINDOW))
        surplus = np.linalg.solve(block, (weights[links] * lacks)[..., None])
        out[subcarriers, links] -= (inverses @ surplus)[..., 0]
        return out
