"""The entry point: lists the commands and turns a user's mistake into a message and exit code 2."""

import logging
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

import iaibc
from testbed.cli import console

app = typer.Typer(
    help="Interference alignment with user ordering for multi-cell MIMO downlinks.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
COMMANDS = "demo plan replay inspect sweep paper ber serve emulate flowgraph doctor"
for name in COMMANDS.split():
    if find_spec(f"testbed.cli.{name}"):
        app.command()(getattr(import_module(f"testbed.cli.{name}"), name))


def _print_version(asked: bool) -> None:
    if asked:
        console.say(f"iaibc {iaibc.__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


class _Remarks(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        console.remark(record.getMessage())


def main() -> None:
    """Run the command line."""
    logging.getLogger("iaibc").handlers = [_Remarks()]
    try:
        app(prog_name="iaibc")
    except iaibc.InputError as error:
        console.remark(f"Error: {error}")
        sys.exit(2)
    except OSError as error:
        console.remark(f"Error: {error}")
        sys.exit(1)
