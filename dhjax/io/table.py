"""Delimited text, as spreadsheets and people save it, read into named columns of numbers."""

import codecs
import csv
import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_SEPARATORS = ",;\t|"
_HEADER_SEARCH_ROWS = 50
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")


@dataclass(frozen=True)
class Table:
    """The cells under each heading, with the file's line number for each row."""

    source: str
    columns: dict[str, list[str]]
    lines: list[int]

    def error(self, row: int, problem: str) -> ValueError:
        """Return an error that points at a row."""
        return ValueError(f"{self.source}, line {self.lines[row]}: {problem}")

    def numbers(self, names: Collection[str]) -> dict[str, np.ndarray]:
        """Parse columns that share one decimal mark. A percent sign divides by 100."""
        cells = [cell for name in names for cell in self.columns[name]]
        # 1,234 could be either kind of comma, so it is accepted only beside one that cannot.
        decimal_comma = not any("." in cell for cell in cells) and any(
            "," in cell and not _GROUPED_THOUSANDS.fullmatch(cell) for cell in cells
        )
        rows = range(len(self.lines))
        return {
            name: np.array([self._number(name, row, decimal_comma) for row in rows])
            for name in names
        }

    def _number(self, name: str, row: int, decimal_comma: bool) -> float:
        cell = self.columns[name][row]
        digits = cell.removesuffix("%").rstrip().replace("\N{MINUS SIGN}", "-")
        if decimal_comma:
            digits = digits.replace(",", ".")
        if _NUMBER.fullmatch(digits):
            return float(digits) / (100 if cell.endswith("%") else 1)
        if not cell:
            raise self.error(row, f"{name} is empty")
        advice = "; use one decimal mark and no thousands separators" if "," in cell else ""
        raise self.error(row, f"{name} is {cell[:40]!r}, not a number{advice}")


def read_table(path: Path, required: Collection[str]) -> Table:
    """Read the table whose header is the first row to name every required column.

    Headings are lower-cased, with spaces and hyphens as underscores. Rows above the header, empty
    rows and lines that start with `# ` are skipped.
    """
    text = _decode(path)
    closest: list[str] = []
    for separator in _SEPARATORS:
        rows = _rows(path, text, separator)
        for index, (_, cells) in enumerate(rows[:_HEADER_SEARCH_ROWS]):
            names = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
            if set(required) <= set(names):
                return _table(str(path), names, rows[index + 1 :])
            closest = max(closest, names, key=lambda row: len(set(required) & set(row)))
    missing = [name for name in required if name not in closest]
    raise ValueError(
        f"{path}: found no column named {' or '.join(missing)}; "
        f"the header must name {', '.join(required)}"
    )


def _decode(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file; save it as CSV")
    if not text.strip():
        raise ValueError(f"{path} is empty")
    return text.removesuffix("\x1a")


def _rows(path: Path, text: str, separator: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}") from None
    # The space tells a comment from a spreadsheet's error, such as #N/A.
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("# ")]


def _table(source: str, names: list[str], rows: list[tuple[int, list[str]]]) -> Table:
    if not rows:
        raise ValueError(f"{source} has a header but no rows")
    for name in filter(None, names):
        if names.count(name) > 1:
            raise ValueError(f"{source} has two columns named {name}")
    width = max(index for index, name in enumerate(names) if name) + 1
    for line, cells in rows:
        # An unquoted decimal comma would otherwise shift values into the wrong columns.
        if any(cells[width:]):
            raise ValueError(f"{source}, line {line}: more cells than the header's {width}")
    columns = {
        name: [cells[index] if index < len(cells) else "" for _, cells in rows]
        for index, name in enumerate(names)
        if name
    }
    return Table(source, columns, [line for line, _ in rows])
