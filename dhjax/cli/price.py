"""The command that prices options and futures."""

from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.devices import prefer_cpu
from dhjax.cli.fitting import choose_model
from dhjax.cli.output import Output, require_writable
from dhjax.cli.reading import with_hints
from dhjax.cli.runtime import progress, tell
from dhjax.models.catalogue import describe
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.pricing.simulated import PATHS
from dhjax.report import products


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
    # A model that can be fitted to quotes has a formula.
    gpu = prefer_cpu(device, may_simulate=bool(strike) and not quotes)
    output = Output(as_json, as_csv, out)
    require_writable([out], [fit, quotes])
    given = options.given(spot=spot, rate=rate, dividend=dividend)
    if given and spot is None:
        raise ValueError(f"--{min(given)} needs --spot")
    own_market = dh.Market(**given) if given else None
    strikes = POSITIVE.check("--strike", options.numbers("--strike", strike or []))
    years = NON_NEGATIVE.check("--maturity", options.numbers("--maturity", maturity))[:, None]
    chosen, fitted = choose_model(model, param, fit, quotes, hints, no_cache, given)
    if dividend and chosen.curve_parameters:
        tell(f"warning: --dividend has no effect: {type(chosen).__name__} gives its own futures")
    market = own_market or _market_of(fitted)
    if fitted is not None and len(given) == 1 and np.ptp(fitted.forward) > 0:
        tell("warning: --spot alone means rates of 0; leave it out for the quotes' own forwards")

    with progress("Pricing"):
        if strike:
            columns = products.option_columns(
                chosen, market, strikes, years, **options.simulation(paths, seed, step, gpu)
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


def _market_of(quotes: dh.Quotes | None) -> dh.Market:
    if quotes is None:
        raise ValueError("give --spot: this model comes with no quotes to take the market from")
    try:
        market = quotes.market()
    except ValueError as error:
        raise ValueError(f"give --spot: {error}") from None
    tell(f"pricing on the quotes' forwards and discount factors, from a spot of {market.spot:.8g}")
    return market
