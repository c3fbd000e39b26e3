"""A column of dates, whose order of day, month and year the whole table may have to decide."""

import contextlib
import datetime as dt
import functools
import re
import warnings
import zoneinfo
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dhjax.io.hints import MissingHint, option
from dhjax.io.tables import dates
from dhjax.io.tables.blocks import condensed
from dhjax.io.tables.sheets import Cell, column_text, text_of

if TYPE_CHECKING:
    from dhjax.io.tables.table import Table

_ISO_COLUMN = re.compile(r"(?:\d\d\d\d-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?\|)++")
_THREE_SHORT = re.compile(r"\d\d[-/]\d\d?[-/]\d\d(?!\d)")
_UNIX_DAY, _DAY = dt.date(1970, 1, 1).toordinal(), 86_400
# With more distinct dates than this, pandas repays its import.
_MANY = 2000


class Moments(NamedTuple):
    """Dates as written, and the same with their times in one zone: NaT where there is no time."""

    day: np.ndarray
    clock: np.ndarray


def read_moments(table: "Table", key: str, zone: str, instants: bool, past: bool) -> Moments:
    cells = table.column(key).cells
    fewer, index = condensed(cells)
    if found := _iso(fewer):
        return Moments(found.day[index], found.clock[index])
    texts = [text_of(cell) for cell in dict.fromkeys(fewer)]
    year_first = _year_first(table, key, texts, past)
    day_first = not year_first and _day_first(table, key, texts)
    spelled = functools.partial(dates.parse_moment, day_first=day_first, year_first=year_first)
    known = _in_bulk(texts, spelled, day_first)
    tomorrow, moved = dt.date.today() + dt.timedelta(1), []

    def parse(cell: Cell) -> dt.datetime | None:
        text = text_of(cell)
        if text in known:
            return known[text]
        moment = spelled(text)
        if moment is None and (moment := dates.parse_count(text, table.epoch)):
            days = f"a spreadsheet's days from {max(table.epoch.year, 1900)}"
            kind = "Unix time" if moment.tzinfo else days
            table.notes.assume(f"The column {table.name(key)!r} counts {kind}")
        elif past and moment and moment.date() > tomorrow and dates.has_short_year(text):
            moved.append(cell)
            return moment.replace(year=moment.year - 100)
        return moment

    found = days_and_clocks(table.mapped(key, parse, "a date").tolist(), zone, instants)
    if moved and np.diff(np.sort(found.day)).max(initial=0) > np.timedelta64(50 * 365, "D"):
        problem = "{} is in the future, or far before the other dates; write its year in full"
        raise table.error(cells.index(moved[0]), key, problem)
    if re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d(?!\d)", texts[0]) or moved:
        place, span = "first" if year_first else "last", "run from 1969 to 2068"
        span = "are not in the future" if past else span
        table.notes.assume(f"Two-digit years come {place}, and {span}", "year_first")
    return found


def _iso(cells: list[Cell]) -> Moments | None:
    """Take the short way if every cell is an ISO date with no zone."""
    with contextlib.suppress(ValueError):
        if _ISO_COLUMN.fullmatch(f"{column_text(cells, '|')}|"):
            clock = np.array(cells, "datetime64[s]")
            day = clock.astype("datetime64[D]")
            if all(int(str(x)[:4]) in dates.YEARS for x in (day.min(), day.max())):
                return Moments(day, np.where(clock == day, np.datetime64("NaT", "s"), clock))
    return None


def _in_bulk(
    texts: list[str], parse: Callable[[str], dt.datetime | None], day_first: bool
) -> dict[str, dt.datetime]:
    """Read, from many dates, those in the format of one that shows its day from its month."""
    if len(texts) <= _MANY or dates.has_short_year(texts[0]):
        return {}
    model = next((x for x in texts[:50] if (at := parse(x)) and at.day != at.month), texts[0])
    if not (moment := parse(model)) or moment.tzinfo:
        return {}
    import pandas

    day_first = day_first and model[:4] != f"{moment.year}"
    with warnings.catch_warnings(action="ignore"):
        style = pandas.tseries.api.guess_datetime_format(model, day_first)
    # Without separators, pandas would also read 2024111, as it pleased.
    if not style or "%m%d" in style:
        return {}
    found = pandas.to_datetime(texts, format=style, errors="coerce").floor("s")
    good = np.flatnonzero((found.year >= dates.YEARS.start) & (found.year < dates.YEARS.stop))
    known = dict(zip(np.array(texts, object)[good], found[good].to_pydatetime(), strict=True))
    return known if known.get(model) == moment else {}


def days_and_clocks(moments: Sequence[dt.datetime], zone: str, instants: bool) -> Moments:
    """Split moments into days and times. A time with no zone is taken to be in `zone`.

    The day is as written, and midnight is how programs write a bare date. With `instants`, a moment
    that has a zone keeps its time even at midnight, and its day is the one in `zone`.
    """

    def seconds(x: dt.datetime) -> int:
        return (x.toordinal() - _UNIX_DAY) * _DAY + x.hour * 3600 + x.minute * 60 + x.second

    written = local = np.fromiter(map(seconds, moments), np.int64, len(moments))
    zoned = np.array([x.tzinfo is not None for x in moments], bool)
    if zoned.any():
        where = zoneinfo.ZoneInfo(zone)
        local = np.array([seconds(x.astimezone(where) if x.tzinfo else x) for x in moments])
    instant = zoned & instants
    day = (np.where(instant, local, written) // _DAY).astype("datetime64[D]")
    bare = (written % _DAY == 0) & ~instant
    return Moments(day, np.where(bare, np.datetime64("NaT", "s"), local.astype("datetime64[s]")))


def _year_first(table: "Table", key: str, texts: list[str], past: bool) -> bool:
    """Take a two-digit year to come last, but ask if the dates make more sense the other way."""
    hints = table.hints
    if hints.year_first is not None or hints.day_first is not None:
        return bool(hints.year_first)
    # Two expiries a year apart are usual, but two prices are not.
    if len(texts) < (2 if past else 3) or not all(map(_THREE_SHORT.match, texts)):
        return False
    sample = texts[:: -(-len(texts) // 200)]
    first = [dates.parse_moment(x, False, year_first=True) for x in sample]
    last = [dates.parse_moment(x, True) or dates.parse_moment(x, False) for x in sample]
    if not all(first):
        return False
    if all(last):
        steps = [np.diff([x.toordinal() for x in days if x]) for days in (first, last)]
        # Dates in order, or close together, travel less far from each to the next.
        if 2 * np.abs(steps[0]).sum() >= np.abs(steps[1]).sum():
            return False
    problem = f"{{}} may have the year first: give {option('year_first')} as True"
    error = table.error(0, key, f"{problem}, or False (--year-last)")
    raise MissingHint(str(error), ["year_first"])


def _day_first(table: "Table", key: str, texts: list[str]) -> bool:
    if table.hints.day_first is not None:
        return table.hints.day_first
    cells = table.cells(key)
    shown, ambiguous = _orders_shown(texts)
    if len(shown) == 2:
        first, second = shown.values()
        raise table.error(cells.index(second), key, f"{{}} and {first} differ in their order")
    if not ambiguous:
        return True in shown
    if not shown:
        shown, _ = _orders_shown([*map(text_of, table.distinct_cells())])
    if len(shown) == 1:
        ((day_first, proof),) = shown.items()
        first = "day" if day_first else "month"
        table.notes.assume(f"Dates have the {first} first, as {proof} shows", "day_first")
        return day_first
    if re.match(r"\d+\.", ambiguous):
        table.notes.assume("Dates with points have the day first", "day_first")
        return True
    problem = f"{{}} may have the day or the month first: give {option('day_first')} as True"
    error = table.error(cells.index(ambiguous), key, f"{problem}, or False (--month-first)")
    raise MissingHint(str(error), ["day_first"])


def _orders_shown(texts: list[str]) -> tuple[dict[bool, str], str]:
    """Return a date that proves each order of day and month, and the first that needs one."""
    shown: dict[bool, str] = {}
    ambiguous = ""
    for text in texts:
        if match := dates.DAY_AND_MONTH.search(text):
            first, second = int(match[1]), int(match[3])
            if first <= 12 and second <= 12:
                ambiguous = ambiguous or (text if first != second else "")
            elif (first > 12) not in shown and dates.is_date(text):
                shown[first > 12] = text
    return shown, ambiguous
