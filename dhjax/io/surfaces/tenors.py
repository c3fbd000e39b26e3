"""Tenors as dates, where the table's date and its currency pair or calendar are known."""

import re
from pathlib import Path

import numpy as np

from dhjax.io.hints import option
from dhjax.io.surfaces.currencies import find_pair
from dhjax.io.surfaces.rows import Rows, groups
from dhjax.io.surfaces.stamps import NAMED_DATE
from dhjax.io.tables import Table
from dhjax.io.tables.sheets import row_text
from dhjax.market.calendars import Calendar, as_calendar
from dhjax.market.fx_dates import fx_expiry_date, fx_spot_date

_YEAR = np.timedelta64(365, "D")
_NOMINAL = "In tenors, a month is 1/12 of a year and a day 1/365"


def read_pair(table: Table) -> str | None:
    """Return the currency pair, from the hints or else from wherever the table names one."""
    if (given := table.hints.pair) is not None:
        pair = re.sub(r"[-/_ .]", "", str(given).upper())
        if not re.fullmatch("[A-Z]{6}", pair):
            raise ValueError(f"pair must be two currencies, such as USDJPY, got {given!r}")
        table.notes.assume(f"The pair is {pair}", "pair")
        return pair
    places = {
        "the table": find_pair(table.texts("symbol")[0]) if "symbol" in table else None,
        "the headings": find_pair("\n".join(map(table.name, table.columns))),
        "the title": find_pair("\n".join(map(row_text, table.title))),
        "the file's name": find_pair(Path(table.source).name),
    }
    for place, found in places.items():
        if found:
            table.notes.assume(f"The pair is {found}, from {place}", "pair")
            return found
    return None


def date_tenors(table: Table, key: str, rows: Rows) -> None:
    """Replace the tenors' `nominal` years by their true ones, as far as those can be known."""
    if "day" not in rows or ("date" in table and table.name("date") == NAMED_DATE):
        table.notes.assume(_NOMINAL)
        return
    tenors, years = table.texts(key), rows["maturity"]
    if pair := read_pair(table):
        try:
            _follow_the_spot_date(table, pair, tenors, rows)
            return
        except ValueError as error:
            _warn_of_calendars(table, "tenors have their nominal lengths", error)
    table.notes.assume(_NOMINAL)
    overnight = np.array([tenor[0] in "oO" for tenor in tenors])
    if overnight.any():
        calendar = as_calendar(table.hints.calendar or "WEEKDAYS")
        start = calendar.preceding(rows["day"])
        table.notes.assume(f"Overnight is to the next day of {calendar}", "calendar")
        nights = (calendar.advance(start, 1) - start) / _YEAR
        rows.update(nominal=years, maturity=np.where(overnight, nights, years))


def deliver_expiries(table: Table, pair: str, rows: Rows) -> None:
    """Give FX options whose expiries are dates their years from the spot date to delivery."""
    rows["start"] = _trade_dates(table, rows["day"])
    try:
        rows.update(_accrual(table, pair, rows["start"], rows["expiry_day"]))
    except ValueError as error:
        _warn_of_calendars(table, "rates run from the quotes' date to expiry", error)


def _follow_the_spot_date(table: Table, pair: str, tenors: np.ndarray, rows: Rows) -> None:
    calendar, years = table.hints.calendar, rows["maturity"]
    trade = _trade_dates(table, rows["day"])
    expiry = trade.copy()
    for same in groups(tenors):
        if years[same[0]] > 0:
            tenor = _in_days_or_months(tenors[same[0]], years[same[0]])
            expiry[same] = fx_expiry_date(pair, trade[same], tenor, calendar=calendar)
    rows.update(_accrual(table, pair, trade, expiry))
    rows.update(nominal=years, maturity=(expiry - trade) / _YEAR, expiry=expiry)
    whose = f"the calendar {calendar}" if calendar else "both currencies' holidays"
    table.notes.assume(f"Expiries follow the spot date and {whose}, in years of 365", "calendar")


def _in_days_or_months(tenor: str, years: float) -> str:
    in_months = re.search(r"(?i)\d ?[my]", tenor) and abs(years * 12 - round(years * 12)) < 1e-9
    return f"{round(years * 12)}M" if in_months else f"{max(round(years * 365), 1)}D"


def _trade_dates(table: Table, day: np.ndarray) -> np.ndarray:
    every_day = str(table.hints.calendar).upper() == "EVERY_DAY"
    trade = day if every_day else Calendar("WEEKDAYS").preceding(day)
    if (trade != day).any():
        table.notes.assume("Quotes dated at a weekend are Friday's", "calendar")
    return trade


def _accrual(
    table: Table, pair: str, trade: np.ndarray, expiry: np.ndarray
) -> dict[str, np.ndarray]:
    hints = table.hints
    if not table.keys("rate", "dividend") and hints.rate is None and hints.dividend is None:
        return {}
    spot, delivery = (fx_spot_date(pair, x, calendar=hints.calendar) for x in (trade, expiry))
    table.notes.assume("Rates run from the spot date to delivery", "calendar")
    return {"accrual": (delivery - spot) / _YEAR}


def _warn_of_calendars(table: Table, instead: str, error: ValueError) -> None:
    if table.hints.calendar is not None:
        raise error
    cause = str(error).partition(": ")[0]
    table.notes.warnings.append(f"{instead}, since {cause}; give {option('calendar')}")
