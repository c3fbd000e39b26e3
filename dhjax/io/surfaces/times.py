"""When options expire, and the years that they have left."""

import contextlib
from pathlib import Path

import numpy as np

from dhjax.io.hints import YEARS_PER_UNIT, Hints, MissingHint, option
from dhjax.io.surfaces import sessions, symbols, tenors, titles
from dhjax.io.surfaces.contracts import Listing
from dhjax.io.surfaces.headings import monthly_expiry
from dhjax.io.surfaces.rows import DayNotes, Rows
from dhjax.io.surfaces.stamps import read_stamps
from dhjax.io.tables import Table, dates, numerals, text_of
from dhjax.io.tables.date_columns import Moments
from dhjax.market.calendars import as_calendar
from dhjax.numerics.ranges import NON_NEGATIVE

_YEAR = np.timedelta64(365 * 86_400, "s")


def read_times(table: Table, listing: Listing, longest_whole_years: float = 10) -> Rows:
    """Start the rows: any stamps, and `maturity` or `expiry_day` and `expiry_clock`.

    Where they are known, add the labels `tenor` and `expiry`, and the day that is time's `start`.
    """
    rows = Rows(place=np.full(len(table), table.place, object), line=np.array(table.lines))
    rows.update(read_stamps(table, listing))
    key = _expiry_key(table, dated="day" in rows)
    if key is None and not listing.contracts:
        problem = "found no column named maturity, expiry or tenor, and the symbols give no expiry"
        raise ValueError(f"{table.source}: {problem}")
    if key and not _holds_dates(table, key):
        rows["maturity"] = _years(table, key, longest_whole_years)
        if table.holds(key, dates.parse_tenor):
            tenors.date_tenors(table, key, rows)
        dated = "expiry" in table and _holds_dates(table, "expiry")
        if dated or listing.contracts:
            # As a mere label, a date must not stop the reading.
            with contextlib.suppress(ValueError):
                rows["expiry"] = _expiries(table, "expiry" if dated else None, listing).day
    else:
        rows["expiry_day"], rows["expiry_clock"] = _expiries(table, key, listing)
        if "day" in rows:
            if key and table.holds(key, monthly_expiry):
                past = rows["expiry_day"] < rows["day"].astype("datetime64[Y]")
                table.refuse(key, past, "is a month of an earlier year; write dates in full")
            _follow_the_market(table, listing, rows)
        else:
            named = titles.date_in_name(Path(table.source).name, table.hints.day_first)
            example = f", such as {named} from the file's name" if named else ", as YYYY-MM-DD"
            table.notes.ask("date", "the expiries are dates, but there is no quote date", example)
        rows["expiry"] = rows["expiry_day"]
    for name in ("tenor", key):
        if name and name in table and table.holds(name, dates.parse_tenor):
            rows["tenor"] = table.texts(name)
            break
    return rows


def with_maturities(rows: Rows, hints: Hints, notes: DayNotes) -> Rows:
    """Give one day's rows their maturities, and leave out those that are over or too near."""
    if "too_late" in rows:
        rows = rows.without(rows["too_late"], "stamped after the given time", notes)
    if "maturity" not in rows and rows.size:
        rows = Rows(rows, maturity=_time_left(rows, notes) / _YEAR)
    if not rows.size:
        return rows
    rows = rows.without(rows["maturity"] <= 0, "expired", notes)
    if "nominal" in rows:
        # On a Friday, 1D and 3D both end on Monday.
        _, first, same = np.unique(rows["maturity"], return_index=True, return_inverse=True)
        later = np.abs(rows["nominal"] - rows["nominal"][first][same]) > 0
        rows = rows.without(later, "at the expiry of an earlier tenor", notes)
    if hints.min_days:
        soon = rows["maturity"] * 365 < hints.min_days * (1 - 1e-9)
        rows = rows.without(soon, f"under {hints.min_days:g} days", notes)
    return rows


def _time_left(rows: Rows, notes: DayNotes) -> np.ndarray:
    times, day = rows["clock"][~np.isnat(rows["clock"])], rows["day"][0].item()
    if times.size and not np.isnat(rows["expiry_clock"]).any():
        start = times.max().item()
        when = f"{start:%H:%M}" + (f" on {start.date()}" if start.date() != day else "")
        latest = ", the latest stamp" if times.min() < times.max() else ""
        notes.assume(f"Maturities run from {when}{latest}, in years of 365 days", "date")
        return rows["expiry_clock"] - times.max()
    start = rows.get("start", rows["day"])
    since = f" from {start[0]}" if start[0] != day else ""
    notes.assume(f"Maturities are whole days{since}, in years of 365", "date")
    if "start" not in rows and "vol" not in rows and "price" in rows and day.weekday() > 4:
        notes.warnings.append(
            f"time runs from {day:%A} {day}; if the prices are those of the last close, the vols "
            f"are too high: give {option('calendar')}, which may be WEEKDAYS or EVERY_DAY"
        )
    return rows["expiry_day"] - start


def _follow_the_market(table: Table, listing: Listing, rows: Rows) -> None:
    """Move stamps and expiries at which the market is closed back to when it was last open."""
    day, given, notes = rows["day"], table.hints.calendar, table.notes
    if listing.on_deribit:
        rows["start"] = day
        return
    if listing.morning is None and (pair := tenors.read_pair(table)):
        tenors.deliver_expiries(table, pair, rows)
        return
    if given is None and listing.morning is None and not symbols.is_us_index(listing.underlying):
        return
    calendar = as_calendar(given or "XNYS")
    try:
        rows["start"], expiry = calendar.preceding(day), calendar.preceding(rows["expiry_day"])
    except ValueError as error:
        raise ValueError(f"{table.source}: {error}") from None
    notes.heeded.add("calendar")
    if (moved := expiry != rows["expiry_day"]).any():
        notes.assume(f"An expiry on which {calendar} is closed is its day before", "calendar")
        rows["expiry_clock"] = rows["expiry_clock"] + moved * (expiry - rows["expiry_day"])
        rows["expiry_day"] = expiry
    if listing.morning is not None:
        notes.assume("Times are New York's: morning expiries are at 09:30, and others at the close")
        rows["expiry_clock"] = sessions.expiry_moments(expiry, listing.morning, calendar)
        overnight = listing.underlying in (*symbols.OVERNIGHT, "")
        stamps = rows["clock"]
        rows["clock"] = sessions.last_traded(day, stamps, calendar, overnight)
        if (rows["clock"] != stamps).any():
            closed = f"Quotes with no time, or made while {calendar} is closed,"
            notes.assume(f"{closed} are of its last close", "date", "calendar")


def _expiry_key(table: Table, dated: bool) -> str | None:
    """Prefer years, then dates if they can be used, then other counts, and last tenors."""
    # Of two dates, the maturity is the day of delivery.
    keys = table.having("expiry", "maturity", "tenor")

    def rank(key: str) -> int:
        if _holds_dates(table, key):
            return 1 if dated else 4
        if table.holds(key, dates.parse_tenor):
            return 3
        return 0 if key == "maturity" and table.columns[key].unit in (None, "years") else 2

    key = min(keys, key=rank, default=None)
    if key and len(set(keys) - {"tenor"}) > 1 and not table.literal:
        table.notes.assume(f"Maturities come from the column {table.name(key)!r}", "columns")
    return key


def _holds_dates(table: Table, key: str) -> bool:
    countable = table.holds(key, lambda x: numerals.is_number(x) or dates.parse_tenor(x))
    if (key == "expiry" and not countable) or table.holds(key, monthly_expiry):
        return True
    counted = table.columns[key].unit or table.hints.expiry_unit
    return table.holds(key, lambda x: dates.is_date(x) or (not counted and dates.parse_count(x)))


def _expiries(table: Table, key: str | None, listing: Listing) -> Moments:
    found = None
    if key and table.holds(key, monthly_expiry):
        days = table.mapped(key, monthly_expiry, "a month such as Jun-24").astype("datetime64[D]")
        example = f"{text_of(table.cells(key)[0])} is {days[0]}"
        table.notes.assume(f"A month's expiry is its third Friday: {example}")
        return Moments(days, np.full(len(table), "NaT", "datetime64[s]"))
    try:
        found = table.moments(key, listing.zone or "UTC") if key else None
    except MissingHint:
        if not listing.contracts:
            raise
    if found is None or listing.on_deribit:
        clock = listing.contracts["expiry"]
        found = Moments(clock.astype("datetime64[D]"), clock)
    return found


def _years(table: Table, key: str, longest_whole_years: float) -> np.ndarray:
    column, notes = table.columns[key], table.notes
    if table.holds(key, dates.parse_tenor):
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
