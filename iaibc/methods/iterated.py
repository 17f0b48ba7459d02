"""Max-SINR and WMMSE for one chunk of estimates: how they are paced, and which run is kept."""

from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from iaibc import backends
from iaibc.batching import chunk_size
from iaibc.finishing import finish
from iaibc.iterative.start import START_SNR_DB, Start, begin, schedule
from iaibc.iterative.updates import Outcome, Problem, Rule, within_budget
from iaibc.methods.plan import Plan
from iaibc.rates import rates_from_sinr
from iaibc.solution import Estimates, Settings, Solution, choose

_WORTH_THREADS_S = 2e-3  # Shorter work is done before another thread has woken.


def plan(rule: Rule, settings: Settings) -> Plan:
    """Max-SINR or WMMSE, on any network. Both alternate MMSE combiners with new precoders.

    Max-SINR (Gomadam, Cadambe and Jafar, IEEE Trans. Inf. Theory, 2011) takes, at equal powers p,
    ``v = (sum_t p_t H^H u_t u_t^H H + noise I)^-1 H^H u``. WMMSE (Shi, Razaviyayn, Luo and He, IEEE
    Trans. Signal Process., 2011) takes ``v = (sum_t w_t H^H u_t u_t^H H + D)^-1 w H^H u``, where w
    is a stream's weight over its mean square error, and the diagonal D holds the Lagrange
    multipliers of the power limits. A link's ``error`` adds white noise in proportion to its BS's
    power, and max-SINR weights each user by its share of thermal noise in the total.

    Over T iterations, ``accelerate`` raises the assumed SNR from 2 dB to the true one, as
    ``(t/T)^1.5`` in dB, and adds ``(T-1)/(T+8)`` of each move to the next. A warm start skips the
    ramp. From a cold start WMMSE also runs plain and keeps the better result, which doubles its
    time. A run has converged when no stream's ``1 + SINR`` changes by more than 0.01%.
    """
    network, options = settings.network, settings.options
    for load in (backends.survey, backends.iteration, backends.phases):
        load(options.backend)
    if options.antenna_limit is not None:
        backends.receiver(options.backend)
    most = chunk_size(options.max_iterations * network.total_streams, network.shape)
    iteration_s = 3e-7 + 3e-10 * prod(network.shape) * network.total_streams  # Roughly.
    threaded = prod(settings.batch) * options.max_iterations * iteration_s > _WORTH_THREADS_S
    return Plan(settings.method, partial(_solve, rule, settings), most, threaded)


def _solve(rule: Rule, settings: Settings, estimates: Estimates) -> Solution:
    network, options = settings.network, settings.options
    start = begin(estimates, settings, backends.survey(options.backend))
    limit = min(float(options.antenna_limit or 1), 1.0) if rule is Rule.WMMSE else 1.0
    outcome = _run(rule, settings, start, options.accelerate, limit)
    if rule is Rule.WMMSE and options.accelerate and start.cold.any():
        outcome = _best_wmmse(outcome, settings, start, limit)

    ok = start.ok & np.isfinite(outcome.sinr[:, -1]).all(axis=1)
    rates = rates_from_sinr(outcome.sinr[ok, : outcome.iterations.max() + 1], network)
    history = np.zeros((len(ok), rates.shape[1]))
    if ok.any():
        scores = settings.criterion.score(rates.reshape(-1, network.total_users))
        history[ok] = scores.reshape(rates.shape[:2])
    backs_off = rule is Rule.MAX_SINR and options.antenna_limit is not None
    found = replace(outcome.beamformers, ok=ok)
    return replace(
        Solution.direct(finish(found, estimates, settings, mmse=backs_off, limited=not backs_off)),
        iterations=outcome.iterations,
        converged=outcome.converged,
        history=history,
    )


def _run(rule: Rule, settings: Settings, start: Start, accelerate: bool, limit: float) -> Outcome:
    ramp, momentum = schedule(settings.options.max_iterations, accelerate)
    # At a low SNR the good optima are easy to find, and they move little as it rises.
    extra = np.where(start.cold, np.maximum(10 ** (-START_SNR_DB / 10) / start.noise, 1), 1)
    assumed = start.noise[:, None] * extra[:, None] ** ramp
    problem = Problem(
        rule=rule,
        network=settings.network,
        H=start.H,
        error=start.error,
        precoders=[within_budget(V, limit) for V in start.precoders]
        if limit < 1
        else start.precoders,
        noise=assumed,
        # WMMSE would switch off for good the streams that only pay at the true SNR. At the
        # level of the assumed noise they do no harm, and can grow back.
        least_share=np.minimum(assumed - start.noise[:, None], 1),
        momentum=momentum,
        weights=settings.weights / settings.weights.max(),
        antenna_limit=limit,
    )
    return backends.iteration(settings.options.backend)(problem)


def _best_wmmse(best: Outcome, settings: Settings, start: Start, limit: float) -> Outcome:
    """For each cold estimate, the best of the accelerated run and its rivals.

    Where WMMSE has to choose among users, the plain run often ends in a better local optimum. So
    does, under a limit on each antenna, a run that goes on from the design without the limit.
    """
    rivals = [_run(Rule.WMMSE, settings, start, False, limit)]
    if limit < 1:
        free = _run(Rule.WMMSE, settings, start, True, 1.0).beamformers.precoders
        rivals.append(_run(Rule.WMMSE, settings, replace(start, precoders=free), False, limit))
    for rival in rivals:
        ours, theirs = (np.log1p(run.sinr[:, -1]) @ settings.weights for run in (best, rival))
        best = choose(start.cold & (theirs > ours * (1 + 1e-9)), rival, best)
    return best
