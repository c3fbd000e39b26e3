"""Trades, whose terms are dates, and the contracts that they are on a given day."""

import datetime as dt
import warnings
from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from dhjax.contracts.base import Contract, require_contract
from dhjax.contracts.european import Option
from dhjax.contracts.swaps import TRADING_DAYS, VarianceSwap, VolatilitySwap, decimal_strike
from dhjax.market.calendars import Calendar, as_calendar
from dhjax.numerics.ranges import FINITE
from dhjax.pricing.book.dates import as_date, date_after, years_between
from dhjax.pricing.book.history import TradeHistory
from dhjax.pricing.book.snapshot import Closes

KINDS = ("variance_swap", "volatility_swap", "call", "put")
_SWAPS = {"variance_swap": VarianceSwap, "volatility_swap": VolatilitySwap}
_SWAP_TERMS = ("vega_notional", "variance_notional", "fixings", "annualisation", "cap")
_HOLDER = "trade with an instrument"
_FOREIGN_TERMS = {
    "variance_swap": ("quantity",),
    "volatility_swap": ("quantity", "variance_notional"),
    _HOLDER: ("kind", "strike", *_SWAP_TERMS),
}
# The default of a term that every trade of a `kind` has, and one with an `instrument` leaves out.
_LEFT_OUT: Any = None


@dataclass(frozen=True, kw_only=True)
class Trade:
    """A line of a book: a swap or an option whose terms are dates, or any contract from a date.

    Give `kind` with the terms of a `VarianceSwap`, a `VolatilitySwap` or an `Option`, or else give
    `instrument` and `start`. A date may be text, such as `"2024-01-31"`.

    Args:
        name: Its row's label in a book.
        kind: `"variance_swap"`, `"volatility_swap"`, `"call"` or `"put"`.
        strike: A swap's strike in vol points, or an option's in the spot's currency.
        expiry: The date of its last fixing, and of payment. An instrument's follows from its times.
        long: False for a short position.
        quantity: The number of options, or of instruments, which is by default 1.
        start: The date of a swap's first daily fixing, or that an instrument's times count from.
        vega_notional: What a vol point of a swap pays.
        variance_notional: What a squared vol point of a variance swap pays, in place of that.
        fixings: The returns of a swap's whole life, by default the business days of `calendar`.
            With neither, it has one for each price so far and each weekday to come.
        annualisation: About 252, which is the default, or about 365 if it also fixes at weekends.
        cap: The most that a swap's realised vol counts for, as a multiple of the strike.
        calendar: The days on which it fixes, as a `Calendar` or its name.
        instrument: A `Contract`. Each of its times falls on the nearest date, at 365 days a
            year, and takes the close of that day or of the last business day before it.
        underlying: What it is written on, such as `"SPX"`, in a book that has several.

    Examples:
        >>> put = dh.Trade(name="a", kind="put", strike=95, expiry="2024-06-21", quantity=10)
        >>> digital = dh.Digital(strike=100, maturity=30 / 365)
        >>> dh.Trade(name="b", instrument=digital, start="2024-01-01").expiry
        datetime.date(2024, 1, 31)
    """

    name: str
    kind: Literal["variance_swap", "volatility_swap", "call", "put"] = _LEFT_OUT
    strike: float = _LEFT_OUT
    expiry: dt.date = _LEFT_OUT
    long: bool = True
    quantity: float | None = None
    start: dt.date | None = None
    vega_notional: float | None = None
    variance_notional: float | None = None
    fixings: int | None = None
    annualisation: float | None = None
    cap: float | None = None
    calendar: Calendar | str | None = None
    underlying: str | None = None
    # It is no field, so that a data frame of trades holds only columns that `read_book` knows.
    if TYPE_CHECKING:
        instrument: Contract | None = None
    else:
        instrument: InitVar[Contract | None] = None

    def __post_init__(self, instrument: Contract | None = None) -> None:  # noqa: RUF033
        vars(self)["instrument"] = instrument
        if self.underlying is not None and not (
            isinstance(self.underlying, str) and self.underlying.strip()
        ):
            raise ValueError(f"underlying must be a name, such as SPX, got {self.underlying!r}")
        if self.instrument is None and self.kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(KINDS)}, got {self.kind!r}")
        if not isinstance(self.long, bool | np.bool_):
            raise ValueError(f"long must be True or False, got {self.long!r}")
        kind = self.kind if self.instrument is None else _HOLDER
        for name in _FOREIGN_TERMS.get(kind, _SWAP_TERMS):
            if vars(self)[name] is not None:
                raise ValueError(f"a {kind} has no {name}")
        if self.calendar is not None:
            vars(self)["calendar"] = as_calendar(self.calendar)
        if self.instrument is not None:
            self._date_instrument(self.instrument, as_date("start", self.start))
            return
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

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def _date_instrument(self, instrument: Contract, start: dt.date) -> None:
        require_contract(instrument)
        if FINITE.check_one("quantity", self.quantity or 0) < 0 and not self.long:
            raise ValueError(f"quantity must be positive if marked short, got {self.quantity:g}")
        expiry = date_after(start, np.asarray(instrument.observation_times())[-1])
        if self.expiry is not None and as_date("expiry", self.expiry) != expiry:
            raise ValueError(f"the instrument ends on {expiry}, so expiry must be that or None")
        vars(self).update(start=start, expiry=expiry)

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
        """Whether its `kind` is a swap."""
        return self.kind in _SWAPS

    @property
    def first_fixing(self) -> dt.date | None:
        """The day from which it fixes daily, or None if it does not."""
        if not (self.instrument and self.start):
            return self.start if self.is_swap else None
        time = self.instrument.fixes_daily_from()
        return None if time is None else self.fixing_days.preceding(date_after(self.start, time))

    @property
    def units(self) -> float:
        """How many of its `contract` it holds; negative if short. That of a `kind` has its size."""
        if self.instrument is None:
            return 1.0
        return (1.0 if self.quantity is None else self.quantity) * (1 if self.long else -1)

    def paid(self, since: dt.date, today: dt.date, closes: Closes) -> float:
        """Return what one of its `units` has paid from one day up to the day before another."""
        if not (self.instrument and self.start and self.instrument.offers(Contract.cash_flows)):
            return 0.0
        history = TradeHistory(self.start, today, self.fixing_days, closes)
        return history.paid(self.instrument, since)

    def contract(self, today: dt.date, closes: Closes) -> Contract:
        """Return what is left of one of its `units` at the close of a day up to its expiry."""
        if (maturity := years_between(today, self.expiry)) < 0:
            raise ValueError(f"it expired on {self.expiry}, which is before {today}")
        days = self.fixing_days
        if self.instrument and self.start:
            return self.instrument.aged(TradeHistory(self.start, today, days, closes))
        if not (self.is_swap and self.start):
            size = (self.quantity or 0) * (1 if self.long else -1)
            return Option(
                strike=self.strike, maturity=maturity, call=self.kind == "call", quantity=size
            )
        past = closes.between(self.start, today, days) if self.start <= today else None
        fixed = 0 if past is None else len(past) - 1
        # With no calendar, a day with no price is taken for a holiday.
        so_far = days.count(self.start, today) if self.has_calendar else fixed
        expected = so_far + days.count(max(self.start, today), self.expiry)
        terms = {name: vars(self)[name] for name in _SWAP_TERMS if vars(self)[name] is not None}
        terms = {"fixings": expected, "annualisation": self.per_year} | terms
        life = years_between(self.start, self.expiry)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "strike is in vol points")  # said once, by name
            swap = _SWAPS[self.kind](strike=self.strike, maturity=life, long=self.long, **terms)
        return swap.with_schedule(years_between(today, self.start), maturity, past)
