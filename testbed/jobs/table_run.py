"""The files and the workers of a run whose result is a table with a picture beside it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from testbed import outputs
from testbed.jobs.chunks import Runner, open_runner
from testbed.jobs.claims import BusyError, Out, default_tables, table_and_picture
from testbed.jobs.workers import check_workers


@dataclass(frozen=True)
class TableRun:
    """What ``table_run`` has claimed.

    Attributes:
        runner: works out the chunks, and keeps them beside the table.
        table: the .csv file to write before the block ends, if any was asked for.
        pictures: those to draw after it has ended, when the numbers are safe.
    """

    runner: Runner
    table: Path | None
    pictures: tuple[Path, ...]


@contextmanager
def table_run(
    name: str,
    settings: Mapping[str, Any],
    *,
    out: Out,
    plots: Sequence[Path] = (),
    beside: Sequence[str] = (),
    also: Sequence[Path] = (),
    inputs: Sequence[Path] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    force: bool = False,
) -> Iterator[TableRun]:
    """Check and claim all of a run's files, and start its workers.

    Args:
        name: of the experiment.
        settings: all that the chunks depend on.
        out: the table, its picture or their folder; True for a folder under ``results``; None
            for neither, and then no chunks are kept.
        plots: more pictures.
        beside: the extensions of more files that take the table's name.
        also: any other files that the run writes.
        inputs: the files that it reads.
        jobs: see ``open_runner``.
        scheduler: see ``open_runner``.
        force: replace results, and discard chunks that were made under other settings.
    """
    check_workers(jobs, scheduler)
    outputs.check_outputs(plots, inputs, force=force, argument="plot")
    outputs.check_outputs(also, inputs, force=force)
    who: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "force": force and out is not True}
    if out is None or out is False:
        with open_runner(None, settings, **who) as runner:
            yield TableRun(runner, None, tuple(plots))
        return
    with ExitStack() as stack:
        for place in default_tables(name, settings) if out is True else [out]:
            table, picture = table_and_picture(place, name)
            written = table, picture, *(table.with_suffix(suffix) for suffix in beside)
            if out is True and any(path.exists() for path in written):
                continue
            # A run may finish there at any moment. Its claim, not this check, keeps us out.
            outputs.check_outputs(written, inputs, force=force or out is True)
            try:
                runner = stack.enter_context(open_runner(table, settings, **who))
            except BusyError:
                if out is not True:
                    raise
            else:
                break
        yield TableRun(runner, table, tuple(dict.fromkeys([picture, *plots])))
