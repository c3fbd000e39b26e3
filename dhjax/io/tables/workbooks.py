"""The worksheets of an xlsx workbook as rows of cells."""

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path

import openpyxl
from openpyxl.cell import ReadOnlyCell
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import column_index_from_string
from openpyxl.worksheet.worksheet import Worksheet

from dhjax.io.tables import limits, numerals
from dhjax.io.tables.blocks import trimmed
from dhjax.io.tables.sheets import Cell, Formula, Money, Percentage, Row, Sheet, as_cell, filled

_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_OpenRow = tuple[int, list[Cell]]  # whose cells can still be filled in


class Workbook:
    def __init__(self, path: Path, data: bytes) -> None:
        self.path, self.data = path, data
        with self._guarded(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_size(path, unpacked, "unpacked, ")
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
            Sheet(x.title, f"{self._label(x)} row", partial(self._rows, x), epoch=book.epoch)
            for x in book.worksheets
        ]

    def _label(self, sheet: Worksheet) -> str:
        return f"{self.path}, sheet {sheet.title!r},"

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

    @cached_property
    def _formulas(self) -> openpyxl.Workbook:
        """openpyxl gives values or formulas, so seeing both takes a second reading."""
        return openpyxl.load_workbook(io.BytesIO(self.data), read_only=True)

    def _rows(self, sheet: Worksheet) -> Iterator[Row]:
        with self._guarded():
            xml = self.reader.archive.read(self.parts[sheet.title])
        found = filled(_merged_down(self._cells(sheet, xml), xml))
        while True:
            with self._guarded():
                batch = list(itertools.islice(found, 100))
            if not batch:
                return
            yield from batch

    def _cells(self, sheet: Worksheet, xml: bytes) -> Iterator[_OpenRow]:
        views = [sheet, self._formulas[sheet.title]] if re.search(rb"[<:]f[ >]", xml) else [sheet]
        for view in views:
            # Some writers state a wrong size, which would cut the table short.
            view.reset_dimensions()
        width, gap = self._width(sheet, xml), None
        in_step = zip(*(view.iter_rows(max_col=width) for view in views), strict=True)
        for line, rows in enumerate(in_step, 1):
            if line > limits.SHEET_ROWS:
                raise limits.too_many(self._label(sheet), "rows", line - 1)
            # Rows that the file leaves out are all one object.
            if rows[0] is gap or all(cell.value is None for cell in rows[-1]):
                gap = rows[0]
                continue
            cells = trimmed([*map(self._cell, rows[0], rows[-1])])
            limits.require_width(f"{self._label(sheet)} row", line, len(cells))
            yield line, [*cells]

    def _width(self, sheet: Worksheet, xml: bytes) -> int | None:
        """Find the last column with a value, since formats alone may run thousands further."""
        if re.search(rb'[<:]c(?! r=")[ >]', xml):  # the file does not say where its cells are
            return None
        letters = set(re.findall(rb'c r="([A-Z]+)\d+"[^>]*(?<!/)>\s*<[^/]', xml))
        width = max((column_index_from_string(x.decode()) for x in letters), default=1)
        # A row past the limit of columns is named when it is reached.
        limits.require_shape(self._label(sheet), xml.count(b"</row>"), min(width, limits.COLUMNS))
        return width

    def _cell(self, stored: ReadOnlyCell, written: ReadOnlyCell) -> Cell:
        value = as_cell(stored.value)
        # A formula whose value is empty text has the type of text.
        unvalued = stored.value is None and stored.data_type == "n"
        if written.data_type == "f" and (unvalued or (self.uncalculated and value == 0)):
            return Formula(getattr(written.value, "text", written.value))
        return _as_shown(value, stored.number_format or "") if isinstance(value, float) else value


def _merged_down(rows: Iterable[_OpenRow], xml: bytes) -> Iterator[_OpenRow]:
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


def _as_shown(value: float, style: str) -> float:
    """Keep what a number's format says of it. A quoted or escaped percent sign does not scale."""
    if "%" in style and "%" in re.sub(r'"[^"]*"|\\.', "", style):
        return Percentage(value)
    # In [$¥-411], the dollar only opens the currency and its locale.
    if style != "General" and (sign := numerals.currency_sign(style.replace("[$", "["))):
        money = Money(value)
        money.sign = sign
        return money
    return value
