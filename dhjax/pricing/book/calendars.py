"""The calendar of a book's trades, where they have none."""

import contextlib
import dataclasses
import re
import warnings

import numpy as np

from dhjax.market.calendars import DAY, Calendar, as_calendar
from dhjax.market.quotes import Quotes
from dhjax.pricing.book.remarks import Remarks
from dhjax.pricing.book.snapshot import Closes
from dhjax.pricing.book.trades import Trade

_RECOGNISED = "XNYS TARGET XETR XLON XSWX XJPX XHKG XKRX XSHG XNSE XASX XTSE BVMF".split()  # noqa: SIM905
_FEWEST_HOLIDAYS, _DAYS_COMPARED = 3, 730
_US_OPTION = re.compile(r"\d{6}[CP]\d{8}$")


def book_calendar(
    given: Calendar | str | None,
    trades: list[Trade],
    quotes: Quotes | None,
    closes: Closes,
    remarks: Remarks,
) -> Calendar | None:
    """Return the calendar that is given, or that the trades, the quotes or the prices show."""
    if given is not None:
        return as_calendar(given)
    own = {trade.fixing_days for trade in trades if trade.has_calendar}
    if own and all(trade.has_calendar for trade in trades if trade.first_fixing):
        return own.pop() if len(own) == 1 else None
    found: Calendar | None
    if len(own := own - {Calendar("EVERY_DAY")}) == 1:
        found, source = own.pop(), "the other trades show"
    elif quotes is not None and any(map(_US_OPTION.search, quotes.labels.get("symbol", ()))):
        found, source = Calendar("XNYS"), "the quotes' option symbols show"
    elif found := _shown_by(closes.days):
        source = "the holidays in the prices show"
    else:
        return None
    remarks.assume(f"The calendar is {found}, as {source} [calendar]")
    return found


def on_calendar(trade: Trade, calendar: Calendar | None, *, insist: bool) -> Trade:
    """Give a trade the calendar if it has none, and unless `insist`, only if its terms allow it."""
    if calendar is None or trade.calendar or (trade.has_calendar and not insist):
        return trade
    with contextlib.suppress(*() if insist else (ValueError,)), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it gave its warnings when it was made
        return dataclasses.replace(trade, calendar=calendar)
    return trade


def _shown_by(days: np.ndarray) -> Calendar | None:
    """Return the one calendar whose holidays have no prices, and best explain the gaps."""
    if not days.size:
        return None
    days = days[days > days[-1] - _DAYS_COMPARED * DAY]
    weekdays = days[np.is_busday(days)]
    gaps = np.setdiff1d(Calendar("WEEKDAYS").days(days[0], days[-1]), days)
    if len(gaps) < _FEWEST_HOLIDAYS:
        return None
    explained = {}
    for calendar in map(Calendar, _RECOGNISED):
        with contextlib.suppress(ValueError):  # years that the calendar does not cover
            if calendar.is_open(weekdays).all():
                explained[calendar] = int((~calendar.is_open(gaps)).sum())
                if explained[calendar] == len(gaps) > 2 * _FEWEST_HOLIDAYS:
                    return calendar
    most = max(explained.values(), default=0)
    best = [calendar for calendar, count in explained.items() if count == most]
    return best[0] if len(best) == 1 and most >= max(_FEWEST_HOLIDAYS, len(gaps) / 2) else None
