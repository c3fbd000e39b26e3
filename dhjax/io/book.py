"""A table of trades."""

import re
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from dhjax.io.hints import CELL_HINTS, DataWarning, Hints, Notes
from dhjax.io.tables import numerals
from dhjax.io.tables.header import Heading, by_spelling, read_table
from dhjax.io.tables.sheets import Cell, text_of
from dhjax.io.tables.table import Table
from dhjax.pricing.book.trades import Trade

_SYNONYMS = {
    "name": "name id trade tradeid ref reference",
    "kind": "kind type product instrument tradetype producttype",
    "side": "side direction longshort buysell bs ls",
    "strike": "strike strikeprice",
    "start": "start startdate effectivedate firstfixing observationstart",
    "expiry": "expiry expirydate expiration expirationdate end enddate maturity maturitydate",
    "quantity": "quantity qty units",
    "vega_notional": "veganotional vega",
    "variance_notional": "variancenotional varnotional varianceunits",
    "fixings": "fixings expectedn",
    "annualisation": "annualisation annualization annualisationfactor annualizationfactor",
    "cap": "cap capmultiple",
    "underlying": "underlying symbol ticker pair",
}
_MEANINGS = by_spelling(_SYNONYMS)
_KINDS = {
    "variance_swap": "varianceswap varswap variance var",
    "volatility_swap": "volatilityswap volswap volatility vol",
    "call": "call c calloption",
    "put": "put p putoption",
}
_KIND_OF = {word: heading.key for word, heading in by_spelling(_KINDS).items()}
_IS_LONG = dict.fromkeys(("long", "buy", "b", "l"), True) | dict.fromkeys(
    ("short", "sell", "s"), False
)
_SIZES = ("quantity", "vega_notional", "variance_notional")


def read_book(path: Any, **hints: Any) -> list[Trade]:
    """Read swaps and options on one underlying, a row each; docs/book.md lists the columns.

    The hints are `sheet`, `columns`, `decimal`, `day_first` and `symbol`.
    """
    table = read_table(path, _Vocabulary(), Hints.of(hints, CELL_HINTS), Notes())
    table = table.of_one("underlying", "trades")
    columns: dict[str, Any] = {
        "kind": table.mapped("kind", lambda x: _KIND_OF.get(_folded(x)), "a swap, a call or a put"),
        "strike": table.numbers("strike").tolist(),
        "expiry": table.moments("expiry").day.tolist(),
    }
    for key in (*_SIZES, "fixings", "annualisation", "cap"):
        if key in table:
            columns[key] = [None if x != x else x for x in table.numbers(key, gaps=True).tolist()]
    is_swap = np.array([kind.endswith("swap") for kind in columns["kind"]])
    # A percent sign has divided the strike by 100, but a swap's is in vol points.
    points = np.where(table.percent_signs("strike") & is_swap, 100, 1)
    columns["strike"] = np.round(points * columns["strike"], 12).tolist()
    if "start" in table:
        columns["start"] = _starts(table)
    if "side" in table:
        columns["long"] = table.mapped("side", lambda x: _IS_LONG.get(_folded(x)), "long or short")
    names = table.texts("name") if "name" in table else [""] * len(table)
    columns["name"] = [name or f"line {n}" for name, n in zip(names, table.lines, strict=True)]

    trades = []
    for line, *values in zip(table.lines, *columns.values(), strict=True):
        try:
            trades.append(Trade(**_signed(dict(zip(columns, values, strict=True)))))
        except ValueError as error:
            raise ValueError(f"{table.place} {line}: {error}") from None
    if ignored := ", ".join(table.ignored()):
        warnings.warn(f"{table.source}: ignored the columns {ignored}", DataWarning, stacklevel=2)
    return trades


def _starts(table: Table) -> list[Any]:
    given = np.array([not numerals.is_missing(cell) for cell in table.column("start").cells])
    days = iter(table.take(given).moments("start").day.tolist() if given.any() else ())
    return [next(days) if present else None for present in given]


def _signed(terms: dict[str, Any]) -> dict[str, Any]:
    """Take a negative size as short, unless a side says so too, which could mean either."""
    for key in [key for key in _SIZES if (terms.get(key) or 0) < 0]:
        if "long" in terms:
            raise ValueError(f"{key} must be positive in a table with a side, got {terms[key]:g}")
        terms |= {key: -terms[key], "long": False}
    return terms


def _folded(cell: Cell) -> str:
    return re.sub(r"\(.*\)$|[\W_]", "", text_of(cell)).lower()


class _Vocabulary:
    def meaning(self, name: str) -> Heading | None:
        return _MEANINGS.get(_folded(name))

    def in_context(
        self, names: list[Cell], meanings: list[Heading | None], below: list[list[Cell]]
    ) -> list[Heading | None]:
        """Take a column of longs and shorts as the side, whatever its name."""
        if any(heading.key == "side" for heading in meanings if heading):
            return meanings
        words = ("long", "short", "buy", "sell")
        sided = [bool(cells) and all(_folded(x) in words for x in cells) for cells in below]
        return [
            x or (Heading("side") if it else None) for x, it in zip(meanings, sided, strict=True)
        ]

    def lacks(self, keys: Collection[str]) -> list[str]:
        names = {"kind": "type", "strike": "strike", "expiry": "expiry"}
        return [name for key, name in names.items() if key not in keys]
