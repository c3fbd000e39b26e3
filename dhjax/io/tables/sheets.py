"""Text files, workbooks and data frames as rows of cells."""

import codecs
import csv
import datetime
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

SIZE_LIMIT = 200_000_000
EPOCH = datetime.datetime(1899, 12, 30)
_SEPARATORS = ",;\t|"

# A workbook's and a frame's numbers stay floats, since no decimal mark is in doubt there.
Cell = str | float
# Tuples, since the garbage collector soon stops scanning those.
Row = tuple[int, tuple[Cell, ...]]


class Percentage(float):
    """A workbook's number that is shown as a percentage, and so is a decimal."""


class Formula(str):
    """The text of a workbook's formula that was saved without its value."""


class Sheet(NamedTuple):
    """One way to see a source as rows: a worksheet, or text split at one separator."""

    name: str  # of a worksheet, and else empty
    place: str  # what goes before a row's number in a message
    rows: Callable[[], Iterator[Row]]
    separator: str = ""  # of text
    epoch: datetime.datetime = EPOCH  # from which its day numbers count


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def require_size(source: object, size: int, state: str = "") -> None:
    if size > SIZE_LIMIT:
        raise ValueError(
            f"{source} is too large: {state}it is over the limit of {SIZE_LIMIT / 1e6:g} MB; "
            "split it, for instance by date"
        )


def file_sheets(path: Path) -> list[Sheet]:
    """Open a file by what it holds, whatever its extension."""
    require_size(path, path.stat().st_size)
    with path.open("rb") as file:
        # A pipe has no size until it is read.
        data = file.read(-1 if path.is_file() else SIZE_LIMIT + 1)
    require_size(path, len(data))
    if data.startswith(b"PK\x03\x04"):
        from dhjax.io.tables.workbooks import worksheets

        return worksheets(path, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or password-protected workbook; save it as xlsx or CSV")
    text = _decode(path, data)
    return [_delimited(path, text, separator) for separator in _SEPARATORS]


def frame_sheet(frame: Any) -> Sheet:
    """See a pandas object as it would be saved, with its index, and its rows counted from 0."""
    import pandas

    frame = frame.to_frame(frame.name or "value") if isinstance(frame, pandas.Series) else frame
    index = frame.index.to_frame(index=False)
    counts_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    names = [] if counts_rows and frame.index.min() == 0 else frame.index.names
    depth = frame.columns.nlevels
    header = [
        [name if level == depth - 1 else "" for name in names]
        + list(frame.columns.get_level_values(level))
        for level in range(depth)
    ]
    columns = [index.iloc[:, n] for n in range(len(names))]
    columns += [frame.iloc[:, n] for n in range(frame.shape[1])]
    body = zip(*(x.astype(object).where(x.notna(), None) for x in columns), strict=True)
    rows = filled(enumerate(([*map(as_cell, row)] for row in [*header, *body]), -depth))
    return Sheet("", "the data frame, row", list(rows).__iter__)


def _decode(path: Path, data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32", errors="replace")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file or a workbook; save it as CSV or xlsx")
    if not text.strip():
        raise ValueError(f"{path} is empty")
    return _plain(text.removesuffix("\x1a")).replace("\r\n", "\n").replace("\r", "\n")


def _plain(text: str) -> str:
    """Fold full-width digits, no-break spaces and the like into their ASCII forms."""
    if text.isascii():
        return text
    # Folding would run a footnote's superscript into the number before it.
    text = re.sub("[\u00b2\u00b3\u00b9\u2070-\u209f]", "^", text)
    text = re.sub("[\u2212\u2013\u2014]", "-", unicodedata.normalize("NFKC", text))
    return re.sub("[\ufeff\u200b]", "", text).replace("\u2019", "'")


def _delimited(path: Path, text: str, separator: str) -> Sheet:
    def rows() -> Iterator[Row]:
        lines = (match.group() for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            yield from filled((reader.line_num, [*map(str.strip, cells)]) for cells in reader)
        except csv.Error as error:
            raise ValueError(f"{path}, line {reader.line_num}: {error}") from None

    return Sheet("", f"{path}, line", rows, separator)


def filled(rows: Iterable[tuple[int, Sequence[Cell]]]) -> Iterator[Row]:
    """Leave out empty rows."""
    return ((line, tuple(cells)) for line, cells in rows if cells.count("") < len(cells))


def as_cell(value: Any) -> Cell:
    if value is None:
        return ""
    if (
        isinstance(value, datetime.datetime)
        and not value.tzinfo
        and value.time() == datetime.time()
    ):
        return value.date().isoformat()
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(1):.12f}".rstrip("0").rstrip(".") + "D"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    return _plain(str(value)).strip()
