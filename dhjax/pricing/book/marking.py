"""A book's values, risks and hedges on one day, and the causes of its change between two."""

import contextlib
import dataclasses
import datetime as dt
import math
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from jax import Array

from dhjax.contracts.base import Contract
from dhjax.contracts.swaps import TRADING_DAYS, VarianceSwap
from dhjax.core.errors import Unsupported
from dhjax.market.calendars import Calendar
from dhjax.market.curves import Market, rolled_market
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import name_of, offers
from dhjax.models.rolled import roll, variance_now
from dhjax.numerics.ranges import POSITIVE
from dhjax.pricing.book.actions import Dated
from dhjax.pricing.book.dates import years_between
from dhjax.pricing.book.parallel import Smiles
from dhjax.pricing.book.remarks import Remarks, listed
from dhjax.pricing.book.replicated import STRIKES, Replicator
from dhjax.pricing.book.schedule import book_calendar, on_calendar, review
from dhjax.pricing.book.snapshot import Closes, Snapshot
from dhjax.pricing.book.trades import Trade
from dhjax.pricing.book.valuation import present_value
from dhjax.pricing.methods import closed_form
from dhjax.pricing.methods.request import Request
from dhjax.pricing.methods.table import solve
from dhjax.pricing.simulated import PATHS

if TYPE_CHECKING:
    import pandas

RISKS = ["value", "standard_error", "delta", "gamma", "vega", "theta", "rho", "dividend_rho"]
RISKS += ["minimum_variance_delta"]
# Each hedge, and the risk that it cancels.
HEDGES = {"hedge_vega_notional": "variance_delta", "parallel_hedge_vega_notional": "parallel_vega"}
# Each Greek that is NaN in a model without one method.
_OPTIONAL = {"vega": "instantaneous_variance", "minimum_variance_delta": "variance_beta"}
CAUSES = ("time", "spot", "variance", "refit", "rates")


def value_book(
    trades: Iterable[Trade],
    snapshot: Snapshot,
    prices: Dated | None = None,
    *,
    hedge_maturity: float = 1.0,
    calendar: Calendar | str | None = None,
    splits: Dated | None = None,
    dividends: Dated | None = None,
    paths: int = PATHS,
    key: Array | None = None,
) -> "pandas.DataFrame":
    """Return each trade's value, Greeks and hedges on one day.

    `vega` is the slope in the model's instantaneous vol, and `parallel_vega` in every implied vol
    at once. `hedge_vega_notional` cancels the first and `parallel_hedge_vega_notional` the second,
    with a new variance swap at the fair strike, `attrs["hedge_strike"]`. `hedge_spot` units of the
    underlying cancel delta. If the snapshot has quotes, a variance swap has a `model_strike` and a
    `replicated_strike`. A trade that has expired is worth nothing.

    Args:
        trades: The trades, on one underlying, as `read_book` gives them.
        snapshot: The day, with its model and market.
        prices: The underlying's closes by date, for trades that have begun to fix.
        hedge_maturity: The life of the hedging swap, in years.
        calendar: A `Calendar` or its name, for the trades that have none.
        splits: New shares per old, by ex-date. They add to those in `prices.attrs`.
        dividends: Cash a share, by ex-date. They replace those in `prices.attrs`.
        paths: The number of paths of each trade that is simulated.
        key: A JAX key, which all the trades share. The default is `jax.random.key(0)`.

    Returns:
        A row a trade, with the Greeks as `Greeks` defines them. `attrs` hold the `warnings`, and
        the `assumptions`, which say why any figure is missing.

    Examples:
        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> today = dh.Snapshot(date="2025-01-02", model=model, market=market)
        >>> call = dh.Trade(name="call", kind="call", strike=100, expiry="2026-01-02", quantity=10)
        >>> dh.value_book([call], today).loc["call", ["value", "hedge_spot"]].round(3).tolist()
        [79.656, -5.398]
    """
    history, remarks = Closes.of(prices, splits, dividends), Remarks()
    trades, calendar = _scheduled(trades, calendar, history, remarks, snapshot)
    model, market, closes = snapshot.model, snapshot.market, history.up_to(snapshot)
    years = POSITIVE.check_one("hedge_maturity", hedge_maturity)
    live = [trade for trade in trades if trade.expiry >= snapshot.date]
    contracts = {}
    for trade in live:
        with _blaming(trade):
            contracts[id(trade)] = trade.contract(snapshot.date, closes).padded()
    smiles = Smiles(model, market, any(x.as_option() for x in contracts.values()))
    is_replicated = snapshot.quotes is not None and any(map(Replicator.serves, contracts.values()))
    replicator, no_parallel_vega = Replicator(snapshot) if is_replicated else None, []

    def figures(name: str, contract: Contract, is_exact: bool = False) -> dict[str, float]:
        """Leave out what the model or the contract cannot give, and say so."""
        request = Request(model, market, contract, paths, key)
        greeks, exposure = (
            closed_form.risks(request) if is_exact else solve(request, lambda x: x.risks)
        )
        found = {risk: float(x) for risk, x in greeks.items()}
        for risk, needed in _OPTIONAL.items():
            if math.isnan(found[risk]) and math.isfinite(found["delta"] + found["variance_delta"]):
                remarks.assume(f"{name_of(model)} gives no {needed}, so there is no {risk}")
                del found[risk]
        try:
            found["parallel_vega"] = smiles.vega(request, found["value"], exposure)
        except Unsupported:
            no_parallel_vega.append(name)
        return found | ({"to_come": float(exposure.to_come)} if exposure else {})

    hedge, unit = _hedging_swap(snapshot.date, years, calendar, remarks).padded(), {}
    with contextlib.suppress(Unsupported):
        unit = figures("the hedging swap", hedge, is_exact=True)
    # A model whose options need no simulation does not start one for the hedge alone.
    if not (unit or offers(model, Dynamics.log_characteristic) or offers(model, Dynamics.calls)):
        with contextlib.suppress(Unsupported):
            unit = figures("the hedging swap", hedge)
    if not unit:
        remarks.assumptions = [f"{name_of(model)} values no variance swap to hedge with"]
    strike = math.sqrt(1 + unit["value"] / float(market.discount(years))) if unit else math.nan

    def row(trade: Trade) -> dict[str, float]:
        found = dict.fromkeys((*RISKS, *HEDGES.values()), 0.0)
        if contract := contracts.get(id(trade)):
            every = figures(trade.name, contract)
            if trade.expiry == snapshot.date:  # so it is cash
                every = found | {"value": every["value"]}
            found = {name: trade.units * every[name] for name in found if name in every}
            found["standard_error"] = abs(found["standard_error"])
            if replicator and (leg := Replicator.serves(contract)) and "to_come" in every:
                found |= replicator.strikes(trade.name, leg, every["to_come"])
        for hedge, risk in HEDGES.items():
            if risk in found and risk in unit:
                found[hedge] = -2 * strike * found[risk] / (unit[risk] or math.nan)
        return found | {"hedge_spot": -found["delta"]}

    columns = [*RISKS, "hedge_spot", "hedge_vega_notional"]
    columns += ["parallel_vega", "parallel_hedge_vega_notional"]
    frame = _frame(trades, row, columns + [*STRIKES] * (snapshot.quotes is not None), remarks)
    if no_parallel_vega:
        remarks.assume(
            f"There is no parallel vega for {listed(no_parallel_vega)}: it needs a closed form in "
            "options, or a swap whose mean variance is exact"
        )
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


def explain(
    trades: Iterable[Trade],
    before: Snapshot,
    after: Snapshot,
    prices: Dated | None = None,
    *,
    calendar: Calendar | str | None = None,
    splits: Dated | None = None,
    dividends: Dated | None = None,
    paths: int = PATHS,
    key: Array | None = None,
) -> "pandas.DataFrame":
    """Return each trade's change in value between two days, split by cause.

    The causes act in turn, so they add up exactly. `time` passes with the spot and the variance
    still. `spot` then takes its real path, and `variance` the new model's level. `refit` is the
    rest of the new model, and `rates` the new curves. A trade keeps what it pays on the way.

    Args:
        trades: The trades, on one underlying, as `read_book` gives them.
        before: The earlier day, with its model and market.
        after: The later day, or the same one.
        prices: The underlying's closes by date, for trades that have begun to fix or that expire.
        calendar: A `Calendar` or its name, for the trades that have none.
        splits: New shares per old, by ex-date. They add to those in `prices.attrs`.
        dividends: Cash a share, by ex-date. They replace those in `prices.attrs`.
        paths: The number of paths of each trade that is simulated.
        key: A JAX key, which every stage shares. The default is `jax.random.key(0)`.

    Returns:
        A row a trade, with its values `before` and `after`, the `change`, and a column a cause.
        `attrs` hold the `assumptions` and the `warnings`.

    Examples:
        >>> model = dh.GeometricBrownian(sigma=0.2)
        >>> before = dh.Snapshot(date="2025-01-02", model=model, market=dh.Market(spot=100))
        >>> after = dh.Snapshot(date="2025-01-03", model=model, market=dh.Market(spot=103))
        >>> forward = dh.Forward(strike=100, maturity=1, quantity=10)
        >>> trade = dh.Trade(name="forward", instrument=forward, start="2025-01-02")
        >>> dh.explain([trade], before, after).loc["forward", ["time", "spot"]].tolist()
        [0.0, 30.0]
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

    def value(trade: Trade, day: dt.date, model: Model, market: Market, closes: Closes) -> float:
        if trade.expiry < day:
            day = trade.expiry
            close = closes.fixing(day, trade.fixing_days, "expired")
            market = dataclasses.replace(market, spot=close)
        found = present_value(model, market, trade.contract(day, closes), paths=paths, key=key)
        return trade.units * (float(found.value) + trade.paid(before.date, day, closes))

    def row(trade: Trade) -> dict[str, float]:
        values = [0.0] * (len(stages) + 1)
        if trade.expiry >= before.date:
            values = [value(trade, before.date, first, before.market, old)]
            is_cash = trade.expiry == before.date
            values += [values[0] if is_cash else value(trade, after.date, *x) for x in stages]
        parts = dict(zip(CAUSES, np.diff(values), strict=True))
        return {"before": values[0], **parts, "after": values[-1], "change": values[-1] - values[0]}

    frame = _frame(trades, row, ["before", *CAUSES, "after", "change"], remarks)
    live = [trade for trade in trades if trade.expiry >= before.date]
    review(live, real, after.date, remarks)
    ratio = history.actions.split_between(before.date, after.date)
    fall = math.log(before.market.spot / after.market.spot)
    if ratio != 1 and fall / math.log(ratio) > 0.5 and not all(x.first_fixing for x in live):
        remarks.warn(
            f"the spot has split {ratio:g} for 1 since {before.date}, but each option has one "
            "strike and one quantity on both days: give both spots in the shares of its terms"
        )
    frame.attrs.update(remarks.issued())
    return frame


def _rolled(model: Model, years: float, source: Model) -> Model:
    """Roll a model to the variance of `source`. One with no variance to roll stays as it is."""
    if not (offers(model, Dynamics.restarted) and offers(source, Dynamics.mean_variance)):
        return model
    return roll(model, years, variance_now(source))


def _scheduled(
    trades: Iterable[Trade],
    given: Calendar | str | None,
    history: Closes,
    remarks: Remarks,
    *snapshots: Snapshot,
) -> tuple[list[Trade], Calendar | None]:
    """Check the arguments, and return the trades on the book's calendar, and that calendar."""
    trades = list(trades)
    if not all(isinstance(trade, Trade) for trade in trades):
        raise TypeError("trades must be a list of dh.Trade, as read_book returns")
    if not all(isinstance(snapshot, Snapshot) for snapshot in snapshots):
        raise TypeError("expected a dh.Snapshot(date=, model=, market=)")
    calendar = book_calendar(given, trades, snapshots[-1].quotes, history, remarks)
    for at, trade in enumerate(trades):
        with _blaming(trade):
            trades[at] = on_calendar(trade, calendar, insist=given is not None)
    return trades, calendar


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
        if failed := [x for x in rows[-1] if not (x in STRIKES or math.isfinite(rows[-1][x]))]:
            remarks.warn(
                f"trade {trade.name}: some figures could not be computed: {listed(failed)}"
            )
    index = pandas.Index([trade.name for trade in trades], name="trade")
    # Adding zero turns -0.0 into 0.0.
    return pandas.DataFrame(rows, index, columns, float) + 0.0


@contextlib.contextmanager
def _blaming(trade: Trade) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"trade {trade.name}: {error}") from None
