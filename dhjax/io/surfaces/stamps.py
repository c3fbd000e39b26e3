"""When quotes were made: by a column, a title or the `date` hint."""

import datetime as dt
import re

import numpy as np

from dhjax.io.hints import Hints
from dhjax.io.surfaces import titles
from dhjax.io.surfaces.contracts import Listing
from dhjax.io.tables import Cell, Table, dates
from dhjax.io.tables.date_columns import Moments, days_and_clocks

# The heading of a column of dates that stands for the date in the file's name.
NAMED_DATE = "the name's date"


def read_stamps(table: Table, listing: Listing) -> dict[str, np.ndarray]:
    """Return any `day` and `clock`; and for a given date, which rows are `wanted` or `too_late`."""
    hints = table.hints
    if "date" not in table and hints.date is None and (stamp := titles.title_date(table.title)):
        table.fill("date", "the title's date", stamp)
    if hints.date is None:
        return _in_table(table, listing)._asdict() if "date" in table else {}
    day, clock = _given(table, listing)
    if "date" not in table and "time" in table:
        table.fill("date", "the given date", str(day))
    if "date" in table:
        found = _in_table(table, listing)
    else:
        found = Moments(np.full(len(table), day), np.full(len(table), clock))
    # The given time corrects a day's one stamp, but chooses among several.
    wanted = found.day == day
    corrected = wanted & ~np.isnat(clock) & (len(np.unique(found.clock[wanted])) == 1)
    clocks = np.where(corrected, clock, found.clock)
    return {"day": found.day, "clock": clocks, "wanted": wanted, "too_late": clocks > clock}


def given_moment(hints: Hints) -> dt.datetime:
    """Read the hint `date`."""
    if len(readings := dates.readings(str(hints.date).strip(), hints.day_first)) != 1:
        raise ValueError(f"date must be as 2024-01-31 or 2024-01-31 15:45, got {hints.date!r}")
    return readings.pop()


def _given(table: Table, listing: Listing) -> tuple[np.datetime64, np.datetime64]:
    text, moment = str(table.hints.date).strip(), given_moment(table.hints)
    (day,), (clock,) = days_and_clocks([moment], listing.zone or "UTC", instants=True)
    # Programs write a bare date with 00:00:00, but on Deribit that too is a time of trading.
    if np.isnat(clock) and ":" in text and (listing.on_deribit or not text.endswith("00:00:00")):
        clock = day.astype("datetime64[s]")
    return day if listing.zone else np.datetime64(moment.date()), clock


def _in_table(table: Table, listing: Listing) -> Moments:
    if "time" in table:
        _join_times(table)
    day, clock = table.moments("date", listing.zone or "UTC", instants=True)
    if listing.on_deribit and table.holds("date", re.compile(":").search):
        clock = np.where(np.isnat(clock), day, clock)
    elif not (listing.zone or np.isnat(clock).all()):
        # With the market's zone unknown, the writer's day is the best guide to the trading day.
        day = table.moments("date").day
    return Moments(day, clock)


def _join_times(table: Table) -> None:
    stated = re.search(r"(?<=.[ (])[A-Z]{1,3}[TC](?=\)?$)", table.name("time"))
    zone = f" {stated[0]}" if stated else ""  # as in the heading Time (UTC)

    def parse(cell: Cell) -> str | None:
        is_time = ":" in str(cell) and dates.is_date(f"2024-01-31 {cell}{zone}")
        return f"{cell}{zone}" if is_time else None

    times = table.mapped("time", parse, f"a time such as 15:45{zone and ' in a known zone'}")
    days = table.moments("date").day.astype(str)
    cells: list[Cell] = [f"{day} {time}" for day, time in zip(days, times, strict=True)]
    table.columns["date"] = table.columns["date"]._replace(cells=cells)
