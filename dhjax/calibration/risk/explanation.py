"""The causes of a book's change in value between two days."""

import dataclasses
import datetime as dt
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jax import Array

from dhjax.calibration.risk.surfaces import require_calibrated
from dhjax.contracts.base import Contract
from dhjax.market.curves import Market, rolled_market
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import offers
from dhjax.models.rolled import roll, variance_now
from dhjax.pricing.book.dates import years_between
from dhjax.pricing.book.on_surface import SurfaceLines
from dhjax.pricing.book.products import AVERAGED
from dhjax.pricing.book.remarks import listed
from dhjax.pricing.book.snapshot import Closes, Snapshot
from dhjax.pricing.book.trades import Trade
from dhjax.pricing.book.underlyings import (
    Calendars,
    Histories,
    Snapshots,
    SubBook,
    all_remarks,
    blaming,
    each_frame,
    sub_books,
)
from dhjax.pricing.book.valuer import Valuer
from dhjax.pricing.simulated import PATHS

if TYPE_CHECKING:
    import pandas

CAUSES = ("time", "spot", "variance", "refit", "rates")


class _Stage(NamedTuple):
    """What is known once a cause has acted."""

    model: Model
    surface: VolSurface | None
    market: Market
    closes: Closes


class _Mark(NamedTuple):
    """One of a trade's units at a stage, and what it has paid by then."""

    stage: int
    market: Market
    contract: Contract
    paid: float


def explain(
    trades: Iterable[Trade],
    before: Snapshots,
    after: Snapshots,
    prices: Histories = None,
    *,
    calendar: Calendars = None,
    splits: Histories = None,
    dividends: Histories = None,
    tolerance: float | None = None,
    paths: int = PATHS,
    key: Array | None = None,
) -> "pandas.DataFrame":
    """Return each trade's change in value between two days, split by cause.

    The causes are applied in this order, on the same random numbers, so they add up exactly. The
    size of each depends on the order.

    1. `time`: the date moves while the spot and the variance stay still, so the new fixings add no
       variance. The spot falls only by the market's cash dividends, which a spot position receives.
    2. `spot`: the spot and the new fixings take their real values. A barrier's hit counts here.
    3. `variance`: the instantaneous variance moves to the new model's.
    4. `refit`: the rest of the new model replaces the old.
    5. `rates`: the new curves and cash dividends replace the old ones, rolled down.

    A trade keeps any payoff or rebate that it paid between the two days, without interest. No
    option is exercised early between them, so an American call that should have been exercised
    before an ex-date shows the loss from holding it.

    If either day has a surface, `variance` is 0 and `refit` has the whole change in the vols. There
    is a warning if only one day has. Several underlyings are given and returned as in `value_book`.

    Args:
        trades: The trades, as `read_book` gives them.
        before: The earlier day, with its model and market.
        after: The later day, or the same one.
        prices: The underlying's closes by date, for trades that have begun to fix or that expire.
        calendar: A `Calendar` or its name, for the trades that have none.
        splits: New shares per old, by ex-date. They add to those in `prices.attrs`.
        dividends: Cash a share, by ex-date. They replace those in `prices.attrs`.
        tolerance: The largest error in a value, as `present_value` takes it. On a grid the default
            is 1e-4 of the trade's size.
        paths: The number of paths of each trade that is simulated.
        key: A JAX key, which every stage shares. The default is `jax.random.key(0)`.

    Returns:
        A DataFrame with a row for each trade: its values `before` and `after`, the `change`, and a
        column for each cause. Its `attrs` hold the `assumptions` and the `warnings`.

    Examples:
        >>> model = dh.GeometricBrownian(sigma=0.2)
        >>> before = dh.Snapshot(date="2025-01-02", model=model, market=dh.Market(spot=100))
        >>> after = dh.Snapshot(date="2025-01-03", model=model, market=dh.Market(spot=103))
        >>> forward = dh.Forward(strike=100, maturity=1, quantity=10)
        >>> trade = dh.Trade(name="forward", instrument=forward, start="2025-01-02")
        >>> dh.explain([trade], before, after).loc["forward", ["time", "spot"]].tolist()
        [0.0, 30.0]
    """
    books = sub_books(trades, [before, after], prices, calendar, splits, dividends)
    frame = each_frame(books, lambda book: _changes(book, Valuer(paths, key, tolerance)))
    frame.attrs.update(all_remarks(books).issued())
    return frame


def _changes(book: SubBook, valuer: Valuer) -> "pandas.DataFrame":
    (before, after), history = book.snapshots, book.history
    if after.date < before.date:
        raise ValueError(f"after ({after.date}) must not be earlier than before ({before.date})")
    years = years_between(before.date, after.date)
    old, real = history.up_to(before), history.up_to(after)
    later = real.days[real.days > before.date]
    spot, cash = float(before.market.spot), before.market.cash_dividends
    # As time passes, the spot falls by the cash dividends that go ex, and its holder has them.
    passed = np.append((later - np.datetime64(before.date)).astype(float) / 365, years)
    *fallen, received = np.zeros_like(passed) if cash is None else cash.paid_by(passed)
    flat = old.extended(later, spot - np.array(fallen))

    still = dataclasses.replace(rolled_market(before.market, years), spot=spot - received)
    moved = dataclasses.replace(still, spot=after.market.spot)
    has_surface = before.surface is not None or after.surface is not None
    aged = _rolled(before.model, years, before.model)
    shifted = aged if has_surface else _rolled(before.model, years, after.model)
    # Rolled by nothing, the models share the programs of those that are rolled.
    first, last = (_rolled(x.model, 0.0, x.model) for x in (before, after))
    stages = [
        _stage(before, first, before.market, old),
        _stage(before, aged, still, flat),
        _stage(before, aged, moved, real),
        _stage(before, shifted, moved, real),
        _stage(after, last, moved, real),
        _stage(after, last, after.market, real),
    ]

    def mark(trade: Trade, stage: int) -> _Mark:
        day, (*_, market, closes) = after.date if stage else before.date, stages[stage]
        if trade.expiry < day:
            day = trade.expiry
            is_quoted = trade.has_barrier or trade.kind in AVERAGED
            is_quoted |= bool(trade.instrument and not trade.first_fixing)
            levels = closes.without_dividends() if is_quoted else closes
            close = levels.fixing(day, trade.fixing_days, "expired")
            market = dataclasses.replace(market, spot=close)
        contract = trade.contract(day, closes)
        return _Mark(stage, market, contract, trade.paid(before.date, day, closes))

    live, marks = [trade for trade in book.trades if trade.expiry >= before.date], {}
    for trade in live:
        with blaming(f"trade {trade.name}"):
            watched = trade.watched_from(before.date)
            held = [watched, _before_hit(watched, before.date), *[watched] * len(stages[2:])]
            is_cash = trade.expiry == before.date
            marks[id(trade)] = [mark(x, n) for n, x in enumerate(held[: 1 if is_cash else None])]
    on_surface = _on_surfaces(marks, stages, valuer)
    if len(on_surface) < sum(map(len, marks.values())):
        for local in filter(None, (before.local_model, after.local_model)):
            require_calibrated(local)

    def value(trade: Trade, at: _Mark) -> float:
        if (found := on_surface.get((id(trade), at.stage))) is None:
            model = stages[at.stage].model
            found = float(valuer.value(trade.name, model, at.market, at.contract).value)
        return trade.units * (found + at.paid)

    def row(trade: Trade) -> dict[str, float]:
        values = [value(trade, x) for x in marks.get(id(trade), ())] or [0.0]
        values += values[:1] * (len(stages) - len(values))
        if trade.kind == "spot":
            shares = (1.0 if trade.quantity is None else trade.quantity) * (1 if trade.long else -1)
            values[1:] = [x + shares * received for x in values[1:]]
        parts = dict(zip(CAUSES, np.diff(values), strict=True))
        return {"before": values[0], **parts, "after": values[-1], "change": values[-1] - values[0]}

    frame = book.frame(row, ["before", *CAUSES, "after", "change"])
    valuer.report(book.remarks)
    if has_surface:
        book.remarks.assume("With a surface, refit has the whole change in the vols")
    if (before.surface is None) != (after.surface is None):
        book.remarks.warn("only one day has a surface, so refit includes the change of marks")
    book.review()
    has_gone_ex = received or history.actions.has_ex_date(before.date, after.date)
    if has_gone_ex and (early := [x.name for x in live if _may_exercise_for_dividend(x)]):
        book.remarks.assume(
            f"A dividend went ex between the two days, and {listed(early)} are taken as not "
            "exercised before it, so any loss from that is in the change"
        )
    ratio = history.actions.split_between(before.date, after.date)
    fall = math.log(before.market.spot / after.market.spot)
    if ratio != 1 and fall / math.log(ratio) > 0.5 and not all(x.first_fixing for x in live):
        book.remarks.warn(
            f"the spot has split {ratio:g} for 1 since {before.date}, but each option has one "
            "strike and one quantity on both days: give both spots in the shares of its terms"
        )
    return frame


def _stage(day: Snapshot, model: Model, market: Market, closes: Closes) -> _Stage:
    """A local model is not rolled, since it keeps to its surface."""
    return _Stage(day.model_in(market) if day.local_model else model, day.surface, market, closes)


def _on_surfaces(
    marks: dict[int, list[_Mark]], stages: list[_Stage], valuer: Valuer
) -> dict[tuple[int, int], float]:
    """Return the values that surfaces give, by trade and stage."""
    # A trade that has expired is valued at its last close.
    groups: dict[tuple[int, float], dict[tuple[int, int], _Mark]] = {}
    for key, own in marks.items():
        for at in own:
            groups.setdefault((at.stage, float(at.market.spot)), {})[key, at.stage] = at
    found: dict[tuple[int, int], float] = {}
    for (stage, _), group in groups.items():
        if (surface := stages[stage].surface) is not None:
            lines = SurfaceLines({key: valuer.padded(at.contract) for key, at in group.items()})
            found |= lines.values(surface, next(iter(group.values())).market)
    return found


def _before_hit(trade: Trade, day: dt.date) -> Trade:
    """Drop a hit that is dated after a day, since a spot that stays still makes none."""
    if isinstance(trade.hit, dt.date) and trade.hit > day:
        return dataclasses.replace(trade, hit=False).watched_from(day)
    return trade


def _may_exercise_for_dividend(trade: Trade) -> bool:
    if (own := trade.instrument) is None:
        return trade.kind in ("american_call", "bermudan_call")
    return own.offers(Contract.boundaries) and bool(own.boundaries().can_exercise)


def _rolled(model: Model, years: float, source: Model) -> Model:
    """Roll a model to the variance of `source`. One with no variance to roll stays as it is."""
    if not (offers(model, Dynamics.restarted) and offers(source, Dynamics.mean_variance)):
        return model
    return roll(model, years, variance_now(source))
