"""A table of VIX futures."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from dhjax.io.hints import Hints, needs
from dhjax.io.surfaces import headings
from dhjax.io.surfaces.contracts import UNLISTED
from dhjax.io.surfaces.rows import DayNotes, Rows
from dhjax.io.surfaces.times import read_times, with_maturities
from dhjax.io.tables import Cell, Heading, Table, by_spelling, numerals, read_table, text_of
from dhjax.io.tables.sheets import TableSource
from dhjax.io.vix.conventions import is_month, units_per_decimal, with_months_dated
from dhjax.market.origin import Origin
from dhjax.market.variance_quotes import VixFutureQuotes
from dhjax.numerics.ranges import NON_NEGATIVE

_OWN = by_spelling(
    {
        "month": "month contractmonth expirymonth expirationmonth deliverymonth",
        "expiry": "settlementdate finalsettlementdate",
        "price": "settlement settleprice dailysettlementprice pxsettle pxlast latest closeprice "
        "vixfuture vixfutures vx level value",
        "product": "product",
    }
)
_KEPT = {*headings.TIMES, "date", "symbol", "bid", "ask", "price", "weight", "strike"}
_FUTURE = re.compile(r"(?i)/?(VX|VIX|UX|VI)")
_INDEX = re.compile(r"(?i)[$^.]?VIX( INDEX)?|spot|cash|index")


def read_futures(source: TableSource, hints: Hints) -> tuple[VixFutureQuotes, Origin]:
    """Read one day's futures, in order of expiry."""
    notes = DayNotes()
    table = read_table(source, _Vocabulary(), hints, notes)
    if "strike" in table:
        raise ValueError(f"{table.source} has strikes, so holds options and not futures")
    table = _only_futures(table)
    for key in [] if table.having(*headings.TIMES) else table.having("month", "symbol")[:1]:
        if not table.holds(key, is_month):
            raise table.error(0, key, "is '{}', not a month such as Jun-24 or VXM4; add the expiry")
        table.columns["expiry"] = table.columns.pop(key)
    table = with_months_dated(table)
    rows = read_times(table, UNLISTED)
    notes.require_answers(table.source)
    rows |= {"price": _prices(table), "entry": np.arange(len(table))}
    rows["weight"] = (
        table.numbers("weight", NON_NEGATIVE) if "weight" in table else 0 * rows["line"] + 1.0
    )
    rows = _of_one_day(rows, table, notes)
    day = rows["day"][0].item() if "day" in rows else None
    # A stated time of zero is the index today.
    rows = rows if "maturity" in rows else with_maturities(rows, hints, notes)
    rows = rows.without(~(rows["price"] > 0), "with no price", notes)
    if not rows.size:
        raise ValueError(f"{table.source} has no futures that have a price and have not expired")
    rows = _in_order(rows, notes)
    for reason, entries in notes.entries.items():
        table.left_out[reason] = tuple(table.lines[n] for n in entries)
    table.lines = rows["line"].tolist()
    origin = Origin(
        source=Path(table.source).name,
        date=day,
        assumptions=tuple(notes.assumptions),
        warnings=tuple(notes.warnings),
        account=table.account(),
    )
    return VixFutureQuotes(
        expiry=rows["maturity"], vol=rows["price"], weight=rows["weight"]
    ), origin


def _only_futures(table: Table) -> Table:
    """An exchange lists the index and its other products beside the futures."""
    if "product" in table:
        products = np.char.upper(table.texts("product").astype(str))
        if "VX" in products:
            table = table.without(products != "VX", "another product")
    for key in table.having(*headings.TIMES, "month", "symbol"):
        texts = [*map(text_of, table.cells(key))]
        is_index = np.array([bool(_INDEX.fullmatch(x)) for x in texts])
        table = table if is_index.all() else table.without(is_index, "the index, with no expiry")
    if "symbol" in table:
        is_ours = np.array([bool(_FUTURE.match(text_of(x))) for x in table.cells("symbol")])
        table = table.without(~is_ours & is_ours.any(), "another product")
    return table


def _prices(table: Table) -> np.ndarray:
    """Return decimals: mids if there are bids and asks, and else prices. Any may be NaN."""
    has_sides = "bid" in table and "ask" in table
    keys = (
        ["bid", "ask"]
        if has_sides and not (table.hints.use == "price" and "price" in table)
        else ["price"]
    )
    values = {key: table.numbers(key, NON_NEGATIVE, gaps=True) for key in keys}
    bare = {key: (values[key] > 0) & ~table.percent_signs(key) for key in keys}
    levels = np.concatenate([values[key][bare[key]] for key in keys])
    scale = units_per_decimal(levels, f"{table.source}: the prices") if levels.size else 100.0
    sides = [np.where(bare[key], values[key] / scale, values[key]) for key in keys]
    for key, side in zip(keys, sides, strict=True):
        is_stray = (side > 0) & ((side < 0.02) | (side > 2.5))
        table.refuse(key, is_stray, "is no level of the index, in the unit of the other prices")
    table.refuse(keys[0], sides[0] > np.where(sides[-1] > 0, sides[-1], np.inf), "is above the ask")
    what = "the mids of bids and asks" if keys[1:] else f"the column {table.name('price')!r}"
    table.notes.assume(f"Prices are {what}, in {'vol points' if scale > 1 else 'decimals'}")
    return np.where(np.min(sides, axis=0) > 0, np.mean(sides, axis=0), np.nan)


def _of_one_day(rows: Rows, table: Table, notes: DayNotes) -> Rows:
    if "day" not in rows:
        return rows
    days = np.unique(rows["day"])
    span = f"{len(days)} dates, from {days[0]} to {days[-1]}" if days[1:].size else days[0]
    if "wanted" not in rows:
        if len(days) > 1:
            raise needs("date", f"{table.source} holds {span}")
        return rows
    if not rows["wanted"].any():
        raise ValueError(f"{table.source} has no quotes of {table.hints.date}; it holds {span}")
    return rows.without(~rows["wanted"], "of another date", notes)


def _in_order(rows: Rows, notes: DayNotes) -> Rows:
    rows = rows.take(np.argsort(rows["maturity"], kind="stable"))
    again = np.diff(rows["maturity"]) == 0
    for first in np.flatnonzero(again & (np.diff(rows["price"]) != 0))[:1]:
        other = f"another price than line {rows['line'][first]} for the same expiry"
        raise ValueError(f"{rows.where(first + 1)} has {other}; remove one")
    return rows.without(np.append(False, again), "the same as another row", notes)


class _Vocabulary:
    def meaning(self, name: str) -> Heading | None:
        if (word := re.sub(r"[\W_]", "", name).lower()) == "vix":
            return Heading("price", 10_000)  # beside any other price, it is the index itself
        if own := _OWN.get(word):
            # After a mid or a plain price, and before a close or a last trade.
            is_settlement = own.key == "price" and "settle" in name.lower()
            return own._replace(rank=own.rank + (170 if is_settlement else 1000))
        heading = headings.meaning(name)
        if heading and heading.key in ("forward", "points", "vol"):
            return Heading("price", 2000 + heading.rank)
        return heading if heading and heading.key in _KEPT else None

    def in_context(
        self, names: list[Cell], meanings: list[Heading | None], below: list[list[Cell]]
    ) -> list[Heading | None]:
        """A column headed Futures may name the contracts, in place of pricing them."""
        return [
            Heading("month", 1)
            if x
            and x.key == "price"
            and any(map(is_month, cells))
            and not any(map(numerals.is_number, cells))
            else x
            for x, cells in zip(meanings, below, strict=True)
        ]

    def lacks(self, keys: Collection[str]) -> list[str]:
        needed = {
            "expiry, month or symbol": any(x in keys for x in (*headings.TIMES, "month", "symbol")),
            "price, or bid and ask": "price" in keys or ("bid" in keys and "ask" in keys),
        }
        return [need for need, met in needed.items() if not met]
