"""Rows of cells, which every source becomes, and a data frame as such rows."""

import datetime
import numbers
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from dhjax.io.tables import limits

if TYPE_CHECKING:
    import pandas

    from dhjax.io.tables.blocks import Block

NO_VALUE = "the formula {}, which has no stored value; recalculate and save the workbook"
EPOCH, _MIDNIGHT = datetime.datetime(1899, 12, 30), datetime.time()

TableSource: TypeAlias = "str | os.PathLike[str] | pandas.DataFrame"
# A workbook's and a frame's numbers stay floats, since they have no decimal mark to find.
Cell = str | float
# Tuples, since the garbage collector soon stops scanning those.
Row = tuple[int, tuple[Cell, ...]]


class Percentage(float):
    """A workbook's number that is shown as a percentage, and so is a decimal."""


class Money(float):
    """A workbook's number whose format shows a currency's `sign`."""

    sign = ""


class Formula(str):
    """The text of a workbook's formula that was saved without its value."""


class Sheet(NamedTuple):
    """One way to see a source as rows: a worksheet, or text split at one separator."""

    name: str  # of a worksheet, and else empty
    place: str  # what goes before a row's number in a message
    rows: Callable[[], Iterator[Row]]
    separator: str = ""  # of text
    epoch: datetime.datetime = EPOCH  # from which its day numbers count
    blocks: Callable[[int], Iterator["Block"]] | None = None  # the rows after a line, more quickly


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def row_text(cells: Iterable[Cell]) -> str:
    return " ".join(map(text_of, cells)).strip()


def column_text(cells: list[Cell], separator: str = "") -> str | None:
    """Join a column for one quick look at it all. Return None if it has a workbook's numbers."""
    try:
        return separator.join(cells)  # type: ignore[arg-type]
    except TypeError:
        return None


def frame_sheet(frame: "pandas.DataFrame | pandas.Series") -> Sheet:
    """See a pandas object as it would be saved, with its index, and its rows counted from 0."""
    import pandas

    frame = frame.to_frame(frame.name or "value") if isinstance(frame, pandas.Series) else frame
    limits.require_shape("the data frame", *frame.shape)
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


def plain(text: str) -> str:
    """Fold full-width digits, no-break spaces and the like into their ASCII forms."""
    if text.isascii():
        return text
    # Folding would run a footnote's superscript into the number before it.
    text = re.sub("[\u00b2\u00b3\u00b9\u2070-\u209f]", "^", text)
    text = re.sub("[\u2212\u2013\u2014]", "-", unicodedata.normalize("NFKC", text))
    return re.sub("[\ufeff\u200b]", "", text).replace("\u2019", "'")


def filled(rows: Iterable[tuple[int, Sequence[Cell]]]) -> Iterator[Row]:
    """Leave out empty rows."""
    return ((line, tuple(cells)) for line, cells in rows if cells.count("") < len(cells))


def as_cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and not value.tzinfo and value.time() == _MIDNIGHT:
        return value.date().isoformat()
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(1):.12f}".rstrip("0").rstrip(".") + "D"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    return plain(str(value)).strip()
