"""The checks of ``iaibc doctor``. None opens a device, and only one, on request, looks for any."""

import os
import platform
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import iaibc
from iaibc import InputError
from testbed.bridge.client import check_connection
from testbed.config import Rig, load_rig
from testbed.config.hazards import hazards
from testbed.config.radios import RadioSetup
from testbed.config.trace import rig_trace
from testbed.grc import graphs, interpreter

OK, NOTE, MISSING, PROBLEM = "ok", "note", "missing", "problem"

_EXTRAS = (
    ("Sionna", ("sionna-no-rt", "sionna"), "iaibc ber: install iaibc[torch] or iaibc[tensorflow]"),
    ("Dask", ("distributed",), "clusters: install iaibc[cluster]"),
    ("csiread", ("csiread",), "Wi-Fi logs: install iaibc[wifi]"),
)
_PARTS = (
    ("grcc", "gnuradio.grc.compiler", "flowgraph"),
    ("Qt displays", "gnuradio.qtgui", "displays"),
    ("UHD blocks", "gnuradio.uhd", "uhd"),
    ("SoapySDR blocks", "gnuradio.soapy", "soapy"),
)
_WIRE_BYTES = 4  # Of one sample between a radio and its host.


@dataclass(frozen=True)
class Finding:
    """One check. A ``MISSING`` part is optional; one that the rig needs is a ``PROBLEM``."""

    subject: str
    state: str
    detail: str


def diagnose(name: str | None, python: str | None, devices: bool, insecure: bool) -> list[Finding]:
    """The installation, then the rig if one is named, then its devices if asked."""
    rig, of_rig, radios = None, [], []
    if name is not None:
        try:
            rig = load_rig(name)
        except InputError as error:
            of_rig = [Finding("Rig", PROBLEM, line) for line in str(error).splitlines()]
    if rig is not None:
        radios = graphs.select_nodes(rig, ())[1] if rig.radios else []
        of_rig = [*_rig(rig, insecure), *(_node(rig, radio) for radio in radios)]
    if rig is not None and rig.radios is not None:
        of_rig += [
            Finding(f"Node {hazard.node}", PROBLEM if hazard.fatal else NOTE, hazard.text)
            for hazard in hazards(rig.radios, radios, rig.waveform)
        ]
    needed = {"flowgraph", *(radio.model.driver for radio in radios)} if radios else set()
    findings = list(_packages())
    try:
        python = interpreter.find_python(python)
        findings += _gnuradio(python, needed)
    except InputError as error:
        findings.append(Finding("GNU Radio", PROBLEM if needed or python else MISSING, str(error)))
        python = None
    if "soapy" in needed:
        channels = max(len(radio.channels) for radio in radios if radio.model.driver == "soapy")
        findings.append(_soapy_module(channels))
    findings += of_rig
    if devices and python is not None:
        findings += [_search(python, radio) for radio in radios if not radio.unaddressed]
    elif radios:
        findings.append(Finding("Devices", NOTE, "Not looked for. --devices does that."))
    return findings


def _packages() -> Iterator[Finding]:
    yield Finding("iaibc", OK, f"{iaibc.__version__} in Python {platform.python_version()}")
    for subject, names, use in _EXTRAS:
        versions = []
        for name in names:
            with suppress(metadata.PackageNotFoundError):
                versions.append(metadata.version(name))
        yield Finding(subject, *((OK, versions[0]) if versions else (MISSING, f"For {use}")))


def _gnuradio(python: str, needed: set[str]) -> list[Finding]:
    found = interpreter.probe(python)
    detail = f"{found['gnuradio.gr']} in {python}, NumPy {found['numpy']}, pyzmq {found['zmq']}"
    findings = [Finding("GNU Radio", OK, detail)]
    for subject, module, use in _PARTS:
        if module in found:
            findings.append(Finding(subject, OK, found[module]))
        else:
            detail = f"{module} does not import. Install a full GNU Radio: {interpreter.INSTALL}"
            findings.append(Finding(subject, PROBLEM if use in needed else MISSING, detail))
    absent = MISSING, "The blocks take twice as long without it: apt-get install python3-numba"
    state = (OK, found["numba"]) if "numba" in found else absent
    return [*findings, Finding("Numba for GNU Radio", *state)]


def _soapy_module(channels: int) -> Finding:
    """By its file: asking SoapySDR would load every driver."""
    prefixes = (os.environ.get("CONDA_PREFIX", "/usr/local"), "/usr/local", "/opt/homebrew", "/usr")
    patterns = "lib*/SoapySDR/modules*/*bladeRF*", "lib/*/SoapySDR/modules*/*bladeRF*"
    for path in (f for prefix in prefixes for name in patterns for f in Path(prefix).glob(name)):
        # The option with this name came with the mend, in 0.4.2.
        if channels > 1 and b"Metadata Streams" not in path.read_bytes():
            detail = (
                f"{path} cannot stream two channels reliably. Build SoapyBladeRF 0.4.2 or later."
            )
            return Finding("bladeRF module", PROBLEM, detail)
        return Finding("bladeRF module", OK, str(path))
    remedy = "Not in the usual folders: apt-get install soapysdr-module-bladerf soapysdr-tools"
    return Finding("bladeRF module", MISSING, remedy)


def _rig(rig: Rig, insecure: bool) -> Iterator[Finding]:
    w = rig.waveform
    yield Finding(
        "Rig",
        OK,
        f"{rig.network}, frames of {1000 * w.frame_s:.3g} ms at {w.sample_rate_hz / 1e6:g} MS/s, "
        f"fingerprint {w.fingerprint}",
    )
    yield _attempt("Design", rig.check_design, rig.design.method)
    endpoints = f"{rig.loop.feedback} and {rig.loop.publish}"
    yield _attempt("Endpoints", lambda: check_connection(rig, insecure), endpoints)
    if rig.channel.trace is not None:
        yield _attempt("Trace", lambda: rig_trace(rig), str(rig.channel.trace))


def _attempt(subject: str, check: Callable[[], object], detail: str) -> Finding:
    try:
        check()
    except InputError as error:
        return Finding(subject, PROBLEM, str(error))
    return Finding(subject, OK, detail)


def _node(rig: Rig, radio: RadioSetup) -> Finding:
    subject = f"Node {radio.name}"
    if radio.unaddressed:
        return Finding(subject, PROBLEM, "No address. Put each device's in place of ?.")
    rate = 8e-6 * _WIRE_BYTES * len(radio.channels) * rig.waveform.sample_rate_hz
    return Finding(subject, OK, f"{radio.arguments}: {radio.port}, {rate:.0f} Mbit/s to its host")


def _search(python: str, radio: RadioSetup) -> Finding:
    subject = f"Devices of {radio.name}"
    addresses = [f"{radio.model.selector},{device}" for device in radio.node.devices]
    try:
        if radio.model.driver == "uhd":
            counts = interpreter.probe(python, *addresses)
        else:
            counts = [_soapy_devices(address) for address in addresses]
    except InputError as error:
        return Finding(subject, PROBLEM, str(error))
    if absent := [address for address, count in zip(addresses, counts, strict=True) if not count]:
        detail = f"No answer from {' or '.join(absent)}. Check its power, cable and address."
        return Finding(subject, PROBLEM, detail)
    return Finding(subject, OK, f"{len(addresses)} found")


def _soapy_devices(address: str) -> int:
    if (tool := shutil.which("SoapySDRUtil")) is None:
        raise InputError("Cannot look without SoapySDRUtil: apt-get install soapysdr-tools")
    try:
        result = subprocess.run([tool, f"--find={address}"], capture_output=True, timeout=60)
    except subprocess.TimeoutExpired as error:
        raise InputError("SoapySDRUtil did not finish in 60 s.") from error
    return result.stdout.count(b"Found device")
