from pathlib import Path

import pytest


def test_the_papers_gains_reproduce_and_its_design_counts_do_not(cli):
    claims = cli("paper", "--json").json
    # An independent implementation's gains in dB, from 10,000 channels.
    for claim, known in zip(claims[:8], [4.3, 0.9, 7.8, 4.3, 0.6, 7.9, 1.8, 1.0], strict=True):
        assert claim["value"] == pytest.approx(known, abs=0.5)
        assert claim["low"] < claim["value"] < claim["high"]
    assert [claim["reproduced"] for claim in claims] == [True] * 6 + [None] * 2 + [False] * 3
    assert len(list(Path("results/paper").glob("*.png"))) == 4
