"""A file, opened by what it holds, and text as rows of cells."""

import csv
import functools
import re
from collections.abc import Iterator
from pathlib import Path

from dhjax.io.tables import limits, sheets
from dhjax.io.tables.sheets import Row, Sheet, plain, require_size

_SEPARATORS = ",;\t|"
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{"])')


def file_sheets(path: Path) -> list[Sheet]:
    """Open a file by what it holds, whatever its extension."""
    require_size(path, path.stat().st_size)
    with path.open("rb") as file:
        # A pipe has no size until it is read.
        data = file.read(-1 if path.is_file() else sheets.SIZE_LIMIT + 1)
    require_size(path, len(data))
    if data.startswith(b"PK\x03\x04"):
        from dhjax.io.tables.workbooks import worksheets

        return worksheets(path, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or password-protected workbook; save it as xlsx or CSV")
    lines = _lines(path, decode(data))
    place = f"{path}, line"
    return [Sheet("", place, functools.partial(_rows, place, lines, x), x) for x in _SEPARATORS]


def decode(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # A sample of one character turns off the guessing by letter counts, which misreads short
    # files. What is left is the byte order mark, and then the first encoding that fits every byte.
    found = from_bytes(
        data,
        steps=1,
        chunk_size=1,
        threshold=1e9,
        cp_isolation=_ENCODINGS,
        preemptive_behaviour=False,
    )
    return str(found.best())


def _lines(path: Path, text: str) -> list[str]:
    if "\0" in text:
        raise ValueError(f"{path} is not a text file or a workbook; save it as CSV or xlsx")
    if not text.strip():
        raise ValueError(f"{path} is empty")
    if _JSON.match(text) and text.rstrip().endswith(("}", "]")):
        raise ValueError(
            f"{path} is JSON, not a table; pass its records as CSV, or as a data frame from "
            "pandas.json_normalize. JSON that dhjax saved opens with dhjax.load"
        )
    text = text.removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    limits.require_shape(path, text.count("\n") - 1)
    lines = re.findall(r".*\n|.+", plain(text))
    if max(map(len, lines), default=0) > limits.LINE_LENGTH:
        line = next(n for n, x in enumerate(lines, 1) if len(x) > limits.LINE_LENGTH)
        raise limits.too_many(f"{path}, line {line}", "characters", limits.LINE_LENGTH)
    return lines


def _rows(place: str, lines: list[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if len(cells) > limits.COLUMNS:
                # A spreadsheet saves a separator for each cell that is only formatted.
                while cells and not cells[-1]:
                    cells.pop()
                limits.require_width(place, reader.line_num, len(cells))
            if any(row := tuple(map(str.strip, cells))):
                yield reader.line_num, row
    except csv.Error as error:
        raise ValueError(f"{place} {reader.line_num}: {error}") from None
