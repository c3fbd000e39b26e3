"""Find the table in a source: its separator or sheet, its header, and the rows that are data."""

import itertools
import os
import re
from collections.abc import Callable
from pathlib import Path

from dhjax.io.hints import Hints, MissingHint, Notes, needs, option
from dhjax.io.tables import limits, numerals
from dhjax.io.tables.assembly import table_under, uncommented
from dhjax.io.tables.files import file_sheets
from dhjax.io.tables.sheets import NO_VALUE, Cell, Formula, Sheet, TableSource, frame_sheet, text_of
from dhjax.io.tables.table import Table
from dhjax.io.tables.vocabulary import IGNORE, Header, Heading, Vocabulary

_HEADER_SEARCH_ROWS = 50
_HEADER_SEARCH_CELLS = 3 * limits.COLUMNS


def read_table(
    source: TableSource,
    vocabulary: Vocabulary,
    hints: Hints,
    notes: Notes,
    headless: Callable[[list[Cell]], list[str]] = lambda cells: [],
) -> Table:
    """Read the first table, in a file or a pandas object, that has the columns it needs.

    If the first row can be data with no header above it, `headless` names its columns.
    """
    if isinstance(source, str | os.PathLike):
        label, sheets = str(source), file_sheets(Path(source))
    elif hasattr(source, "iloc"):
        label, sheets = "the data frame", [frame_sheet(source)]
    else:
        raise TypeError(f"expected a path or a pandas DataFrame, got {type(source).__name__}")
    if hints.sheet is not None:
        names = ", ".join(repr(sheet.name) for sheet in sheets if sheet.name) or "none"
        sheets = [sheet for sheet in sheets if sheet.name.lower() == str(hints.sheet).lower()]
        if not sheets:
            raise ValueError(f"{label} has no sheet {hints.sheet!r}; it has {names}")
    reader = _HeaderReader(vocabulary, hints, headless)
    header = reader.choose(label, sheets)
    if absent := reader.renamed.keys() - map(_folded, header.names):
        raise ValueError(f"{label} has no column {min(absent)!r} to rename")
    if header.sheet.name and len(sheets) > 1:
        notes.assume(f"Only the sheet {header.sheet.name!r} holds a table", "sheet")
    if not header.end:
        notes.assume(f"With no header, the columns are {' and '.join(map(text_of, header.names))}")
    return table_under(label, header, reader.lacks, hints, notes)


class _HeaderReader:
    def __init__(
        self, vocabulary: Vocabulary, hints: Hints, headless: Callable[[list[Cell]], list[str]]
    ) -> None:
        self.vocabulary, self.headless = vocabulary, headless
        self.supplied = set() if hints.expiry is None else {"expiry"}
        self.renamed: dict[str, Heading] = {}
        for name, word in (hints.columns or {}).items():
            heading = Heading(IGNORE) if word == IGNORE else vocabulary.meaning(str(word))
            if heading is None:
                raise ValueError(f"columns gives {name!r} the meaning {word!r}, which is not known")
            self.renamed[_folded(name)] = heading._replace(rank=-1)

    def meaning(self, name: Cell) -> Heading | None:
        text = text_of(name)
        if len(text) > 80:
            return None
        return self.renamed.get(_folded(text)) or self.vocabulary.meaning(text)

    def lacks(self, keys: set[str]) -> list[str]:
        return self.vocabulary.lacks(keys | self.supplied)

    def choose(self, label: str, sheets: list[Sheet]) -> Header:
        best: list[Header] = []
        for sheet in sheets:
            try:
                top = itertools.islice(uncommented(sheet.rows()), _HEADER_SEARCH_ROWS + 9)
                rows = [[*cells] for _, cells in top]
            except limits.TooLarge:
                raise
            except ValueError:
                # Under a wrong separator, a quotation mark can seem never to close.
                if sheet.name or (sheet is sheets[-1] and not best):
                    raise
                continue
            # One column is no table, so only its first row is worth a look, for the message.
            best += self._best_in(sheet, rows if any(row[1:] for row in rows) else rows[:1])
        if not best:
            raise ValueError(f"{label} is empty")
        whole = [header.sheet.name for header in best if not self.lacks(header.keys)]
        if len(whole) > 1 and all(whole):
            names = ", ".join(map(repr, whole))
            raise needs("sheet", f"{label} has tables on sheets {names}")
        header = max(best, key=self._merit)
        if lacking := self.lacks(header.keys):
            seen = ", ".join(repr(text_of(name)[:30]) for name in header.names[:25] if name != "")
            raise MissingHint(
                f"{label}: found no column named {', or '.join(lacking)}; the likeliest header is "
                f"{seen}. To say what a heading means, give {option('columns')}"
                + _formula_in(header.sheet),
                ["columns"],
            )
        return header

    def _merit(self, header: Header) -> tuple[int, int, bool]:
        return -len(self.lacks(header.keys)), len(header.keys), len(header.names) > 1

    def _best_in(self, sheet: Sheet, rows: list[list[Cell]]) -> list[Header]:
        """Return the first header that lacks nothing, on one row or two, or else the closest."""
        tried: list[Header] = []
        sizes = itertools.accumulate(len(row) - row.count("") for row in rows[:_HEADER_SEARCH_ROWS])
        for index in range(sum(size <= _HEADER_SEARCH_CELLS for size in sizes)):
            here = [self._header(sheet, rows, index, index + 1)]
            for first in (index - 1, index):
                if 0 <= first < len(rows) - 1 and _can_join(rows[first], rows[first + 1]):
                    both = self._header(sheet, rows, first, first + 2)
                    lower = self._header(sheet, rows, first + 1, first + 2)
                    # An upper row that changes no meaning is a title, with perhaps a date or pair.
                    here.append(lower if lower.meant == both.meant else both)
            tried += here
            if not all(self.lacks(header.keys) for header in here):
                break
        else:
            if rows and (names := self.headless(rows[0])):
                tried.append(Header(sheet, 0, 0, [*names], [*map(self.meaning, names)]))
        return [max(tried, key=self._merit)] if tried else []

    def _header(self, sheet: Sheet, rows: list[list[Cell]], first: int, end: int) -> Header:
        names = rows[first] if end == first + 1 else self._joined(rows[first], rows[first + 1])
        remarks = False
        if [text_of(row[0]) for row in rows[end : end + 2]] == ["Ticker", "Date"]:
            # yfinance saves three rows: fields, tickers, and the name of the index.
            tickers = rows[end][1:]
            if len(set(tickers)) > 1:
                names = ["", *(f"{a} {b}" for a, b in zip(names[1:], tickers, strict=False))]
            names, end = ["Date", *names[1:]], end + 2
        elif end + 1 < len(rows) and self._is_units(rows[end]):
            pairs = list(itertools.zip_longest(names, rows[end], fillvalue=""))
            names, end = [self._with_unit(name, unit) for name, unit in pairs], end + 1
            remarks = names == [name for name, _ in pairs]
        table = list(itertools.zip_longest(names, *rows[end : end + 5], fillvalue=""))
        names, below = [column[0] for column in table], [list(column[1:]) for column in table]
        meanings = self.vocabulary.in_context(names, [*map(self.meaning, names)], below)
        return Header(sheet, first, end, names, meanings, remarks)

    def _is_units(self, cells: list[Cell]) -> bool:
        """Say whether a row has no digit, no mark of a failed value, and no column's name."""
        values = (re.search(r"(?i)\d|#|^(n/?a|nan|null)$", text_of(cell)) for cell in cells)
        return not any(values) and all(x.unit for x in map(self.meaning, cells) if x)

    def _with_unit(self, name: Cell, unit: Cell) -> Cell:
        heading = self.meaning(both := f"{text_of(name)} {unit}")
        return both if heading and heading.unit and not self.renamed.get(_folded(name)) else name

    def _joined(self, upper: list[Cell], lower: list[Cell]) -> list[Cell]:
        """Put each name in its group, whose label stands over the first column or the last."""
        pairs = list(itertools.zip_longest(upper, lower, fillvalue=""))
        grouped = [label for label, name in pairs if name != "" and lower.count(name) > 1]
        step = -1 if grouped and grouped[0] == "" and grouped[-1] != "" else 1
        names: list[Cell] = []
        group: Cell = ""
        for label, name in pairs[::step]:
            group = group if label == "" else label
            both = f"{text_of(group)} {text_of(name)}".strip()
            names.append(label if name == "" else both if self.meaning(both) else name)
        return names[::step]


def _formula_in(sheet: Sheet) -> str:
    """Name a formula with no value, which may be why a heading or a grid was not recognised."""
    rows = itertools.islice(sheet.rows(), _HEADER_SEARCH_ROWS)
    found = ((line, x) for line, cells in rows for x in cells if isinstance(x, Formula))
    return next((f". In row {line} is {NO_VALUE.format(x[:40])}" for line, x in found), "")


def _folded(name: Cell) -> str:
    return " ".join(text_of(name if isinstance(name, float) else str(name)).lower().split())


def _can_join(upper: list[Cell], lower: list[Cell]) -> bool:
    """Tell a header's upper row from a title, which holds values: a number, or `label: value`."""
    labelled = any(re.search(r": *\S", text_of(cell)) for cell in upper)
    return not (labelled or any(map(numerals.is_number, upper + lower)))
