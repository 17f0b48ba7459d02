import pytest

from iaibc import InputError
from testbed.config import load_rig, shipped_rigs
from testbed.config.devices import MODELS
from testbed.config.radios import Node, Radios
from tests.helpers import ROOT


@pytest.fixture
def edited(tmp_path):
    def load(name, old, new, count=1):
        text = shipped_rigs()[name].read_text()
        assert old in text
        (tmp_path / "rig.toml").write_text(text.replace(old, new, count))
        return load_rig(tmp_path / "rig.toml")

    return load


def test_joined_devices_get_numbered_arguments_and_a_master_clock(edited):
    rig = edited("x310", '["addr=?", "addr=?"]', '["serial = A", "serial=B, fpga=f"]')
    radio = rig.radios.radio("bs0", rig.waveform)
    assert radio.arguments == "type=x300,serial0=A,serial1=B,fpga1=f,master_clock_rate=200000000"
    assert (radio.channels, radio.port, radio.gain_db) == ([0, 1, 2], "TX/RX", 10)
    assert not radio.unaddressed and rig.radios.radio("bs1", rig.waveform).unaddressed


@pytest.mark.parametrize(
    ("rate", "clock"), [("1e6", 16), ("0.8e6", 16), ("1.2e6", 24), ("1.4e6", 28), ("2.4e6", 24)]
)
def test_a_b210_gets_a_master_clock_that_its_pll_hits(edited, rate, clock):
    rig = edited("b210", "1e6", rate)
    assert rig.radios.radio("bs0", rig.waveform).arguments.endswith(f"rate={clock}000000")


def test_a_ubx_gets_its_slow_clock_below_one_gigahertz(edited):
    rig = edited("x310", "2.45e9", "915e6")
    assert rig.radios.radio("bs0", rig.waveform).arguments.endswith(",dboard_clock_rate=20e6")


@pytest.mark.parametrize(
    ("name", "old", "new", "offsets_hz"),
    [
        ("b210", "", "", [1e6, -1e6]),
        ("b210", "2.45e9", "6e9", [-1e6, -1e6]),
        ("b210", "1e6", "20e6", [0, 0]),
        ("x410", "", "", [0, 0]),
    ],
)
def test_the_lo_lies_outside_the_band_where_there_is_room(edited, name, old, new, offsets_hz):
    rig = edited(name, old, new)
    first, *_, last = rig.radios.nodes
    assert [rig.radios.radio(n, rig.waveform).lo_offset_hz for n in (first, last)] == offsets_hz


def test_every_model_has_a_shipped_rig_that_opens_no_device_as_it_stands():
    rigs = [rig for rig in map(load_rig, shipped_rigs()) if rig.radios]
    radios = [rig.radios.radio(name, rig.waveform) for rig in rigs for name in rig.radios.nodes]
    assert {radio.model for radio in radios} == set(MODELS.values())
    assert all(radio.unaddressed for radio in radios)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("b210", '["serial=?"]', '["serial=A", "serial=B"]', "bs0: b210 devices cannot be joined"),
        ("b210", "2.45e9", "50e6", "center_hz is 5e.07. For this b210, give 7e.07 to 6e.09"),
        ("b210", "1e6", "40e6", "sample_rate_hz .* to 3.072e.07"),
        ("b210", "rx_gain_db = 35", "rx_gain_db = 80", "user0: radios.rx_gain_db .* 0 to 76"),
        ("b210", '"b210"', '"B210"', "Did you mean 'b210'"),
        ("b210", '"external"', '"internal"', "Choose from: external, gpsdo"),
        ("b210", "interval_s = 0.035", "interval_s = 0.01", "interval_s: raise it"),
        ("x310", '["addr=?", "addr=?"]', '["addr=?"]', "3 antennas, .* 2 channels. Add a device"),
        ("x310", "[0, 1, 2]", "[0, 1, 4]", "channels: its devices have only 0 to 3"),
        ("x310", "[0, 1, 2]", "[0, 1, 1]", "give 3 different ones"),
        ("x310", "cells = [1]", "cells = [0]", "cell 0 is listed 2 times"),
        ("x310", "users = [3]", "users = [4]", "user 3 is listed 0 times"),
        ("x310", '"addr=?", "addr=?"', '"serial=A", "serial=A"', "serial=A is listed 2 times"),
        ("x310", '"addr=?"', '"A"', 'devices.0: .*"addr=..."'),
        ("x310", "cells = [0]", "cells = [0]\ngain = 3", "bs0.gain: .*Did you mean 'gain_db'"),
        ("x310", "cells = [0]", "cells = [0]\ncenter_hz = 1e9", r"belongs under \[radios\]"),
        ("x310", "nodes.bs0", 'nodes."a b"', "lower-case letters"),
        ("n310", "1.92e6", "1.9e6", "no master clock .* nearest rate is 1896296.29"),
        ("x410", "cells = [0]", "cells = [0]\nport = 'TX/RX'", "choose from TX/RX0"),
        ("soapy", "cells = [0]", "cells = [0]\nmodel = 'bladerf2'", "cannot send at a set time"),
    ],
)
def test_what_the_devices_cannot_do_is_refused_by_field(edited, name, old, new, message):
    with pytest.raises(InputError, match=f"rig.toml: radios.*{message}"):
        edited(name, old, new)


def test_every_field_and_model_is_in_the_manual():
    manual = (ROOT / "docs/rigs.md").read_text()
    names = {*Radios.model_fields, *Node.model_fields, *MODELS} - {"nodes"}
    assert [name for name in names if f"`{name}`" not in manual] == []
