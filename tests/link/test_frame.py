import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from iaibc import InputError
from testbed.link import Frame, uncoded_ber
from testbed.link.frame import MODULATIONS
from tests.helpers import FIRST, SECOND


def advice(error):
    """The options that a refusal recommends, as fields of a frame."""
    return {k: int(v) for k, v in re.findall(r"--(\w+) (\d+)", str(error).split("nearest")[1])}


@pytest.mark.parametrize("name", ["16-QAM", "qam16", " 16 qam"])
def test_a_modulation_may_be_spelled_in_the_usual_ways(name):
    assert Frame(name).modulation == "16qam"


@pytest.mark.parametrize(
    ("name", "nearest"), [("bpsk", "qpsk"), ("16psk", "16qam"), ("1024qam", "256qam")]
)
def test_another_modulation_is_refused_with_the_nearest(name, nearest):
    with pytest.raises(InputError, match=f"--modulation {nearest}"):
        Frame(name)


@pytest.mark.parametrize("network", [FIRST, SECOND])
@pytest.mark.parametrize("subcarriers", [1, 48, 54, 64, 4096])
@pytest.mark.parametrize("group", [1, 12, 50, 5000])
def test_the_comb_that_a_refusal_recommends_fits(network, subcarriers, group):
    frame = Frame(subcarriers=subcarriers, pilots="comb", group=group)
    try:
        frame.check(network)
    except InputError as error:
        frame = replace(frame, **advice(error))
        frame.check(network)
    assert abs(frame.subcarriers - subcarriers) < network.total_streams
    assert frame.subcarriers % network.total_streams == 0
    assert frame.group_size % network.total_streams == 0


def test_a_codeword_that_is_too_short_is_refused_with_the_fewest_symbols_that_fit():
    with pytest.raises(InputError) as refusal:
        Frame(code="ldpc", subcarriers=2, symbols=1)
    assert advice(refusal.value) == {"symbols": 6}
    assert Frame(code="ldpc", subcarriers=2, symbols=6).block_bits == 12


def test_sionna_accepts_every_code_that_a_frame_accepts(fw):
    rng = np.random.default_rng(0)
    for rate in (1 / 5, 0.26, 1 / 3, 0.7, 948 / 1024):
        for subcarriers in (7, 53, 1200):
            frame = Frame(rng.choice(list(MODULATIONS)), "ldpc", rate, subcarriers)
            encoder = fw.phy.fec.ldpc.LDPC5GEncoder(k=frame.block_bits, n=frame.block_length)
            assert encoder.coderate == pytest.approx(rate, abs=1 / frame.block_length)
            assert frame.blocks * encoder.n == subcarriers * 12 * frame.bits_per_symbol


def test_pilots_count_against_the_goodput():
    frame = Frame("16qam", "ldpc", 0.75, pilots="block")
    assert frame.peak_rate(SECOND) == pytest.approx(2 * 4 * 0.75 * 12 / (12 + 18))


def test_the_closed_form_is_the_textbooks():
    sinr = np.array([0, 0.1, 3, 100])
    a = np.sqrt(sinr / 5)
    np.testing.assert_allclose(uncoded_ber(sinr, "qpsk"), ndtr(-np.sqrt(sinr)))
    textbook = (3 * ndtr(-a) + 2 * ndtr(-3 * a) - ndtr(-5 * a)) / 4
    np.testing.assert_allclose(uncoded_ber(sinr, "16qam"), textbook)
    assert uncoded_ber(0, "256qam") == pytest.approx(0.5)
