"""The days on which an exchange trades or a currency settles, from the `holidays` library."""

import datetime as dt
import functools
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.numerics.flags import require_flag

if TYPE_CHECKING:
    from holidays import HolidayBase

Days = dt.date | ArrayLike | Sequence[dt.date]
Roll = Literal["following", "modifiedfollowing", "preceding"]

_WITHOUT_HOLIDAYS = {"WEEKDAYS": {5, 6}, "EVERY_DAY": set[int]()}
# These currencies follow a payment system or an exchange, which knows their banks' days best.
_MARKETS = {"TARGET": "XECB", "EUR": "XECB", "USD": "XFED", "BRL": "BVMF", "MXN": "XMEX"}
# Each currency's country, and the region of its financial centre.
_CENTRES = {
    "AUD": "AU-NSW",
    "CAD": "CA-ON",
    "CHF": "CH-ZH",
    "GBP": "GB-ENG",
    "NZD": "NZ-WGN",
    "XAG": "GB-ENG",
    "XAU": "GB-ENG",
} | {
    # ISO 4217 starts a currency's code with its country's.
    code: code[:2]
    for codes in (
        "AED ARS CLP CNH CNY COP CZK DKK HKD HUF IDR ILS INR JPY KRW MYR NOK PEN PHP",
        "PLN RON RUB SAR SEK SGD THB TRY TWD ZAR",
    )
    for code in codes.split()
}
_BANKS_CLOSED = ("public", "bank", "de_facto")
# Sweden's bank holidays include half days, and some banks keep more than the public ones.
_OWN_CATEGORIES = {
    "SEK": ("public", "de_facto"),
    "HKD": ("public", "optional"),
    "CAD": ("public", "government", "optional"),
}
_FIRST_YEAR, _LAST_YEAR = 1953, 2100  # New York last traded on a Saturday in 1952
# NumPy deprecates adding a bare number to a date.
DAY, MONTH, YEAR = np.timedelta64(1, "D"), np.timedelta64(1, "M"), np.timedelta64(1, "Y")


class _Schedule(NamedTuple):
    days: np.busdaycalendar
    first_year: int
    last_year: int


# Not a dataclass, which `dataclasses.asdict` of a trade would take apart.
class Calendar:
    """The business days of an exchange or of a currency, from the `holidays` library.

    Its methods take dates, ISO strings such as `"2024-07-03"`, or arrays of them. One day comes
    back as a `datetime.date`, and several as an array of `datetime64[D]`.

    Swap fixings, the last close before a chain's time stamp, and FX dates all follow a calendar.
    XNYS, XLON, TARGET, USD, GBP and JPY agree with QuantLib on every day from 2004 to 2033. Most
    other currencies take the public and bank holidays of their financial centre, which can differ
    from its settlement days by a few days a year.

    Args:
        name: An exchange's market identifier code, such as `"XNYS"`, or a currency, such as
            `"JPY"`. `"TARGET"` is the euro's calendar, `"WEEKDAYS"` has no holidays, and
            `"EVERY_DAY"` no weekends either. `"EUR+USD"` is open when both are.

    Raises:
        ValueError: If no calendar has that name. A method raises it for a day in a year whose
            holidays are not known.

    Examples:
        >>> new_york = dh.Calendar("XNYS")
        >>> new_york.count("2023-12-29", "2024-12-31")
        252
        >>> new_york.advance("2024-07-03", 1)
        datetime.date(2024, 7, 5)
    """

    def __init__(self, name: str) -> None:
        if not isinstance(name, str):
            raise ValueError(f"a calendar's name must be text, such as 'XNYS', got {name!r}")
        self._name = "".join(name.upper().split())
        _schedule(self._name)

    @property
    def name(self) -> str:
        """The name, in capitals."""
        return self._name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calendar) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"Calendar({self.name!r})"

    def __str__(self) -> str:
        return self.name

    def is_open(self, day: Days) -> Any:
        """Say whether each day is a business day.

        Args:
            day: A day, or an array of days.

        Returns:
            A bool, or an array of them.
        """
        return as_plain(np.is_busday(self._known(day), busdaycal=self._days))

    def closes_early(self, day: Days) -> Any:
        """Say whether each day is a half day at an exchange, where `holidays` lists them.

        Args:
            day: A day, or an array of days.

        Returns:
            A bool, or an array of them.
        """
        return as_plain(np.isin(self._known(day), _half_days(self.name)))

    def count(self, start: Days, end: Days) -> Any:
        """Count the business days in a period, which is the number of a swap's daily returns.

        Args:
            start: The day before the period, which is not counted. It may be an array.
            end: The last day of the period, which is counted. It may be an array.

        Returns:
            An int, or an array of them. It is 0 unless `end` is after `start`.
        """
        first, last = self._known(start), self._known(end)
        counts = np.busday_count(first + DAY, np.maximum(first, last) + DAY, busdaycal=self._days)
        return as_plain(counts)

    def days(self, start: Days, end: Days) -> np.ndarray:
        """List the business days in a period.

        Args:
            start: The day before the period, which is left out.
            end: The last day of the period, which is included.

        Returns:
            An array of `datetime64[D]`, ascending.
        """
        first, last = self._known(start), self._known(end)
        every = np.arange(first + DAY, last + DAY, DAY)
        return every[np.is_busday(every, busdaycal=self._days)]

    def advance(self, day: Days, count: ArrayLike) -> Any:
        """Move by a number of business days.

        Args:
            day: A day, or an array of days.
            count: The business days to go on, or back if it is negative. Zero is `following`.

        Returns:
            The business day reached from each day.
        """
        on, back = self._moved(day, count, "preceding"), self._moved(day, count, "following")
        return as_plain(np.where(np.asarray(count) > 0, on, back))

    def following(self, day: Days, *, modified: bool = False) -> Any:
        """Move a holiday or a weekend forward to a business day.

        Args:
            day: A day, or an array of days.
            modified: Whether to go back instead, where going forward would leave the month.

        Returns:
            The first business day from each day on.
        """
        roll: Roll = "modifiedfollowing" if require_flag("modified", modified) else "following"
        return as_plain(self._moved(day, 0, roll))

    def preceding(self, day: Days) -> Any:
        """Move a holiday or a weekend back to a business day.

        Args:
            day: A day, or an array of days.

        Returns:
            The last business day up to each day.
        """
        return as_plain(self._moved(day, 0, "preceding"))

    @property
    def _days(self) -> np.busdaycalendar:
        return _schedule(self.name).days

    def _moved(self, day: Days, count: ArrayLike, roll: Roll) -> np.ndarray:
        return self._known(np.busday_offset(self._known(day), count, roll, busdaycal=self._days))

    def _known(self, day: Days) -> np.ndarray:
        """Return the days as NumPy's. A year with no list of holidays would seem to have none."""
        if isinstance(day, dt.datetime):
            day = day.date()
        given = np.asarray(day)
        if given.size and given.dtype.kind not in "MOU":
            raise ValueError(f"expected a date, such as '2024-01-31', got {day!r}")
        days = given.astype("datetime64[D]")
        _, first, last = _schedule(self.name)
        years = days.astype("datetime64[Y]").astype(int) + 1970
        if (unknown := (years < first) | (years > last)).any():
            problem = f"covers {first} to {last}, and not {days[unknown].flat[0]}"
            raise ValueError(f"the calendar {self.name} {problem}")
        return days


def as_calendar(calendar: Calendar | str) -> Calendar:
    """Take a calendar or its name."""
    return calendar if isinstance(calendar, Calendar) else Calendar(calendar)


def as_plain(values: np.ndarray | np.generic) -> Any:
    """Return an array as it is, and one value as Python's own."""
    return values if values.ndim else values.item()


@functools.lru_cache(256)
def _schedule(name: str) -> _Schedule:
    weekend: set[int] = set()
    closed: list[dt.date] = []
    first, last = dt.MINYEAR, dt.MAXYEAR
    for part in name.split("+"):
        if part in _WITHOUT_HOLIDAYS:
            weekend |= _WITHOUT_HOLIDAYS[part]
            continue
        found, years = _holidays(part, _OWN_CATEGORIES.get(part, _BANKS_CLOSED))
        weekend |= found.weekend
        if part in _CENTRES:  # no currency settles on a Saturday or a Sunday
            weekend |= _WITHOUT_HOLIDAYS["WEEKDAYS"]
        closed.extend(found)
        first, last = max(first, years[0]), min(last, years[-1])
    week = [day not in weekend for day in range(7)]
    return _Schedule(np.busdaycalendar(week, closed), first, last)


@functools.lru_cache(256)
def _half_days(name: str) -> np.ndarray:
    exchanges = set(name.split("+")) - _WITHOUT_HOLIDAYS.keys() - _CENTRES.keys()
    days = [day for part in exchanges for day in _holidays(part, ("half_day",))[0]]
    return np.array(days, "datetime64[D]")


def _holidays(name: str, categories: tuple[str, ...]) -> tuple["HolidayBase", list[int]]:
    """Return the library's days of those categories that the place has, and the years covered."""
    import holidays

    if name in _CENTRES:
        country, _, region = _CENTRES[name].partition("-")
        find = functools.partial(holidays.country_holidays, country, region or None)
    elif (market := _MARKETS.get(name, name)) in holidays.list_supported_financial():
        find = functools.partial(holidays.financial_holidays, market)
    else:
        raise ValueError(
            f"there is no calendar {name!r}: give an exchange's code, such as XNYS, XLON or XETR, "
            "a currency, such as USD, or TARGET, WEEKDAYS or EVERY_DAY"
        )
    offered = [each for each in categories if each in find().supported_categories]
    if not offered:
        return holidays.HolidayBase(), []
    found, years = find(categories=offered), []
    for year in range(max(found.start_year, _FIRST_YEAR), min(found.end_year, _LAST_YEAR) + 1):
        # Asking fills in the year. The library warns where it lacks a lunar calendar's dates.
        with warnings.catch_warnings(record=True, action="always") as gaps:
            found.get(dt.date(year, 1, 1))
        years += [] if gaps else [year]
    return found, years
