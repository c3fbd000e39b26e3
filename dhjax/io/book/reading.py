"""From a table's rows to trades, with an account of all that was left out or assumed."""

import dataclasses
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from dhjax.io.book import headings, rows, terms
from dhjax.io.book.calendars import stated_calendars
from dhjax.io.book.currencies import require_one_currency, stated_currencies
from dhjax.io.book.others import check_listed_options, check_other_columns, set_aside_other_columns
from dhjax.io.book.products import read_products
from dhjax.io.book.sizes import read_sizes
from dhjax.io.book.underlyings import Underlying, well_known
from dhjax.io.hints import CELL_HINTS, DataWarning, Hints, Notes
from dhjax.io.tables.header import read_table
from dhjax.io.tables.table import Table
from dhjax.market.account import Account
from dhjax.market.calendars import Calendar
from dhjax.pricing.book.trades import Trade

# These rows may be trades that the user expects to see, so they are warned of too.
_TRADES_LEFT_OUT = (rows.NOT_LIVE, rows.NO_UNDERLYING)


class Book(list[Trade]):
    """A list of trades, and how they were read.

    `account` names each row and column that was left out, with the reason. `assumptions` are the
    reader's choices, with the hint that overrides each in brackets, and `warnings` its doubts.
    """

    def __init__(
        self,
        trades: Iterable[Trade] = (),
        *,
        account: Account | None = None,
        assumptions: Iterable[str] = (),
        warnings: Iterable[str] = (),
    ) -> None:
        super().__init__(trades)
        self.account = account or Account(rows=len(self))
        self.assumptions, self.warnings = tuple(assumptions), tuple(warnings)

    def lines(self) -> list[str]:
        """Describe what was left out, assumed and doubted, a line each."""
        return [*self.account.lines(), *self.assumptions, *self.warnings]


def read_book(path: Any, *, calendar: Calendar | str | None = None, **hints: Any) -> Book:
    """Read swaps and options on one underlying, a row each; docs/book-files.md lists the columns.

    Swaps fix on the calendar that their row names, or else on `calendar`, or else on that of a
    well-known underlying. The other hints are `sheet`, `columns`, `decimal`, `day_first` and
    `symbol`. A word or a column that would change a trade's value is honoured or refused.
    """
    given = Hints.of(hints | {"calendar": calendar}, (*CELL_HINTS, "calendar"))
    table = rows.without_subtotals(rows.with_units(read_table(path, headings, given, Notes())))
    table, symbol = rows.of_one_underlying(rows.live_rows(table))
    trades = _read_trades(table, well_known(symbol))
    check_listed_options(table, trades, symbol)
    misspelt = set_aside_other_columns(table)
    account, notes = table.account(), table.notes
    book = Book(trades, account=account, assumptions=notes.assumptions, warnings=notes.warnings)

    doubts = list(book.warnings)
    lost = {why: lines for why, lines in account.rows_left_out.items() if why in _TRADES_LEFT_OUT}
    for line in Account(rows=account.rows, rows_left_out=lost).lines():
        doubts.append(f"{table.source}: {line}")
    if ignored := ", ".join(table.ignored()):
        doubts.append("; ".join([f"{table.source}: ignored the columns {ignored}", *misspelt]))
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return book


def _read_trades(table: Table, underlying: Underlying | None) -> list[Trade]:
    products = read_products(table, underlying)
    is_swap = np.array([product.kind.endswith("swap") for product in products])
    strikes = terms.read_strikes(table, is_swap)
    sizes = read_sizes(table, products, strikes, underlying, stated_currencies(table))
    require_one_currency(table, sizes, is_swap.tolist(), underlying)
    names = table.texts("name") if "name" in table else [""] * len(table)
    columns = {
        "name": [name or f"line {n}" for name, n in zip(names, table.lines, strict=True)],
        "kind": [product.kind for product in products],
        "long": [size.long for size in sizes],
        "strike": strikes,
        "expiry": table.moments("expiry").day.tolist(),
        "start": terms.read_starts(table, is_swap),
        "cap": terms.read_caps(table, products, strikes),
        "fixings": terms.read_counts(table, "fixings", np.ones(len(table), bool)),
        "annualisation": terms.read_counts(table, "annualisation", is_swap),
        "calendar": stated_calendars(table, is_swap.tolist()),
    }
    trades = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        for line, size, *values in zip(table.lines, sizes, *columns.values(), strict=True):
            fields = dict(zip(columns, values, strict=True)) | size.terms
            try:
                trades.append(_trade(table, fields, underlying))
            except ValueError as error:
                raise ValueError(f"{table.place} {line}: {error}") from None
    table.notes.warnings.extend(dict.fromkeys(str(each.message) for each in caught))
    has_sides = "side" in table or not all(trade.long for trade in trades)
    check_other_columns(table, trades, has_sides)
    rows.check_ids(table, trades)
    for key in [key for key in table.columns if key in table.used and key != "name"]:
        failed = [n for n, x in enumerate(table.columns[key].cells) if str(x).startswith("#N/A")]
        headings.warn(table, failed, key, "is {}, which was read as empty")
    return trades


def _trade(table: Table, fields: dict[str, Any], underlying: Underlying | None) -> Trade:
    trade = Trade(**fields)
    if (
        not (underlying and trade.is_swap)
        or trade.calendar
        or trade.fixing_days.name == "EVERY_DAY"
    ):
        return trade
    try:
        trade = dataclasses.replace(trade, calendar=underlying.calendar)
    except ValueError as error:
        # The calendar was only assumed, so it is the trade that is believed.
        table.notes.warnings.append(f"trade {trade.name} was given no calendar: {error}")
    else:
        what = f"Swaps on {underlying.name} fix on the days of {underlying.calendar}"
        table.notes.assume(what, "calendar")
    return trade
