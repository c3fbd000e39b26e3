"""Surfaces of quotes from files, folders and data frames."""

import dataclasses
import datetime as dt
import os
import warnings
from collections import Counter
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from dhjax.io.hints import DataWarning, Hints, MissingHint, Notes, give, option
from dhjax.io.surfaces import carry, headings, titles
from dhjax.io.surfaces.currencies import find_pair
from dhjax.io.surfaces.layouts import Layout, parse_table
from dhjax.io.surfaces.rows import Rows, groups
from dhjax.io.surfaces.times import given_moment, with_maturities
from dhjax.io.tables.header import read_table
from dhjax.io.tables.sheets import require_size
from dhjax.market.arbitrage import arbitrage_warnings
from dhjax.market.origin import Origin, count_by_reason, keyed
from dhjax.market.quotes import Quotes
from dhjax.market.spreads import spread_weights
from dhjax.numerics.records import field_ranges

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm")
# Hints about how cells are written are harmless where they do not apply.
_ALWAYS_HEEDED = {"sheet", "columns", "decimal", "day_first", "date", "vol_unit", "min_days"}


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
    reading = _Reading(path, Hints.of(hints), by_date=False)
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
    reading = _Reading(path, Hints.of(hints), by_date=True)
    if None in (days := reading.days()):
        raise MissingHint(f"{reading.source} has no column named date: {give('date')}", ["date"])
    found: Any = reading.surfaces(days, keep_going=skip_bad)
    if bad := [day for day, quotes in found.items() if isinstance(quotes, ValueError)]:
        left_out = f"{len(bad)} of {len(found)} dates are left out; on {bad[0]}, {found[bad[0]]}"
        warnings.warn(f"{reading.source}: {left_out}", DataWarning, stacklevel=2)
    return {day: quotes for day, quotes in found.items() if isinstance(quotes, Quotes)}


def read_each_date(path: Any, hints: dict[str, Any]) -> dict[dt.date | None, Quotes | ValueError]:
    """Return each date's surface or why it has none. A table without dates has the key None."""
    reading = _Reading(path, Hints.of(hints), by_date=True)
    return reading.surfaces(reading.days(), keep_going=True)


def holds_many_dates(path: Any, hints: dict[str, Any]) -> bool:
    """Say whether a source is for `read_surfaces`. One that is refused is left to `read_quotes`."""
    try:
        return len(_Reading(path, Hints.of(hints), by_date=True).days()) > 1
    except ValueError:
        return False


def example_quotes() -> Quotes:
    """Return EURUSD on 2011-09-30, 14 maturities by 5 deltas, with strikes per unit of forward.

    The surface is recovered from the tables of Swishchuk and Vadori; it is not data as quoted.
    """
    with resources.as_file(resources.files("dhjax") / "data" / "eurusd_2011-09-30.csv") as path:
        return read_quotes(path)


class _Reading:
    """A source's parsed rows, from which each date's surface is built."""

    def __init__(self, source: Any, hints: Hints, by_date: bool) -> None:
        self.hints, self.notes = hints, Notes()
        is_path = isinstance(source, str | os.PathLike)
        self.source = str(source) if is_path else "the data frame"
        self.name = Path(source).absolute().name if is_path else "a data frame"
        is_folder = is_path and Path(source).is_dir()
        parts = _tables_in(Path(source), hints, self.notes) if is_folder else [source]
        parsed = [self._parse(part, by_date or len(parts) > 1, by_date) for part in parts]
        self.layout, first = parsed[0]
        for part, (layout, rows) in zip(parts, parsed, strict=True):
            if layout is not self.layout or rows.keys() != first.keys():
                raise ValueError(f"{part} and {parts[0]} are different kinds of table")
        self.rows = Rows({key: np.concatenate([rows[key] for _, rows in parsed]) for key in first})
        self.notes.warnings = list(dict.fromkeys(self.notes.warnings))

    def _parse(self, part: Any, by_date: bool, by_name: bool) -> tuple[Layout, Rows]:
        table = read_table(part, headings, self.hints, self.notes)
        undated = "date" not in table and not titles.title_date(table.title)
        named = titles.date_in_name(Path(table.source).name)
        if by_name and undated and named and self.hints.date is None:
            table.fill("date", "the name's date", named.isoformat())
            self.notes.assume("The date is the one in the file's name", "date")
        return parse_table(table, by_date)

    def days(self) -> dict[dt.date | None, Rows]:
        """Split the rows by date, and keep only the date in the hints if there is one."""
        if "day" not in self.rows:
            return {None: self.rows}
        days = {self.rows["day"][x[0]].item(): self.rows.take(x) for x in groups(self.rows["day"])}
        if self.hints.date is None:
            return days
        wanted = given_moment("date", self.hints.date, self.hints.day_first).date()
        if wanted not in days:
            nearest = min(days, key=lambda day: abs(day - wanted))
            raise ValueError(
                f"{self.source} has no quotes of {wanted}; the nearest are of {nearest}"
            )
        return {wanted: days[wanted]}

    def surfaces(
        self, days: dict[dt.date | None, Rows], keep_going: bool
    ) -> dict[dt.date | None, Quotes | ValueError]:
        """Build each date's quotes, and warn once for them all."""
        found: dict[dt.date | None, Any] = {}
        doubtful = []
        for day, rows in days.items():
            try:
                found[day], doubts = self.surface(day, rows)
            except ValueError as error:
                if not keep_going:
                    raise
                found[day], doubts = error, []
            doubtful += [f"on {day}, {doubt}" if day else doubt for doubt in doubts[:1]]
        if not any(isinstance(quotes, Quotes) for quotes in found.values()):
            raise next(iter(found.values()))
        if doubtful[1:]:
            doubtful = [f"{len(doubtful)} dates have warnings, each in its origin; {doubtful[0]}"]
        for doubt in self.notes.warnings + doubtful:
            warnings.warn(f"{self.source}: {doubt}", DataWarning, stacklevel=3)
        return found

    def surface(self, day: dt.date | None, rows: Rows) -> tuple[Quotes, list[str]]:
        """Build one date's quotes, and return them with the warnings that are that date's own."""
        shared = self.notes
        notes = Notes([*shared.assumptions], [], Counter(shared.dropped), heeded={*shared.heeded})
        rows = with_maturities(rows, self.hints, notes)
        carry.require_outright_forwards(rows)
        rows = self.layout.build(rows, self.hints, notes) if rows.size else rows
        if not rows.size:
            when = f" as of {day}" if day else ""
            counts = count_by_reason(notes.dropped)
            raise ValueError(f"{self.source} has no usable quotes{when}: {counts}")
        fields: dict[str, Any] = {name: rows[name] for name in field_ranges(Quotes) if name in rows}
        if self.hints.weights == "spread":
            fields["weight"] = fields.get("weight", 1.0) * self._spread_weights(rows, notes)
        quotes = Quotes(**fields)
        notes.warnings += arbitrage_warnings(quotes, rows.get("bid_vol"), rows.get("ask_vol"))
        given = [name for name, value in vars(self.hints).items() if value is not None]
        if idle := [name for name in given if name not in notes.heeded | _ALWAYS_HEEDED]:
            notes.assume(f"Given, but not needed for this table: {', '.join(idle)}")
        labels = {name: rows[name] for name in ("tenor", "delta", "symbol") if name in rows}
        origin = Origin(
            source=self.name,
            date=day,
            spot=float(np.median(rows["spot"])) if "spot" in rows else None,
            assumptions=tuple(notes.assumptions),
            dropped=dict(notes.dropped),
            warnings=(*shared.warnings, *notes.warnings),
            labels=keyed(labels, quotes.maturity, quotes.strike),
        )
        return dataclasses.replace(quotes, origin=origin), notes.warnings

    def _spread_weights(self, rows: Rows, notes: Notes) -> np.ndarray:
        spread = rows["ask_vol"] - rows["bid_vol"] if "bid_vol" in rows else rows.get("spread")
        if spread is None or not (spread >= 0).all():
            lack = "has no bids and asks" if spread is None else "has a crossed or missing spread"
            raise ValueError(f"{self.source} {lack}, so {option('weights')} cannot be spread")
        notes.assume("Weights go as 1 / spread^2, with spreads in vol", "weights")
        return spread_weights(0.0, spread)


def _tables_in(folder: Path, hints: Hints, notes: Notes) -> list[Path]:
    # Names that start so are hidden files and Excel's locks.
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$"))]
    files = [path for path in files if path.suffix.lower() in TABLE_SUFFIXES and path.is_file()]
    if not files:
        raise ValueError(f"{folder} is a folder with no {', '.join(TABLE_SUFFIXES)} file")
    # Files named for a date or a pair are chosen by it.
    if hints.date is not None:
        day = given_moment("date", hints.date, hints.day_first).date()
        named = [path for path in files if titles.date_in_name(path.name) == day]
        if named and len(named) < len(files):
            notes.assume(
                f"Read only the {len(named)} of {len(files)} files named for {day}", "date"
            )
            files = named
    if hints.pair is not None:
        files = [path for path in files if find_pair(path.name) == find_pair(hints.pair)] or files
    require_size(folder, sum(path.stat().st_size for path in files))
    return files
