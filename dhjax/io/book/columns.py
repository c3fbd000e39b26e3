"""The columns of terms that only some products have, and which of their cells have been read."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dhjax.io.book import units, words
from dhjax.io.book.headings import keys_of, question
from dhjax.io.tables import OTHER, Cell, Table, numerals, text_of
from dhjax.pricing.book.products import named
from dhjax.pricing.book.trades import Trade

_TWO_NUMBERS = re.compile(r"([\d.,' ]*\d ?%?) ?[/\u2013-] ?(\d[\d.,' ]*%?)")
_NO_BOUND = ("inf", "infinity", "unlimited", "uncapped", "no cap", "no floor")
# Any trade may have these, and `check_other_columns` judges what they say.
_OF_ANY_TRADE = ("trade_date", "price", "reference_level", "exercise", "frequency")
_PLAIN_KINDS = ("call", "put", "variance_swap", "volatility_swap")
_UNKNOWN_TERM = re.compile(r"freq|\b(window|first exercise|lock ?out|coupon|weights)\b")


class Stated(NamedTuple):
    """A number, and the column that it is in. A percentage is a share: 0.8 for 80%."""

    value: float
    key: str
    is_share: bool
    unit: units.Unit


class Terms:
    """A table's columns by term, such as `barrier`. Several columns may hold one term.

    The table keeps them among its other columns, so that a cell which no product takes is
    judged as any unknown one is.
    """

    def __init__(self, table: Table) -> None:
        self.table, self._taken = table, dict[str, set[int]]()
        self._keys: dict[str, list[str]] = {}
        for key in table.keys(OTHER):
            if not (term := key.split()[-1]).isdigit():
                self._keys.setdefault(term, []).append(key)
        for term, keys in (("strike", table.having("strike")), ("barrier", self.keys("barrier"))):
            for key in keys[:1]:
                self._split_pairs(key, f"second_{term}")

    def _split_pairs(self, key: str, term: str) -> None:
        """Move the second of two numbers in a cell, as in `95/105`, to a column of its own."""
        column = self.table.columns[key]
        pairs = [_TWO_NUMBERS.fullmatch(text_of(cell)) for cell in column.cells]
        if any(pairs):
            firsts = [x[1].strip() if x else y for x, y in zip(pairs, column.cells, strict=True)]
            self.table.columns[key] = column._replace(cells=firsts)
            self._keys.setdefault(term, []).append(key := f"{OTHER} 0 {term}")
            self.table.columns[key] = column._replace(cells=[x[2] if x else "" for x in pairs])

    def keys(self, *terms: str) -> list[str]:
        return [key for term in terms for key in self._keys.get(term, ())]

    def cells(self, row: int, *terms: str) -> dict[str, Cell]:
        """Look at a row's cells that are not empty."""
        found = {key: self.table.cells(key)[row] for key in self.keys(*terms)}
        return {key: cell for key, cell in found.items() if not numerals.is_missing(cell)}

    def take(self, row: int, key: str) -> None:
        if key not in self._taken:
            self.table.column(key)
        self._taken.setdefault(key, set()).add(row)

    def numbers(self, term: str, wanted: Sequence[bool], zero: bool = False) -> list[Stated | None]:
        """Read a term of the wanted rows. Unless `zero` is a value, it stands for none."""
        found: list[Stated | None] = [None] * len(self.table)
        for key in self.keys(term):
            cells = self.table.cells(key)
            rows = [row for row, cell in enumerate(cells) if wanted[row] and cell != ""]
            is_number = np.zeros(len(cells), bool)
            is_number[rows] = [not _is_word_for_no_level(term, cells[row]) for row in rows]
            amounts = units.amounts(self.table, key, is_number, units.PERCENT)
            for row in rows:
                self.take(row, key)
                value, unit = amounts[row]
                if value != value or not (value or zero):
                    continue
                is_share = bool(unit.words & units.PERCENT)
                if is_share and not numerals.has_percent_sign(cells[row]):
                    value = units.tidy(value / 100)
                if (other := found[row]) and other.value != value:
                    raise self.disagreement(row, key, other.key)
                found[row] = Stated(value, key, is_share, unit)
        return found

    def prices(
        self, term: str, wanted: Sequence[bool], references: Sequence[Stated | None]
    ) -> list[Stated | None]:
        """Read a term that is a price, or a percentage of the row's reference level."""
        found = self.numbers(term, wanted)
        for row, level in enumerate(found):
            if level and level.value < 0:
                raise self.table.error(row, level.key, "must be positive, got {}")
            if level and level.is_share:
                if not (reference := references[row]):
                    problem = "is '{}', a percentage, but the row has no reference_level for it"
                    raise question(self.table, row, level.key, problem)
                found[row] = level._replace(value=units.tidy(level.value * reference.value))
        return found

    def days(self, term: str, wanted: Sequence[bool]) -> list[dt.date | None]:
        found: list[dt.date | None] = [None] * len(self.table)
        for key in self.keys(term):
            cells = self.table.cells(key)
            given = np.array(wanted) & [not words.is_no_date(cell) for cell in cells]
            for row, day in enumerate(given_days(self.table, key, given)):
                if day and found[row] not in (None, day):
                    raise self.disagreement(row, key, self.keys(term)[0])
                if day:
                    found[row] = day
                    self.take(row, key)
        return found

    def disagreement(self, row: int, key: str, other: str) -> ValueError:
        problem = f"is '{{}}', which does not agree with {self.table.name(other)!r}"
        return question(self.table, row, key, problem)

    def left_over(self, trades: list[Trade]) -> Table:
        """Refuse a term that its row's product lacks. Return the table without what was read."""
        table = self.table
        for key in keys_of(table, OTHER):
            term, taken = key.split()[-1], self._taken.get(key, set())
            is_term = not (term.isdigit() or term in _OF_ANY_TRADE)
            if not (is_term or taken or _UNKNOWN_TERM.search(words.words_of(table.name(key)))):
                continue
            cells = ["" if row in taken else x for row, x in enumerate(table.cells(key))]
            for row, (cell, trade) in enumerate(zip(cells, trades, strict=True)):
                if not (cell == "" or words.says(cell, " ".join(_NO_BOUND))):
                    _refuse_unread(table, row, key, trade, is_term)
            if is_term and all(cell == "" for cell in cells):
                table.used.add(key)
            table = table.with_cells(key, cells)
        for key in self.keys(*_OF_ANY_TRADE):
            if all(cell == "" for cell in table.cells(key)):
                table.used.add(key)
        return table


def given_days(table: Table, key: str, given: np.ndarray) -> list[dt.date | None]:
    """Return a column's dates in the given rows, and None in the rest."""
    if not given.any():
        return [None] * len(table)
    # Every row stays, since any of its dates may show whether the day or the month comes first.
    rows = np.where(given, np.arange(len(table)), given.argmax()).tolist()
    filled = table.with_cells(key, [table.cells(key)[row] for row in rows])
    days = replace(filled, lines=[table.lines[row] for row in rows]).moments(key).day.tolist()
    return [day if it else None for day, it in zip(days, given, strict=True)]


def _is_word_for_no_level(term: str, cell: Cell) -> bool:
    if term in ("barrier", "knock_in", "knock_out"):  # the heading may be that of a flag
        return words.is_flag(cell)
    return term.endswith(("lower", "upper", "floor", "cap")) and words.words_of(cell) in _NO_BOUND


def _refuse_unread(table: Table, row: int, key: str, trade: Trade, is_term: bool) -> None:
    cell, what = table.cells(key)[row], named(trade.kind).replace("_", " ")
    if trade.kind in _PLAIN_KINDS:
        # Words may be a label that shares a term's heading, as "High" does under "Touch".
        if is_term and (words.is_yes(cell) or re.search(r"\d", text_of(cell))):
            problem = f"is '{{}}', which {what} does not have. Name the product in full, such as "
            example = "'corridor variance swap'" if trade.is_swap else "'down-and-out put'"
            raise question(table, row, key, problem + example)
    elif is_term or (
        (trade.has_barrier or trade.dates or trade.frequency or trade.kind.startswith("american"))
        and _UNKNOWN_TERM.search(words.words_of(table.name(key)))
    ):
        raise question(table, row, key, f"is '{{}}', which is not a known term of {what}")
