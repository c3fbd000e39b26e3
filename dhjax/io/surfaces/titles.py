"""What the rows above a table say: the date and the spot."""

import datetime as dt
import re

from dhjax.io.hints import needs
from dhjax.io.tables import Cell, dates, numerals, text_of

_DATE_LABEL = r"(?:(?:quote|valuation|trade|pricing|as of) )?date|as of"
_CBOE_STAMP = re.compile(r"\w+ \d+ \d{4} @ [\d:]+ ET")
_YEAR_FIRST = re.compile(r"(?<!\d)(19|20)\d\d([-_.]?)\d\d\2\d\d(?!\d)")
_YEAR_LAST = re.compile(r"(?<!\d)\d\d?(([-_.])\d\d?\2|[-_. ]?[A-Za-z]{3}[-_. ]?)(19|20)\d\d(?!\d)")


def title_date(title: list[list[Cell]]) -> str | None:
    """Return the text of a labelled date. The day on which a file was exported is not one."""
    stamps = [text_of(row[0]) for row in title if _CBOE_STAMP.fullmatch(text_of(row[0]))]
    return next(filter(dates.is_date, stamps + _labelled(title, _DATE_LABEL)), None)


def title_spot(title: list[list[Cell]]) -> str | None:
    return next(filter(numerals.is_number, _labelled(title, "spot(?: price| rate)?")), None)


def date_in_name(name: str, day_first: bool | None, *, ask: bool = False) -> dt.date | None:
    """Return a file name's date. One that needs `day_first` is asked about, or else is none."""
    if not (match := _YEAR_FIRST.search(name) or _YEAR_LAST.search(name)):
        return None
    days = {moment.date() for moment in dates.readings(match[0].replace("_", "-"), day_first)}
    if len(days) > 1 and ask:
        raise needs("day_first", f"the date in the name {name} may have the day or the month first")
    return days.pop() if len(days) == 1 else None


def _labelled(title: list[list[Cell]], label: str) -> list[str]:
    """Return what follows a label, in its own cell or in the next."""
    found = []
    for row in title:
        cells = [text_of(cell) for cell in row if cell != ""]
        for cell, following in zip(cells, [*cells[1:], ""], strict=True):
            if match := re.fullmatch(rf"(?i)(?:{label})(?![a-z]) *[:=]? *(.*)", cell):
                found.append(match[1] or following)
    return found
