"""The command that values variance and volatility swaps."""

from typing import Annotated

import typer

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.devices import Machine
from dhjax.cli.fitting import ModelSource
from dhjax.cli.local import Local
from dhjax.cli.output import Output
from dhjax.cli.reading import QuoteHints
from dhjax.cli.runtime import progress
from dhjax.models.catalogue import describe
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import has_leverage, offers
from dhjax.models.rolled import variance_now
from dhjax.pricing.simulated import PATHS
from dhjax.report import products


def swaps(
    *,
    maturity: options.Maturities,
    source: ModelSource,
    local: Local,
    time: Annotated[float, typer.Option(help="A running swap's age, in years.")] = 0.0,
    accrued: Annotated[
        float | None, typer.Option(help="Its realised vol so far, squared, times its age.")
    ] = None,
    variance: Annotated[
        float | None, typer.Option(help="The instantaneous variance now. By default v0.")
    ] = None,
    model_time: Annotated[
        float, typer.Option(help="Years since the model's date; 0 for a model fitted today.")
    ] = 0.0,
    paths: options.Paths = PATHS,
    seed: options.Seed = 0,
    step: options.Step = None,
    output: Output,
    machine: Machine,
    hints: QuoteHints,
) -> None:
    """Value variance and volatility swaps, new or running, and give the hedge ratio.

    ```sh
    dhjax swaps --fit fit.json --maturity 0.5,1,5
    dhjax swaps --quotes quotes.csv --maturity 1 --time 0.4 --accrued 0.012
    ```

    A new swap gets its fair strike, and a running swap its expected final value. The model is taken
    to be today's, so for an older one give `--model-time` and `--variance`. A figure that the model
    has no formula for is simulated, and one that it cannot give at all is left out.

    Under a local model it prices only new swaps, in the market of the surface. Use `dhjax value`
    for a running one.
    """
    # A model that can be fitted to quotes has a formula.
    machine.prefer_cpu(may_simulate=not source.quotes)
    output.require_writable(inputs=[source.fit, source.quotes])
    years = options.maturities(maturity)
    if time > 0 and accrued is None:
        raise ValueError("a running swap needs --accrued: realised vol squared, times --time")
    if time == 0 and accrued:
        raise ValueError("--accrued needs the swap's age as --time")
    if model_time > 0 and variance is None:
        raise ValueError("--model-time needs --variance: v0 is the variance on the model's date")
    found = local.applied(source.choose(machine, hints))
    chosen, fitted = found.model, found.quotes
    is_pair, state = offers(chosen, Dynamics.pair), None
    if time or variance is not None:
        if has_leverage(chosen):
            raise ValueError("under a local vol, swaps prices new ones: use value for the others")
        if is_pair:
            raise ValueError("swaps on two assets are priced new: leave out --time and --variance")
        now = variance_now(chosen) if variance is None else variance
        state = dh.SwapState(time=time, variance=now, accrued=accrued or 0.0, model_time=model_time)
    with progress("Valuing the swaps"):
        simulation = products.Simulation(paths=paths, key=machine.key(seed), step=step)
        if is_pair:
            columns = products.pair_columns(chosen, years, simulation)
        else:
            columns = products.swap_columns(chosen, years, state, simulation)
    if fitted is not None and not (time or model_time):
        columns["replicated_variance"] = dh.replicated_variance(fitted).at(years)
    if output:
        output.write(columns, describe(chosen) | columns)
    elif is_pair:
        output.show(products.pair_table(columns))
    else:
        what = "Expected final values" if time else "Fair strikes"
        output.show(products.swap_table(f"{what} under {type(chosen).__name__}", columns))
