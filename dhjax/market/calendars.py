"""The days on which an exchange trades or a currency settles, from the `holidays` library."""

import datetime as dt
import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.numerics.flags import require_flag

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


class _Schedule(NamedTuple):
    days: np.busdaycalendar
    first_year: int
    last_year: int


# Not a dataclass, which `dataclasses.asdict` of a trade would take apart.
class Calendar:
    """The business days of an exchange, such as `"XNYS"`, or of a currency, such as `"JPY"`.

    An exchange goes by its market identifier code. `"TARGET"` is the euro's calendar, `"WEEKDAYS"`
    has no holidays, and `"EVERY_DAY"` no weekends either. `"EUR+USD"` is open when both are.
    Days are dates, ISO strings or arrays of them. One day comes back as a `datetime.date`.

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

    def is_open(self, day: Any) -> Any:
        """Say whether each day is a business day."""
        return _plain(np.is_busday(self._known(day), busdaycal=self._days))

    def closes_early(self, day: Any) -> Any:
        """Say whether each day is a half day at an exchange, where the library lists them."""
        return _plain(np.isin(self._known(day), _half_days(self.name)))

    def count(self, start: Any, end: Any) -> Any:
        """Count the business days after `start`, up to and including `end`: a swap's returns."""
        first, last = self._known(start), self._known(end)
        counts = np.busday_count(first + 1, np.maximum(first, last) + 1, busdaycal=self._days)
        return _plain(counts)

    def days(self, start: Any, end: Any) -> np.ndarray:
        """Return the business days after `start`, up to and including `end`."""
        first, last = self._known(start), self._known(end)
        every = first + 1 + np.arange((last - first).astype(int))
        return every[np.is_busday(every, busdaycal=self._days)]

    def advance(self, day: Any, count: ArrayLike) -> Any:
        """Go `count` business days on, or back if it is negative. Zero is `following`."""
        on, back = self._moved(day, count, "preceding"), self._moved(day, count, "following")
        return _plain(np.where(np.asarray(count) > 0, on, back))

    def following(self, day: Any, *, modified: bool = False) -> Any:
        """Return the first business day from `day` on. If `modified`, stay within its month."""
        roll = "modifiedfollowing" if require_flag("modified", modified) else "following"
        return _plain(self._moved(day, 0, roll))

    def preceding(self, day: Any) -> Any:
        """Return the last business day up to `day`."""
        return _plain(self._moved(day, 0, "preceding"))

    @property
    def _days(self) -> np.busdaycalendar:
        return _schedule(self.name).days

    def _moved(self, day: Any, count: Any, roll: Any) -> np.ndarray:
        return self._known(np.busday_offset(self._known(day), count, roll, busdaycal=self._days))

    def _known(self, day: Any) -> np.ndarray:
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


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else values.item()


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


def _holidays(name: str, categories: tuple[str, ...]) -> tuple[Any, list[int]]:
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
        return (), []
    found, years = find(categories=offered), []
    for year in range(max(found.start_year, _FIRST_YEAR), min(found.end_year, _LAST_YEAR) + 1):
        # Asking fills in the year. The library warns where it lacks a lunar calendar's dates.
        with warnings.catch_warnings(record=True, action="always") as gaps:
            found.get(dt.date(year, 1, 1))
        years += [] if gaps else [year]
    return found, years
