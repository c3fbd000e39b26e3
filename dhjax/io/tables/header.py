"""Find the table in a source: its separator or sheet, its header, and the rows that are data."""

import itertools
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from dhjax.io.hints import Hints, MissingHint, Notes, give, option
from dhjax.io.tables import limits, numerals
from dhjax.io.tables.blocks import Block, blocks_of, joined, trimmed
from dhjax.io.tables.body import Body, is_hashed
from dhjax.io.tables.files import file_sheets
from dhjax.io.tables.sheets import Cell, Row, Sheet, frame_sheet, text_of
from dhjax.io.tables.table import NO_HEADING, ON_REQUEST, Column, Table

_HEADER_SEARCH_ROWS = 50
_IGNORE = "ignore"
# A key that starts so keeps the cells of a column whose heading means nothing.
OTHER = "other "


class Heading(NamedTuple):
    """What a column means. Of two with one key, the lower rank is read."""

    key: str
    rank: int = 0
    unit: str | None = None


def by_spelling(synonyms: dict[str, str]) -> dict[str, Heading]:
    """Turn each key's spellings, the likelier first, into a heading for each spelling."""
    return {
        word: Heading(key, rank)
        for key, words in synonyms.items()
        for rank, word in enumerate(words.split())
    }


class Vocabulary(Protocol):
    """What one kind of table calls its columns. A module can be one."""

    def meaning(self, name: str) -> Heading | None: ...

    def in_context(
        self, names: list[Cell], meanings: list[Heading | None], below: list[list[Cell]]
    ) -> list[Heading | None]:
        """Revise the meanings by their neighbours, and by the first cells of each column."""

    def lacks(self, keys: Collection[str]) -> list[str]:
        """Name what a table of these columns would still need."""


class _Header(NamedTuple):
    sheet: Sheet
    first: int  # among the sheet's rows that are not empty
    end: int
    names: list[Cell]
    meanings: list[Heading | None]
    remarks: bool = False  # its last row is words that give no heading a unit

    @property
    def meant(self) -> dict[int, Heading]:
        return {index: heading for index, heading in enumerate(self.meanings) if heading}

    @property
    def keys(self) -> set[str]:
        return {heading.key for heading in self.meant.values()}


def read_table(
    source: Any,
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
    reader.require_renamed(label, header)
    if header.sheet.name and len(sheets) > 1:
        notes.assume(f"Only the sheet {header.sheet.name!r} holds a table", "sheet")
    if not header.end:
        notes.assume(f"With no header, the columns are {' and '.join(map(text_of, header.names))}")
    return _table(label, header, reader, notes)


def _table(label: str, header: _Header, reader: "_HeaderReader", notes: Notes) -> Table:
    sheet = header.sheet
    rows, passed = itertools.tee(sheet.rows())
    top = list(itertools.islice(_uncommented(rows), header.end))
    last = top[-1][0] if top else 0
    comments = [
        x for _, x in itertools.takewhile(lambda row: row[0] < last, passed) if is_hashed(x)
    ]
    del passed  # or it would hold every row
    under = joined(label, sheet.blocks(last) if sheet.blocks else blocks_of(rows))
    keys = [
        x.key if x and not x.key.startswith((_IGNORE, OTHER)) else None for x in header.meanings
    ]
    body = Body(under, {trimmed(cells) for _, cells in top}, keys, reader.lacks_of, notes)
    if not body.data.lines:
        raise ValueError(f"{label} has a header but no rows")
    asides = comments + body.asides
    if header.remarks:
        asides.append(top[-1][1])
        body.left_out["remarks under the headings"] = (last,)
    limits.require_shape(label, len(body.data.lines), len(header.names))
    _require_aligned(header, body.data, last)
    columns, unknown, unread = _columns(header, body.data)
    return Table(
        source=label,
        place=sheet.place,
        lines=body.data.lines,
        columns=columns,
        unknown=unknown,
        title=[[*cells] for _, cells in top[: header.first]],
        hints=reader.hints,
        notes=notes,
        left_out=body.left_out,
        unread=unread,
        footnotes=[" ".join(map(text_of, cells)).strip() for cells in asides],
        rows_found=len(under.lines) + header.remarks,
        separator=sheet.separator,
        epoch=sheet.epoch,
    )


def _uncommented(rows: Iterable[Row]) -> Iterator[Row]:
    """Skip comments, in the search for a header. `# 1` with more cells may be a row's name."""
    for line, cells in rows:
        if not is_hashed(cells) or (cells[1:] and re.fullmatch(r"# +\d+", text_of(cells[0]))):
            yield line, cells


class _HeaderReader:
    def __init__(
        self, vocabulary: Vocabulary, hints: Hints, headless: Callable[[list[Cell]], list[str]]
    ) -> None:
        self.vocabulary, self.hints, self.headless = vocabulary, hints, headless
        self.supplied = set() if hints.expiry is None else {"expiry"}
        self.renamed: dict[str, Heading] = {}
        for name, word in (hints.columns or {}).items():
            heading = Heading(_IGNORE) if word == _IGNORE else vocabulary.meaning(str(word))
            if heading is None:
                raise ValueError(f"columns gives {name!r} the meaning {word!r}, which is not known")
            self.renamed[_folded(name)] = heading._replace(rank=-1)

    def meaning(self, name: Cell) -> Heading | None:
        text = text_of(name)
        if len(text) > 80:
            return None
        return self.renamed.get(_folded(text)) or self.vocabulary.meaning(text)

    def lacks(self, header: _Header) -> list[str]:
        return self.lacks_of(header.keys)

    def lacks_of(self, keys: set[str]) -> list[str]:
        return self.vocabulary.lacks(keys | self.supplied)

    def require_renamed(self, label: str, header: _Header) -> None:
        if absent := self.renamed.keys() - map(_folded, header.names):
            raise ValueError(f"{label} has no column {min(absent)!r} to rename")

    def choose(self, label: str, sheets: list[Sheet]) -> _Header:
        best: list[_Header] = []
        for sheet in sheets:
            try:
                top = itertools.islice(_uncommented(sheet.rows()), _HEADER_SEARCH_ROWS + 9)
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
        whole = [header.sheet.name for header in best if not self.lacks(header)]
        if len(whole) > 1 and all(whole):
            names = ", ".join(map(repr, whole))
            raise MissingHint(f"{label} has tables on sheets {names}: {give('sheet')}", ["sheet"])
        header = max(best, key=self._merit)
        if lacking := self.lacks(header):
            seen = ", ".join(repr(text_of(name)[:30]) for name in header.names[:25] if name != "")
            raise MissingHint(
                f"{label}: found no column named {', or '.join(lacking)}; the likeliest header is "
                f"{seen}. To say what a heading means, give {option('columns')}",
                ["columns"],
            )
        return header

    def _merit(self, header: _Header) -> tuple[int, int, bool]:
        return -len(self.lacks(header)), len(header.keys), len(header.names) > 1

    def _best_in(self, sheet: Sheet, rows: list[list[Cell]]) -> list[_Header]:
        """Return the first header that lacks nothing, on one row or two, or else the closest."""
        tried: list[_Header] = []
        for index in range(min(len(rows), _HEADER_SEARCH_ROWS)):
            here = [self._header(sheet, rows, index, index + 1)]
            for first in (index - 1, index):
                if 0 <= first < len(rows) - 1 and _can_join(rows[first], rows[first + 1]):
                    both, lower = (
                        self._header(sheet, rows, n, first + 2) for n in (first, first + 1)
                    )
                    # An upper row that changes no meaning is a title, with perhaps a date or pair.
                    here.append(lower if lower.meant == both.meant else both)
            tried += here
            if not all(self.lacks(header) for header in here):
                break
        else:
            if rows and (names := self.headless(rows[0])):
                tried.append(_Header(sheet, 0, 0, [*names], [*map(self.meaning, names)]))
        return [max(tried, key=self._merit)] if tried else []

    def _header(self, sheet: Sheet, rows: list[list[Cell]], first: int, end: int) -> _Header:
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
        return _Header(sheet, first, end, names, meanings, remarks)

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
            if name == "":
                names.append(label)
            else:
                names.append(both if self.meaning(both) else name)
        return names[::step]


def _folded(name: Cell) -> str:
    return " ".join(text_of(name if isinstance(name, float) else str(name)).lower().split())


def _is_words(cells: list[Cell]) -> bool:
    return not any(map(numerals.is_number, cells))


def _can_join(upper: list[Cell], lower: list[Cell]) -> bool:
    """Tell a header's upper row from a title, which holds values: a number, or `label: value`."""
    labelled = any(re.search(r": *\S", text_of(cell)) for cell in upper)
    return _is_words(upper) and _is_words(lower) and not labelled


def _require_aligned(header: _Header, rows: Block, start: int) -> None:
    """Refuse what would shift values into the wrong columns, or hide rows in one cell."""
    pairs = zip(header.names, header.meanings, strict=True)
    width = max(index for index, pair in enumerate(pairs) if pair != ("", None)) + 1
    place, separator = header.sheet.place, header.sheet.separator
    # An unquoted decimal comma gives a row more cells.
    if any(column.count("") < len(column) for column in rows.columns[width:]):
        line = next(line for n, line in enumerate(rows.lines) if len(rows.row(n)) > width)
        raise ValueError(f"{place} {line}: more cells than the header's {width}")
    if not separator or rows.lines[-1] - start == len(rows.lines):
        return
    for index in np.flatnonzero(np.diff([start, *rows.lines]) > 1).tolist():
        inner = [x.split(separator) for cell in rows.row(index) for x in str(cell).split("\n")[1:]]
        if any(len(cells) >= width and any(map(numerals.is_number, cells)) for cells in inner):
            raise ValueError(
                f"{place} {rows.lines[index] - len(inner)}: a quotation mark opens a cell that "
                "takes in the rows below it; close or remove the mark"
            )


def _columns(header: _Header, rows: Block) -> tuple[dict[str, Column], list[str], dict[str, str]]:
    """Return the columns by key, the unknown headings, and the others' names with the reason."""
    candidates: dict[str, list[tuple[Heading, Column]]] = {}
    unknown, unread = [], {}
    for index, (name, heading) in enumerate(zip(header.names, header.meanings, strict=True)):
        if heading is None and name != "":
            unknown.append(text_of(name))
        elif heading is None:
            if any(cell != "" for cell in rows.column(index)):
                unread[f"column {index + 1}"] = NO_HEADING
        elif heading.key == _IGNORE:
            unread[text_of(name)] = ON_REQUEST
        else:
            cells = rows.column(index)
            candidates.setdefault(heading.key, []).append(
                (heading, Column(name, cells, heading.unit))
            )
    columns = {}
    for key, found in candidates.items():
        (heading, column), *others = sorted(found, key=lambda pair: pair[0].rank)
        rivals = tuple(text_of(other.name) for _, other in others)
        tied = any(other.rank == heading.rank for other, _ in others)
        columns[key] = column._replace(rivals=rivals, tied=tied)
    return columns, unknown, unread
