"""The worksheets of an xlsx workbook as rows of cells."""

import contextlib
import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import column_index_from_string

from dhjax.io.tables import limits
from dhjax.io.tables.sheets import (
    Cell,
    Formula,
    Percentage,
    Row,
    Sheet,
    as_cell,
    filled,
    require_size,
)

_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_GAP = (EMPTY_CELL,) * 128


def worksheets(path: Path, data: bytes) -> list[Sheet]:
    return _Workbook(path, data).sheets()


class _Workbook:
    def __init__(self, path: Path, data: bytes) -> None:
        self.path, self.data = path, data
        with self._guarded(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_size(path, unpacked, "unpacked, ")
        with self._guarded():
            self.reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
            self.reader.read()
            index = self.reader.archive.read(self.reader.parser.workbook_part_name)
            self.parts = {x.name: link.target for x, link in self.reader.parser.find_sheets()}
        if _STRICT in index:
            raise ValueError(
                f"{path} is a Strict Open XML workbook; save it as an Excel Workbook (xlsx) or CSV"
            )
        # XlsxWriter stores 0 for every formula, and asks that they be calculated on opening.
        self.uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', index))

    def sheets(self) -> list[Sheet]:
        book = self.reader.wb
        return [
            Sheet(x.title, self._place(x), functools.partial(self._rows, x), epoch=book.epoch)
            for x in book.worksheets
        ]

    def _place(self, sheet: Any) -> str:
        return f"{self.path}, sheet {sheet.title!r}, row"

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """openpyxl warns of styles and extensions that it drops, and fails in many ways."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except limits.TooLarge:
            raise
        except Exception as error:
            problem = f"is not a text file or a sound xlsx workbook ({error})"
            raise ValueError(f"{self.path} {problem}") from None

    @functools.cached_property
    def _formulas(self) -> Any:
        """openpyxl gives values or formulas, so seeing both takes a second reading."""
        return openpyxl.load_workbook(io.BytesIO(self.data), read_only=True)

    def _rows(self, sheet: Any) -> Iterator[Row]:
        with self._guarded():
            xml = self.reader.archive.read(self.parts[sheet.title])
        found = filled(_merged_down(self._cells(sheet, xml), xml))
        while True:
            with self._guarded():
                batch = list(itertools.islice(found, 100))
            if not batch:
                return
            yield from batch

    def _cells(self, sheet: Any, xml: bytes) -> Iterator[tuple[int, list[Cell]]]:
        views = [sheet, self._formulas[sheet.title]] if re.search(rb"[<:]f[ >]", xml) else [sheet]
        for view in views:
            # Some writers state a wrong size, which would cut the table short.
            view.reset_dimensions()
        place = self._place(sheet)
        for line, rows in enumerate(zip(*(x.iter_rows() for x in views), strict=True), 1):
            if line > limits.SHEET_ROWS:
                raise limits.too_many(f"{self.path}, sheet {sheet.title!r},", "rows", line - 1)
            if not rows[0]:
                continue
            row = _trimmed(rows[-1])
            limits.require_width(place, line, len(row))
            yield line, [*map(self._cell, rows[0], row)]

    def _cell(self, stored: Any, written: Any) -> Cell:
        value = as_cell(stored.value)
        # A formula whose value is empty text has the type of text.
        unvalued = stored.value is None and stored.data_type == "n"
        if written.data_type == "f" and (unvalued or (self.uncalculated and value == 0)):
            return Formula(getattr(written.value, "text", written.value))
        return Percentage(value) if isinstance(value, float) and _in_percent(stored) else value


def _trimmed(row: Sequence[Any]) -> Sequence[Any]:
    """Cut the empty cells from a row's end. One that is only formatted may be thousands away."""
    end = len(row)
    while end and row[end - 1].value is None:
        end -= 1
        # Places that the file leaves out hold one shared object, and can be passed many at a time.
        with contextlib.suppress(AttributeError):  # from comparing a real cell with it
            while end > len(_GAP) and row[end - len(_GAP) : end] == _GAP:
                end -= len(_GAP)
    return row[:end]


def _merged_down(
    rows: Iterable[tuple[int, list[Cell]]], xml: bytes
) -> Iterator[tuple[int, list[Cell]]]:
    """Repeat a cell that is merged down a column. openpyxl's fast reader does not list those."""
    starts: dict[int, list[tuple[int, int]]] = {}
    for column, first, last in re.findall(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"', xml):
        place = column_index_from_string(column.decode()) - 1
        starts.setdefault(int(first), []).append((place, int(last)))
    running: dict[int, tuple[int, Cell]] = {}
    for line, cells in rows:
        for place, (last, cell) in running.items():
            if line <= last and cells:
                cells += [""] * (place + 1 - len(cells))
                cells[place] = cell
        running |= {n: (last, cells[n]) for n, last in starts.get(line, ()) if n < len(cells)}
        yield line, cells


def _in_percent(cell: Any) -> bool:
    """Say whether the format scales by 100; a quoted or escaped percent sign does not."""
    style = cell.number_format or ""
    return "%" in style and "%" in re.sub(r'"[^"]*"|\\.', "", style)
