"""The command that backtests the hedge."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.devices import prefer_cpu, simulation_key
from dhjax.cli.fitting import choose_model
from dhjax.cli.output import Output, require_picture, require_writable, write_picture
from dhjax.cli.reading import with_hints
from dhjax.cli.runtime import progress
from dhjax.models.catalogue import describe
from dhjax.numerics.counts import whole
from dhjax.report import book_tables


@with_hints
def hedge(
    *,
    maturity: Annotated[float, typer.Option(help="The volatility swap's life, in years.")] = 1.0,
    model: options.Family = None,
    param: options.Parameters = None,
    fit: options.SavedFit = None,
    quotes: options.QuoteFile = None,
    world: Annotated[
        Path | None, typer.Option(help="A saved model that moves the market, if not the hedger's.")
    ] = None,
    rebalances: Annotated[
        list[str] | None, typer.Option(help="Over the swap's life, as 12,52,252. By default 52.")
    ] = None,
    cost: Annotated[
        float, typer.Option(help="Half the variance swap's spread, in vol: 0.0025 is 0.25 points.")
    ] = 0.0,
    hedge_maturity: Annotated[
        float | None, typer.Option(help="The variance swap's life, if longer.")
    ] = None,
    paths: options.Paths = 10_000,
    seed: options.Seed = 0,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the last backtest in this PNG, SVG or PDF file.")
    ] = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    out: options.Out = None,
    device: options.Device = None,
    no_cache: options.NoCache = False,
    hints: dict[str, Any],
) -> None:
    """Simulate a volatility swap hedged with variance swaps, and report the profit and loss."""
    gpu = prefer_cpu(device, may_simulate=True)
    output = Output(as_json, as_csv, out)
    require_writable([out, plot], [fit, quotes, world])
    require_picture(plot)
    counts = [
        whole("--rebalances", x) for x in options.numbers("--rebalances", rebalances or ["52"])
    ]
    truth = choose_model(None, None, world, None, {}, no_cache).model if world else None
    hedger = choose_model(model, param, fit, quotes, hints, no_cache).model
    terms: dict[str, Any] = {"cost": cost, "hedge_maturity": hedge_maturity, "paths": paths}
    with progress(f"Hedging {paths} paths"):
        key = simulation_key(seed, gpu)
        runs = [
            dh.hedge_backtest(hedger, maturity, key=key, rebalances=count, world=truth, **terms)
            for count in counts
        ]
        summaries = [run.summary() for run in runs]
    columns = {"rebalances": np.repeat(counts, len(runs[0]))}
    columns |= {name: np.concatenate([x[name] for x in summaries]) for name in summaries[0]}
    if plot:
        write_picture(dh.plot_hedges(runs[-1]), plot)
    if output:
        about = {"world": describe(truth or hedger), "maturity": maturity} | terms
        output.write(columns, describe(hedger) | about | columns)
    else:
        title = f"Profit on a long {maturity:g}-year volatility swap, in vol points"
        Console().print(book_tables.backtest_table(title, columns))
