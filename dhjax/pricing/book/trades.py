"""Trades, whose terms are dates, and the contracts that they are on a given day."""

import datetime as dt
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dhjax.market.curves import Market, require_single_market
from dhjax.models.capabilities import require_model
from dhjax.pricing.book.contracts import (
    TRADING_DAYS,
    Contract,
    Option,
    VarianceSwap,
    VolatilitySwap,
)

KINDS = ("variance_swap", "volatility_swap", "call", "put")
_SWAP_TERMS = ("start", "vega_notional", "variance_notional", "fixings", "annualisation", "cap")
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
        if close or not np.is_busday(day):
            return Closes(days, prices)
        return Closes(np.append(days, np.datetime64(day)), np.append(prices, spot))

    def between(self, first: dt.date, last: dt.date) -> np.ndarray:
        chosen = (self.days >= first) & (self.days <= last)
        if self.on(first) is None:
            raise ValueError(f"it began on {first}, so it needs prices (--prices) with that day's")
        days = np.append(self.days[chosen], np.datetime64(last))
        for at in np.flatnonzero(np.diff(days).astype(int) > _LONGEST_GAP)[:1]:
            raise ValueError(f"the prices have nothing between {days[at]} and {days[at + 1]}")
        return self.prices[chosen]


@dataclass(frozen=True, kw_only=True)
class Trade:
    """A line of a book: a swap with daily fixings from `start` to `expiry`, or an option.

    The terms are those of `VarianceSwap`, `VolatilitySwap` and `Option`. Without `fixings`, a swap
    has one for each price so far and each weekday to come.
    """

    name: str
    kind: Literal["variance_swap", "volatility_swap", "call", "put"]
    strike: float
    expiry: dt.date
    long: bool = True
    quantity: float | None = None
    start: dt.date | None = None
    vega_notional: float | None = None
    variance_notional: float | None = None
    fixings: int | None = None
    annualisation: float | None = None
    cap: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(KINDS)}, got {self.kind!r}")
        foreign = {
            "variance_swap": ["quantity"],
            "volatility_swap": ["quantity", "variance_notional"],
        }
        for name in foreign.get(self.kind, _SWAP_TERMS[1:]):
            if getattr(self, name) is not None:
                raise ValueError(f"a {self.kind} has no {name}")
        vars(self)["expiry"] = as_date("expiry", self.expiry)
        if not self.is_swap:
            if self.quantity is None or (self.quantity < 0 and not self.long):
                raise ValueError("an option needs a quantity, which is positive if marked short")
            self.contract(self.expiry, Closes.of(None))
            return
        vars(self)["start"] = start = as_date("start", self.start)
        if (weekdays := _weekdays(start, self.expiry)) < 1:
            raise ValueError(f"expiry must be after start ({start}), got {self.expiry}")
        if self.fixings is not None and not 0.8 * weekdays - 3 < self.fixings < 1.5 * weekdays + 3:
            raise ValueError(f"fixings must be daily, so about {weekdays}, got {self.fixings:g}")
        self.contract(start - dt.timedelta(1), Closes.of(None))

    @property
    def is_swap(self) -> bool:
        return self.kind.endswith("swap")

    def contract(self, today: dt.date, closes: Closes) -> Contract:
        """Return what is left of the trade at the close of a day up to its expiry."""
        maturity = years_between(today, self.expiry)
        if not (self.is_swap and self.start):
            size = self.quantity if self.long else -(self.quantity or 0)
            return Option(
                strike=self.strike, maturity=maturity, call=self.kind == "call", quantity=size
            )
        past = closes.between(self.start, today) if self.start <= today else None
        fixed = 0 if past is None else len(past) - 1
        to_come = max(_weekdays(max(self.start, today), self.expiry), maturity > 0)
        terms = {
            name: getattr(self, name) for name in _SWAP_TERMS if getattr(self, name) is not None
        }
        terms |= {"start": max(years_between(today, self.start), 0), "past": past}
        terms = {"fixings": fixed + to_come, "annualisation": TRADING_DAYS} | terms
        # More days may fix than the terms expected; each still counts for as much.
        if (extra := (fixed + (maturity > 0)) / terms["fixings"]) > 1:
            terms |= {name: terms[name] * extra for name in ("fixings", "annualisation")}
            terms["fixings"] = round(terms["fixings"])
        family = VarianceSwap if self.kind == "variance_swap" else VolatilitySwap
        return family(strike=self.strike, maturity=maturity, long=self.long, **terms)


def _weekdays(after: dt.date, up_to: dt.date) -> int:
    return int(np.busday_count(after + dt.timedelta(1), up_to + dt.timedelta(1)))
