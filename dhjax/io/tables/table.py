"""Columns by meaning, parsed on demand, with errors that point at the line."""

import contextlib
import datetime as dt
import functools
import itertools
import re
import zoneinfo
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dhjax.io.hints import Hints, MissingHint, Notes, give, option
from dhjax.io.tables import dates, numerals
from dhjax.io.tables.sheets import EPOCH, Cell, Formula, text_of
from dhjax.market.account import Account
from dhjax.numerics.ranges import FINITE, Range

# Why a column is left out.
UNKNOWN, NO_HEADING = "not a known heading", "no heading"
ON_REQUEST, NOT_NEEDED = "ignored on request", "not needed"

_MARKS = {"point": ".", "comma": ","}
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
_MAYBE_GROUPED = re.compile(r"^[+-]?[1-9]\d{0,2}\.\d{3}$", re.MULTILINE)


class CellError(ValueError):
    """A cell that no hint could make right."""

    line = 0


class Column(NamedTuple):
    name: Cell
    cells: list[Cell]
    unit: str | None = None  # as its heading states it
    rivals: tuple[str, ...] = ()  # other headings that could mean the same
    tied: bool = False  # with the first of them


class Moments(NamedTuple):
    """Dates as written, and the same with their times in one zone: NaT where there is no time."""

    day: np.ndarray
    clock: np.ndarray


@dataclass
class Table:
    """The columns of one table, each under the key for what it means."""

    source: str
    place: str
    lines: list[int]
    columns: dict[str, Column]
    unknown: list[str]
    title: list[list[Cell]]
    hints: Hints
    notes: Notes
    used: set[str] = field(default_factory=set)
    literal: bool = False  # its headings are the fields of the result, so nothing is in doubt
    left_out: dict[str, tuple[int, ...]] = field(default_factory=dict)  # lines, by reason
    unread: dict[str, str] = field(default_factory=dict)  # reasons, by the name of the column
    footnotes: list[str] = field(default_factory=list)  # and comments, which may state a unit
    rows_found: int = 0  # under the header, used or not
    separator: str = ""
    epoch: dt.datetime = EPOCH

    def __contains__(self, key: str) -> bool:
        return key in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, key: str) -> Column:
        column = self.columns[key]
        self.used.add(key)
        if column.tied:
            names = " and ".join(dict.fromkeys([text_of(column.name), column.rivals[0]]))
            problem = f"has two columns named {names}; drop one, or give {option('columns')}"
            raise ValueError(f"{self.source} {problem}")
        if not self.separator and Formula in (kinds := [*map(type, column.cells)]):
            problem = "is the formula {}, which has no stored value; open the workbook in a "
            raise self.error(kinds.index(Formula), key, problem + "spreadsheet and save it")
        if column.rivals:
            others = " or ".join(map(repr, column.rivals))
            self.notes.assume(f"Took the column {column.name!r}, not {others}", "columns")
        return column

    def holds(self, key: str, test: Callable[[str], object]) -> bool:
        """Judge a column by its first cells, so that one bad cell is reported as that."""
        first = self.columns[key].cells[:9]
        return 2 * sum(bool(test(text_of(cell))) for cell in first) >= len(first)

    def take(self, keep: np.ndarray, reason: str = "not among the rows chosen") -> "Table":
        """Keep some rows. The result's account gives the reason for the others."""
        if keep.all():
            return replace(self, columns={**self.columns})
        flags = keep.tolist()

        def kept(values: list[Any]) -> list[Any]:
            return list(itertools.compress(values, flags))

        columns = {key: x._replace(cells=kept(x.cells)) for key, x in self.columns.items()}
        gone = (*self.left_out.get(reason, ()), *itertools.compress(self.lines, (~keep).tolist()))
        left_out = self.left_out | {reason: gone}
        return replace(self, lines=kept(self.lines), columns=columns, left_out=left_out)

    def without(self, unwanted: np.ndarray, reason: str) -> "Table":
        """Leave out rows, and keep the reason for the account."""
        return self.take(~unwanted, reason) if unwanted.any() else self

    def account(self) -> Account:
        """Say what became of each row and column. Call it once the columns have been read."""
        # A grid's line holds many values, and is used if any of them is.
        seen, rows = set(self.lines if self.left_out else ()), {}
        for reason, lines in self.left_out.items():
            if fresh := set(lines) - seen:
                rows[reason] = tuple(sorted(fresh))
                seen |= fresh
        columns = dict.fromkeys(filter(None, self.unknown), UNKNOWN) | self.unread
        for key, column in self.columns.items():
            name = text_of(column.name)
            if key in self.used:
                columns |= dict.fromkeys(column.rivals, f"{name!r} is read instead")
            else:
                columns |= dict.fromkeys(filter(None, (name, *column.rivals)), NOT_NEEDED)
        return Account(rows=self.rows_found, rows_left_out=rows, columns_left_out=columns)

    def of_one(self, key: str, what: str) -> "Table":
        """Keep the rows of the symbol in the hints, or refuse a mixture."""
        if key not in self:
            return self
        symbols, chosen = np.char.upper(self.texts(key).astype(str)), self.hints.symbol
        keep = symbols == (symbols[0] if chosen is None else str(chosen).upper())
        if not (keep.all() if chosen is None else keep.any()):
            known = ", ".join(np.unique(symbols)[:12])
            raise MissingHint(f"{self.source} has {what} of {known}: {give('symbol')}", ["symbol"])
        return self.without(~keep, "another symbol")

    def fill(self, key: str, name: str, cell: Cell) -> None:
        """Add a column of one value, which then parses as any other does."""
        self.columns[key] = Column(name, [cell] * len(self))

    def set_aside(self, key: str, reason: str = NOT_NEEDED) -> None:
        """Count a column among those whose headings mean nothing."""
        column = self.columns.pop(key)
        names = [*filter(None, (text_of(column.name), *column.rivals))]
        self.unknown += names
        self.unread |= dict.fromkeys(names, reason)

    def ignored(self) -> list[str]:
        """Return the headings of the columns that nothing has read."""
        names = list(self.unknown)
        for key, column in self.columns.items():
            names += column.rivals if key in self.used else (text_of(column.name), *column.rivals)
        return list(dict.fromkeys(filter(None, names)))

    def error(self, row: int, key: str, problem: str, hint: str | None = None) -> ValueError:
        """Return an error about a cell, which `{}` in the problem stands for."""
        column = self.columns[key]
        problem = problem.replace("{}", repr(text_of(column.cells[row])[:40])[1:-1])
        message = f"{self.place} {self.lines[row]}: {text_of(column.name) or key} {problem}"
        if hint:
            return MissingHint(f"{message}: {give(hint)}", [hint])
        error = CellError(message)
        error.line = self.lines[row]
        return error

    def refuse(self, key: str, wrong: np.ndarray, problem: str, hint: str | None = None) -> None:
        if wrong.any():
            raise self.error(int(wrong.argmax()), key, f"{{}} {problem}", hint)

    def texts(self, key: str) -> np.ndarray:
        return self.mapped(key, text_of, "text")

    def mapped(self, key: str, parse: Callable[[Any], Any], what: str) -> np.ndarray:
        """Parse each distinct cell once, into an array of objects. None is an error."""
        cells = self.column(key).cells
        places: dict[Cell, int] = {}
        index = [places.setdefault(cell, len(places)) for cell in cells]
        values = np.empty(len(places), object)
        for cell, place in places.items():
            values[place] = parse(cell)
            if values[place] is None:
                problem = "is empty" if cell == "" else f"is '{{}}', not {what}"
                raise self.error(index.index(place), key, problem)
        return values[index]

    def numbers(
        self,
        key: str,
        valid: Range = FINITE,
        *,
        gaps: bool = False,
        suffixes: Mapping[str, float] | None = None,
    ) -> np.ndarray:
        """Parse a column of numbers. With `gaps`, an empty or n/a cell is NaN.

        `suffixes` has the factor of each ending that a cell may have, as {"k": 1000} for 100k.
        """
        if suffixes:
            column = self.column(key)
            cells, factors = zip(
                *(numerals.split_suffix(x, suffixes) for x in column.cells), strict=True
            )
            bare = replace(self, columns=self.columns | {key: column._replace(cells=[*cells])})
            values = numerals.scaled(bare.numbers(key, gaps=gaps), factors)
        elif (values := self._plain_numbers(key)) is None:
            mark = self._decimal_mark(key)

            def parse(cell: Cell) -> float | None:
                missing = gaps and numerals.is_missing(cell)
                return np.nan if missing else numerals.parse_number(cell, mark)

            what = "a number" if mark == "." else "a number with a decimal comma"
            values = self.mapped(key, parse, what).astype(float)
        self.refuse(
            key, ~valid.contains(values) & ~(gaps & np.isnan(values)), f"must be in {valid}"
        )
        return values

    def percent_signs(self, key: str) -> np.ndarray:
        """Mark the cells that `numbers` has already turned from percent into decimals."""
        return np.array([*map(numerals.has_percent_sign, self.columns[key].cells)])

    def currency_signs(self, key: str) -> np.ndarray:
        """Return each cell's currency sign, such as $, or else an empty string."""
        return np.array([*map(numerals.currency_sign, self.columns[key].cells)])

    def moments(self, key: str, zone: str = "UTC", *, instants: bool = False) -> Moments:
        """Parse a column of dates, as `day_and_clock` does."""
        day_first = self._day_first(key)

        def parse(cell: Cell) -> tuple[np.datetime64, np.datetime64] | None:
            text = text_of(cell)
            moment = dates.parse_moment(text, day_first)
            if moment is None and (moment := dates.parse_count(text, self.epoch)):
                days = f"a spreadsheet's days from {max(self.epoch.year, 1900)}"
                kind = "Unix time" if moment.tzinfo else days
                self.notes.assume(f"The column {self.columns[key].name!r} counts {kind}")
            if dates.has_short_year(text):
                self.notes.assume("Two-digit years come last, and run from 1969 to 2068")
            return day_and_clock(moment, zone, instants=instants) if moment else None

        day, clock = zip(*self.mapped(key, parse, "a date"), strict=True)
        return Moments(np.array(day, "datetime64[D]"), np.array(clock, "datetime64[s]"))

    def _plain_numbers(self, key: str) -> np.ndarray | None:
        """Take the short way if every cell is a bare number that only a point can explain."""
        cells = self.column(key).cells
        with contextlib.suppress(TypeError, ValueError):
            text = "\n".join(cells)  # type: ignore[arg-type]
            if self.hints.decimal == "comma" or _NOT_PLAIN.search(text):
                return None
            if "." not in text or text.count(".") > len(_MAYBE_GROUPED.findall(text)):
                return np.array(cells, float)
        return None

    def _decimal_mark(self, key: str) -> str:
        if self.hints.decimal:
            return _MARKS[self.hints.decimal]
        cells = self.columns[key].cells
        distinct = dict.fromkeys(cells)
        shown = numerals.marks_shown(distinct)
        if len(shown) == 2:
            first, second = shown.values()
            raise self.error(cells.index(second), key, f"{{}} and {first} differ in decimal mark")
        doubtful = [text_of(cell) for cell in distinct if numerals.is_ambiguous(cell)]
        marks = list(shown or (self._marks_in_all_columns if doubtful else "."))
        if not doubtful:
            return marks[0]

        def sizes(group: Any, mark: str) -> list[float]:
            return [abs(numerals.parse_number(cell, mark) or 0) for cell in group]

        certain = max(sizes(distinct.keys() - set(doubtful), (marks or ["."])[0]), default=0)
        small = certain < 100 or self.literal
        if small and len(marks) != 1 and not self._may_group(doubtful):
            return "."
        if len(marks) == 1:
            # Read as thousands, a mistyped mark would dwarf the rest of its column.
            doubtful = [cell for cell in doubtful if marks[0] not in cell]
            if not doubtful or not shown or min(sizes(doubtful, marks[0])) < 100 * certain:
                return marks[0]
        raise self.error(cells.index(doubtful[0]), key, "{} may be in thousands or not", "decimal")

    def _may_group(self, doubtful: list[str]) -> bool:
        """Say whether anything hints that the mark in these cells, as in 1.500, parts thousands."""
        if self.separator == ";" or any("," in cell for cell in doubtful):
            return True
        first = [text_of(column.cells[0]) for column in self.columns.values()]
        dotted = any(re.match(r"\d\d?\.\d\d?\.\d\d", cell) for cell in first)
        return self.separator != "," and (dotted or all(".000" in cell for cell in doubtful))

    @functools.cached_property
    def _marks_in_all_columns(self) -> dict[str, Cell]:
        cells = (cell for column in self.columns.values() for cell in dict.fromkeys(column.cells))
        return numerals.marks_shown(cells)

    def _day_first(self, key: str) -> bool:
        if self.hints.day_first is not None:
            return self.hints.day_first
        cells = self.columns[key].cells
        shown, doubtful = _orders_shown(cells)
        if len(shown) == 2:
            first, second = shown.values()
            raise self.error(cells.index(second), key, f"{{}} and {first} differ in their order")
        if not doubtful:
            return True in shown
        if not shown:
            shown, _ = _orders_shown([x for column in self.columns.values() for x in column.cells])
        if len(shown) == 1:
            ((day_first, proof),) = shown.items()
            first = "day" if day_first else "month"
            self.notes.assume(f"Dates have the {first} first, as {proof} shows", "day_first")
            return day_first
        if re.match(r"\d+\.", doubtful):
            self.notes.assume("Dates with points have the day first", "day_first")
            return True
        problem = f"{{}} may have the day or the month first: give {option('day_first')} as True"
        error = self.error(cells.index(doubtful), key, f"{problem}, or False (--month-first)")
        raise MissingHint(str(error), ["day_first"])


def day_and_clock(
    moment: dt.datetime, zone: str, *, instants: bool = False
) -> tuple[np.datetime64, np.datetime64]:
    """Split a moment as `Moments` does. A time with no zone is taken to be in `zone`.

    The day is as written, and midnight is how programs write a bare date. With `instants`, a moment
    that has a zone keeps its time even at midnight, and its day is the one in `zone`.
    """
    local = moment.astimezone(zoneinfo.ZoneInfo(zone)) if moment.tzinfo else moment
    instant = instants and moment.tzinfo is not None
    day = np.datetime64((local if instant else moment).date(), "D")
    if moment.time() == dt.time() and not instant:
        return day, np.datetime64("NaT", "s")
    return day, np.datetime64(local.replace(tzinfo=None), "s")


def _orders_shown(cells: list[Cell]) -> tuple[dict[bool, str], str]:
    """Return a date that proves each order of day and month, and the first that needs one."""
    shown: dict[bool, str] = {}
    doubtful = ""
    for cell in dict.fromkeys(cells):
        if isinstance(cell, str) and (match := dates.DAY_AND_MONTH.search(cell)):
            first, second = int(match[1]), int(match[3])
            if max(first, second) <= 12:
                doubtful = doubtful or (cell if first != second else "")
            elif (first > 12) not in shown and dates.is_date(cell):
                shown[first > 12] = cell
    return shown, doubtful
