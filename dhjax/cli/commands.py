"""The commands: each parses, calls the library and prints."""

from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any

import jax
import numpy as np
import typer
from rich.console import Console

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.calibrate import calibrate
from dhjax.cli.compare import compare
from dhjax.cli.estimate import estimate
from dhjax.cli.fitting import choose_model, origin_of, tell_assumptions
from dhjax.cli.hedge import hedge
from dhjax.cli.output import Output, require_writable
from dhjax.cli.reading import with_hints
from dhjax.cli.runtime import configure_jax, progress, tell
from dhjax.cli.value import value
from dhjax.market.quotes import quote_columns
from dhjax.models.catalogue import describe
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.pricing.simulated import PATHS
from dhjax.report import paper, products, tables

app = typer.Typer(
    help="Fit the delayed Heston model and its relatives, and price their options and swaps.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
_DEMO_MATURITIES = np.array([0.25, 0.5, 1.0, 2.0, 5.0, 10.0])


@app.command()
def demo(device: options.Device = None, no_cache: options.NoCache = False) -> None:
    """Fit both models to the paper's EURUSD surface, then price and hedge swaps."""
    configure_jax(no_cache)
    quotes = dh.example_quotes()
    # Compilation releases the interpreter, so the smaller programs build beside the largest.
    with progress("Fitting Heston and delayed Heston"), ThreadPoolExecutor(1) as pool:
        plain = pool.submit(dh.calibrate, dh.Heston, quotes)
        pool.submit(products.swap_columns, paper.PUBLISHED_DELAYED, _DEMO_MATURITIES, None)
        delayed = dh.calibrate(dh.DelayedHeston, quotes)
    heston, swaps = plain.result(), products.swap_columns(delayed.model, _DEMO_MATURITIES, None)
    print(
        "EURUSD on 2011-09-30: 70 quotes, recovered from the tables of Swishchuk and\n"
        'Vadori, "Smiling for the Delayed Volatility Swaps".\n'
    )
    Console().print(
        paper.parameter_table(heston, delayed),
        paper.summary_table(heston, delayed),
        paper.error_table(heston, delayed),
        products.swap_table("Fair strikes under the delayed fit", swaps),
    )


@app.command("quotes")
@with_hints
def show_quotes(
    file: options.Source,
    *,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    out: options.Out = None,
    hints: dict[str, Any],
) -> None:
    """Show how a file is read, or convert it to plain quotes."""
    output = Output(as_json, as_csv, out)
    require_writable([out], [file])
    quotes = dh.read_quotes(file, **hints)
    if output:
        tell_assumptions(quotes)
        output.write(quote_columns(quotes), quote_columns(quotes) | origin_of(quotes))
    else:
        print(quotes, end="\n\n")
        Console().print(tables.quotes_by_expiry(quotes))


app.command()(calibrate)
app.command()(compare)


@app.command()
@with_hints
def price(
    *,
    maturity: options.Maturities,
    strike: Annotated[
        list[str] | None, typer.Option(help="Strikes, as 90,100,110. Without any, futures prices.")
    ] = None,
    spot: Annotated[
        float | None, typer.Option(help="The spot price. Without it, the fitted quotes' market.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="A decimal, continuously compounded. By default 0.")
    ] = None,
    dividend: Annotated[
        float | None, typer.Option(help="The yield, or the foreign rate. By default 0.")
    ] = None,
    model: options.Family = None,
    param: options.Parameters = None,
    fit: options.SavedFit = None,
    quotes: options.QuoteFile = None,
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
    """Price calls and puts at every strike and maturity, with their implied vols; or futures."""
    output = Output(as_json, as_csv, out)
    require_writable([out], [fit, quotes])
    given = options.given(spot=spot, rate=rate, dividend=dividend)
    if given and spot is None:
        raise ValueError(f"--{min(given)} needs --spot")
    own_market = dh.Market(**given) if given else None
    strikes = POSITIVE.check("--strike", options.numbers("--strike", strike or []))
    years = NON_NEGATIVE.check("--maturity", options.numbers("--maturity", maturity))[:, None]
    chosen, fitted = choose_model(model, param, fit, quotes, hints, no_cache, given)
    if dividend and hasattr(chosen, "curve_parameters"):
        tell(f"warning: --dividend has no effect: {type(chosen).__name__} gives its own futures")
    market = own_market or _market_of(fitted)
    if fitted is not None and len(given) == 1 and np.ptp(fitted.forward) > 0:
        tell("warning: --spot alone means rates of 0; leave it out for the quotes' own forwards")

    with progress("Pricing"):
        if strike:
            columns = products.option_columns(
                chosen, market, strikes, years, **_simulation(paths, seed, step)
            )
        else:
            columns = products.futures_columns(chosen, market, years[:, 0])
    if strike and np.isnan(columns["call"]).any():
        tell("warning: some prices are left out: they cannot be computed accurately")
    if output:
        output.write(columns, describe(chosen) | columns)
        return
    title = f"{'Options' if strike else 'Futures'} under {type(chosen).__name__}"
    Console().print(products.option_table(title, columns, market.spot))


@app.command()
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
        now = getattr(chosen, "v0", 0.0) if variance is None else variance
        state = dh.SwapState(time=time, variance=now, accrued=accrued or 0.0, model_time=model_time)
    with progress("Valuing the swaps"):
        if is_pair:
            columns = products.pair_columns(chosen, years, **_simulation(paths, seed, step))
        else:
            columns = products.swap_columns(chosen, years, state, **_simulation(paths, seed, step))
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


app.command()(value)
app.command()(hedge)
app.command()(estimate)


def _simulation(paths: int, seed: int, step: float | None) -> dict[str, Any]:
    return {"paths": paths, "key": jax.random.key(seed), "step": step}


def _market_of(quotes: dh.Quotes | None) -> dh.Market:
    if quotes is None:
        raise ValueError("give --spot: this model comes with no quotes to take the market from")
    try:
        market = quotes.market()
    except ValueError as error:
        raise ValueError(f"give --spot: {error}") from None
    tell(f"pricing on the quotes' forwards and discount factors, from a spot of {market.spot:.8g}")
    return market
