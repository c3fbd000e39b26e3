"""Surfaces of quotes from files, folders and data frames."""

import datetime as dt
import warnings
from importlib import resources
from typing import Any

from dhjax.io.hints import DataWarning, Hints, MissingHint, give
from dhjax.io.reading import Outcome, Reading
from dhjax.market.quotes import Quotes
from dhjax.numerics.flags import require_flag


def read_quotes(path: Any, **hints: Any) -> Quotes:
    """Read one surface from a text file, a workbook, a folder of them or a pandas DataFrame.

    The table may hold vols by strike, an FX surface by delta, or an option chain. Where it is
    ambiguous or lacks something, `MissingHint` names the keyword that settles it; docs/files.md
    lists them. `print(quotes)` shows what was assumed and left out.

    >>> import pandas
    >>> table = pandas.DataFrame({"Tenor": ["1Y"], "ATM": [16.2], "25RR": [-4.1], "25BF": [0.8]})
    >>> quotes = dh.read_quotes(table, pair="EURUSD")
    >>> quotes.labels["delta"], quotes.strike.round(3).tolist()
    (['25P', 'ATM', '25C'], [0.896, 1.013, 1.119])
    """
    reading = Reading(path, Hints.of(hints), by_date=False)
    days = reading.days()
    if len(days) > 1:
        span = f"{len(days)} dates, from {min(days)} to {max(days)}"  # type: ignore[type-var]
        message = f"{reading.source} holds {span}: {give('date')}, or use read_surfaces"
        raise MissingHint(message, ["date"])
    ((day, rows),) = days.items()
    quotes, doubts = reading.surface(day, rows)
    for doubt in reading.notes.warnings + doubts:
        warnings.warn(f"{reading.source}: {doubt}", DataWarning, stacklevel=2)
    return quotes


def read_surfaces(path: Any, *, skip_bad: bool = False, **hints: Any) -> dict[dt.date, Quotes]:
    """Read a table with a date column, or a folder of dated files, into surfaces in date order.

    It takes what `read_quotes` takes. Units and spellings are settled once for a whole file. With
    `skip_bad`, a date whose quotes make no surface is left out with a warning.
    """
    reading = Reading(
        path, Hints.of(hints), by_date=True, keep_going=require_flag("skip_bad", skip_bad)
    )
    if None in reading.days():
        raise MissingHint(f"{reading.source} has no column named date: {give('date')}", ["date"])
    found = reading.outcomes()
    if bad := [each for each in found if isinstance(each.quotes, ValueError)]:
        first = f"on {bad[0].date}, {bad[0].quotes}" if bad[0].date else bad[0].quotes
        left_out = f"{len(bad)} of {len(found)} dates are left out; {first}"
        warnings.warn(f"{reading.source}: {left_out}", DataWarning, stacklevel=2)
    return {day: quotes for _, day, quotes in found if day and isinstance(quotes, Quotes)}


def read_each_date(path: Any, hints: dict[str, Any]) -> list[Outcome]:
    """Return each date's surface or why it has none. A table may have no date."""
    return Reading(path, Hints.of(hints), by_date=True, keep_going=True).outcomes()


def count_dates(path: Any, hints: dict[str, Any], by_date: bool) -> int:
    """Count the dates, good or bad, that `read_surfaces` or else `read_quotes` would tell apart."""
    try:
        reading = Reading(path, Hints.of(hints), by_date, keep_going=True)
        return len({*reading.days(), *(each.date for each in reading.failures)} - {None})
    except ValueError:
        return 0


def example_quotes() -> Quotes:
    """Return EURUSD on 2011-09-30, 14 maturities by 5 deltas, with strikes per unit of forward.

    The surface is recovered from the tables of Swishchuk and Vadori; it is not data as quoted.
    """
    with resources.as_file(resources.files("dhjax") / "data" / "eurusd_2011-09-30.csv") as path:
        return read_quotes(path)
