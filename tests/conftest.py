import logging
import signal
import sys

import pytest

from testbed.cli.main import main
from tests.helpers import Run

# A shell starts background jobs deaf to Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the iaibc command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger("iaibc"), "handlers", [])

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["iaibc", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Run(stop.value.code, *capsys.readouterr())

    return run
