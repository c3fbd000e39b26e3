"""The command that values variance and volatility swaps."""

from typing import Annotated, Any

import typer
from rich.console import Console

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.devices import prefer_cpu
from dhjax.cli.fitting import choose_model
from dhjax.cli.output import Output, require_writable
from dhjax.cli.reading import with_hints
from dhjax.cli.runtime import progress
from dhjax.models.catalogue import describe
from dhjax.models.rolled import variance_now
from dhjax.numerics.ranges import NON_NEGATIVE
from dhjax.pricing.simulated import PATHS
from dhjax.report import products


@with_hints
def swaps(
    *,
    maturity: options.Maturities,
    model: options.Family = None,
    param: options.Parameters = None,
    fit: options.SavedFit = None,
    quotes: options.QuoteFile = None,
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
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    out: options.Out = None,
    device: options.Device = None,
    no_cache: options.NoCache = False,
    hints: dict[str, Any],
) -> None:
    """Value variance and volatility swaps, new or running, and give the hedge ratio."""
    # A model that can be fitted to quotes has a formula.
    gpu = prefer_cpu(device, may_simulate=not quotes)
    output = Output(as_json, as_csv, out)
    require_writable([out], [fit, quotes])
    years = NON_NEGATIVE.check("--maturity", options.numbers("--maturity", maturity))
    if time > 0 and accrued is None:
        raise ValueError("a running swap needs --accrued: realised vol squared, times --time")
    if time == 0 and accrued:
        raise ValueError("--accrued needs the swap's age as --time")
    if model_time > 0 and variance is None:
        raise ValueError("--model-time needs --variance: v0 is the variance on the model's date")
    chosen, fitted = choose_model(model, param, fit, quotes, hints, no_cache)
    is_pair, state = isinstance(chosen, dh.TwoAssets), None
    if time or variance is not None:
        if is_pair:
            raise ValueError("swaps on two assets are priced new: leave out --time and --variance")
        now = variance_now(chosen) if variance is None else variance
        state = dh.SwapState(time=time, variance=now, accrued=accrued or 0.0, model_time=model_time)
    with progress("Valuing the swaps"):
        if is_pair:
            columns = products.pair_columns(
                chosen, years, **options.simulation(paths, seed, step, gpu)
            )
        else:
            columns = products.swap_columns(
                chosen, years, state, **options.simulation(paths, seed, step, gpu)
            )
    if fitted is not None and not (time or model_time):
        columns["replicated_variance"] = dh.replicated_variance(fitted).at(years)
    if output:
        output.write(columns, describe(chosen) | columns)
        return
    what = "Expected final values" if time else "Fair strikes"
    title = f"{what} under {type(chosen).__name__}"
    Console().print(
        products.pair_table(columns) if is_pair else products.swap_table(title, columns)
    )
