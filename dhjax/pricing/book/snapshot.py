"""What is known at the close of a day: the model, the market and the prices so far."""

import datetime as dt
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from dhjax.market.calendars import Calendar
from dhjax.market.curves import Market, require_single_market
from dhjax.models.capabilities import require_model

WEEKDAYS, EVERY_DAY = "1111100", "1111111"
# A longer run of days with no price is a hole in the history, not a holiday.
_LONGEST_GAP = 10
_LARGEST_MOVE = 0.25


def as_date(name: str, value: Any) -> dt.date:
    try:
        return dt.date.fromisoformat(str(value)[:10])
    except ValueError:
        raise ValueError(f"{name} must be a date, such as 2024-01-31, got {value!r}") from None


def years_between(first: dt.date, last: dt.date) -> float:
    return (last - first).days / 365


def days_between(after: dt.date, up_to: dt.date, week: str = WEEKDAYS) -> int:
    return int(np.busday_count(after + dt.timedelta(1), up_to + dt.timedelta(1), week))


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """A model and a market at the close of one day."""

    date: dt.date
    model: Any
    market: Market

    def __post_init__(self) -> None:
        require_model(self.model)
        require_single_market(self.market)
        vars(self)["date"] = as_date("date", self.date)


@dataclass(frozen=True)
class Closes:
    """The underlying's closing prices, by ascending day."""

    days: np.ndarray
    prices: np.ndarray

    @classmethod
    def of(cls, history: Any) -> "Closes":
        """Take a pandas Series by date, as `read_prices` gives, a dict, or None."""
        if history is not None and not hasattr(history, "items"):
            raise TypeError(f"prices must map dates to prices, got {type(history).__name__}")
        items = () if history is None else history.items()
        closes = {as_date("each price's date", day): x for day, x in sorted(items) if x == x}
        return cls(np.array(list(closes), "datetime64[D]"), np.array(list(closes.values()), float))

    def on(self, day: dt.date) -> float | None:
        return next(iter(self.prices[self.days == day].tolist()), None)

    def up_to(self, snapshot: Snapshot) -> "Closes":
        """End at the snapshot's day, whose spot is its close unless the history has one."""
        day, spot, known = snapshot.date, float(snapshot.market.spot), self.days <= snapshot.date
        days, prices, close = self.days[known], self.prices[known], self.on(snapshot.date)
        recent = days.size and (day - days[-1].item()).days <= _LONGEST_GAP
        if recent and abs(np.log(spot / prices[-1])) > _LARGEST_MOVE:
            raise ValueError(
                f"the spot on {day} is {spot:.6g}, but the close of {days[-1]} is "
                f"{prices[-1]:.6g}; are they one underlying, in one unit?"
            )
        if close:
            return Closes(days, prices)
        return Closes(np.append(days, np.datetime64(day)), np.append(prices, spot))

    def between(self, first: dt.date, last: dt.date, calendar: Calendar) -> np.ndarray:
        """Return the prices on the days of the calendar, which must be about all of them."""
        chosen = (self.days >= first) & (self.days <= last)
        chosen[chosen] = calendar.is_open(self.days[chosen])
        if self.on(first) is None:
            raise ValueError(f"it began on {first}, so it needs prices (--prices) with that day's")
        days = np.append(self.days[chosen], np.datetime64(last))
        for at in np.flatnonzero(np.diff(days).astype(int) > _LONGEST_GAP)[:1]:
            raise ValueError(f"the prices have nothing between {days[at]} and {days[at + 1]}")
        expected = calendar.count(first, last) + 1
        if (count := int(chosen.sum())) < 0.85 * expected - 2:
            warnings.warn(
                f"there are prices for only {count} of the {expected} days from {first} to {last}, "
                "but a swap fixes daily",
                stacklevel=2,
            )
        return self.prices[chosen]
