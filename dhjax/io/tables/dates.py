"""Dates, times and tenors as they are spelled in files."""

import datetime as dt
import re
import zoneinfo
from fractions import Fraction

from dhjax.io.hints import YEARS_PER_UNIT
from dhjax.io.tables.sheets import EPOCH

NEW_YORK = "America/New_York"
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_CLOCK = re.compile(
    r"(?:t|,? +(?:at |@ *)?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? *([ap]m)? *"
    r"(z|utc|gmt|e[sd]?t|[+-]\d\d(?::?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/. ]?)(\d\d?)\2(\d\d?)")
DAY_AND_MONTH = re.compile(r"(?<![\d./-])(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_NAMED = [
    re.compile(pattern.replace("~", r"[-/.,' ]").replace("#", "(?:st|nd|rd|th)?"))
    for pattern in (
        r"(?P<day>\d\d?)#~*(?P<month>[a-z]{3,9})~*(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})~*(?P<day>\d\d?)#~+(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})~*(?P<month>[a-z]{3,9})~*(?P<day>\d\d?)",
    )
]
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


def parse_moment(text: str, day_first: bool) -> dt.datetime | None:
    """Read a date with any time and zone, or return None."""
    if len(text) > 60:
        return None
    text = _WEEKDAY.sub("", text.lower())
    clock = _CLOCK.search(text)
    try:
        day = _day(text[: clock.start()] if clock else text, day_first)
        time = _time(*clock.groups()) if clock else dt.time()
        return dt.datetime.combine(day, time) if day else None
    except ValueError:
        return None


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


def is_date(text: str) -> bool:
    return any(parse_moment(text, day_first) for day_first in (False, True))


def has_short_year(text: str) -> bool:
    """Say whether a date is all numbers, with none that must be the year."""
    return bool(re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d(?!\d)", text))


def _day(text: str, day_first: bool) -> dt.date | None:
    if (match := _YEAR_FIRST.fullmatch(text)) and (match[2] or len(text) == 8):
        year, _, month, day = match.groups()
    elif match := DAY_AND_MONTH.fullmatch(text):
        month, _, day, year = match.groups()
        month, day = (day, month) if day_first else (month, day)
    elif match := next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None):
        starts = [name.startswith(match["month"]) for name in _MONTHS.split()]
        year, month, day = match["year"], str(starts.index(True) + 1), match["day"]
    else:
        return None
    full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    return dt.date(full_year, int(month), int(day)) if 1700 < full_year < 2260 else None


def _time(
    hour: str, minute: str, second: str | None, half: str | None, zone: str | None
) -> dt.time:
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    if zone is None:
        where: dt.tzinfo | None = None
    elif zone[0] in "+-":
        where = dt.datetime.strptime(zone.replace(":", "").ljust(5, "0"), "%z").tzinfo
    else:
        where = zoneinfo.ZoneInfo(NEW_YORK) if zone[0] == "e" else dt.UTC
    return dt.time(hours, int(minute), int(second or 0), tzinfo=where)
