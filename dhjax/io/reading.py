"""From a source of quotes to each date's surface."""

import dataclasses
import datetime as dt
import os
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dhjax.io.hints import Hints, Notes, issue, option
from dhjax.io.surfaces import carry, folders, headings, titles
from dhjax.io.surfaces.accounts import ParsedFile, account_of, distinct_numbers
from dhjax.io.surfaces.layouts import ParsedTable, parse_table
from dhjax.io.surfaces.rows import DayNotes, Rows, groups
from dhjax.io.surfaces.stamps import NAMED_DATE, given_moment
from dhjax.io.surfaces.times import with_maturities
from dhjax.io.tables import Table, read_table
from dhjax.io.tables.sheets import TableSource
from dhjax.io.tables.table import CellError
from dhjax.market.arbitrage import arbitrage_warnings
from dhjax.market.origin import Origin, count_by_reason, keyed
from dhjax.market.quotes import Quotes
from dhjax.market.spreads import spread_weights
from dhjax.numerics.records import field_ranges

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm")
# Hints about how cells are written are harmless where they do not apply.
_ALWAYS_HEEDED = {"sheet", "columns", "decimal", "day_first", "date", "vol_unit", "min_days"}
# A table with bad cells on more dates than this is wrong as a whole.
_MOST_BAD_DATES = 25


class Outcome(NamedTuple):
    source: str
    date: dt.date | None
    quotes: Quotes | ValueError  # or why there are none


class Reading:
    """A source's parsed rows, from which each date's surface is built.

    With `skip_bad`, a bad date, or a bad file of a folder, is a failure of its own.
    """

    def __init__(
        self, source: TableSource, hints: Hints, by_date: bool, skip_bad: bool = False
    ) -> None:
        self.hints, self.notes, self._skip_bad = hints, Notes(), skip_bad
        self.failures: list[Outcome] = []
        self.source, self.name, parts = "the data frame", "a data frame", [source]
        if isinstance(source, str | os.PathLike):
            self.source, self.name = str(source), Path(source).absolute().name
            if Path(source).is_dir():
                parts = [*folders.tables_in(Path(source), TABLE_SUFFIXES, hints, self.notes)]
        parsed, self.files = [], []
        for part in parts:
            name = str(part) if isinstance(part, str | os.PathLike) else self.source
            try:
                layout, rows, account = self._parse(part, by_date, len(parts) > 1)
            except ValueError as error:
                self._fail(name, None, error)
            else:
                parsed.append((name, layout, rows))
                self.files.append(ParsedFile(name, account, distinct_numbers(rows["line"])))
        if not parsed:
            raise self.failures[0].quotes  # type: ignore[misc]
        self.layout, self.rows = parsed[0][1], folders.joined(parsed)
        self.notes.warnings = list(dict.fromkeys(self.notes.warnings))

    def _fail(self, source: str, day: dt.date | None, error: ValueError) -> None:
        if not self._skip_bad:
            raise error
        self.failures.append(Outcome(source, day, error))

    def _parse(self, part: TableSource, by_name: bool, among_many: bool) -> ParsedTable:
        table, by_date = read_table(part, headings, self.hints, self.notes), by_name or among_many
        undated = "date" not in table and not titles.title_date(table.title)
        if by_name and undated and self.hints.date is None:
            name = Path(table.source).name
            if named := titles.date_in_name(name, self.hints.day_first, ask=among_many):
                table.fill("date", NAMED_DATE, named.isoformat())
                self.notes.assume("The date is the one in the file's name", "date")
        if self._skip_bad and "date" in table and self.hints.date is None:
            return self._parse_good_dates(table, by_date)
        return parse_table(table, by_date)

    def _parse_good_dates(self, table: Table, by_date: bool) -> ParsedTable:
        days, bad = table.moments("date").day, {}
        mask, dropped = np.zeros(len(table), bool), self.notes.dropped
        while True:
            self.notes.dropped = dropped.copy()
            try:
                parsed = parse_table(table.without(mask, "of a date with a bad cell"), by_date)
            except CellError as error:
                day = days[table.lines.index(error.line)]
                bad[day.item()], mask = error, mask | (days == day)
                if mask.all() or len(bad) > _MOST_BAD_DATES:
                    raise next(iter(bad.values())) from None
            else:
                self.failures += [Outcome(self.source, *each) for each in bad.items()]
                return parsed

    def days(self) -> dict[dt.date | None, Rows]:
        """Split the rows by date, and keep only the date in the hints if there is one."""
        if "day" not in self.rows:
            return {None: self.rows}
        days = self.rows["day"]
        if self.hints.date is None:
            return {days[x[0]].item(): self.rows.take(x) for x in groups(days)}
        if not (wanted := self.rows["wanted"]).any():
            given = given_moment(self.hints).date()
            nearest = min(np.unique(days).tolist(), key=lambda day: abs(day - given))
            problem = f"has no quotes of {given}; the nearest are of {nearest}"
            raise ValueError(f"{self.source} {problem}")
        return {days[wanted][0].item(): self.rows.take(wanted)}

    def outcomes(self) -> list[Outcome]:
        """Build each date's quotes, in date order, and warn once for them all."""
        good, messages = [], []
        failed = {each.date for each in self.failures if each.date}
        for day, rows in self.days().items():
            try:
                if day not in failed:
                    quotes, own = self.surface(day, rows)
                    good.append(Outcome(self.source, day, quotes))
                    messages += [f"on {day}, {message}" if day else message for message in own[:1]]
            except ValueError as error:
                self._fail(self.source, day, error)
        found = sorted(self.failures + good, key=lambda each: each.date or dt.date.max)
        if not good:
            raise found[0].quotes  # type: ignore[misc]
        if messages[1:]:
            messages = [f"{len(messages)} dates have warnings, each in its origin; {messages[0]}"]
        issue(self.notes.warnings + messages, f"{self.source}: ", depth=2)
        return found

    def surface(self, day: dt.date | None, rows: Rows) -> tuple[Quotes, list[str]]:
        """Build one date's quotes, and return them with the warnings that are that date's own."""
        shared = self.notes
        notes = DayNotes([*shared.assumptions], dropped=Counter(shared.dropped))
        notes.heeded, listed = {*shared.heeded}, rows
        rows = with_maturities(rows, self.hints, notes)
        if rows.size:
            carry.require_outright_forwards(rows)
        rows = self.layout.build(rows, self.hints, notes) if rows.size else rows
        if not rows.size:
            when = f" as of {day}" if day else ""
            counts = count_by_reason(notes.dropped)
            raise ValueError(f"{self.source} has no usable quotes{when}: {counts}")
        fields = {name: rows[name] for name in field_ranges(Quotes) if name in rows}
        if self.hints.weights == "spread":
            fields["weight"] = fields.get("weight", 1.0) * self._spread_weights(rows, notes)
        quotes = Quotes(**fields, **_sides(rows, notes))  # type: ignore[arg-type]
        notes.warnings += arbitrage_warnings(quotes, *_for_arbitrage(quotes))
        given = [name for name, value in vars(self.hints).items() if value is not None]
        if idle := [name for name in given if name not in notes.heeded | _ALWAYS_HEEDED]:
            notes.assume(f"Given, but not needed for this table: {', '.join(idle)}")
        origin = Origin(
            source=self.name,
            date=day,
            spot=float(np.median(rows["spot"])) if "spot" in rows else None,
            assumptions=tuple(notes.assumptions),
            dropped=dict(notes.dropped),
            warnings=(*shared.warnings, *notes.warnings),
            account=account_of(self.files, listed, notes, alone=self.hints.date is not None),
            labels=keyed(_labels(rows), quotes.maturity, quotes.strike),
        )
        return dataclasses.replace(quotes, origin=origin), notes.warnings

    def _spread_weights(self, rows: Rows, notes: Notes) -> np.ndarray:
        spread = rows["ask_vol"] - rows["bid_vol"] if "bid_vol" in rows else None
        spread = rows.get("spread", spread)
        if spread is None or not (spread >= 0).all():
            lack = "has no bids and asks" if spread is None else "has a crossed or missing spread"
            raise ValueError(f"{self.source} {lack}, so {option('weights')} cannot be spread")
        notes.assume("Weights go as 1 / spread^2, with spreads in vol", "weights")
        return spread_weights(0.0, spread)


def _labels(rows: Rows) -> dict[str, np.ndarray]:
    labels = {name: rows[name] for name in ("tenor", "expiry", "delta", "symbol") if name in rows}
    if "expiry" in labels:
        days, index = np.unique(labels["expiry"], return_inverse=True)
        labels["expiry"] = days.astype(str).astype(object)[index]
        if np.isnat(days).any():
            del labels["expiry"]
    return labels


def _sides(rows: Rows, notes: Notes) -> dict[str, np.ndarray]:
    """Return any bids and asks in vol. Those that make no market are NaN."""
    if "bid_vol" not in rows:
        return {}
    bid, ask = rows["bid_vol"], rows["ask_vol"]
    if (wrong := (bid > ask) | (bid < 0) | (ask < 0)).any():
        first = rows.where(int(wrong.argmax()))
        problem = "have a crossed or negative bid and ask, so keep only their vols"
        notes.warnings.append(f"{wrong.sum()} quotes {problem}, first in {first}")
    return {"bid_vol": np.where(wrong, np.nan, bid), "ask_vol": np.where(wrong, np.nan, ask)}


def _for_arbitrage(quotes: Quotes) -> list[np.ndarray]:
    """Return any bids and asks, with the vol itself where one is missing."""
    sides = () if quotes.bid_vol is None else (quotes.bid_vol, quotes.ask_vol)
    return [np.where(np.isnan(side), quotes.implied_vol, side) for side in map(np.asarray, sides)]
