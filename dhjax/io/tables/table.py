"""Columns by meaning, parsed on demand, with errors that point at the line."""

import contextlib
import datetime as dt
import functools
import itertools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dhjax.io.hints import Hints, MissingHint, Notes, give, option
from dhjax.io.tables import numerals
from dhjax.io.tables.blocks import distinct
from dhjax.io.tables.date_columns import Moments as Moments
from dhjax.io.tables.date_columns import day_and_clock as day_and_clock
from dhjax.io.tables.date_columns import read_moments
from dhjax.io.tables.number_columns import read_numbers
from dhjax.io.tables.sheets import EPOCH, NO_VALUE, Cell, Formula, text_of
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
            raise self.error(kinds.index(Formula), key, f"is {NO_VALUE}")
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
        cells = self.column(key).cells
        return np.array([x if type(x) is str else text_of(x) for x in cells], object)

    def mapped(self, key: str, parse: Callable[[Any], Any], what: str) -> np.ndarray:
        """Parse each distinct cell once, into an array of objects. None is an error."""
        cells = self.column(key).cells
        unique, index = distinct(cells)
        parsed = itertools.takewhile(functools.partial(operator.is_not, None), map(parse, unique))
        values = np.fromiter(parsed, object)
        for cell in unique[len(values) : len(values) + 1]:
            problem = "is empty" if cell == "" else f"is '{{}}', not {what}"
            raise self.error(cells.index(cell), key, problem)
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
        else:
            values = read_numbers(self, key, gaps)
        self.refuse(
            key, ~valid.contains(values) & ~(gaps & np.isnan(values)), f"must be in {valid}"
        )
        return values

    def percent_signs(self, key: str) -> np.ndarray:
        """Mark the cells that `numbers` has already turned from percent into decimals."""
        cells = self.columns[key].cells
        with contextlib.suppress(TypeError):  # from a workbook's numbers
            if "%" not in "".join(cells):  # type: ignore[arg-type]
                return np.zeros(len(cells), bool)
        return np.array([*map(numerals.has_percent_sign, cells)])

    def currency_signs(self, key: str) -> np.ndarray:
        """Return each cell's currency sign, such as $, or else an empty string."""
        return np.array([*map(numerals.currency_sign, self.columns[key].cells)])

    def moments(
        self, key: str, zone: str = "UTC", *, instants: bool = False, past: bool = False
    ) -> Moments:
        """Parse a column of dates, as `day_and_clock` does.

        With `past`, a two-digit year takes the century that keeps it from the future.
        """
        return read_moments(self, key, zone, instants, past)
