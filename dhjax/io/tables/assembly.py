"""From a header and the rows under it to a table."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dhjax.io.hints import Hints, Notes
from dhjax.io.tables import limits, numerals
from dhjax.io.tables.blocks import Block, blocks_of, joined, trimmed
from dhjax.io.tables.body import Body, is_hashed
from dhjax.io.tables.sheets import Row, row_text, text_of
from dhjax.io.tables.table import NO_HEADING, ON_REQUEST, Column, Table
from dhjax.io.tables.vocabulary import IGNORE, OTHER, Header, Heading


def table_under(
    label: str, header: Header, lacks: Callable[[set[str]], list[str]], hints: Hints, notes: Notes
) -> Table:
    sheet = header.sheet
    rows, passed = itertools.tee(sheet.rows())
    top = list(itertools.islice(uncommented(rows), header.end))
    last = top[-1][0] if top else 0
    comments = [x for _, x in itertools.takewhile(lambda x: x[0] < last, passed) if is_hashed(x)]
    del passed  # or it would hold every row
    under = joined(label, sheet.blocks(last) if sheet.blocks else blocks_of(rows))
    keys = [x.key if x and not x.key.startswith((IGNORE, OTHER)) else None for x in header.meanings]
    body = Body(under, {trimmed(cells) for _, cells in top}, keys, lacks, notes)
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
        hints=hints,
        notes=notes,
        left_out=body.left_out,
        unread=unread,
        footnotes=[*map(row_text, asides)],
        rows_found=len(under.lines) + header.remarks,
        separator=sheet.separator,
        epoch=sheet.epoch,
    )


def uncommented(rows: Iterable[Row]) -> Iterator[Row]:
    """Skip comments, in the search for a header. Beside numbers, `# 1` or `# A` may be a name."""
    for line, cells in rows:
        if not is_hashed(cells) or (
            re.fullmatch(r"# +(\d+|[^\W\d]\S*)", text_of(cells[0]))
            and len(cells) > 2
            and any(map(numerals.is_number, cells))
        ):
            yield line, cells


def _require_aligned(header: Header, rows: Block, start: int) -> None:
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


def _columns(header: Header, rows: Block) -> tuple[dict[str, Column], list[str], dict[str, str]]:
    """Return the columns by key, the unknown headings, and the others' names with the reason."""
    candidates: dict[str, list[tuple[Heading, Column]]] = {}
    unknown, unread = [], {}
    for index, (name, heading) in enumerate(zip(header.names, header.meanings, strict=True)):
        if heading is None and name != "":
            unknown.append(text_of(name))
        elif heading is None:
            if any(cell != "" for cell in rows.column(index)):
                unread[f"column {index + 1}"] = NO_HEADING
        elif heading.key == IGNORE:
            unread[text_of(name)] = ON_REQUEST
        else:
            column = Column(name, rows.column(index), heading.unit)
            candidates.setdefault(heading.key, []).append((heading, column))
    columns = {}
    for key, found in candidates.items():
        (heading, column), *others = sorted(found, key=lambda pair: pair[0].rank)
        rivals = tuple(text_of(other.name) for _, other in others)
        tied = any(other.rank == heading.rank for other, _ in others)
        columns[key] = column._replace(rivals=rivals, tied=tied)
    return columns, unknown, unread
