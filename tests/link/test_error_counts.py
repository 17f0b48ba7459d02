import numpy as np
import pytest
from scipy.stats import chi2

from testbed.link import uncoded_ber
from testbed.runs.error_counts import ErrorCount


@pytest.mark.parametrize(("snr", "frames"), [(1, 20), (10, 100), (100, 2000)])
def test_intervals_cover_the_true_ber_of_block_fading_where_binomial_ones_do_not(snr, frames):
    rng, size, runs = np.random.default_rng(0), 10_000, 1000
    true = (1 - np.sqrt(snr / (2 + snr))) / 2  # QPSK on Rayleigh fading.
    errors = rng.binomial(size, uncoded_ber(snr * rng.exponential(size=(runs, frames)), "qpsk"))
    found = [ErrorCount(size).plus(run).interval(size / 2) for run in errors]
    assert np.mean([i.low <= true <= i.high for i in found]) >= 0.93
    assert np.median([i.high - i.low for i in found]) < 1.1 * true
    binomial = 1.96 * np.sqrt(true / (size * frames))
    assert np.mean([abs(i.value - true) <= binomial for i in found]) < 0.2


def test_lone_errors_get_the_poisson_interval():
    found = ErrorCount(1000).plus(np.arange(100_000) < 7).interval(1)
    expected = chi2.ppf([0.025, 0.975], [14, 16]) / 2 / 1e8
    assert [found.low, found.high] == pytest.approx(expected, rel=1e-3)


def test_no_errors_and_no_successes_leave_room_for_a_frame_not_seen():
    none, every = (ErrorCount(9).plus(np.full(1000, n)).interval(9) for n in (0, 9))
    assert (none.value, none.low, every.value, every.high) == (0, 0, 1, 1)
    assert none.high == pytest.approx(1 - 0.025 ** (1 / 1000), rel=0.01)
    assert every.low == pytest.approx(1 - none.high)


def test_counting_in_parts_changes_nothing():
    errors, empty = np.array([0, 5, 1, 0, 9]), ErrorCount(10)
    assert empty.plus(errors[:2]).plus(errors[2:]) == ErrorCount(10, 5, 15, 107, 9, 3)
