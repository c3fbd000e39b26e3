"""A grid of strikes or deltas against expiries, turned into a row a quote."""

from dataclasses import replace

from dhjax.io.surfaces import headings
from dhjax.io.tables import Heading, Table, numerals, text_of
from dhjax.io.tables.table import Column

GRID_VALUES = "value"
_CARRY = ("forward", "discount", "spot", "rate", "dividend")


def unpivoted(table: Table) -> Table:
    """Return the long form of a grid, of vols or of prices, and any other table as it is."""
    others = dict(table.columns)
    if not (across := [*map(others.pop, table.keys(headings.ACROSS))]):
        return table
    side = table.having(*headings.AXES, *headings.TIMES)[0]
    wanted = headings.TIMES if side in headings.AXES else headings.AXES
    named = [axis for axis in headings.corner_axes(others[side].name) if axis.key in wanted]
    top, *_ = named or [Heading("expiry" if side in headings.AXES else _axis(table, across))]

    # A row labelled Forward, say, gives that for each expiry.
    labels = enumerate(headings.meaning(text_of(cell)) for cell in others[side].cells)
    carry_rows = {row: heading for row, heading in labels if heading and heading.key in _CARRY}
    filled = [
        (row, column)
        for column in across
        for row in range(len(table))
        if row not in carry_rows and not numerals.is_missing(column.cells[row])
    ]
    if not filled:
        raise ValueError(f"{table.source} has a grid with no values")
    if side in headings.TIMES:
        filled.sort(key=lambda place: place[0])
    if blank := len(across) * (len(table) - len(carry_rows)) - len(filled):
        table.notes.dropped["with no value"] += blank

    columns = {
        key: column._replace(cells=[column.cells[row] for row, _ in filled])
        for key, column in others.items()
    }
    columns[top.key] = Column(f"the header's {top.key}", [x.name for _, x in filled], top.unit)
    columns[GRID_VALUES] = Column("the value", [column.cells[row] for row, column in filled])
    for row, heading in carry_rows.items():
        cells = [column.cells[row] for _, column in filled]
        columns[heading.key] = Column(others[side].cells[row], cells, heading.unit)
    rows, headed = {*carry_rows, *(row for row, _ in filled)}, {x.name for _, x in filled}
    left_out = {**table.left_out}
    if empty := tuple(line for row, line in enumerate(table.lines) if row not in rows):
        left_out["with no value"] = empty
    unread = table.unread | {text_of(x.name): "no values" for x in across if x.name not in headed}
    lines = [table.lines[row] for row, _ in filled]
    return replace(table, columns=columns, lines=lines, left_out=left_out, unread=unread)


def _axis(table: Table, across: list[Column]) -> str:
    """Say what bare numbers along the top are: strikes, unless they could well be deltas."""
    sizes = {abs(numerals.parse_number(column.name, ".") or 0) for column in across}
    if not any({0.25 * whole, 0.75 * whole} <= sizes and max(sizes) < whole for whole in (1, 100)):
        table.notes.assume("The numbers along the top are strikes")
        return "strike"
    if table.hints.delta is None and table.hints.spot_delta_until is None:
        problem = "the numbers along the top may be deltas or strikes; for strikes, head the first "
        table.notes.ask("delta", problem + "column 'Expiry/Strike', and for deltas")
        table.notes.require_answers(table.source)
    return "delta"
