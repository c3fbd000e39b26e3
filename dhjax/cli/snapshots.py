"""The model and the market on a valuation date, from a fit and whatever else is known."""

import dataclasses
import datetime as dt
from collections.abc import Callable

import numpy as np

import dhjax as dh
from dhjax.cli.fitting import Chosen
from dhjax.cli.runtime import collected_warnings
from dhjax.market.curves import rolled_market
from dhjax.pricing.book.dates import years_between
from dhjax.pricing.book.snapshot import Closes


def fit_date(chosen: Chosen) -> dt.date | None:
    return chosen.quotes.origin.date if chosen.quotes is not None and chosen.quotes.origin else None


def with_surface(chosen: Chosen, tell: Callable[[str], None]) -> Chosen:
    """Return the model with the surface of its quotes, if it has none of its own."""
    if chosen.surface is not None:
        return chosen
    if chosen.quotes is None:
        raise ValueError("--on-surface needs quotes: give --quotes, or a --fit from calibrate")
    with collected_warnings() as warned:
        surface = dh.fit_surface(chosen.quotes)
    tell(f"fitted a surface with a root mean square error of {surface.rmse * 1e4:.1f} bp")
    for line in warned:
        tell(f"warning: {line}")
    return chosen._replace(surface=surface)


def snapshot_on(
    day: dt.date,
    chosen: Chosen,
    closes: Closes,
    rates: dict[str, float],
    tell: Callable[[str], None],
    spot: float | None = None,
    variance: float | None = None,
) -> dh.Snapshot:
    """Roll the fit on to `day`, unless it has a surface, and `tell` what that rests on."""
    fitted, model = fit_date(chosen) or day, chosen.model
    if day < fitted:
        raise ValueError(f"the fit is of {fitted}, which is after {day}")
    years, spot = years_between(fitted, day), closes.on(day) if spot is None else spot
    if chosen.surface is not None:
        if isinstance(model, dh.Rolled):
            raise ValueError("a rolled model has left its surface: give it unrolled, with --date")
        if variance is not None:
            raise ValueError("--variance would move the model without its surface: leave it out")
    elif years or variance is not None:
        model = dh.roll(model, years, variance)
        source = "its expected value; give --variance" if variance is None else "as given"
        level = f"a variance of {model.variance:.6g}"
        tell(f"the fit of {fitted} is rolled to {day}, at {level}, {source}")

    market = None if rates else _quoted_market(chosen.quotes, closes.on(fitted) if years else spot)
    implied = ""
    if spot is None:
        known = market or _quoted_market(chosen.quotes, None)
        if known is None or years:
            raise ValueError(
                f"there is no spot for {day}: give --spot, or --prices with that day's close"
            )
        spot = float(known.spot)
        if not (chosen.quotes is not None and chosen.quotes.origin and chosen.quotes.origin.spot):
            implied = ", as the quotes' forwards imply [spot]"
    if market is None:
        market = dh.Market(spot=spot, **rates, cash_dividends=None)
        curves = f"a rate of {market.rate:g} and a dividend of {market.dividend:g}"
        if not rates:
            curves += ", since none were given or quoted [rate, dividend]"
    else:
        market = dataclasses.replace(rolled_market(market, years) if years else market, spot=spot)
        curves = "the quotes' curves"
    tell(f"on {day} the spot is {spot:.8g}{implied}, with {curves}")
    return dh.Snapshot(
        date=day,
        model=model,
        market=market,
        quotes=chosen.quotes,
        fit=chosen.fit,
        surface=chosen.surface,
    )


def _quoted_market(quotes: dh.Quotes | None, spot: float | None) -> dh.Market | None:
    """Return the market on the quotes' day. `spot` anchors the curves if the quotes have none."""
    if quotes is None or np.all(quotes.forward == 1):
        return None
    market = quotes.market()
    if spot is None or (quotes.origin and quotes.origin.spot):
        return market
    if abs(np.log(spot / market.spot)) > 0.25:
        raise ValueError(f"the spot is {spot:g}, but the fitted forwards imply {market.spot:.6g}")
    return quotes.market(spot)
