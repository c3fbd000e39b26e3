"""The dates that a frequency gives, from a trade's start to its expiry."""

import datetime as dt
import functools

from dhjax.market.calendars import Calendar

_MONTHS = {"monthly": 1, "quarterly": 3, "semiannual": 6, "annual": 12}
FREQUENCIES = ("daily", "weekly", *_MONTHS)
_DAY = dt.timedelta(1)


@functools.lru_cache(4096)
def regular_dates(
    start: dt.date, expiry: dt.date, frequency: str, calendar: Calendar
) -> tuple[dt.date, ...]:
    """Return the start, the expiry, and the business days between them at this frequency.

    A closed day moves to the next open one, unless that is in another month. If both ends are the
    last business days of their months, so is every date of a monthly or longer period.
    """
    from dateutil.relativedelta import relativedelta

    if frequency == "daily":
        return tuple(sorted({start, *calendar.days(start, expiry).tolist(), expiry}))
    months = _MONTHS.get(frequency, 0)
    count = round((expiry - start).days / (365.25 * months / 12 or 7))
    ends_months = months and all(calendar.advance(x, 1).month != x.month for x in (start, expiry))
    step = relativedelta(months=months, weeks=0 if months else 1, day=31 if ends_months else None)
    days = [start + step * n for n in range(count + 1)]
    # Either end may itself have been moved off a weekend or a holiday.
    if count < 1 or abs(days[-1] - expiry) > (4 if months else 1) * _DAY:
        raise ValueError(
            f"{frequency} dates from {start} do not end on the expiry, {expiry}: list the dates"
        )
    between = calendar.following(days[1:-1], modified=bool(months)).tolist() if count > 1 else []
    return tuple(sorted({start, *(day for day in between if day < expiry), expiry}))
