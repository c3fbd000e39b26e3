"""Remarks on the past closes that a book's trades rest on: gaps, splits and unseen hits."""

import datetime as dt

import numpy as np

from dhjax.contracts.base import Contract
from dhjax.contracts.swaps import TRADING_DAYS
from dhjax.market.calendars import Calendar
from dhjax.pricing.book.dates import date_after
from dhjax.pricing.book.products import AVERAGED
from dhjax.pricing.book.remarks import Remarks, listed
from dhjax.pricing.book.snapshot import Closes
from dhjax.pricing.book.trades import Trade

_HOLIDAY_SHARE = 1 - TRADING_DAYS / 261
_GIVE = "give calendar (--calendar), such as XNYS, or WEEKDAYS if there are no holidays"


def review(trades: list[Trade], closes: Closes, today: dt.date, remarks: Remarks) -> None:
    """Name the days that live swaps lack, the returns that are adjusted, and any assumed count."""
    swaps = sorted(((x.first_fixing, x) for x in trades if x.first_fixing), key=lambda x: x[0])
    # The periods that swaps have fixed, joined where they overlap, so that a day is named once.
    periods: dict[tuple[Calendar, bool], list[list[dt.date]]] = {}
    for start, swap in swaps:
        joined = periods.setdefault((swap.fixing_days, swap.has_calendar), [])
        if not joined or joined[-1][1] < start:
            joined.append([start, start])
        joined[-1][1] = max(joined[-1][1], min(swap.expiry, today))
    for (calendar, is_known), joined in periods.items():
        for first, last in (x for x in joined if x[0] < x[1]):
            closes.between(first, last, calendar, remarks)
            _name_missing_days(closes, first, last, calendar, is_known, remarks)
    _name_assumed_counts(swaps, today, remarks)
    _name_unchecked_barriers([x for x in trades if x.has_barrier], closes, today, remarks)
    if unplaced := [x.name for x in trades if x.frequency and not x.has_calendar]:
        remarks.assume(f"With no calendar, {listed(unplaced)} may fix on any weekday [calendar]")
    _name_doubtful_levels(trades, closes, today, remarks)
    for trade in trades:
        since = trade.start or (trade.dates[0] if trade.dates else None)
        has_levels = trade.kind in AVERAGED - {"cliquet"} or trade.lower or trade.upper
        is_quoted = has_levels or (trade.instrument and not trade.first_fixing)
        if since and is_quoted and closes.actions.split_between(since, today) != 1:
            what = "its corridor is" if trade.is_swap else "its terms are"
            own = ". A payoff of your own reads its closes as quoted" * bool(trade.instrument)
            remarks.warn(
                f"trade {trade.name}: the shares have split since {since}, and {what} not "
                f"adjusted: give them in today's shares{own}"
            )


def name_disputed_hits(
    trades: list[Trade], closes: Closes, today: dt.date, spot: float, say: Remarks
) -> None:
    """Name the barriers that lie between the spot and today's close."""
    if (close := closes.without_dividends().on(today)) is None or close == spot:
        return
    low, high = sorted((close, spot))
    near = (x for x in trades if any(low <= level <= high for level in _barriers(x)))
    left = ((x.name, x.contract(today, closes)) for x in near if x.expiry >= today)
    if names := [name for name, x in left if x.after_close(close) != x.after_close(spot)]:
        say.warn(
            f"only one of the close of {today}, {close:g}, and the spot, {spot:g}, hits the "
            f"barriers of {listed(names)}. The spot decides today, and the close on later days: "
            "make them agree, or give hit"
        )


def _barriers(trade: Trade) -> list[float]:
    if trade.instrument and trade.instrument.offers(Contract.boundaries):
        terms = trade.instrument.boundaries()
        return [x for x in (float(terms.lower), float(terms.upper)) if 0 < x < np.inf]
    return [x for x in (trade.lower, trade.upper) if x and trade.has_barrier]


def _first_level(trade: Trade) -> dt.date | None:
    """Return the first day whose close counts as a level, and not only in a daily return."""
    if trade.instrument and trade.start:
        if trade.first_fixing:
            return None
        if _barriers(trade):
            return trade.start
        return date_after(trade.start, np.asarray(trade.instrument.observation_times())[0])
    if trade.hit is True or not (trade.kind in AVERAGED or trade.lower or trade.upper):
        return None
    return trade.start or (trade.dates[0] if trade.dates else None)


def _name_doubtful_levels(
    trades: list[Trade], closes: Closes, today: dt.date, say: Remarks
) -> None:
    """Name likely splits among the closes that trades look back at, and closes not as quoted."""
    if not (begun := [(day, x) for x in trades if (day := _first_level(x)) and day < today]):
        return
    # A swap's returns are checked already.
    if spans := [(day, min(x.expiry, today)) for day, x in begun if not x.is_swap]:
        closes.restated(min(x[0] for x in spans), max(x[1] for x in spans), say)
    if closes.actions.adjusted and closes.quoted is None:
        say.warn(
            f"the prices are adjusted for dividends, but {listed(x.name for _, x in begun)} need "
            "the closes as they were quoted: give plain closes, which read_prices prefers with "
            "adjusted=False"
        )


def _name_unchecked_barriers(
    trades: list[Trade], closes: Closes, today: dt.date, say: Remarks
) -> None:
    """Say where a hit could have gone unseen."""
    unknown = [x for x in trades if x.hit is None and not x.dates]
    if undated := [x.name for x in unknown if not x.start]:
        say.assume(
            f"With no start, the barriers of {listed(undated)} are not checked against past "
            "closes, and are taken as not yet hit"
        )
    always = [(x.start, x) for x in trades if x.start and not (x.dates or x.frequency)]
    if later := [x.name for start, x in always if start > today]:
        say.warn(f"the barriers of {listed(later)} start after {today}, but are watched already")
    begun = [(start, x) for start, x in always if start < today and x.hit is None]
    if begun:
        say.assume(
            f"Only closes show whether the barriers of {listed(x.name for _, x in begun)} have "
            "been hit; give hit for one that was touched during a day"
        )
    for calendar in dict.fromkeys(x.fixing_days for _, x in begun):
        first = min(start for start, x in begun if x.fixing_days == calendar)
        last = min(today, max(x.expiry for _, x in begun if x.fixing_days == calendar))
        if (gaps := np.setdiff1d(calendar.days(first - dt.timedelta(1), last), closes.days)).size:
            say.assume(f"No barrier is checked on {listed(gaps)}, for lack of prices ({calendar})")


def _name_assumed_counts(swaps: list[tuple[dt.date, Trade]], today: dt.date, say: Remarks) -> None:
    count = Calendar("WEEKDAYS").count
    shortfalls = [
        (_HOLIDAY_SHARE * count(max(start, today), x.expiry) / count(start, x.expiry), x)
        for start, x in swaps
        if not (x.has_calendar or x.fixings or x.instrument) and x.expiry > today
    ]
    if shortfalls:
        share, worst = max(shortfalls, key=lambda x: x[0])
        say.warn(
            "with no calendar and no fixings, every weekday to come is taken as a fixing of "
            f"{listed(x.name for _, x in shortfalls)}. If the exchange trades on 252 days a year, "
            f"the variance of {worst.name} is about {share:.1%} too low, or "
            f"{worst.strike * share / 2:.2f} vol points: {_GIVE}",
            RuntimeWarning,
        )


def _name_missing_days(
    closes: Closes, first: dt.date, last: dt.date, calendar: Calendar, known: bool, say: Remarks
) -> None:
    due = calendar.days(first - dt.timedelta(1), last)
    held = closes.days[(closes.days >= first) & (closes.days < last)]
    if (spare := np.setdiff1d(held, due)).size:
        say.assume(f"Left out the prices of {listed(spare)}, which are not days of {calendar}")
    if not (missing := np.setdiff1d(due, closes.days)).size:
        return
    count = len(due) - len(missing)
    problem = (
        f"there are prices for only {count} of the {len(due)} days from {first} to {last} "
        f"({calendar}), and none for {listed(missing)}"
    )
    if known:
        say.warn(f"{problem}; one return spans each gap")
        return
    places = np.searchsorted(due, missing)
    are_holidays = count >= 0.85 * len(due) - 2 and not (places[2:] - places[:-2] == 2).any()
    say.warn(
        f"{problem}. They are taken as holidays, and each that is not adds "
        f"{1 / len(due):.1%} or less to a swap's variance: {_GIVE}",
        RuntimeWarning if are_holidays else UserWarning,
    )
