"""A book's values, risks and hedges on one day, and the causes of its change between two."""

import contextlib
import dataclasses
import datetime as dt
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array

from dhjax.market.curves import rolled_market
from dhjax.models.rolled import roll
from dhjax.numerics.ranges import POSITIVE
from dhjax.pricing.book.contracts import TRADING_DAYS, VarianceSwap
from dhjax.pricing.book.snapshot import Closes, Snapshot, days_between, years_between
from dhjax.pricing.book.trades import Trade
from dhjax.pricing.book.valuation import present_value, risks
from dhjax.pricing.simulated import PATHS

if TYPE_CHECKING:
    import pandas

RISKS = ("value", "standard_error", "delta", "gamma", "vega", "theta", "rho", "dividend_rho")
RISKS += ("minimum_variance_delta",)  # type: ignore[assignment]
CAUSES = ("time", "spot", "variance", "refit", "rates")


def value_book(
    trades: Iterable[Trade],
    snapshot: Snapshot,
    prices: Any = None,
    *,
    hedge_maturity: float = 1.0,
    paths: int = PATHS,
    key: Array | None = None,
) -> "pandas.DataFrame":
    """Return a row a trade: its value, its Greeks as `Greeks` defines them, and its hedge.

    `prices` are the underlying's closes by date, for swaps that have begun. The hedge that cancels
    delta and vega is `hedge_spot` units of the underlying, and `hedge_vega_notional` of a new
    variance swap for `hedge_maturity` years at the fair strike, which is `attrs["hedge_strike"]`.
    A trade that expired before the day is worth nothing.
    """
    trades, model, market = _listed(trades, snapshot), snapshot.model, snapshot.market
    closes = Closes.of(prices).up_to(snapshot)
    years = POSITIVE.check("hedge_maturity", hedge_maturity)
    # It fixes as a trade in the book would.
    fixings = days_between(snapshot.date, snapshot.date + dt.timedelta(round(365 * years))) or 1
    terms: dict[str, Any] = {"fixings": fixings, "annualisation": TRADING_DAYS}
    unit = risks(
        model, market, VarianceSwap(strike=1, maturity=years, variance_notional=1, **terms)
    )
    strike = float(1 + unit["value"] / market.discount(years)) ** 0.5

    def row(trade: Trade) -> dict[str, float]:
        found = dict.fromkeys((*RISKS, "variance_delta"), 0.0)
        if trade.expiry >= snapshot.date:
            contract = trade.contract(snapshot.date, closes)
            every = risks(model, market, contract, paths=paths, key=key)
            # What expires today is cash.
            live = list(found) if contract.maturity else ["value"]
            found |= {name: float(every[name]) for name in live}
        swaps = -found.pop("variance_delta") / float(unit["variance_delta"])
        return found | {"hedge_spot": -found["delta"], "hedge_vega_notional": 2 * strike * swaps}

    frame = _frame(trades, row, [*RISKS, "hedge_spot", "hedge_vega_notional"])
    frame.attrs.update(hedge_strike=strike, hedge_maturity=years)
    return frame


def explain(
    trades: Iterable[Trade],
    before: Snapshot,
    after: Snapshot,
    prices: Any = None,
    *,
    paths: int = PATHS,
    key: Array | None = None,
) -> "pandas.DataFrame":
    """Return a row a trade: its values `before` and `after`, and the `change` split by cause.

    The causes act in turn, so they add up exactly. `time` passes with the spot and the variance
    still. `spot` then takes its real path, and `variance` the new model's level. `refit` is the
    rest of the new model, and `rates` the new curves. A trade that expires on the way keeps its
    payoff.
    """
    trades = _listed(trades, before, after)
    if after.date < before.date:
        raise ValueError(f"after ({after.date}) must not be earlier than before ({before.date})")
    years, history = years_between(before.date, after.date), Closes.of(prices)
    old, real = history.up_to(before), history.up_to(after)
    spot = float(before.market.spot)
    flat = Closes(real.days, np.where(real.days > before.date, spot, real.prices))

    still = rolled_market(before.market, years)
    moved = dataclasses.replace(still, spot=after.market.spot)
    aged, shifted = (roll(before.model, years, x.model.v0) for x in (before, after))
    stages = [(aged, still, flat), (aged, moved, real), (shifted, moved, real)]
    # Rolled by nothing, the models share the programs of those that are rolled.
    first, last = (roll(x.model, 0.0, x.model.v0) for x in (before, after))
    stages += [(last, moved, real), (last, after.market, real)]

    def value(trade: Trade, day: Any, model: Any, market: Any, closes: Closes) -> float:
        if trade.expiry < day:
            day = trade.expiry
            last_weekday = day - dt.timedelta(max(day.weekday() - 4, 0))
            if (close := closes.on(day) or closes.on(last_weekday)) is None:
                raise ValueError(f"it expired on {day}, so it needs that day's price (--prices)")
            market = dataclasses.replace(market, spot=close)
        contract = trade.contract(day, closes)
        return float(present_value(model, market, contract, paths=paths, key=key).value)

    def row(trade: Trade) -> dict[str, float]:
        values = [0.0] * (len(stages) + 1)
        if trade.expiry >= before.date:
            values = [value(trade, before.date, first, before.market, old)]
            settled = trade.expiry == before.date
            values += [values[0] if settled else value(trade, after.date, *x) for x in stages]
        parts = dict(zip(CAUSES, np.diff(values), strict=True))
        return {"before": values[0], **parts, "after": values[-1], "change": values[-1] - values[0]}

    return _frame(trades, row, ["before", *CAUSES, "after", "change"])


def _listed(trades: Iterable[Trade], *snapshots: Snapshot) -> list[Trade]:
    listed = list(trades)
    if not all(isinstance(trade, Trade) for trade in listed):
        raise TypeError("trades must be a list of dh.Trade, as read_book returns")
    if not all(isinstance(snapshot, Snapshot) for snapshot in snapshots):
        raise TypeError("expected a dh.Snapshot(date=, model=, market=)")
    return listed


def _frame(trades: list[Trade], row: Any, columns: list[str]) -> "pandas.DataFrame":
    import pandas

    rows = []
    for trade in trades:
        with _blaming(trade):
            rows.append(row(trade))
        if not np.isfinite(list(rows[-1].values())).all():
            warnings.warn(f"trade {trade.name}: some figures could not be computed", stacklevel=3)
    index = pandas.Index([trade.name for trade in trades], name="trade")
    # Adding zero turns -0.0 into 0.0.
    return pandas.DataFrame(rows, index, columns, float) + 0.0


@contextlib.contextmanager
def _blaming(trade: Trade) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"trade {trade.name}: {error}") from None
