"""What the predictor gains on well-behaved streams, and what it says of itself."""

import re
from functools import cache

import numpy as np
import pytest
from scipy.special import j0

import iaibc
from iaibc.rates import measure
from iaibc.tracking import Prediction, Predictor, expected_sinr
from iaibc.tracking.records import WINDOW
from tests.helpers import blocks
from tests.tracking.streams import (
    BINS,
    FIRST,
    FLAT,
    NOISE,
    SMALL,
    clarke,
    db,
    follow,
    gaussian,
    miss,
    sounded,
)

UNEQUAL = iaibc.Network.parse("(2,[1,2],1,3,5/4,2)")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def wiener_error(doppler_hz, age_s=1):
    """Of the filter that knows the statistics, and whose estimates have no free phases."""
    ages = np.arange(WINDOW)
    covariance = j0(2 * np.pi * doppler_hz * (ages[:, None] - ages)) + NOISE * np.eye(WINDOW)
    wanted = j0(2 * np.pi * doppler_hz * (ages + age_s))
    return 1 - wanted @ np.linalg.solve(covariance, wanted)


@pytest.mark.parametrize(
    ("doppler_hz", "age_s"), [(0, 1), (0.01, 1), (0.05, 1), (0.1, 1), (0.05, 0.3), (0.05, 3)]
)
def test_a_flat_channel_is_predicted_within_1_db_of_the_wiener_filter(rng, doppler_hz, age_s):
    found = follow(FIRST, FLAT, clarke(FIRST, FLAT, doppler_hz, rng), rng, age_s=age_s)
    assert abs(db(found.predicted) - db(wiener_error(doppler_hz, age_s))) < 1


@pytest.mark.parametrize("network", [SMALL, UNEQUAL])
@pytest.mark.parametrize("doppler_hz", [0, 0.05])
def test_smoothing_over_subcarriers_beats_the_wiener_filter_over_time(rng, network, doppler_hz):
    found = follow(network, BINS, clarke(network, BINS, doppler_hz, rng), rng)
    assert db(found.predicted) < db(wiener_error(doppler_hz)) - 3


@pytest.mark.parametrize("late_power", [1e-3, 1e-1, 1e3])
def test_echoes_at_every_delay_are_not_smoothed_away(rng, late_power):
    late = np.sqrt(late_power) * gaussian(rng, len(BINS), *SMALL.shape)
    still = (clarke(SMALL, BINS, 0, rng)(0) + late) / np.sqrt(1 + late_power)
    assert db(follow(SMALL, BINS, lambda _: still, rng).predicted) < db(NOISE) - 7


def test_free_phases_slips_and_scales_cost_nothing():
    plain, rough = (
        follow(SMALL, BINS, clarke(SMALL, BINS, 0.05, rng), rng, slip=slip, scale_db=scale_db)
        for rng, slip, scale_db in ((np.random.default_rng(0), *n) for n in ((0, 0), (3.7, 20)))
    )
    assert db(rough.predicted) == pytest.approx(db(plain.predicted), abs=0.05)


@pytest.mark.parametrize(
    "bins",
    [BINS[::-1], np.fft.ifftshift(BINS), np.r_[-28:-1:2, -1:28:2, 28], np.array([-20, -7, 7, 20])],
    ids=["falling", "fft order", "intel 5300", "four pilots"],
)
def test_subcarriers_may_lie_anywhere(rng, bins):
    found = follow(SMALL, bins, clarke(SMALL, bins, 0.05, rng), rng, slip=0.5)
    assert db(found.predicted) < db(found.held) - 15


@pytest.mark.parametrize("spacing", ["uneven", "gaps"])
def test_estimates_may_come_at_any_times(rng, spacing):
    steps = rng.uniform(0.2, 1.8, 24) if spacing == "uneven" else rng.choice([1, 1, 1, 2, 3], 24)
    found = follow(SMALL, BINS, clarke(SMALL, BINS, 0.05, rng), rng, times_s=steps.cumsum())
    assert db(found.predicted) < db(found.held) - 17


def drifting(channel, rng, walk_deg, jitter_deg):
    """With a phase for each antenna that walks, and that jitters, from one second to the next."""
    rows, columns = (
        np.exp(1j * np.radians(walk_deg * noise[0].cumsum(axis=0) + jitter_deg * noise[1]))
        for noise in (rng.standard_normal((2, 100, n)) for n in SMALL.shape)
    )
    return lambda t: channel(t) * rows[int(t), :, None] * columns[int(t)]


@pytest.mark.parametrize(("doppler_hz", "least_gain_db"), [(0, 0), (0.05, 6)])
@pytest.mark.parametrize(("walk_deg", "jitter_deg"), [(2, 0), (0, 2)])
def test_phase_drift_and_phase_noise_leave_a_gain(
    rng, doppler_hz, least_gain_db, walk_deg, jitter_deg
):
    channel = drifting(clarke(SMALL, BINS, doppler_hz, rng), rng, walk_deg, jitter_deg)
    found = follow(SMALL, BINS, channel, rng)
    assert db(found.predicted) < db(found.held) - least_gain_db
    assert abs(db(found.claimed) - db(found.predicted)) < 2.5


@pytest.mark.parametrize("bins", [FLAT, BINS], ids=["flat", "wide"])
@pytest.mark.parametrize(
    ("doppler_hz", "age_s"), [(0, 1), (0.01, 1), (0.05, 0), (0.05, 1), (0.05, 2), (0.15, 1), (3, 1)]
)
def test_the_error_is_calibrated_to_2_db(rng, bins, doppler_hz, age_s):
    found = follow(SMALL, bins, clarke(SMALL, bins, doppler_hz, rng), rng, age_s=age_s)
    assert abs(db(found.claimed) - db(found.predicted)) < 2


def test_each_link_has_its_own_error_in_the_units_of_its_entries(rng):
    slow, fast = (clarke(SMALL, BINS, doppler_hz, rng) for doppler_hz in (0.01, 0.1))

    def channel(t):
        H = 30 * slow(t)
        H[:, 2:4, 3:] = fast(t)[:, 2:4, 3:]
        return H

    found = follow(SMALL, BINS, channel, rng)
    actual, claimed = (10 * np.log10(x.mean(axis=0)) for x in (found.predicted, found.claimed))
    assert actual[1, 1] > np.delete(actual, 3).max() + 20
    np.testing.assert_allclose(claimed, actual, atol=3)


@pytest.mark.parametrize("bins", [FLAT, BINS], ids=["flat", "wide"])
@pytest.mark.parametrize("age_s", [0, 1])
def test_independent_drops_come_back_as_they_came(rng, bins, age_s):
    predictor = Predictor(FIRST, bins)
    for step in range(14):
        predictor.update(
            H := sounded(clarke(FIRST, bins, 0, rng, paths=1)(0), FIRST, bins, rng), step
        )
        np.testing.assert_array_equal(predictor.predict(step + age_s).channel, H)


def test_beyond_its_reach_the_prediction_is_the_latest_estimate_with_a_large_error(rng):
    channel, predictor = clarke(SMALL, FLAT, 0.1, rng), Predictor(SMALL)
    for step in range(12):
        predictor.update(channel(step), step)
    far = predictor.predict(1000)
    np.testing.assert_allclose(far.channel, channel(11), atol=1e-5)
    assert far.error.mean() > 0.7


@pytest.mark.parametrize("turns", [0, 0.05, 0.2, 2])
def test_it_tells_the_doppler_shift_and_an_interval_that_would_do(rng, turns):
    interval_s, predictor = 0.1, Predictor(FIRST)
    channel = clarke(FIRST, FLAT, turns / interval_s, rng)
    for step in range(12):
        assert (predictor.doppler_hz is None) == (step < 4)
        predictor.update(sounded(channel(step * interval_s), FIRST, FLAT, rng), step * interval_s)
    needed_s = predictor.interval_needed_s(12 * interval_s)
    if turns < 1:
        assert predictor.doppler_hz * interval_s == pytest.approx(turns, rel=0.15, abs=0.003)
    if turns == 0.2:
        assert needed_s == pytest.approx(0.025, rel=0.15)
    assert (needed_s is None) == (turns < 0.1)
    assert (predictor.interval_needed_s(15 * interval_s) is None) == (turns == 0)


def test_expected_sinr_is_the_wanted_power_over_the_mean_leakage_and_noise(rng):
    H, error = iaibc.rayleigh(SMALL, 1, rng), 10 ** rng.uniform(-4, -2, (4, 2))
    found = iaibc.design(H, SMALL, 30, backend="numpy")
    beams = SMALL, found.precoders, found.combiners, 30
    spread = np.sqrt(error).repeat(2, axis=0).repeat(3, axis=1)
    wanted = measure(H, *beams[:-1], 1000)[0]
    leaked = measure(H + spread * gaussian(rng, 4000, *SMALL.shape), *beams[:-1], 1000)[1]
    expected = expected_sinr(Prediction(H, error), *beams)
    np.testing.assert_allclose(expected, wanted / (1 + leaked.mean(axis=0)), rtol=0.05)
    np.testing.assert_allclose(
        expected_sinr(Prediction(H, 0 * error), *beams), iaibc.stream_sinr(H, *beams)
    )


@pytest.mark.parametrize("with_combiners", [False, True])
def test_expected_sinr_of_a_band_is_that_of_each_subcarrier(rng, with_combiners):
    H, error = iaibc.rayleigh(SMALL, 11, rng), 10 ** rng.uniform(-4, -2, (4, 2))
    found = iaibc.design(H, SMALL, 30)
    U = found.combiners if with_combiners else None
    band = expected_sinr(Prediction(H, error), SMALL, found.precoders, U, 30)
    for k, sinr in enumerate(band):
        beams = [V[k] for V in found.precoders], U and [each[k] for each in U]
        np.testing.assert_allclose(sinr, expected_sinr(Prediction(H[k], error), SMALL, *beams, 30))


def test_the_third_estimate_already_predicts(rng):
    channel, predictor = clarke(SMALL, BINS, 0.05, rng), Predictor(SMALL, BINS)
    for step in range(3):
        predictor.update(H := sounded(channel(step), SMALL, BINS, rng), step)
    predicted, held = (miss(x, channel(3), SMALL, BINS) for x in (predictor.predict(3).channel, H))
    assert db(predicted) < db(held) - 6


def test_at_the_latest_time_a_channel_that_is_new_in_every_estimate_is_not_averaged(rng):
    steady = clarke(SMALL, BINS, 0, rng)(0)
    scattered = cache(lambda _: steady + 0.2 * clarke(SMALL, BINS, 0, rng, paths=1)(0))
    now, later = (follow(SMALL, BINS, scattered, rng, age_s=age_s) for age_s in (0, 1))
    assert db(now.predicted) < db(NOISE)
    assert db(later.predicted) < db(later.held) - 1


def test_the_manuals_example_prints_what_it_says(capsys):
    (code,) = blocks("tracking.md", "python")
    exec(code, {})
    printed = [round(float(word)) for word in capsys.readouterr().out.split()]
    assert printed == [int(n) for n in re.findall(r"\d+", code.rsplit("#", 1)[1])]
