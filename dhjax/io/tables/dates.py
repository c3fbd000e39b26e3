"""Dates, times and tenors as they are spelled in files."""

import contextlib
import datetime as dt
import functools
import re
import zoneinfo
from fractions import Fraction
from typing import TYPE_CHECKING

from dhjax.io.hints import YEARS_PER_UNIT
from dhjax.io.tables import numerals
from dhjax.io.tables.sheets import EPOCH

if TYPE_CHECKING:
    import dateutil.parser

NEW_YORK = "America/New_York"
YEARS = range(1701, 2260)
_ISO = re.compile(r"\d{4}(-\d\d-|\d\d)\d\d([T ]\d\d:?\d\d|$)")
# A date whose order of day and month is open.
DAY_AND_MONTH = re.compile(r"(?<![\d./-])(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_ZONES = dict.fromkeys(("ET", "EST", "EDT"), NEW_YORK)
# dateutil takes what a text lacks from a default, so two defaults show whether it lacks anything.
_DEFAULTS = (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 15))
_TENOR_UNIT = "d(?:ays?)?|w(?:ks?|eeks?)?|m(?:os?|ths?|onths?)?|y(?:rs?|ears?)?"
_TENOR_PART = rf"(\d{{1,4}}(?:[.,]\d{{1,12}})?) ?({_TENOR_UNIT}) ?"
_TENOR_UNITS = {unit[0]: Fraction(*share) for unit, share in YEARS_PER_UNIT.items()}


def parse_tenor(text: str) -> float | None:
    """Return the years in 1W, 18M, 1.5Y, 1Y6M or ON: a month is 1/12, and a day 1/365."""
    text = text.lower()
    if text in ("on", "o/n", "overnight"):
        return 1 / 365
    if text in ("sw", "s/w", "spot week"):
        return 7 / 365
    if len(text) > 40 or not re.fullmatch(f"(?:{_TENOR_PART})+", text):
        return None
    parts = re.findall(_TENOR_PART, text)
    return float(sum(Fraction(n.replace(",", ".")) * _TENOR_UNITS[unit[0]] for n, unit in parts))


def parse_moment(text: str, day_first: bool, *, year_first: bool = False) -> dt.datetime | None:
    """Read a whole date with any time and zone, or return None.

    The flags give the order of a date such as 01/02/03. Two-digit years run from 1969 to 2068.
    """
    moment = None
    if _ISO.match(text):
        with contextlib.suppress(ValueError):
            moment = dt.datetime.fromisoformat(text).replace(microsecond=0)
    if moment is None and len(text) <= 60 and not numerals.is_number(text):
        moment = _spelled(_spaced(text.upper()), day_first, year_first)
    return moment if moment and moment.year in YEARS else None


def parse_count(text: str, epoch: dt.datetime = EPOCH) -> dt.datetime | None:
    """Read a spreadsheet's day number, or Unix time in seconds down to nanoseconds."""
    if not re.fullmatch(r"\d{5,19}(\.\d+)?", text):
        return None
    count = float(text)
    if 15_000 < count < 80_000:
        return epoch + dt.timedelta(seconds=round(count * 86_400))
    for scale in (1, 1e3, 1e6, 1e9):
        if 3e8 < count / scale < 5e9:
            return dt.datetime.fromtimestamp(round(count / scale), dt.UTC)
    return None


def readings(text: str, day_first: bool | None) -> set[dt.datetime]:
    """Return each moment that a text could be, in either order of day and month if that is open."""
    orders = (False, True) if day_first is None else (day_first,)
    return {moment for order in orders if (moment := parse_moment(text, order))}


def is_date(text: str) -> bool:
    return any(parse_moment(text, day_first) for day_first in (False, True))


def has_short_year(text: str) -> bool:
    """Say whether a date has no number that must be the year."""
    return not re.search(r"(?<![\d+])(?<!:\d\d[-.])(?<! -)\d{4}", text)


def _spaced(text: str) -> str:
    """Part what dateutil would take for one number or word, as in 2024MAR08 and MAR 08,2024."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?=\W)", r"\1-\2-\3", text)
    return re.sub(r"@|(?<=\d)(?=[A-Z]{3})|(?<!:\d\d),", " ", text)


def _spelled(text: str, day_first: bool, year_first: bool) -> dt.datetime | None:
    """Let dateutil read a date, and reject any reading for which it had to guess."""
    numbers, words = re.findall(r"\d+", text), re.findall("[A-Z]{3,}", text)
    is_partial = len(numbers) < 3 and not (numbers[1:] and words)
    # dateutil reverses the sign in GMT+1.
    if is_partial or re.search(r"(GMT|UTC)[+-]0*[1-9]", text):
        return None
    named = any(map(_parser().info.month, words))
    year_first = len(numbers[0]) > 2 or (year_first and not named)
    order = {"dayfirst": day_first and not year_first, "yearfirst": year_first}
    try:
        moment, again = (_parser().parse(text, x, tzinfos=_zone, **order) for x in _DEFAULTS)
    except (ValueError, ArithmeticError):
        return None
    # It swaps numbers that do not fit the order asked for, and takes a stray one for a time.
    year, month, day = moment.year % 100, moment.month, moment.day
    if year_first:
        expected = [year, day] if named else [year, month, day]
    else:
        expected = [day] if named else [day, month, year] if day_first else [month, day, year]
    written = [int(x) % 100 for x in numbers[: len(expected)]] == expected
    ordered = named or year_first or DAY_AND_MONTH.search(text)
    stray = len(numbers) + named > 3 and not re.search(r"\d(:\d| ?[AP]M)", text)
    sound = moment == again and written and ordered and not stray
    return moment.replace(microsecond=0) if sound else None


@functools.cache
def _parser() -> "dateutil.parser.parser":
    from dateutil import parser

    class Info(parser.parserinfo):
        def convertyear(self, year: int, century_specified: bool = False) -> int:
            """Fix the century, which dateutil would move with today's date."""
            return year if century_specified or year > 99 else year + (2000 if year < 69 else 1900)

        def weekday(self, name: str) -> int | None:
            return super().weekday(name[:3] if name in ("TUES", "THUR", "THURS") else name)

    return parser.parser(Info())


def _zone(name: str | None, offset: int | None) -> dt.tzinfo | None:
    if offset is not None:
        return dt.timezone(dt.timedelta(seconds=offset))
    if name and name not in _ZONES:
        raise ValueError(f"{name} may be any of several zones")
    return zoneinfo.ZoneInfo(_ZONES[name]) if name else None
