"""The commands, code and tables of the pages on traces."""

import re
import runpy
import shlex
import sys
from pathlib import Path
from string import Template

import numpy as np
import pytest

from testbed.channels import open_trace
from testbed.channels.layouts import LAYOUTS
from tests.channels.writers import save_hdf5, save_v7
from tests.helpers import FIRST, ROOT, SAMPLE, SMALLEST, blocks, channels


def test_the_walk_through_runs_and_lists_every_json_key(cli):
    Path("testbed").symlink_to(ROOT / "testbed")
    assignments, *commands = blocks("replay.md", "sh")
    variables = dict(word.split("=") for word in shlex.split(assignments))
    page = (ROOT / "docs/replay.md").read_text()
    for line in "".join(commands).replace("\\\n", "").splitlines():
        run = cli(*shlex.split(Template(line).substitute(variables))[1:])
        assert run.code == 0, run.err
        if "--json" in line:
            assert all(f"`{key}`" in page for key in run.json)
    for code in (*blocks("replay.md", "python"), blocks("long-runs.md", "python")[0]):
        exec(code, {})


def test_the_page_on_formats_lists_every_layout_as_it_is():
    page = (ROOT / "docs/formats.md").read_text()
    assert dict(re.findall(r"\| `([\w-]+)` \|.*\| `([\w,]+)` \|", page)) == LAYOUTS


def test_the_manifest_in_the_docs_means_what_it_says(tmp_path):
    H = channels(SMALLEST, (2, 3))
    links = H.reshape(2, 3, 4, 2, 2, 3)
    for user in range(4):
        link = links[:, :, user, :, 0].transpose(2, 3, 1, 0)
        save_v7(tmp_path / f"ue0{user + 1}_bs1.mat", {"H": link})
    roof = {f"ue{user + 1}/H": links[:, :, user, :, 1].swapaxes(2, 3) for user in range(4)}
    save_hdf5(tmp_path / "roof.h5", roof)
    (tmp_path / "site.toml").write_text(*blocks("formats.md", "toml"))
    H[..., 3:] *= 10 ** (-3 / 20)
    H[..., :2, 3:] = 0
    np.testing.assert_allclose(open_trace(tmp_path / "site.toml", SMALLEST).read(), H)


def test_the_campaign_example_agrees_with_a_replay_of_the_sample(cli, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["campaign.py"])
    runpy.run_path(ROOT / "examples/campaign.py")
    rates = re.findall(r"Delay \d+: ([\d.]+)", capsys.readouterr().out)
    more = ("--axes", "time,freq,rx,tx", "--delay", len(rates) - 1, "--json")
    found = cli("replay", SAMPLE, "--network", FIRST, *more).json
    assert float(rates[-1]) == pytest.approx(found["mean_sum_rate"], abs=5e-4)
