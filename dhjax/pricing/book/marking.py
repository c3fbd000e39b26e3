"""A book's values, risks and hedges on one day, and the causes of its change between two."""

import contextlib
import dataclasses
import datetime as dt
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array

from dhjax.core.errors import Unsupported
from dhjax.market.calendars import Calendar
from dhjax.market.curves import rolled_market
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import name_of, offers
from dhjax.models.rolled import roll, variance_now
from dhjax.numerics.ranges import POSITIVE
from dhjax.pricing.book.contracts import TRADING_DAYS, Contract, Option, VarianceSwap
from dhjax.pricing.book.dates import years_between
from dhjax.pricing.book.parallel import Smiles
from dhjax.pricing.book.remarks import Remarks
from dhjax.pricing.book.replicated import STRIKES, Replicator
from dhjax.pricing.book.schedule import book_calendar, on_calendar, review
from dhjax.pricing.book.snapshot import Closes, Snapshot
from dhjax.pricing.book.trades import Trade
from dhjax.pricing.book.valuation import present_value, risks, swap_risks
from dhjax.pricing.european import put_price
from dhjax.pricing.greeks import market_greeks
from dhjax.pricing.simulated import PATHS

if TYPE_CHECKING:
    import pandas

RISKS = ("value", "standard_error", "delta", "gamma", "vega", "theta", "rho", "dividend_rho")
RISKS += ("minimum_variance_delta",)  # type: ignore[assignment]
# Each hedge, and the risk that it cancels.
HEDGES = {"hedge_vega_notional": "variance_delta", "parallel_hedge_vega_notional": "parallel_vega"}
CAUSES = ("time", "spot", "variance", "refit", "rates")


def value_book(
    trades: Iterable[Trade],
    snapshot: Snapshot,
    prices: Any = None,
    *,
    hedge_maturity: float = 1.0,
    calendar: Calendar | str | None = None,
    splits: Mapping[Any, float] | None = None,
    dividends: Mapping[Any, float] | None = None,
    paths: int = PATHS,
    key: Array | None = None,
) -> "pandas.DataFrame":
    """Return a row a trade: its value, its Greeks as `Greeks` defines them, and its hedges.

    `vega` is the slope in the model's instantaneous vol, and `parallel_vega` in every implied vol
    at once. `hedge_vega_notional` cancels the first and `parallel_hedge_vega_notional` the second,
    with a new variance swap for `hedge_maturity` years at the fair strike, `attrs["hedge_strike"]`.
    `hedge_spot` units of the underlying cancel delta. If the snapshot has quotes, a variance swap
    has a `model_strike` and a `replicated_strike`. A trade that has expired is worth nothing.

    `prices` are the underlying's closes by date, for swaps that have begun. `splits`, in new shares
    per old, add to those in `prices.attrs`, and cash `dividends` replace them; both go by ex-date.
    `calendar` serves the trades that have none. `attrs` hold the `assumptions` and the `warnings`.
    """
    history, remarks = Closes.of(prices, splits, dividends), Remarks()
    trades, calendar = _scheduled(trades, calendar, history, remarks, snapshot)
    model, market, closes = snapshot.model, snapshot.market, history.up_to(snapshot)
    years = POSITIVE.check("hedge_maturity", hedge_maturity)
    live = [trade for trade in trades if trade.expiry >= snapshot.date]
    # The options' Greeks come with prices, so their program spares compiling another.
    smiles = Smiles(model, market, put_price if all(x.is_swap for x in live) else _put_by_greeks)
    is_replicated = snapshot.quotes is not None and any(x.kind == "variance_swap" for x in live)
    replicator = Replicator(snapshot) if is_replicated else None

    def figures(contract: Contract) -> dict[str, float]:
        if isinstance(contract, Option):
            found = {name: float(x) for name, x in risks(model, market, contract).items()}
            return found | {"parallel_vega": smiles.option_vega(contract, found["value"])}
        greeks, exposure = swap_risks(model, market, contract, paths, key)
        found = {name: float(x) for name, x in (greeks | {"to_come": exposure.to_come}).items()}
        return found | {"parallel_vega": smiles.swap_vega(contract, exposure)}

    try:
        unit = figures(_hedging_swap(snapshot.date, years, calendar, remarks))
    except Unsupported:
        unit, remarks.assumptions = {}, []
        remarks.assume(f"{name_of(model)} values no variance swap to hedge with")
    strike = math.sqrt(1 + unit["value"] / float(market.discount(years))) if unit else math.nan

    def row(trade: Trade) -> dict[str, float]:
        found = dict.fromkeys((*RISKS, *HEDGES.values()), 0.0)
        if trade.expiry >= snapshot.date:
            contract = trade.contract(snapshot.date, closes)
            every = figures(contract)
            # What expires today is cash.
            found |= {name: every[name] for name in (found if contract.maturity else ["value"])}
            if replicator and isinstance(contract, VarianceSwap) and contract.maturity:
                found |= replicator.strikes(trade.name, contract, every["to_come"])
        for hedge, risk in HEDGES.items() if unit else ():
            found[hedge] = -2 * strike * found[risk] / (unit[risk] or math.nan)
        return found | {"hedge_spot": -found["delta"]}

    columns = [*RISKS, "hedge_spot", "hedge_vega_notional"]
    columns += ["parallel_vega", "parallel_hedge_vega_notional"]
    frame = _frame(trades, row, columns + [*STRIKES] * (snapshot.quotes is not None), remarks)
    review(live, closes, snapshot.date, remarks)
    if replicator:
        replicator.report(remarks)
    frame.attrs.update(hedge_strike=strike, hedge_maturity=years, **remarks.issued())
    frame.attrs["calendar"] = calendar and calendar.name
    return frame


def _hedging_swap(
    today: dt.date, years: float, calendar: Calendar | None, remarks: Remarks
) -> VarianceSwap:
    """Return one unit of variance, which fixes as a trade in the book would."""
    if calendar is None:
        remarks.assume(
            "The hedging swap fixes on every weekday; 252 days a year would put its strike "
            "1.8% higher [calendar]"
        )
    days = calendar or Calendar("WEEKDAYS")
    return VarianceSwap(
        strike=1,
        maturity=years,
        variance_notional=1,
        fixings=days.count(today, today + dt.timedelta(round(365 * years))) or 1,
        annualisation=365 if days.name == "EVERY_DAY" else TRADING_DAYS,
    )


def _put_by_greeks(*arguments: Any) -> Array:
    return market_greeks(*arguments, False)[0]  # type: ignore[call-arg]


def explain(
    trades: Iterable[Trade],
    before: Snapshot,
    after: Snapshot,
    prices: Any = None,
    *,
    calendar: Calendar | str | None = None,
    splits: Mapping[Any, float] | None = None,
    dividends: Mapping[Any, float] | None = None,
    paths: int = PATHS,
    key: Array | None = None,
) -> "pandas.DataFrame":
    """Return a row a trade: its values `before` and `after`, and the `change` split by cause.

    The causes act in turn, so they add up exactly. `time` passes with the spot and the variance
    still. `spot` then takes its real path, and `variance` the new model's level. `refit` is the
    rest of the new model, and `rates` the new curves. A trade that expires on the way keeps its
    payoff. `value_book` explains the other arguments, and `attrs`.
    """
    history, remarks = Closes.of(prices, splits, dividends), Remarks()
    trades = _scheduled(trades, calendar, history, remarks, before, after)[0]
    if after.date < before.date:
        raise ValueError(f"after ({after.date}) must not be earlier than before ({before.date})")
    years = years_between(before.date, after.date)
    old, real = history.up_to(before), history.up_to(after)
    later = real.days[real.days > before.date]
    at_rest = np.append(old.prices, np.full(len(later), float(before.market.spot)))
    flat = Closes(np.append(old.days, later), at_rest, old.actions)

    still = rolled_market(before.market, years)
    moved = dataclasses.replace(still, spot=after.market.spot)
    aged, shifted = (_rolled(before.model, years, x.model) for x in (before, after))
    stages = [(aged, still, flat), (aged, moved, real), (shifted, moved, real)]
    # Rolled by nothing, the models share the programs of those that are rolled.
    first, last = (_rolled(x.model, 0.0, x.model) for x in (before, after))
    stages += [(last, moved, real), (last, after.market, real)]

    def value(trade: Trade, day: Any, model: Any, market: Any, closes: Closes) -> float:
        if trade.expiry < day:
            day = trade.expiry
            if (close := closes.on(day) or closes.on(trade.fixing_days.preceding(day))) is None:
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

    frame = _frame(trades, row, ["before", *CAUSES, "after", "change"], remarks)
    live = [trade for trade in trades if trade.expiry >= before.date]
    review(live, real, after.date, remarks)
    ratio = history.actions.split_between(before.date, after.date)
    fall = math.log(before.market.spot / after.market.spot)
    if ratio != 1 and fall / math.log(ratio) > 0.5 and not all(x.is_swap for x in live):
        remarks.warn(
            f"the spot has split {ratio:g} for 1 since {before.date}, but each option has one "
            "strike and one quantity on both days: give both spots in the shares of its terms"
        )
    frame.attrs.update(remarks.issued())
    return frame


def _rolled(model: Any, years: float, source: Any) -> Any:
    """Roll a model to the variance of `source`. One with no variance to roll stays as it is."""
    if not (offers(model, Dynamics.restarted) and offers(source, Dynamics.mean_variance)):
        return model
    return roll(model, years, variance_now(source))


def _scheduled(
    trades: Iterable[Trade], given: Any, history: Closes, remarks: Remarks, *snapshots: Snapshot
) -> tuple[list[Trade], Calendar | None]:
    """Check the arguments, and return the trades on the book's calendar, and that calendar."""
    listed = list(trades)
    if not all(isinstance(trade, Trade) for trade in listed):
        raise TypeError("trades must be a list of dh.Trade, as read_book returns")
    if not all(isinstance(snapshot, Snapshot) for snapshot in snapshots):
        raise TypeError("expected a dh.Snapshot(date=, model=, market=)")
    calendar = book_calendar(given, listed, snapshots[-1].quotes, history, remarks)
    for at, trade in enumerate(listed):
        with _blaming(trade):
            listed[at] = on_calendar(trade, calendar, insist=given is not None)
    return listed, calendar


def _frame(
    trades: list[Trade],
    row: Callable[[Trade], dict[str, float]],
    columns: list[str],
    remarks: Remarks,
) -> "pandas.DataFrame":
    import pandas

    rows = []
    for trade in trades:
        with _blaming(trade):
            rows.append(row(trade))
        if not all(math.isfinite(x) for name, x in rows[-1].items() if name not in STRIKES):
            remarks.warn(f"trade {trade.name}: some figures could not be computed")
    index = pandas.Index([trade.name for trade in trades], name="trade")
    # Adding zero turns -0.0 into 0.0.
    return pandas.DataFrame(rows, index, columns, float) + 0.0


@contextlib.contextmanager
def _blaming(trade: Trade) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"trade {trade.name}: {error}") from None
