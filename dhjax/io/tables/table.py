"""Columns by meaning, parsed on demand, with errors that point at the line."""

import datetime as dt
import functools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import compress, takewhile
from typing import NamedTuple

import numpy as np

from dhjax.io.hints import Hints, Notes, needs, option
from dhjax.io.tables import numerals
from dhjax.io.tables.blocks import distinct
from dhjax.io.tables.date_columns import Moments, read_moments
from dhjax.io.tables.number_columns import read_numbers
from dhjax.io.tables.sheets import EPOCH, NO_VALUE, Cell, Formula, column_text, row_text, text_of
from dhjax.market.account import Account
from dhjax.numerics.ranges import FINITE, Range

# Why a column is left out.
UNKNOWN, NO_HEADING = "not a known heading", "no heading"
ON_REQUEST, NOT_NEEDED = "ignored on request", "not needed"


class CellError(ValueError):
    """A cell that no hint could make right."""

    line = 0


class Column(NamedTuple):
    name: Cell
    cells: list[Cell]
    unit: str | None = None  # as its heading states it
    rivals: tuple[str, ...] = ()  # other headings that could mean the same
    tied: bool = False  # with the first of them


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
    literal: bool = False  # its headings are the fields of the result, so nothing is ambiguous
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

    def name(self, key: str) -> str:
        """Return a column's heading as it is written."""
        return text_of(self.columns[key].name)

    def cells(self, key: str) -> list[Cell]:
        """Look at a column. Unlike `column`, this does not count it as read."""
        return self.columns[key].cells

    def keys(self, *starts: str) -> list[str]:
        """Return the keys that start in any of these ways, in the order of their columns."""
        return [key for key in self.columns if key.startswith(starts)]

    def having(self, *keys: str) -> list[str]:
        """Return those of these keys that the table has, in the order given."""
        return [key for key in keys if key in self.columns]

    def distinct_cells(self) -> Iterable[Cell]:
        return dict.fromkeys(cell for column in self.columns.values() for cell in column.cells)

    def title_text(self) -> str:
        return row_text(cell for row in self.title for cell in row)

    def remarks(self) -> list[str]:
        """Return the text of each row of the title, and of each comment and footnote."""
        return [*map(row_text, self.title), *self.footnotes]

    def with_cells(self, key: str, cells: Iterable[Cell]) -> "Table":
        """Return a copy in which one column has other cells."""
        column = self.columns[key]._replace(cells=[*cells])
        return replace(self, columns=self.columns | {key: column})

    def column(self, key: str) -> Column:
        column = self.columns[key]
        self.used.add(key)
        if column.tied:
            names = " and ".join(dict.fromkeys([text_of(column.name), column.rivals[0]]))
            problem = f"has two columns named {names}; drop one, or give {option('columns')}"
            raise ValueError(f"{self.source} {problem}")
        if not self.separator and Formula in (kinds := [*map(type, column.cells)]):
            raise self.error(kinds.index(Formula), key, f"is {NO_VALUE}")
        if column.rivals:
            others = " or ".join(map(repr, column.rivals))
            self.notes.assume(f"Took the column {column.name!r}, not {others}", "columns")
        return column

    def holds(self, key: str, test: Callable[[str], object]) -> bool:
        """Judge a column by its first cells, so that one bad cell is reported as that."""
        first = self.columns[key].cells[:9]
        return 2 * sum(bool(test(text_of(cell))) for cell in first) >= len(first)

    def without(self, unwanted: np.ndarray, reason: str) -> "Table":
        """Return a copy that lacks some rows, with the reason for its account."""
        if not unwanted.any():
            return replace(self, columns={**self.columns})
        mask = (~unwanted).tolist()
        lines = [*compress(self.lines, mask)]
        columns = {k: x._replace(cells=[*compress(x.cells, mask)]) for k, x in self.columns.items()}
        gone = (*self.left_out.get(reason, ()), *compress(self.lines, unwanted.tolist()))
        return replace(self, lines=lines, columns=columns, left_out=self.left_out | {reason: gone})

    def account(self) -> Account:
        """Say what became of each row and column. Call it once the columns have been read."""
        # A grid's line holds many values, and is used if any of them is.
        seen, rows = set(self.lines if self.left_out else ()), {}
        for reason, lines in self.left_out.items():
            if fresh := set(lines) - seen:
                rows[reason] = tuple(sorted(fresh))
                seen |= fresh
        columns = dict.fromkeys(filter(None, self.unknown), UNKNOWN) | self.unread | self._spare()
        return Account(rows=self.rows_found, rows_left_out=rows, columns_left_out=columns)

    def ignored(self) -> list[str]:
        """Return the headings of the columns that nothing has read."""
        return [*dict.fromkeys(filter(None, self.unknown)) | self._spare()]

    def _spare(self) -> dict[str, str]:
        """Return each known heading whose column was not read, with the reason."""
        found: dict[str, str] = {}
        for key, column in self.columns.items():
            if key in self.used:
                found |= dict.fromkeys(column.rivals, f"{self.name(key)!r} is read instead")
            else:
                found |= dict.fromkeys((self.name(key), *column.rivals), NOT_NEEDED)
        return {name: reason for name, reason in found.items() if name}

    def fill(self, key: str, name: str, cell: Cell) -> None:
        """Add a column of one value, which then parses as any other does."""
        self.columns[key] = Column(name, [cell] * len(self))

    def set_aside(self, key: str, reason: str = NOT_NEEDED) -> None:
        """Count a column among those whose headings mean nothing."""
        column = self.columns.pop(key)
        names = [*filter(None, (text_of(column.name), *column.rivals))]
        self.unknown += names
        self.unread |= dict.fromkeys(names, reason)

    def error(self, row: int, key: str, problem: str, hint: str | None = None) -> ValueError:
        """Return an error about a cell, which `{}` in the problem stands for."""
        problem = problem.replace("{}", repr(text_of(self.cells(key)[row])[:40])[1:-1])
        message = f"{self.place} {self.lines[row]}: {self.name(key) or key} {problem}"
        if hint:
            return needs(hint, message)
        error = CellError(message)
        error.line = self.lines[row]
        return error

    def refuse(self, key: str, wrong: np.ndarray, problem: str, hint: str | None = None) -> None:
        if wrong.any():
            raise self.error(int(wrong.argmax()), key, f"{{}} {problem}", hint)

    def texts(self, key: str) -> np.ndarray:
        cells = self.column(key).cells
        return np.array([x if type(x) is str else text_of(x) for x in cells], object)

    def mapped(self, key: str, parse: Callable[[Cell], object], what: str) -> np.ndarray:
        """Parse each distinct cell once, into an array of objects. None is an error."""
        cells = self.column(key).cells
        unique, index = distinct(cells)
        parsed = takewhile(functools.partial(operator.is_not, None), map(parse, unique))
        values = np.fromiter(parsed, object)
        for cell in unique[len(values) : len(values) + 1]:
            problem = "is empty" if cell == "" else f"is '{{}}', not {what}"
            raise self.error(cells.index(cell), key, problem)
        return values[index]

    def numbers(self, key: str, valid: Range = FINITE, *, gaps: bool = False) -> np.ndarray:
        """Parse a column of numbers. With `gaps`, an empty or n/a cell is NaN."""
        values = read_numbers(self, key, gaps)
        wrong = ~valid.contains(values) & ~(gaps & np.isnan(values))
        self.refuse(key, wrong, f"must be in {valid}")
        return values

    def percent_signs(self, key: str) -> np.ndarray:
        """Mark the cells that `numbers` has already turned from percent into decimals."""
        if (text := column_text(self.cells(key))) is not None and "%" not in text:
            return np.zeros(len(self), bool)
        return np.array([*map(numerals.has_percent_sign, self.cells(key))])

    def moments(
        self, key: str, zone: str = "UTC", *, instants: bool = False, past: bool = False
    ) -> Moments:
        """Parse a column of dates, as `days_and_clocks` does.

        With `past`, a two-digit year takes the century that keeps it from the future.
        """
        return read_moments(self, key, zone, instants, past)
