import numpy as np
import pytest

from testbed.runs.statistics import gain_db, mean_interval


def test_the_interval_of_a_mean_covers_the_truth_95_times_in_100():
    intervals = list(map(mean_interval, np.random.default_rng(0).normal(3, 2, (4000, 5))))
    assert np.mean([i.low < 3 < i.high for i in intervals]) == pytest.approx(0.95, abs=0.014)


def test_a_gain_is_the_horizontal_distance_with_the_error_of_the_paired_difference():
    rng, snr_db = np.random.default_rng(0), np.arange(0.0, 55, 5)
    worse = 2 * snr_db[:, None] + rng.normal(0, 10, 400)
    shifts = rng.normal(7, 1, 400)
    gain = gain_db(snr_db, worse + 2 * shifts, worse, rng)
    assert gain.value == pytest.approx(shifts.mean())
    assert gain.high - gain.low == pytest.approx(2 * 1.96 * shifts.std() / 20, rel=0.1)
