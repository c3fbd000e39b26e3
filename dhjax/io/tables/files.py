"""A file, opened by what it holds, and text as rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from dhjax.io.tables import limits
from dhjax.io.tables.blocks import BLOCK_ROWS, Block, blocks_of, trimmed
from dhjax.io.tables.sheets import Cell, Row, Sheet, plain

_SEPARATORS = ",;\t|"
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{"])')


def file_sheets(path: Path) -> list[Sheet]:
    """Open a file by what it holds, whatever its extension."""
    limits.require_size(path, path.stat().st_size)
    with path.open("rb") as file:
        # A pipe has no size until it is read.
        data = file.read(-1 if path.is_file() else limits.BYTES + 1)
    limits.require_size(path, len(data))
    if data.startswith(b"PK\x03\x04"):
        from dhjax.io.tables.workbooks import Workbook

        return Workbook(path, data).sheets()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or password-protected workbook; save it as xlsx or CSV")
    lines = _lines(path, decode(data))
    texts = [_Text(f"{path}, line", lines, separator) for separator in _SEPARATORS]
    return [Sheet("", x.place, x.rows, x.separator, blocks=x.blocks) for x in texts]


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
    limits.require_shape(path, max(map(text.count, "\r\n")) - 1)
    lines = io.StringIO(plain(text.removesuffix("\x1a")), newline=None).readlines()
    if max(map(len, lines), default=0) > limits.LINE_LENGTH:
        line = next(n for n, x in enumerate(lines, 1) if len(x) > limits.LINE_LENGTH)
        raise limits.too_many(f"{path}, line {line}", "characters", limits.LINE_LENGTH)
    return lines


@dataclass
class _Text:
    place: str
    lines: list[str]
    separator: str

    def rows(self) -> Iterator[Row]:
        return (row for row in self._parsed(0, len(self.lines)) if any(row[1]))

    def blocks(self, start: int) -> Iterator[Block]:
        while start < len(self.lines):
            end = min(start + BLOCK_ROWS, len(self.lines))
            if block := self._split(start, end):
                yield block
            else:
                rows = list(self._parsed(start, end))
                end = rows[-1][0]
                yield from blocks_of(row for row in rows if any(row[1]))
            start = end

    def _parsed(self, start: int, end: int) -> Iterator[Row]:
        """Read up to a line, or past it to the end of a quoted cell."""
        lines = map(self.lines.__getitem__, range(start, len(self.lines)))
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for cells in reader:
                line = start + reader.line_num
                row: tuple[Cell, ...] = tuple(map(str.strip, cells))
                if len(row) > limits.COLUMNS:
                    # A spreadsheet saves a separator for each cell that is only formatted.
                    row = trimmed(row)
                    limits.require_width(self.place, line, len(row))
                yield line, row
                if line >= end:
                    return
        except csv.Error as error:
            raise ValueError(f"{self.place} {start + reader.line_num}: {error}") from None

    def _split(self, start: int, end: int) -> Block | None:
        """Take the short way if no line is quoted or empty, and all have as many cells."""
        text, mark = "".join(self.lines[start:end]), self.separator
        width, count = self.lines[start].count(mark) + 1, end - start
        if '"' in text or width > limits.COLUMNS:
            return None
        # No text has a null, so one can stand for each line's end.
        text = text.replace("\n", f"{mark}\0{mark}")
        cells = text.split(mark)[:-1]
        if len(cells) != count * (width + 1) or cells[width :: width + 1] != ["\0"] * count:
            return None
        if text.split(maxsplit=1) != [text]:
            cells = [*map(str.strip, cells)]
        columns = cast(list[list[Cell]], [cells[index :: width + 1] for index in range(width)])
        return Block([*range(start + 1, end + 1)], columns) if any(map(all, columns)) else None
