"""The calendar that each trade fixes on."""

import re

from dhjax.io.book.headings import question, warn
from dhjax.io.book.underlyings import EXCHANGES
from dhjax.io.book.words import folded
from dhjax.io.tables import Cell, Table, numerals, text_of
from dhjax.market.calendars import Calendar, as_calendar

# The heading is also used for a period, and to flag the legs of a calendar spread.
_NO_PLACE = re.compile(r"[qh][1-4]\d*|(fy|cy|cal)\d+|(19|20)\d\d(q\d)?|y|n|yes|no|true|false")


def stated_calendars(table: Table, fixes: list[bool]) -> list[Calendar | None]:
    """Return the calendar of each trade that `fixes` from its row, or else from the hints."""
    hinted = None if table.hints.calendar is None else as_calendar(table.hints.calendar)
    found: list[Calendar | None] = [None] * len(table)
    for key in table.having("calendar", "exchange"):
        cells, unknown = table.column(key).cells, []
        named = {cell: _calendar(cell) for cell in set(cells)}
        for row, cell in enumerate(cells):
            if not fixes[row] or found[row] or numerals.is_missing(cell):
                continue
            found[row] = named[cell]
            if found[row] is None and key == "calendar" and not _NO_PLACE.fullmatch(folded(cell)):
                problem = "is '{}', not an exchange's code, such as XNYS, or a currency"
                raise question(table, row, key, problem)
            if found[row] is None and folded(cell) not in ("otc", "bilateral"):
                unknown.append(row)
        warn(table, unknown, key, "is '{}', which has no known calendar")
    if hinted and (others := sorted({x.name for x in found if x} - {hinted.name})):
        table.notes.assume(f"Swaps whose rows name {' or '.join(others)} keep it, and not {hinted}")
    return [(own or hinted) if it else None for own, it in zip(found, fixes, strict=True)]


def _calendar(cell: Cell) -> Calendar | None:
    try:
        return Calendar(EXCHANGES.get(folded(cell).upper(), text_of(cell)))
    except ValueError:
        return None
