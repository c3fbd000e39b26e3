"""Trades, whose terms are dates, and the contracts that they are on a given day."""

import datetime as dt
import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dhjax.market.calendars import Calendar, as_calendar
from dhjax.pricing.book.contracts import (
    TRADING_DAYS,
    Contract,
    Option,
    VarianceSwap,
    VolatilitySwap,
    decimal_strike,
)
from dhjax.pricing.book.dates import as_date, years_between
from dhjax.pricing.book.snapshot import Closes

KINDS = ("variance_swap", "volatility_swap", "call", "put")
_SWAP_TERMS = ("start", "vega_notional", "variance_notional", "fixings", "annualisation", "cap")


@dataclass(frozen=True, kw_only=True)
class Trade:
    """A line of a book: a swap with daily fixings from `start` to `expiry`, or an option.

    The terms are those of `VarianceSwap`, `VolatilitySwap` and `Option`. A swap fixes on the
    business days of `calendar`, a `Calendar` or its name, and `fixings` is by default their count.
    With neither, it has one for each price so far and each weekday to come. An `annualisation` of
    about 365 means that it also fixes at weekends.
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
    calendar: Calendar | str | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(KINDS)}, got {self.kind!r}")
        if not isinstance(self.long, bool | np.bool_):
            raise ValueError(f"long must be True or False, got {self.long!r}")
        foreign = {
            "variance_swap": ["quantity"],
            "volatility_swap": ["quantity", "variance_notional"],
        }
        for name in foreign.get(self.kind, _SWAP_TERMS[1:]):
            if getattr(self, name) is not None:
                raise ValueError(f"a {self.kind} has no {name}")
        if self.calendar is not None:
            vars(self)["calendar"] = as_calendar(self.calendar)
        vars(self)["expiry"] = as_date("expiry", self.expiry)
        if not self.is_swap:
            if self.quantity is None or (self.quantity < 0 and not self.long):
                raise ValueError("an option needs a quantity, which is positive if marked short")
            self.contract(self.expiry, Closes.of(None))
            return
        vars(self)["start"] = start = as_date("start", self.start)
        self._require_daily(start)
        self.contract(start - dt.timedelta(1), Closes.of(None))
        if self.strike < 1:
            warnings.warn(f"trade {self.name}: {decimal_strike(self.strike)}", stacklevel=3)

    @property
    def fixing_days(self) -> Calendar:
        """Its calendar, or else every day of its week."""
        return as_calendar(self.calendar or ("EVERY_DAY" if self.per_year > 300 else "WEEKDAYS"))

    @property
    def has_calendar(self) -> bool:
        """Whether its terms say on which days it fixes."""
        return self.calendar is not None or self.per_year > 300

    @property
    def week(self) -> str:
        """The days on which it may fix, as a NumPy week mask."""
        return "1111111" if self.per_year > 300 else "1111100"

    @property
    def per_year(self) -> float:
        """Its annualisation, given or by default."""
        if self.annualisation is not None:
            return self.annualisation
        return 365.0 if self.calendar == Calendar("EVERY_DAY") else TRADING_DAYS

    def _require_daily(self, start: dt.date) -> None:
        per_year, calendar = self.per_year, self.fixing_days
        if not (240 <= per_year <= 266 or 360 <= per_year <= 366):
            raise ValueError(f"annualisation must be about 252 or 365, got {per_year:g}")
        if (per_year > 300) != (calendar.name == "EVERY_DAY"):
            raise ValueError(
                f"an annualisation of {per_year:g} does not suit the calendar {calendar}: "
                "365 goes with EVERY_DAY, and 252 with the others"
            )
        for name, day in (("start", start), ("expiry", self.expiry)):
            if not calendar.is_open(day):
                what = f"holiday of {calendar}" if np.is_busday(day) else f"{day:%A}"
                raise ValueError(f"{name} must be a day with a fixing, but {day} is a {what}")
        if (days := calendar.count(start, self.expiry)) < 1:
            raise ValueError(f"expiry must be after start ({start}), got {self.expiry}")
        if self.fixings is not None and not 0.8 * days - 3 < self.fixings < 1.1 * days + 3:
            raise ValueError(f"fixings must be daily, so about {days}, got {self.fixings:g}")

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
        days = self.fixing_days
        past = closes.between(self.start, today, days) if self.start <= today else None
        fixed = 0 if past is None else len(past) - 1
        # With no calendar, a day with no price is taken for a holiday.
        so_far = days.count(self.start, today) if self.has_calendar else fixed
        expected = so_far + days.count(max(self.start, today), self.expiry)
        terms = {
            name: getattr(self, name) for name in _SWAP_TERMS if getattr(self, name) is not None
        }
        terms |= {"start": max(years_between(today, self.start), 0), "past": past}
        terms = {"fixings": expected, "annualisation": self.per_year} | terms
        # More days may fix than the terms expected; each still counts for as much.
        if (extra := (fixed + (maturity > 0)) / terms["fixings"]) > 1:
            terms |= {name: terms[name] * extra for name in ("fixings", "annualisation")}
            terms["fixings"] = round(terms["fixings"])
        family = VarianceSwap if self.kind == "variance_swap" else VolatilitySwap
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "strike is in vol points")  # said once, by name
            return family(strike=self.strike, maturity=maturity, long=self.long, **terms)
