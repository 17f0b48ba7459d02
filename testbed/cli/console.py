"""Terminal output. Results go to standard output; progress and remarks go to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


def printable(text: object) -> str:
    """Text with control characters spelled out, so that a file's name cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def say(text: object) -> None:
    """A line of the result."""
    print(printable(text))


def remark(text: object) -> None:
    """A line about the run, which leaves standard output to the result."""
    print(printable(text), file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    """The one value that ``--json`` promises."""
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table that is never cut short to fit a pipe."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*header, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*map(printable, row))
    width = None if sys.stdout.isatty() else 1000
    Console(width=width, markup=False, emoji=False, highlight=False).print(table)


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[float], None]]:
    """A progress bar, on a terminal only. Yields the function that advances it."""
    from rich.console import Console
    from rich.progress import Progress

    shown = sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=not shown) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.advance(task, done)
