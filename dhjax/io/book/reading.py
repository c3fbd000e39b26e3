"""From a table's rows to trades, with an account of all that was left out or assumed."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dhjax.io.book import headings, payoffs, rows, terms
from dhjax.io.book.barriers import Fields, Known, read_barriers
from dhjax.io.book.calendars import stated_calendars
from dhjax.io.book.columns import Terms
from dhjax.io.book.currencies import read_currencies
from dhjax.io.book.others import check_listed_options, check_other_columns, set_aside_other_columns
from dhjax.io.book.products import read_products
from dhjax.io.book.schedules import read_schedules
from dhjax.io.book.sizes import read_sizes
from dhjax.io.book.underlyings import Underlying, well_known
from dhjax.io.hints import Hints, Notes, issue
from dhjax.io.tables import Table, read_table
from dhjax.io.tables.sheets import TableSource
from dhjax.market.account import Account
from dhjax.market.calendars import Calendar
from dhjax.pricing.book.products import SWAPS, TERMS
from dhjax.pricing.book.remarks import listed
from dhjax.pricing.book.trades import Trade

# These rows may be trades that the user expects to see, so they are warned of too.
_TRADES_LEFT_OUT = (rows.NOT_LIVE, rows.NO_UNDERLYING)


class Book(list[Trade]):
    """A list of `Trade`, with an account of how `read_book` read them.

    Each keyword stays as an attribute of the same name.

    Args:
        trades: The trades, in the order of their rows.
        account: Each row and column that was left out, with the reason. By default, none.
        assumptions: The reader's choices, each with the hint that overrides it in brackets.
        warnings: What the reader warned of, such as a word that it did not know.

    Examples:
        >>> import pandas
        >>> row = {"Type": "call", "Strike": 100, "Expiry": "2025-06-20", "Qty (k)": 2}
        >>> book = dh.read_book(pandas.DataFrame([row]))
        >>> len(book), book[0].quantity, book.lines()
        (1, 2000.0, ["Multiplied the column 'Qty (k)' by 1,000"])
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
        """Describe what was left out, assumed and warned of, a line each."""
        return [*self.account.lines(), *self.assumptions, *self.warnings]


def read_book(
    path: TableSource,
    *,
    calendar: Calendar | str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    year_first: bool | None = None,
    symbol: str | None = None,
) -> Book:
    """Read a book of trades from a table that has a row for each trade.

    The table needs a type, a strike or a barrier, an expiry and a size. It may hold any kind that
    `Trade` has, on one underlying or several. A word or a column that would change a trade's value
    is either honoured or refused with an error. docs/formats.md lists the columns and spellings.

    Args:
        path: A text file, an xlsx workbook or a pandas DataFrame.
        calendar: The days on which a trade fixes if its row names none, such as `"XNYS"`. By
            default they are those of the underlying, if it is a well-known one.
        sheet: The workbook's sheet, by name. By default it is the only one that holds a table.
        columns: What headings mean, as `{"Ours": "strike", "Notes": "ignore"}`.
        decimal: The decimal mark, `"point"` or `"comma"`. By default the table's numbers show it.
        day_first: Whether 01/02/2024 is the 1st of February. By default the table's dates show it.
        year_first: Whether 24/01/15 is the 15th of January 2024.
        symbol: The one underlying to read. By default each trade is read, with its own.

    Returns:
        The trades as a list, with what was left out and assumed. Swaps' strikes are in vol points.

    Raises:
        MissingHint: If the table is ambiguous. The error names the keyword to give.
        ValueError: If a row is no trade that a book can value. The error names its line.

    Examples:
        >>> import pandas
        >>> row = {"Type": "Short var swap", "Strike": "20%", "Vega notional": "100k"}
        >>> dates = {"Start": "2024-01-02", "Expiry": "2024-12-20"}
        >>> (trade,) = dh.read_book(pandas.DataFrame([row | dates]), calendar="XNYS")
        >>> trade.kind, trade.long, trade.strike, trade.vega_notional
        ('variance_swap', False, 20.0, 100000.0)
    """
    given = Hints.of(locals())
    table = rows.without_subtotals(rows.with_units(read_table(path, headings, given, Notes())))
    table, symbols = rows.of_chosen_underlying(rows.live_rows(table))
    trades = _read_trades(table, symbols)
    check_listed_options(table, trades)
    misspelt = set_aside_other_columns(table)
    account, notes = table.account(), table.notes
    book = Book(trades, account=account, assumptions=notes.assumptions, warnings=notes.warnings)

    issue(book.warnings)
    lost = {why: lines for why, lines in account.rows_left_out.items() if why in _TRADES_LEFT_OUT}
    issue(Account(rows=account.rows, rows_left_out=lost).lines(), f"{table.source}: ")
    if ignored := ", ".join(table.ignored()):
        issue(["; ".join([f"{table.source}: ignored the columns {ignored}", *misspelt])])
    return book


def _read_trades(table: Table, symbols: list[str]) -> list[Trade]:
    known = {symbol: well_known(symbol) for symbol in symbols}
    underlyings, columns = [known[symbol] for symbol in symbols], Terms(table)
    every_row = _read_fields(columns, symbols, underlyings)
    trades = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        for line, fields, underlying in zip(table.lines, every_row, underlyings, strict=True):
            try:
                trade = Trade(**fields)  # type: ignore[arg-type]
                trades.append(_with_calendar(table, trade, underlying))
            except ValueError as error:
                raise ValueError(f"{table.place} {line}: {error}") from None
    table.notes.warnings.extend(dict.fromkeys(str(each.message) for each in caught))
    has_sides = "side" in table or not all(trade.long for trade in trades)
    check_other_columns(columns.left_over(trades), trades, has_sides)
    rows.check_ids(table, trades)
    for key in [key for key in table.columns if key in table.used and key != "name"]:
        failed = [n for n, x in enumerate(table.cells(key)) if str(x).startswith("#N/A")]
        headings.warn(table, failed, key, "is {}, which was read as empty")
    undated = (x for x in trades if x.has_barrier and x.hit is None and not (x.start or x.dates))
    if names := listed(trade.name for trade in undated):
        table.notes.assume(
            f"With no trade date, the barriers of {names} cannot be checked against past closes, "
            "and are taken as not yet hit"
        )
    return trades


def _read_fields(
    columns: Terms, symbols: list[str], underlyings: list[Underlying | None]
) -> list[Fields]:
    """Return the keywords of each row's `Trade`."""
    table, products = columns.table, read_products(columns, underlyings)
    kinds = [product.kind for product in products]
    is_swap = np.array([kind in SWAPS for kind in kinds])
    strikes, references = terms.read_strikes(columns, products, symbols)
    strikes = payoffs.with_prices(columns, products, strikes)
    sizes = read_sizes(columns, products, strikes, underlyings)
    currencies = read_currencies(table, sizes, kinds, symbols)
    starts = terms.read_starts(table, is_swap)
    expiries = terms.read_expiries(columns, products, starts)
    names = table.texts("name") if "name" in table else [""] * len(table)
    common: dict[str, Sequence[object]] = {
        "name": [name or f"line {n}" for name, n in zip(names, table.lines, strict=True)],
        "kind": kinds,
        "long": [size.long for size in sizes],
        "strike": strikes,
        "expiry": expiries,
        "start": starts,
        "cap": terms.read_caps(table, products, strikes),
        "fixings": terms.read_counts(table, "fixings", np.ones(len(table), bool)),
        "annualisation": terms.read_counts(table, "annualisation", is_swap),
        "calendar": stated_calendars(table, [*map(_fixes, kinds)]),
        "underlying": [symbol or None for symbol in symbols],
        "currency": [currencies[symbol] or None for symbol in symbols],
        "geometric": ["geometric" in product.tags or None for product in products],
    }
    fields: list[Fields] = [
        {name: column[row] for name, column in common.items()} | size.terms
        for row, size in enumerate(sizes)
    ]
    usual = terms.highest_prices(products, strikes, symbols)
    quantities = [size.terms.get("quantity", 0.0) for size in sizes]
    prices = [usual.get(symbol, 0.0) for symbol in symbols]
    known = [*map(Known, products, strikes, quantities, references, prices)]
    read_barriers(columns, known, fields)
    read_schedules(columns, products, starts, expiries, fields)
    payoffs.read_legs(columns, known, fields)
    payoffs.read_cliquets(columns, products, fields)
    return fields


def _fixes(kind: str) -> bool:
    return kind in SWAPS or "dates" in TERMS[kind]


def _with_calendar(table: Table, trade: Trade, underlying: Underlying | None) -> Trade:
    """Give a trade that fixes, and has no calendar, that of its underlying."""
    needs_one = _fixes(trade.kind) and not trade.calendar
    if not (underlying and needs_one) or trade.fixing_days.name == "EVERY_DAY":
        return trade
    try:
        trade = dataclasses.replace(trade, calendar=underlying.calendar)
    except ValueError as error:
        # The calendar was only assumed, so it is the trade that is believed.
        table.notes.warnings.append(f"trade {trade.name} was given no calendar: {error}")
    else:
        what = f"Trades on {underlying.name} fix on the days of {underlying.calendar}"
        table.notes.assume(what, "calendar")
    return trade
