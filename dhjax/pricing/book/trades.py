"""Trades, whose terms are dates, and the contracts that they are on a given day."""

import dataclasses
import datetime as dt
import itertools
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dhjax.contracts.barrier import Cash
from dhjax.contracts.base import Contract, require_contract
from dhjax.contracts.swaps import TRADING_DAYS, decimal_strike
from dhjax.market.calendars import Calendar, as_calendar
from dhjax.numerics.ranges import FINITE, POSITIVE
from dhjax.pricing.book.dates import as_date, date_after, years_between
from dhjax.pricing.book.history import TradeHistory
from dhjax.pricing.book.periods import FREQUENCIES, regular_dates
from dhjax.pricing.book.products import (
    AVERAGED,
    NEVER,
    PRODUCTS,
    SWAP_TERMS,
    SWAPS,
    TERMS,
    WATCHED,
    Deal,
    named,
)
from dhjax.pricing.book.snapshot import Closes

KINDS = tuple(TERMS)
_EVERY_TERM = frozenset[str]().union(*TERMS.values())
_NO_CLOSES = Closes.of(None)
_FLAGS = ("knock_in", "at_hit", "geometric")
# The default of a term that most trades have, and that one with an `instrument` leaves out.
_LEFT_OUT: Any = None


@dataclass(frozen=True, kw_only=True)
class Trade:
    """A line of a book: a product whose terms are dates, or any contract from a date.

    Give a `kind` with an `expiry`, a size and that product's terms, or else give `instrument` and
    `start`. A date may be text, such as `"2024-01-31"`. The size of a swap is a notional, and that
    of anything else is its `quantity`.

    | `kind` | Needs | May have |
    |---|---|---|
    | Any swap | `strike`, `start` | `cap`, `fixings`, `annualisation` |
    | Variance or gamma swap | As any swap | A corridor, as `lower` and `upper` |
    | European, American, digital, straddle, forward, future | `strike` | |
    | Strangle, risk reversal | `put_strike`, `call_strike` | |
    | Bermudan | `strike`, a schedule | |
    | Asian | `strike`, a schedule | `geometric`, `fixings` |
    | Barrier | `strike`, a level | `knock_in`, `rebate`, `hit`, `start`, a schedule |
    | Touch | A level | `hit`, `start`, a schedule; `at_hit` for a one-touch |
    | Cliquet | A schedule | The local and global floors and caps |
    | Spot | No `expiry` | `strike` |

    A level is `lower`, `upper` or both. A future is margined, so it is worth the forward less its
    strike, undiscounted. A spot position earns no dividend or interest.

    A schedule is a list of `dates`, or a `start` with a `frequency`, whose dates fall on business
    days of the calendar. A closed day moves to the next open one, or back if a monthly or longer
    date would leave its month. If the start and the expiry are both month ends, so is every such
    date. Periods that do not end on the expiry are an error: list the dates then. The `start` of
    an Asian or a cliquet is its first fixing, and on that day it no longer moves with the spot.

    A barrier is checked against the closes since its `start`, so a touch during a day is not seen
    unless you give `hit`. With no `start`, `dates` or `hit`, it is taken as not yet hit. On the
    valuation date the snapshot's spot decides. A rebate or a one-touch that pays at the hit is cash
    due on the day of the hit, and `hit=True` means that it has been paid.

    Args:
        name: Its row's label in a book.
        kind: `"variance_swap"`, `"volatility_swap"` or `"gamma_swap"`; `"call"` or `"put"`, alone
            or after `digital_`, `barrier_`, `american_`, `bermudan_` or `asian_`; `"one_touch"`,
            `"no_touch"` or `"cliquet"`; `"straddle"`, `"strangle"` or `"risk_reversal"`;
            `"forward"`, `"future"` or `"spot"`.
        strike: A swap's strike in vol points, or else a price. A future's is the price that it was
            dealt or last settled at. A spot position may have one, which its value is net of.
        expiry: The date of its last fixing, and of payment. An instrument's follows from its times,
            and a spot position's is `datetime.date.max`.
        long: False for a short position. A long risk reversal buys the call and sells the put.
        quantity: Units of the underlying; the cash that a digital or a touch pays; a cliquet's
            notional; or the number of instruments, which is by default 1.
        start: The date of its first fixing, from which its barrier is watched, or that its
            `frequency` or an instrument's times count from.
        vega_notional: What a vol point of a swap pays.
        variance_notional: What a squared vol point of a variance swap pays, in place of that.
        fixings: The returns of a swap's whole life, by default the business days of `calendar`.
            With neither, it has one for each price so far and each weekday to come. For an Asian,
            the count of its dates: one fewer than its `frequency` gives leaves out `start`.
        annualisation: About 252, which is the default, or about 365 if it also fixes at weekends.
        cap: The most that a swap's realised vol counts for, as a multiple of the strike.
        calendar: The days on which it fixes, as a `Calendar` or its name.
        instrument: A `Contract`. Each of its times falls on the nearest date, at 365 days a
            year, and takes the close of that day or of the last business day before it.
        underlying: What it is written on, such as `"SPX"`. It is a label, which `==` passes over.
        currency: The currency of its value, such as `"USD"`. It is such a label too.
        put_strike: The strike of the put in a strangle or a risk reversal.
        call_strike: The strike of the call in it.
        lower: A barrier below the spot, or the low end of a swap's corridor.
        upper: A barrier above the spot, or the high end of a swap's corridor.
        knock_in: True if a hit brings a barrier option to life. By default it ends it.
        rebate: Cash for each barrier option that never pays, as `Barrier` takes it.
        at_hit: True if a one-touch pays at the hit. By default it pays at expiry.
        hit: True if a barrier has been hit, or the date of the hit. By default the closes since
            `start` decide, and must be given. With False, any that are given are still checked.
        dates: The dates of its fixings, of its exercise, or on which its barrier is watched.
        frequency: In place of `dates`, `"daily"`, `"weekly"`, `"monthly"`, `"quarterly"`,
            `"semiannual"` or `"annual"`, from `start`. With neither, a barrier is always watched.
        geometric: True for an Asian on the geometric mean. By default it is the arithmetic.
        local_floor: The least that each return of a cliquet counts for, as a decimal.
        local_cap: The most that each counts for.
        global_floor: The least that their sum counts for.
        global_cap: The most that their sum counts for.

    Examples:
        >>> put = dh.Trade(name="a", kind="put", strike=95, expiry="2024-06-21", quantity=10)
        >>> digital = dh.Digital(strike=100, maturity=30 / 365)
        >>> dh.Trade(name="b", instrument=digital, start="2024-01-01").expiry
        datetime.date(2024, 1, 31)
        >>> dates = {"start": "2024-01-31", "expiry": "2024-04-30", "frequency": "monthly"}
        >>> asian = dh.Trade(name="c", kind="asian_call", strike=100, quantity=10, **dates)
        >>> [str(day) for day in asian.schedule()]
        ['2024-01-31', '2024-02-29', '2024-03-29', '2024-04-30']
    """

    name: str
    kind: str = _LEFT_OUT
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
    instrument: Contract | None = None
    underlying: str | None = field(default=None, compare=False)
    currency: str | None = field(default=None, compare=False)
    put_strike: float | None = None
    call_strike: float | None = None
    lower: float | None = None
    upper: float | None = None
    knock_in: bool | None = None
    rebate: float | None = None
    at_hit: bool | None = None
    hit: bool | dt.date | None = None
    dates: Sequence[dt.date] | None = None
    frequency: str | None = None
    geometric: bool | None = None
    local_floor: float | None = None
    local_cap: float | None = None
    global_floor: float | None = None
    global_cap: float | None = None

    def __post_init__(self) -> None:
        self._require_own_terms()
        if self.calendar is not None:
            vars(self)["calendar"] = as_calendar(self.calendar)
        if self.instrument is not None:
            self._date_instrument(self.instrument, as_date("start", self.start))
            return
        if not self.is_swap:
            self._date_product()
            return
        vars(self)["expiry"] = as_date("expiry", self.expiry)
        vars(self)["start"] = start = as_date("start", self.start)
        self._require_daily(start)
        self.contract(start - dt.timedelta(1), _NO_CLOSES)
        if self.strike < 1:
            warnings.warn(f"trade {self.name}: {decimal_strike(self.strike)}", stacklevel=3)

    def __repr__(self) -> str:
        terms = ((x.name, vars(self)[x.name]) for x in dataclasses.fields(self))
        return f"Trade({', '.join(f'{name}={x!r}' for name, x in terms if x is not None)})"

    def _require_own_terms(self) -> None:
        if self.instrument is None and self.kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(KINDS)}, got {self.kind!r}")
        if self.instrument is None:
            what, foreign = named(self.kind), _EVERY_TERM - TERMS[self.kind]
        else:
            what, foreign = "a trade with an instrument", _EVERY_TERM - {"quantity"} | {"kind"}
        for name, value in vars(self).items():
            if value is None and name != "long":
                continue
            if name in foreign:
                raise ValueError(f"{what} has no {name}")
            if name in ("long", *_FLAGS) and not isinstance(value, bool | np.bool_):
                raise ValueError(f"{name} must be True or False, got {value!r}")
            if name in ("underlying", "currency") and not (
                isinstance(value, str) and value.strip()
            ):
                raise ValueError(f"{name} must be a name, such as SPX or USD, got {value!r}")

    def _date_product(self) -> None:
        product, terms = PRODUCTS[self.kind], vars(self)
        if self.quantity is None or (self.quantity < 0 and not self.long):
            what = "an option" if self.kind in ("call", "put") else named(self.kind)
            raise ValueError(f"{what} needs a quantity, which is positive if marked short")
        for name in product.needs.split():
            if terms[name] is None:
                raise ValueError(f"{named(self.kind)} needs a {name}")
        for name in TERMS[self.kind].intersection(_FLAGS):
            terms[name] = bool(terms[name])
        if self.kind == "spot" and self.expiry not in (None, NEVER):
            raise ValueError("a spot has no expiry; a forward or a future has one")
        if self.dates is not None:
            terms["dates"] = dates = _listed(self.dates)
            if self.expiry is None and self.kind in AVERAGED:
                terms["expiry"] = dates[-1]
        terms["expiry"] = NEVER if self.kind == "spot" else as_date("expiry", self.expiry)
        if "dates" in TERMS[self.kind]:
            self._require_schedule()
        if self.kind in ("call", "put"):  # the bulk of a long book, so no contract is built
            POSITIVE.check_one("strike", self.strike)
            FINITE.check_one("quantity", self.quantity)
        else:
            product.build(self._deal(self.expiry)[0])

    def _require_schedule(self) -> None:
        what, terms = named(self.kind), vars(self)
        if self.start is not None:
            terms["start"] = as_date("start", self.start)
        if isinstance(self.hit, bool | np.bool_):
            terms["hit"] = bool(self.hit)
        elif self.hit is not None:
            terms["hit"] = hit = as_date("hit, unless True or False,", self.hit)
            if not (self.start or hit) <= hit <= self.expiry:
                raise ValueError(f"hit must be a date from the start to the expiry, got {hit}")
        if self.start and self.start > self.expiry:
            raise ValueError(f"expiry must be after start ({self.start}), got {self.expiry}")
        if self.frequency not in (None, *FREQUENCIES):
            known = ", ".join(FREQUENCIES)
            raise ValueError(f"frequency must be one of {known}, got {self.frequency!r}")
        if self.dates and self.frequency:
            raise ValueError("give dates or a frequency, and not both")
        if not (self.dates or self.frequency or self.kind in WATCHED):
            raise ValueError(f"{what} needs dates, or a start and a frequency")
        is_open_ended = self.frequency == "daily" and self.kind in WATCHED
        if self.frequency and not (self.start or is_open_ended):
            raise ValueError(f"{what} with {self.frequency} dates needs a start to count from")
        if self.frequency and self.kind in AVERAGED:
            self._require_open_ends(self.start or self.expiry)
        if self.dates and not (self.start or self.dates[0]) <= self.dates[0]:
            raise ValueError(f"dates must not be before start ({self.start}), got {self.dates[0]}")
        days = self.schedule(self.expiry)
        if days and (days[-1] != self.expiry if self.kind in AVERAGED else days[-1] > self.expiry):
            how = "on" if self.kind in AVERAGED else "by"
            raise ValueError(f"dates must end {how} the expiry, {self.expiry}, got {days[-1]}")
        if self.kind == "cliquet" and len(days) < 2:
            raise ValueError("a cliquet needs a start or a second date, for its first return")
        if self.fixings not in (None, len(days)):
            raise ValueError(f"fixings must be {len(days)}, as its dates are, got {self.fixings:g}")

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
        self._require_open_ends(start)
        if (days := calendar.count(start, self.expiry)) < 1:
            raise ValueError(f"expiry must be after start ({start}), got {self.expiry}")
        if self.fixings is not None and not 0.8 * days - 3 < self.fixings < 1.1 * days + 3:
            raise ValueError(f"fixings must be daily, so about {days}, got {self.fixings:g}")

    def _require_open_ends(self, start: dt.date) -> None:
        for name, day in (("start", start), ("expiry", self.expiry)):
            if not self.fixing_days.is_open(day):
                what = f"holiday of {self.fixing_days}" if np.is_busday(day) else f"{day:%A}"
                raise ValueError(f"{name} must be a day with a fixing, but {day} is a {what}")

    @property
    def is_swap(self) -> bool:
        """Whether its `kind` is a swap."""
        return self.kind in SWAPS

    @property
    def has_barrier(self) -> bool:
        """Whether its `kind` is a barrier option or a touch."""
        return self.kind in WATCHED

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

    def schedule(self, today: dt.date | None = None) -> tuple[dt.date, ...]:
        """Return the dates of its fixings, of its exercise, or on which its barrier is watched.

        Args:
            today: The first day of a daily barrier that has no `start`. By default it has none.

        Returns:
            The dates in order. There are none for a swap, or for a barrier that is always watched.
        """
        if self.dates:
            starts = [self.start] if self.start and self.kind == "cliquet" else []
            return tuple(sorted({*starts, *self.dates}))
        if not (self.frequency and (first := self.start or today)):
            return ()
        days = regular_dates(first, self.expiry, self.frequency, self.fixing_days)
        # Of the periodic dates, only an average's and a cliquet's include the start.
        keeps_start = self.kind in AVERAGED or self.frequency == "daily"
        return days if keeps_start and self.fixings != len(days) - 1 else days[1:]

    def watched_from(self, day: dt.date) -> "Trade":
        """Return it with that day as its start, if it has a barrier and no start or dates."""
        if not self.has_barrier or self.start or self.dates or self.hit or day > self.expiry:
            return self
        return dataclasses.replace(self, start=day, hit=False)

    def paid(self, since: dt.date, today: dt.date, closes: Closes) -> float:
        """Return what one of its `units` has paid from one day up to the day before another."""
        if self.instrument and self.start:
            history = TradeHistory(self.start, today, self.fixing_days, closes)
            return history.paid(self.instrument, since)
        if not self._cash_at_hit or self._is_hit(since - dt.timedelta(1)):
            return 0.0
        deal, origin = self._deal(today)
        if deal.hit:
            return 0.0 if self.hit == today else deal.quantity * self._cash_at_hit
        return self._history(origin, today, closes).paid(PRODUCTS[self.kind].build(deal), since)

    @property
    def _cash_at_hit(self) -> float:
        return 1.0 if self.at_hit else 0.0 if self.knock_in else self.rebate or 0.0

    def _is_hit(self, today: dt.date) -> bool:
        return self.hit <= today if isinstance(self.hit, dt.date) else bool(self.hit)

    def _deal(self, today: dt.date) -> tuple[Deal, dt.date]:
        """Return its terms in years, and the day that they count from."""
        days = self.schedule(today)
        origin = min([today, *days[:1], *([self.start] if self.has_barrier and self.start else [])])
        times = np.array([years_between(origin, day) for day in days]) if days else None
        size = (self.quantity or 0) * (1 if self.long else -1)
        maturity = years_between(origin, self.expiry)
        return Deal(self, maturity, times, size, self._is_hit(today)), origin

    def _history(self, origin: dt.date, today: dt.date, closes: Closes) -> TradeHistory:
        return TradeHistory(origin, today, self.fixing_days, closes, is_whole=self.hit is None)

    def contract(self, today: dt.date, closes: Closes) -> Contract:
        """Return what is left of one of its `units` at the close of a day up to its expiry."""
        if (maturity := years_between(today, self.expiry)) < 0:
            raise ValueError(f"it expired on {self.expiry}, which is before {today}")
        days = self.fixing_days
        if self.instrument and self.start:
            return self.instrument.aged(TradeHistory(self.start, today, days, closes))
        if not (self.is_swap and self.start):
            deal, origin = self._deal(today)
            if self.hit == today and self._cash_at_hit:
                return Cash(amount=deal.quantity * self._cash_at_hit, maturity=0.0)
            whole = PRODUCTS[self.kind].build(deal)
            # Today's close has fixed, so it must not move with the spot.
            has_begun = origin < today or (self.kind in AVERAGED and deal.fixings[0] == 0)
            return whole.aged(self._history(origin, today, closes)) if has_begun else whole
        past = closes.between(self.start, today, days) if self.start <= today else None
        fixed = 0 if past is None else len(past) - 1
        # With no calendar, a day with no price is taken for a holiday.
        so_far = days.count(self.start, today) if self.has_calendar else fixed
        expected = so_far + days.count(max(self.start, today), self.expiry)
        terms = {name: vars(self)[name] for name in SWAP_TERMS if vars(self)[name] is not None}
        terms = {"fixings": expected, "annualisation": self.per_year} | terms
        if (self.lower, self.upper) != (None, None):
            terms["corridor"] = self.lower, self.upper
        life = years_between(self.start, self.expiry)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "strike is in vol points")  # said once, by name
            swap = SWAPS[self.kind](strike=self.strike, maturity=life, long=self.long, **terms)
        swap = swap.with_schedule(years_between(today, self.start), maturity, past)
        if past is None or not swap.is_weighted:
            return swap
        return swap.with_levels(closes.without_dividends().between(self.start, today, days))


def _listed(dates: Iterable[object]) -> tuple[dt.date, ...]:
    is_list = isinstance(dates, Iterable) and not isinstance(dates, str)
    if not (days := sorted(as_date("each of dates", day) for day in (dates if is_list else ()))):
        raise ValueError(f"dates must be a list of dates, got {dates!r}")
    for day, following in itertools.pairwise(days):
        if day == following:
            raise ValueError(f"dates must all differ, but {day} is there twice")
    return tuple(days)
