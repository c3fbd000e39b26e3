"""When quotes were taken and when they expire."""

import datetime as dt
from pathlib import Path
from typing import Any

import numpy as np

from dhjax.io.hints import YEARS_PER_UNIT, Hints, MissingHint, Notes
from dhjax.io.surfaces import titles
from dhjax.io.surfaces.contracts import Listing
from dhjax.io.surfaces.rows import Rows
from dhjax.io.tables import dates, numerals
from dhjax.io.tables.sheets import text_of
from dhjax.io.tables.table import Moments, Table, day_and_clock
from dhjax.numerics.ranges import NON_NEGATIVE

_YEAR = np.timedelta64(365 * 86_400, "s")
# New York's times, and the hours between Cboe's last trade and its overnight session.
_OPEN, _CLOSE, _HALT, _RESTART = (np.timedelta64(n, "m") for n in (570, 960, 975, 1215))


def read_times(table: Table, listing: Listing, longest_whole_years: float = 10) -> Rows:
    """Start the rows: any `day` and `clock`, and `maturity` or `expiry_day` and `expiry_clock`."""
    rows, zone = Rows.of(table), "UTC" if listing.morning is None else dates.NEW_YORK
    if quoted := _quote_times(table, zone):
        rows["day"], rows["clock"] = quoted
        rows["too_late"] = _after_the_given_time(table, quoted, zone)
    key = _expiry_key(table, dated=bool(quoted))
    if key is None and not listing.contracts:
        problem = "found no column named maturity, expiry or tenor, and the symbols give no expiry"
        raise ValueError(f"{table.source}: {problem}")
    if key and not _holds_dates(table, key):
        rows["maturity"] = _years(table, key, longest_whole_years)
    else:
        rows["expiry_day"], rows["expiry_clock"] = _expiries(table, key, listing, zone)
        if not quoted:
            named = titles.date_in_name(Path(table.source).name)
            example = f", such as {named} from the file's name" if named else ", as YYYY-MM-DD"
            table.notes.ask("date", "the expiries are dates, but there is no quote date", example)
        elif listing.morning is not None:
            rows["clock"] = _in_trading_hours(quoted, table.notes)
    for name in ("tenor", key):
        if name and name in table and table.holds(name, dates.parse_tenor):
            rows["tenor"] = table.texts(name)
            break
    table.used.update(("maturity", "expiry", "tenor"))
    return rows


def with_maturities(rows: Rows, hints: Hints, notes: Notes) -> Rows:
    """Give one day's rows their maturities, and leave out those that are over or too near."""
    if "too_late" in rows:
        rows = rows.without(rows["too_late"], "stamped after the given time", notes)
    if "maturity" not in rows:
        times = rows["clock"][~np.isnat(rows["clock"])]
        left = rows["expiry_day"] - rows["day"]
        if times.size and not np.isnat(rows["expiry_clock"]).any():
            left = rows["expiry_clock"] - times.max()
            clock = f"{times.max().item():%H:%M}"
            latest = ", the latest stamp" if times.min() < times.max() else ""
            notes.assume(f"Maturities run from {clock}{latest}, in years of 365 days", "date")
        else:
            notes.assume("Maturities are whole days, in years of 365", "date")
        rows = Rows(rows, maturity=left / _YEAR)
    rows = rows.without(rows["maturity"] <= 0, "expired", notes)
    if hints.min_days:
        soon = rows["maturity"] * 365 < hints.min_days * (1 - 1e-9)
        rows = rows.without(soon, f"under {hints.min_days:g} days", notes)
    return rows


def given_moment(name: str, value: Any, day_first: bool | None) -> dt.datetime:
    """Read a hint that is a date."""
    orders = (False, True) if day_first is None else (day_first,)
    readings = {dates.parse_moment(str(value).strip(), order) for order in orders} - {None}
    if len(readings) != 1 or not (moment := readings.pop()):
        raise ValueError(f"{name} must be as 2024-01-31 or 2024-01-31 15:45, got {value!r}")
    return moment


def _quote_times(table: Table, zone: str) -> Moments | None:
    hints = table.hints
    if "date" not in table and hints.date is None and (stamp := titles.title_date(table.title)):
        table.fill("date", "the title's date", stamp)
    found = table.moments("date", zone) if "date" in table else None
    if hints.date is None:
        return found
    day, clock = day_and_clock(given_moment("date", hints.date, hints.day_first), zone)
    if found is None:
        return Moments(np.full(len(table), day), np.full(len(table), clock))
    # The given time corrects a day's one stamp, but chooses among several.
    corrected = (found.day == day) & ~np.isnat(clock)
    corrected &= len(np.unique(found.clock[corrected])) == 1
    return Moments(found.day, np.where(corrected, clock, found.clock))


def _after_the_given_time(table: Table, quoted: Moments, zone: str) -> np.ndarray:
    if (given := table.hints.date) is None:
        return np.zeros(len(table), bool)
    return quoted.clock > day_and_clock(given_moment("date", given, table.hints.day_first), zone)[1]


def _in_trading_hours(quoted: Moments, notes: Notes) -> np.ndarray:
    hour = quoted.clock - quoted.day
    closed = np.isnat(hour) | ((hour > _HALT) & (hour < _RESTART))
    if closed.any():
        notes.assume("Quotes with no time, or stamped after the close, are of 16:00", "date")
    return np.where(closed, quoted.day + _CLOSE, quoted.clock)


def _expiry_key(table: Table, dated: bool) -> str | None:
    """Prefer years, then dates if they can be used, then other counts, and last tenors."""
    # Of two dates, the maturity is the day of delivery.
    keys = [key for key in ("expiry", "maturity", "tenor") if key in table]

    def doubt(key: str) -> int:
        if _holds_dates(table, key):
            return 1 if dated else 4
        if table.holds(key, dates.parse_tenor):
            return 3
        return 0 if key == "maturity" and table.columns[key].unit in (None, "years") else 2

    key = min(keys, key=doubt, default=None)
    if key and len(set(keys) - {"tenor"}) > 1:
        table.notes.assume(
            f"Maturities come from the column {table.columns[key].name!r}", "columns"
        )
    return key


def _holds_dates(table: Table, key: str) -> bool:
    countable = table.holds(key, lambda x: numerals.is_number(x) or dates.parse_tenor(x))
    if key == "expiry" and not countable:
        return True
    counted = table.columns[key].unit or table.hints.expiry_unit
    return table.holds(key, lambda x: dates.is_date(x) or (not counted and dates.parse_count(x)))


def _expiries(table: Table, key: str | None, listing: Listing, zone: str) -> Moments:
    found = None
    try:
        found = table.moments(key, zone) if key else None
    except MissingHint:
        if not listing.contracts:
            raise
    if found is None or listing.on_deribit:
        clock = np.array([contract.expiry for contract in listing.contracts], "datetime64[s]")
        found = Moments(clock.astype("datetime64[D]"), clock)
    if listing.morning is None:
        return found
    table.notes.assume("Times are New York's: morning expiries are at 09:30, and others at 16:00")
    usual = found.day + np.where(listing.morning, _OPEN, _CLOSE)
    return Moments(found.day, usual.astype("datetime64[s]"))


def _years(table: Table, key: str, longest_whole_years: float) -> np.ndarray:
    column, notes = table.columns[key], table.notes
    if table.holds(key, dates.parse_tenor):
        notes.assume("In tenors, a month is 1/12 of a year and a day 1/365")
        years = table.mapped(key, lambda x: dates.parse_tenor(text_of(x)), "a tenor such as 3M")
        return years.astype(float)
    counts = table.numbers(key, NON_NEGATIVE)
    unit = table.hints.expiry_unit or column.unit
    if unit not in YEARS_PER_UNIT:
        unit, whole = "years", bool(np.all(counts % 1 == 0))
        if key == "maturity":
            table.refuse(key, counts > 100, "is too long to be in years", "expiry_unit")
        if counts.max() > ((longest_whole_years if key == "maturity" else 0) if whole else 100):
            span = f"runs from {counts.min():g} to {counts.max():g}"
            notes.ask("expiry_unit", f"{text_of(column.name)} {span} in no stated unit")
        if whole or key != "maturity":
            notes.assume(f"The column {column.name!r} is in years", "expiry_unit")
    else:
        share = "/".join(map(str, YEARS_PER_UNIT[unit]))
        each = f", each {share} of a year" if unit != "years" else ""
        notes.assume(f"Maturities are in {unit.replace('_', ' ')}{each}", "expiry_unit")
    numerator, denominator = YEARS_PER_UNIT[unit]
    return counts * numerator / denominator
