"""``iaibc replay``."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

import iaibc
from testbed.cli import console, options
from testbed.cli.option_groups import with_groups
from testbed.cli.trace_options import Powers, Reading

if TYPE_CHECKING:
    from testbed.runs.replay import Summary

_CAUSES = {
    "not_finite": "hold NaN or infinity",
    "zero": "are all zero",
    "low_rank": "have too little rank for these streams",
}


@with_groups
def replay(
    file: Annotated[Path, typer.Argument(help="A .npy, .npz or .mat file of channels.")],
    *,
    network: options.Network,
    reading: Reading,
    snr: Annotated[
        float | None,
        typer.Option(help="In dB, with serving links scaled to mean entry power 1 [default: 30]"),
    ] = None,
    powers: Powers,
    method: options.Method = "auto",
    criterion: options.Criterion = "sum-rate",
    weights: options.Weights = None,
    basis: options.Basis = "svd",
    group: options.Group = "1",
    out: Annotated[
        Path | None, typer.Option(help="HDF5 file for the beamformers and rates.")
    ] = None,
    force: options.Force = False,
    publish: Annotated[
        str | None, typer.Option(help="Send the beamformers from here: tcp://127.0.0.1:5555.")
    ] = None,
    wait_for: Annotated[
        int | None, typer.Option(min=0, help="Subscribers to wait for [default: 1]")
    ] = None,
    timeout: Annotated[
        float, typer.Option(help="Seconds to wait for subscribers to join or to read.")
    ] = 60,
    insecure: options.Insecure = False,
    json: options.Json = False,
) -> None:
    """Design beamformers for every estimate in a channel file."""
    from testbed.bridge.publisher import Publisher
    from testbed.runs import outputs, result_file
    from testbed.runs import replay as run

    if wait_for is not None and publish is None:
        raise iaibc.InputError("--wait-for needs --publish ENDPOINT.")
    snr_db = powers.snr_db(snr)
    design_options = {"method": method, **options.design_options(criterion, weights, basis, group)}
    parsed = iaibc.Network.parse(network)
    trace = reading.open(file, parsed)
    if out is not None:
        if out.exists() and out.samefile(file):
            raise iaibc.InputError(f"--out {out} is the trace itself. Choose another name.")
        outputs.check_writable(out, force=force)
    # An empty batch meets every refusal, and compiles the kernels, before anyone is kept waiting.
    iaibc.design(np.zeros((0, *parsed.shape)), parsed, snr_db, **design_options)
    trace = powers.scaled(trace)
    settings = {
        **reading.settings(file, trace),
        "network": str(parsed),
        "snr_db": snr_db,
        **asdict(powers),
        **design_options,
    }

    with ExitStack() as stack:
        consumers: list[run.Consumer] = []
        if publish is not None:
            publisher = stack.enter_context(Publisher(publish, insecure, timeout))
            subscribers = 1 if wait_for is None else wait_for
            console.remark(
                f"Publishing on {publisher.endpoint}; subscribers awaited: {subscribers}"
            )
            publisher.wait_for(subscribers)
            consumers.append(publisher.send)
        if out is not None:
            consumers.append(
                stack.enter_context(result_file.result_writer(out, trace.steps, settings))
            )
        advance = stack.enter_context(console.progress("Replaying", trace.steps))
        consumers.append(lambda design, _start: advance(len(design.ok)))
        summary = run.replay(trace, snr_db, design_options, consumers)

    for cause, count in summary.flags.items():
        if count:
            console.remark(
                f"Flagged and left out of the means: {count} estimates {_CAUSES[cause]}."
            )
    if json:
        console.print_json(
            {
                "estimates": summary.estimates,
                "flagged": summary.flagged,
                "flagged_by_cause": summary.flags,
                "mean_sum_rate": summary.mean_sum_rate,
                "mean_user_rates": summary.mean_user_rates.tolist(),
                "worst_leakage": summary.worst_leakage,
                "time_steps": trace.steps,
                "subcarriers": trace.subcarriers,
                "method": summary.method,
                "settings": settings,
            }
        )
    else:
        _print(summary, trace.steps, trace.subcarriers, snr_db)
    if out is not None:
        console.remark(f"Wrote {out}")


def _print(summary: "Summary", steps: int, subcarriers: int, snr_db: float) -> None:
    console.say(f"Estimates      {summary.estimates} ({steps} time x {subcarriers} freq)")
    console.say(f"Flagged        {summary.flagged}")
    console.say(f"Method         {summary.method}, at an SNR of {snr_db:g} dB")
    console.say(f"Mean sum rate  {summary.mean_sum_rate:.3f} bit/s/Hz")
    console.say(f"By user        {'  '.join(f'{rate:.2f}' for rate in summary.mean_user_rates)}")
    console.say(f"Worst leakage  {summary.worst_leakage:.1e} of the wanted power")
