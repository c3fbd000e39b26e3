"""A column of numbers, whose decimal mark the whole table may have to decide."""

import contextlib
import itertools
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, cast

import numpy as np

from dhjax.io.tables import numerals
from dhjax.io.tables.blocks import condensed
from dhjax.io.tables.sheets import Cell, text_of

if TYPE_CHECKING:
    from dhjax.io.tables.table import Table

_MARKS = {"point": ".", "comma": ","}
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_numbers(table: "Table", key: str, gaps: bool) -> np.ndarray:
    if (values := _plain_numbers(table, key, gaps)) is not None:
        return values
    mark = _decimal_mark(table, key)

    def parse(cell: Cell) -> float | None:
        return np.nan if gaps and numerals.is_missing(cell) else numerals.parse_number(cell, mark)

    what = "a number" if mark == "." else "a number with a decimal comma"
    return table.mapped(key, parse, what).astype(float)


def _plain_numbers(table: "Table", key: str, gaps: bool) -> np.ndarray | None:
    """Take the short way if every cell is a bare number that only one mark can explain."""
    cells = table.column(key).cells
    if not table.separator and all(isinstance(cell, float) for cell in cells):
        return np.array(cells, float)
    cells, index = condensed(cells)
    holes = np.zeros(len(cells), bool)
    if gaps and not numerals.GAPS.isdisjoint(cells):
        holes = np.fromiter(map(numerals.GAPS.__contains__, cells), bool, len(cells))
        cells = list(itertools.compress(cells, (~holes).tolist()))
    with contextlib.suppress(TypeError, ValueError):
        texts = cast(list[str], cells)  # or else joining them raises
        text = " ".join(texts)
        mark = _MARKS.get(table.hints.decimal or "", "," if "," in text else ".")
        if text.encode().translate(None, f"0123456789{mark}eE+- ".encode()):
            return None
        if mark not in text or any(mark in x and not _MAYBE_GROUPED.fullmatch(x) for x in texts):
            values = np.full(len(holes), np.nan)
            with_points = texts if mark == "." else [x.replace(",", ".") for x in texts]
            values[~holes] = np.array(with_points, float)
            return values[index]
    return None


def _decimal_mark(table: "Table", key: str) -> str:
    if table.hints.decimal:
        return _MARKS[table.hints.decimal]
    cells = table.cells(key)
    distinct = dict.fromkeys(cells)
    shown = numerals.marks_shown(distinct)
    if len(shown) == 2:
        first, second = shown.values()
        raise table.error(cells.index(second), key, f"{{}} and {first} differ in decimal mark")
    ambiguous = [text_of(cell) for cell in distinct if numerals.is_ambiguous(cell)]
    marks = list(shown or (numerals.marks_shown(table.distinct_cells()) if ambiguous else "."))
    if not ambiguous:
        return marks[0]

    def sizes(group: Iterable[Cell], mark: str) -> list[float]:
        return [abs(numerals.parse_number(cell, mark) or 0) for cell in group]

    certain = max(sizes(distinct.keys() - set(ambiguous), (marks or ["."])[0]), default=0)
    small = certain < 100 or table.literal
    if small and len(marks) != 1 and not _may_group(table, ambiguous):
        return "."
    if len(marks) == 1:
        # Read as thousands, a mistyped mark would dwarf the rest of its column.
        ambiguous = [cell for cell in ambiguous if marks[0] not in cell]
        if not ambiguous or not shown or min(sizes(ambiguous, marks[0])) < 100 * certain:
            return marks[0]
    raise table.error(cells.index(ambiguous[0]), key, "{} may be in thousands or not", "decimal")


def _may_group(table: "Table", ambiguous: list[str]) -> bool:
    """Say whether anything hints that the mark in these cells, as in 1.500, parts thousands."""
    if table.separator == ";" or any("," in cell for cell in ambiguous):
        return True
    first = [text_of(column.cells[0]) for column in table.columns.values()]
    dotted = any(re.match(r"\d\d?\.\d\d?\.\d\d", cell) for cell in first)
    if table.separator == ",":  # a decimal point is usual here, so it takes two hints
        return dotted and all(cell.endswith("00") for cell in ambiguous)
    return dotted or all(".000" in cell for cell in ambiguous)
