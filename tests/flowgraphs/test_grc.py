""".grc files, through the real grcc."""

import ast
import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import iaibc
from testbed.bridge import Client
from testbed.config import load_rig, shipped_rigs
from testbed.grc import graphs, process
from testbed.grc.export import export
from testbed.radio.modem.ofdm import constellation
from tests.flowgraphs.bench import inside, printed, python, serving
from tests.helpers import ROOT, SMALLEST, channels

SHIPPED = {
    "emulated": ("smallest", "emulated"),
    "stock": ("smallest", "stock"),
    "usrp_base_station": ("x310", "node_bs0"),
    "usrp_user": ("x310", "node_user0"),
}


def grcc(folder, *sources, environment):
    command = [python(), "-c", "from gnuradio.grc.compiler import main; main()", "-o", folder]
    result = subprocess.run(
        [*command, *sources], env=os.environ | environment, cwd=folder, capture_output=True
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_shipped_flowgraphs_are_what_export_writes(tmp_path):
    assert {path.stem for path in (ROOT / "flowgraphs").glob("*.grc")} == set(SHIPPED)
    for name, (rig, exported) in SHIPPED.items():
        export(load_rig(rig), graphs.RunSettings(), [], tmp_path / name, force=False)
        wanted = (tmp_path / name / f"{exported}.grc").read_text()
        assert (ROOT / "flowgraphs" / f"{name}.grc").read_text() == wanted


def test_every_shipped_and_exported_flowgraph_compiles(cli, tmp_path):
    sources = {path.read_text(): path for path in (ROOT / "flowgraphs").glob("*.grc")}
    for rig in shipped_rigs():
        result = cli("flowgraph", "--rig", rig, "--export", rig, "--json").json
        sources |= {path.read_text(): path for path in map(Path, result["flowgraphs"])}
    assert {path.stem for path in sources.values()} >= {
        "emulated",
        "stock",
        "all_nodes",
        "node_bs2",
    }
    grcc(tmp_path, *sources.values(), environment=result["environment"])


def test_a_users_text_stays_text(cli, tmp_path):
    text = "serial=a'\"); raise SystemExit(9) # ${1/0} \\ \N{GRINNING FACE}\n%x"
    rig = (
        shipped_rigs()["b210"]
        .read_text()
        .replace('"serial=?"', json.dumps(text, ensure_ascii=False), 1)
    )
    (tmp_path / "rig.toml").write_text(rig)
    result = cli(
        "flowgraph", "--rig", "rig.toml", "--node", "bs0", "--export", "a b", "--json"
    ).json
    grcc(tmp_path, *result["flowgraphs"], environment=result["environment"])
    tree = ast.parse((tmp_path / "node_bs0.py").read_text())
    constants = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    assert f"type=b200,{text},master_clock_rate=16000000" in constants


def test_the_server_sets_the_stock_blocks_matrix(tmp_path):
    grcc(tmp_path, ROOT / "flowgraphs/stock.grc", environment={})
    H = channels(SMALLEST, 1).astype(np.complex64)
    with serving("smallest", flat="tcp://127.0.0.1:*") as server:
        with Client(load_rig("smallest", {"loop": server.loop})) as client:
            client.send_csi(0, H.repeat(48, axis=0))
            assert client.wait_for(0, 60)
        sent = np.array(printed(inside("driven.py", "stock", tmp_path / "stock.py", server.flat)))
    first, second = iaibc.design(H[0], SMALLEST, 30).precoders
    symbols = [np.roll(constellation(2), -n) for n in range(4)]
    expected = [np.concatenate([first @ s[:2], second @ s[2:]]) for s in symbols]
    assert np.abs(sent @ [1, 1j] - expected).max(axis=1).min() < 1e-3


@pytest.fixture(scope="module")
def server():
    with serving("smallest") as server:
        yield server


def test_the_shipped_emulated_flowgraph_shows_clean_constellations(server, tmp_path):
    text = (ROOT / "flowgraphs/emulated.grc").read_text()
    for usual, endpoint in (("5556", server.feedback), ("5555", server.publish)):
        text = text.replace(f'"tcp://127.0.0.1:{usual}"', f'"{endpoint}"')
    (tmp_path / "emulated.grc").write_text(text)
    blocks = {"GRC_BLOCKS_PATH": str(ROOT / "flowgraphs/grc")}
    grcc(tmp_path, tmp_path / "emulated.grc", environment=blocks)
    run = inside("driven.py", "displays", tmp_path / "emulated.py", QT_QPA_PLATFORM="offscreen")
    shown = np.array(printed(run)) @ [1, 1j]
    # The points of 16QAM lie 0.63 apart.
    assert np.median(np.abs(shown[:, None] - constellation(4)).min(axis=1)) < 0.1


@pytest.fixture(scope="module")
def program(server, tmp_path_factory):
    rig = load_rig("smallest", {"loop": server.loop})
    canvas = graphs.emulated(rig, graphs.RunSettings(frames=200), window=False)
    return process.compile_flowgraph(python(), canvas, tmp_path_factory.mktemp("program"))


def test_another_block_on_the_feedback_port_hears_all_that_the_server_does(program):
    kinds = printed(inside("driven.py", "feedback", program))
    assert kinds == ["csi", "report"] * 3


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("python_block_dies", "The block channel failed: ZeroDivisionError"),
        ("stock_block_dies", "file_sink write failed"),
        ("unprepared", "Add a Python Snippet"),
    ],
)
def test_a_flowgraph_that_cannot_go_on_exits_with_an_error(program, case, message):
    result = inside("driven.py", case, program)
    assert result.returncode != 0
    assert message in result.stderr
