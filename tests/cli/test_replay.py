import json

import h5py
import numpy as np
import pytest

import iaibc
from tests.helpers import FIRST, channels, shared_file

ARGUMENTS = ("replay", "h.npy", "--network", FIRST, "--axes", "time,freq,rx,tx")


@pytest.fixture
def H(tmp_path):
    np.save(tmp_path / "h.npy", saved := 1e-4 * channels(FIRST, (5, 4)))
    return saved


@pytest.mark.parametrize(
    ("name", "network", "axes", "more", "best"),
    [
        ("techtile_virtual_array.npy", FIRST, "time,rx,tx", (), 53.813),
        ("munich_sionna_rt.npy", FIRST, "user,rx_ant,bs,tx_ant,time,freq", (), 62.203),
        ("umi_sionna_phy.npy", FIRST, "time,user,rx_ant,bs,tx_ant,_,freq", (), 57.433),
        (
            "insite_eth_16x16x100.mat",
            "(2,[2,2],2,6,6/4,4)",
            "tx,rx,time",
            ("--select", "tx=0:12"),
            28.482,
        ),
    ],
)
def test_real_traces_give_their_known_rates(cli, name, network, axes, more, best):
    path = shared_file(f"traces/{name}")
    found = cli(
        "replay", path, "--network", network, "--axes", axes, *more, "--snr", 30, "--json"
    ).json
    assert found["mean_sum_rate"] == pytest.approx(best, rel=1e-3)
    assert found["flagged"] == 0


def test_the_result_file_holds_the_whole_design(cli, H, monkeypatch):
    monkeypatch.setattr("testbed.channels.trace._BLOCK_ENTRIES", 2 * H[0].size)
    found = cli(*ARGUMENTS, "--snr", 20, "--group", "band", "--out", "a/run.h5", "--json").json
    with h5py.File("a/run.h5") as file:
        settings = json.loads(file.attrs["settings"])
        assert (file.attrs["format_version"], settings["snr_db"]) == (1, 20)
        expected = iaibc.design(H * settings["scale"], settings["network"], 20, group="band")
        np.testing.assert_array_equal(file["rates"], expected.rates)
        for name in ("precoders", "combiners", "orderings"):
            for cell, array in enumerate(getattr(expected, name)):
                np.testing.assert_allclose(file[f"{name}/{cell}"], array, atol=1e-12)
    assert found["estimates"] == 20
    assert found["mean_sum_rate"] == pytest.approx(expected.sum_rate.mean())


def test_powers_in_dbm_keep_the_files_scale(cli, H):
    found = cli(*ARGUMENTS, "--tx-power-dbm", 20, "--noise-dbm", -90, "--json").json
    assert found["mean_sum_rate"] == pytest.approx(iaibc.design(H, FIRST, 110).sum_rate.mean())


def test_flagged_estimates_are_counted_and_left_out(cli, H):
    H[0, 0], H[0, 1], H[0, 2:] = np.nan, 0, 1e-4
    np.save("h.npy", H)
    run = cli(*ARGUMENTS, "--tx-power-dbm", 110, "--noise-dbm", 0, "--json")
    assert run.json["flagged_by_cause"] == {"not_finite": 1, "zero": 1, "low_rank": 2}
    assert run.json["mean_sum_rate"] == pytest.approx(
        iaibc.design(H[1:], FIRST, 110).sum_rate.mean()
    )
    assert "too little rank" in run.err


def test_no_file_is_overwritten_unasked(cli, H, tmp_path):
    (tmp_path / "run.h5").write_text("precious")
    assert cli(*ARGUMENTS, "--out", "run.h5").refused("--force")
    assert cli(*ARGUMENTS, "--out", "run.h5", "--force", "--method", "best").refused("exact")
    assert cli(*ARGUMENTS, "--out", "h.npy", "--force").refused("the trace itself")
    assert (tmp_path / "run.h5").read_text() == "precious"
    assert "Mean sum rate" in cli(*ARGUMENTS, "--out", "run.h5", "--force").out
    assert h5py.is_hdf5("run.h5")


@pytest.mark.parametrize(
    ("more", "phrase"),
    [
        (("--snr", 30, "--noise-dbm", -90), "either --snr"),
        (("--tx-power-dbm", 30), "--noise-dbm"),
        (("--snr", "nan"), "SNR"),
        (("--wait-for", 1), "--publish"),
        (("--group", "wide"), "band"),
        (("--out", "h.npy/run.h5"), "not a writable folder"),
    ],
)
def test_a_mistake_exits_2_with_the_remedy(cli, H, more, phrase):
    assert cli(*ARGUMENTS, *more).refused(phrase)


def test_a_files_name_cannot_drive_the_terminal(cli):
    run = cli("replay", "\x1b[2J.npy", *ARGUMENTS[2:])
    assert run.refused("No such file")
    assert "\x1b" not in run.err
