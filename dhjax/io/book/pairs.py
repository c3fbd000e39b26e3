"""Options on a currency pair. A call on one of its currencies is a put on the other."""

import re

from dhjax.io.book.headings import question
from dhjax.io.book.underlyings import Underlying
from dhjax.io.tables import Cell, Table, text_of

_OPPOSITE = {"call": "put", "put": "call"}


def on_first_currency(table: Table, keys: list[str], pairs: list[Underlying | None]) -> Table:
    """Reword these columns in terms of the pair itself: for USDJPY, `JPY call` becomes `put`."""
    for key in keys:
        cells = zip(table.cells(key), pairs, strict=True)
        table = table.with_cells(key, [_reworded(x, y) if y and y.base else x for x, y in cells])
    return table


def _reworded(cell: Cell, pair: Underlying) -> str:
    def right(match: re.Match[str]) -> str:
        return match[2] if match[1].upper() == pair.base else _OPPOSITE[match[2].lower()]

    bare = re.sub(rf"(?i)\b{pair.base}[-/ ]?{pair.currency}\b", "", text_of(cell))
    return re.sub(rf"(?i)\b({pair.base}|{pair.currency}) (call|put)\b", right, bare)


def kind_by_currency(table: Table, row: int, kind: str, pair: Underlying | None) -> str:
    """Heed the columns that say which currency an option is a call or a put on."""
    for key in table.having("option_currency", "call_currency", "put_currency"):
        if kind not in _OPPOSITE or not (currency := text_of(table.column(key).cells[row]).upper()):
            continue
        if not (pair and pair.base and currency in (pair.base, pair.currency)):
            raise question(table, row, key, "is {}, but the underlying is no pair with it")
        if key != "option_currency":
            meant = key.removesuffix("_currency")
            if (meant == kind) != (currency == pair.base):
                problem = f"is {{}}, which makes it a {_OPPOSITE[kind]} on {pair.name}"
                raise question(table, row, key, problem)
        # A type such as `JPY call` has been turned round already.
        elif currency != pair.base and not _names_currency(table, row, pair):
            kind = _OPPOSITE[kind]
    return kind


def _names_currency(table: Table, row: int, pair: Underlying) -> bool:
    named = re.compile(rf"(?i)(?<!{pair.base}[-/ ])\b({pair.base}|{pair.currency}) (call|put)\b")
    return any(named.search(text_of(table.cells(key)[row])) for key in table.keys("kind", "side"))
