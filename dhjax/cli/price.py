"""The command that prices options and futures."""

from typing import Annotated

import numpy as np
import typer

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.devices import Machine
from dhjax.cli.fitting import Chosen, ModelSource
from dhjax.cli.local import Local
from dhjax.cli.output import Output
from dhjax.cli.reading import QuoteHints
from dhjax.cli.runtime import collected_warnings, progress, tell
from dhjax.market.curves import known_carry
from dhjax.models.catalogue import describe
from dhjax.models.released import as_model
from dhjax.numerics.ranges import POSITIVE
from dhjax.pricing.simulated import PATHS
from dhjax.report import products


def price(
    *,
    maturity: options.Maturities,
    strike: Annotated[
        list[str] | None, typer.Option(help="As 90,100,110. With no strikes, it prices futures.")
    ] = None,
    spot: Annotated[
        float | None, typer.Option(help="The spot price. By default that of the fitted quotes.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="A decimal, continuously compounded. By default 0.")
    ] = None,
    dividend: Annotated[
        float | None, typer.Option(help="The dividend yield or the foreign rate. By default 0.")
    ] = None,
    source: ModelSource,
    local: Local,
    paths: options.Paths = PATHS,
    seed: options.Seed = 0,
    step: options.Step = None,
    output: Output,
    machine: Machine,
    hints: QuoteHints,
) -> None:
    """Price European calls and puts, with their implied vols, or price futures.

    ```sh
    dhjax price --fit fit.json --strike 90,100,110 --maturity 0.5,1
    dhjax price -p v0=0.04,kappa=4,theta=0.25,sigma=1,rho=-0.5 \\
        --spot 100 --rate 0.01 --strike 100 --maturity 1
    ```

    It prices every strike at every maturity. Without `--spot`, it uses the forwards and discount
    factors of the fitted quotes. With `--spot`, the rates are `--rate` and `--dividend`. A model
    that has no formula is simulated, and its prices come with a standard error.

    A local model is priced in the market of its own surface, and the prices of a plain local vol
    are read off that surface. With `--spot` the local vols stay where they were fitted, and a
    warning says so.
    """
    # A model that can be fitted to quotes has a formula.
    machine.prefer_cpu(may_simulate=bool(strike) and not source.quotes)
    output.require_writable(inputs=[source.fit, source.quotes])
    given = options.rates(rate, dividend) | ({} if spot is None else {"spot": spot})
    if given and spot is None:
        raise ValueError(f"--{min(given)} needs --spot")
    own_market = dh.Market(**given, cash_dividends=None) if given else None
    strikes = POSITIVE.check("--strike", options.numbers("--strike", strike or []))
    years = options.maturities(maturity)
    found = local.applied(source.choose(machine, hints, given))
    chosen, fitted, surface = found.model, found.quotes, found.surface
    if dividend and as_model(chosen).curve_parameters:
        tell(f"warning: --dividend has no effect: {type(chosen).__name__} gives its own futures")
    market = own_market or _market_of(found)
    if own_market and surface:
        _warn_of_another_market(surface, own_market)
    is_read_off = isinstance(chosen, dh.LocalVol) and not own_market
    if fitted is not None and len(given) == 1 and np.ptp(fitted.forward) > 0:
        tell("warning: --spot alone means rates of 0; leave it out for the quotes' own forwards")

    with progress("Pricing"), collected_warnings() as warned:
        if strike and surface and is_read_off:
            columns = products.surface_option_columns(surface, strikes, years)
        elif strike:
            simulation = products.Simulation(paths=paths, key=machine.key(seed), step=step)
            columns = products.option_columns(chosen, market, strikes, years, simulation)
        else:
            futures = dh.futures_price(chosen, market, years)
            columns = {"maturity": years, "futures": np.asarray(futures)}
    for line in warned:
        tell(f"warning: {line}")
    if strike and np.isnan(columns["call"]).any():
        tell("warning: some prices are left out: they cannot be computed accurately")
    if output:
        output.write(columns, describe(chosen) | columns)
        return
    title = f"{'Options' if strike else 'Futures'} under {type(chosen).__name__}"
    output.show(products.option_table(title, columns, float(market.spot)))


def _warn_of_another_market(surface: dh.VolSurface, market: dh.Market) -> None:
    times = np.append(0, surface.expiries)
    own, given = (known_carry(x, times)[0] for x in (surface.market, market))
    if not np.allclose(given, own, rtol=1e-6, atol=0):
        tell(
            f"warning: the local vols stay where they were fitted, at a spot of {own[0]:.8g} and "
            "the quotes' forwards; leave out --spot for the surface's own prices"
        )


def _market_of(chosen: Chosen) -> dh.Market:
    if chosen.surface:
        market = chosen.surface.market
        if isinstance(chosen.model, dh.Rolled):
            raise ValueError("give --spot: this model is rolled on from its surface's market")
    elif chosen.quotes is None:
        raise ValueError("give --spot: this model comes with no quotes to take the market from")
    else:
        try:
            market = chosen.quotes.market()
        except ValueError as error:
            raise ValueError(f"give --spot: {error}") from None
    tell(f"pricing on the quotes' forwards and discount factors, from a spot of {market.spot:.8g}")
    return market
