"""``iaibc sweep``."""

from pathlib import Path
from typing import Annotated

import typer

import iaibc
from testbed.cli import console, options


def sweep(
    network: options.Network,
    snr: options.SnrPoints = "0:50:5",
    method: options.Methods = None,
    criterion: options.Criterion = "sum-rate",
    weights: options.Weights = None,
    basis: options.Basis = "svd",
    channels: options.Channels = 1000,
    seed: options.Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(
            help="NAME.csv, with NAME.png beside it, or a folder [default: results/sweep]"
        ),
    ] = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Compare methods by mean rate against SNR on random channels.

    Without --method: natural, alternating and exact, or natural and auto where exact is dear.
    """
    from iaibc.ordering import affordable_search
    from testbed.runs import outputs, plots
    from testbed.runs import sweep as run

    parsed, points = iaibc.Network.parse(network), options.snr_points(snr)
    if method:
        methods = options.method_list(method)
    elif affordable_search("auto", iaibc.allocate(parsed)) == "exact":
        methods = ["natural", "alternating", "exact"]
    else:
        methods = ["natural", "auto"]
    out = out or outputs.fresh_folder("sweep")
    stem = out if out.suffix.lower() in (".csv", ".png") else out / "sweep"
    table, picture = stem.with_suffix(".csv"), stem.with_suffix(".png")
    outputs.check_writable(table, picture, force=force)

    settings = options.design_options(criterion, weights, basis)
    with console.progress("Sweeping", channels * len(points) * len(methods)) as advance:
        result = run.sweep(parsed, points, methods, channels, seed, settings, advance)
    run.write_csv(result.rows(), table)
    plots.plot_rates(picture, result)

    if json:
        console.print_json(result.rows())
    else:
        what = "worst user's rate" if result.metric == "min_rate" else "sum rate"
        console.say(f"Mean {what} in bit/s/Hz over {channels} channels, with 95% confidence:\n")
        columns = [
            [
                f"{m.value:.2f} ± {m.high - m.value:.2f}"
                for m in result.intervals(name, result.metric)
            ]
            for name in methods
        ]
        console.print_table(
            ("SNR (dB)", *methods), zip((f"{p:g}" for p in points), *columns, strict=True)
        )
    console.remark(f"Wrote {table} and {picture}")
