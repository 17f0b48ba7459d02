"""Prints, as JSON, what this Python has of GNU Radio. With arguments, it looks for those USRPs."""

from __future__ import annotations

import json
import sys
from importlib import import_module

_MODULES = (
    "numpy numba zmq gnuradio.gr gnuradio.grc.compiler gnuradio.qtgui gnuradio.uhd gnuradio.soapy"
)
_VERSIONS = {"gnuradio.gr": "version", "gnuradio.uhd": "get_version_string", "zmq": "pyzmq_version"}


def versions() -> dict[str, str]:
    """The modules that import, with their versions where they have one."""
    found = {}
    for name in _MODULES.split():
        try:
            module = import_module(name)
        except Exception:  # A build for another NumPy fails in many ways.
            continue
        getter = _VERSIONS.get(name)
        found[name] = getattr(module, getter)() if getter else getattr(module, "__version__", "")
    return found


def devices(addresses: list[str]) -> list[int]:
    """How many USRPs answer to each address. This searches USB and the network."""
    uhd = import_module("gnuradio.uhd")
    return [len(uhd.find(uhd.device_addr_t(address))) for address in addresses]


if __name__ == "__main__":
    print(json.dumps(devices(sys.argv[1:]) if sys.argv[1:] else versions()))
