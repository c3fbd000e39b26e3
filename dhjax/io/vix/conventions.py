"""How tables write the VIX's levels and its contract months."""

import datetime as dt
import re

import numpy as np

from dhjax.io.hints import needs
from dhjax.io.surfaces.contracts import UNLISTED
from dhjax.io.surfaces.headings import monthly_expiry
from dhjax.io.surfaces.stamps import read_stamps
from dhjax.io.tables import Cell, Table, text_of
from dhjax.market.calendars import DAY, MONTH, Calendar

_MONTH_CODES = "FGHJKMNQUVXZ"
# As VX/F4, VXF24, /VXF24, VXF2024 and Bloomberg's UXF4 Index. A weekly has a number after its root.
_CODE = re.compile(rf"(?i)/?(?:VXM?|VIX|UX|VI)[/ ]?([{_MONTH_CODES}])(\d|\d\d|20\d\d)(?: INDEX)?")
_CODE_AND_MONTH = re.compile(rf"[{_MONTH_CODES}] \((.*)\)")  # as F (Jan 2024)
# The index has stayed between 8 and 90 points.
_MOST_DECIMAL, _FEWEST_POINTS, _MOST_POINTS = 2, 5, 250


def units_per_decimal(levels: np.ndarray, what: str, advice: str = "") -> float:
    """Return 100 for levels of the index in vol points, and 1 for decimals."""
    typical = float(np.median(levels))
    if typical <= _MOST_DECIMAL:
        return 1.0
    if _FEWEST_POINTS <= typical <= _MOST_POINTS:
        return 100.0
    units = "neither vol points, as 20, nor decimals, as 0.2"
    raise ValueError(f"{what} are about {typical:g}, which is {units}{advice}")


def is_month(cell: Cell) -> bool:
    return _month(cell, 2000) is not None


def with_months_dated(table: Table) -> Table:
    """Replace a column of contract months, whose expiries are not other options' Fridays."""
    keys = [x for x in table.having("expiry", "maturity", "tenor") if table.holds(x, is_month)]
    if not keys:
        return table
    if "day" not in (stamps := read_stamps(table, UNLISTED)):
        raise needs("date", f"{table.source}: the expiries are months, but there is no quote date")
    today, calendar = stamps.get("wanted", slice(None)), Calendar("XNYS")
    year = max(stamps["day"][today].tolist() or stamps["day"].tolist()).year
    for key in keys:
        months = table.mapped(key, lambda x: _month(x, year), "a month such as Jun-24 or VXM4")
        following = (months.astype("datetime64[M]") + MONTH).astype("datetime64[D]")
        friday = np.busday_offset(following, 2, "forward", "Fri")
        days = calendar.preceding(calendar.preceding(friday) - 30 * DAY)
        example = f"{text_of(table.cells(key)[0])} is {days[0]}"
        table.notes.assume(f"A month expires 30 days before the next month's options: {example}")
        table = table.with_cells(key, days.astype(str).tolist())
    return table


def _month(cell: Cell, this_year: int) -> dt.date | None:
    """Return a day in the month that a cell names."""
    text = text_of(cell)
    if not (code := _CODE.fullmatch(text)):
        return monthly_expiry(named[1] if (named := _CODE_AND_MONTH.fullmatch(text)) else text)
    year, last_year = int(code[2]), this_year - 1
    year = last_year + (year - last_year) % 10 if len(code[2]) == 1 else 2000 + year % 100
    return dt.date(year, _MONTH_CODES.index(code[1].upper()) + 1, 1)
