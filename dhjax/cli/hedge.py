"""The command that backtests the hedge."""

import functools
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.devices import Machine
from dhjax.cli.fitting import ModelSource
from dhjax.cli.output import Output, write_picture
from dhjax.cli.reading import QuoteHints
from dhjax.cli.runtime import progress
from dhjax.models.catalogue import describe
from dhjax.models.offers import has_leverage, name_of
from dhjax.numerics.counts import whole
from dhjax.report import book_tables


def hedge(
    *,
    maturity: Annotated[float, typer.Option(help="The volatility swap's life, in years.")] = 1.0,
    source: ModelSource,
    world: Annotated[
        Path | None, typer.Option(help="A saved model that moves the market, if not the hedger's.")
    ] = None,
    rebalances: Annotated[
        list[str] | None, typer.Option(help="How often in its life, as 12,52,252. By default 52.")
    ] = None,
    cost: Annotated[
        float, typer.Option(help="Half the variance swap's spread, in vol: 0.0025 is 0.25 points.")
    ] = 0.0,
    hedge_maturity: Annotated[
        float | None, typer.Option(help="The variance swap's life in years, if it is longer.")
    ] = None,
    paths: options.Paths = 10_000,
    seed: options.Seed = 0,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the last backtest in this PNG, SVG or PDF file.")
    ] = None,
    output: Output,
    machine: Machine,
    hints: QuoteHints,
) -> None:
    """Simulate a volatility swap hedged with variance swaps, and report the profit and loss.

    ```sh
    dhjax hedge --fit fit.json --maturity 1 --rebalances 12,52,252 --cost 0.001
    ```

    The market follows the hedger's model unless `--world` gives another. A local model is refused,
    because the hedge needs a formula for the volatility swap.
    """
    machine.prefer_cpu(may_simulate=True)
    output.require_writable(plot=plot, inputs=[source.fit, source.quotes, world])
    numbers = options.numbers("--rebalances", rebalances or ["52"])
    counts = [whole("--rebalances", x) for x in numbers]
    truth = ModelSource(fit=world).choose(machine).model if world else None
    hedger = source.choose(machine, hints).model
    if local := [name_of(x) for x in (hedger, truth) if x is not None and has_leverage(x)]:
        raise ValueError(
            f"the backtest needs a formula for a volatility swap, which {local[0]} lacks: "
            "give a model with no local vol"
        )
    with progress(f"Hedging {paths} paths"):
        key = machine.key(seed)
        backtest = functools.partial(dh.hedge_backtest, hedger, maturity, paths=paths, key=key)
        runs = [
            backtest(rebalances=count, world=truth, cost=cost, hedge_maturity=hedge_maturity)
            for count in counts
        ]
        summaries = [run.summary() for run in runs]
    columns = {"rebalances": np.repeat(counts, len(runs[0]))}
    columns |= {name: np.concatenate([x[name] for x in summaries]) for name in summaries[0]}
    if plot:
        write_picture(dh.plot_hedges(runs[-1]), plot)
    if output:
        about = {"world": describe(truth or hedger), "maturity": maturity, "cost": cost}
        about |= {"hedge_maturity": hedge_maturity, "paths": paths}
        output.write(columns, describe(hedger) | about | columns)
    else:
        title = f"Profit on a long {maturity:g}-year volatility swap, in vol points"
        output.show(book_tables.backtest_table(title, columns))
