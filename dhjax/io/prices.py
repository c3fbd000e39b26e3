"""Price histories."""

import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from dhjax.io.corporate_actions import SECOND_CLOSE, corporate_actions
from dhjax.io.hints import Hints, Notes, issue, needs
from dhjax.io.tables import Cell, Heading, Table, by_spelling, dates, numerals, read_table, text_of
from dhjax.io.tables.sheets import TableSource
from dhjax.numerics.flags import require_flag

if TYPE_CHECKING:
    import pandas

_SYNONYMS = {
    "date": "date dates datetime observationdate tradedate businessdate timestamp day time",
    "close": "adjclose adjustedclose closeadjusted closeadj adjusted adjprice adjustedprice close "
    "closelast closeprice closingprice pxlast settle settlementprice last lastprice price mid "
    "value spot level",
    "symbol": "symbol ticker",
    "split": "stocksplits stocksplit splitcoefficient splitfactor splitratio splits split",
    "dividend": "dividends dividendamount divcash cashdividend exdividend dividend",
}
_MEANINGS = by_spelling(_SYNONYMS)
_NO_CLOSE = re.compile(r"(?i)open|high|low|volume|change|return|bid|ask")


def read_prices(
    path: TableSource,
    *,
    adjusted: bool = True,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    year_first: bool | None = None,
    symbol: str | None = None,
) -> "pandas.Series":
    """Read a price history from a table that has a date and a close.

    Rows with no price or no date are left out, with a `DataWarning`. The prices are returned as
    they are written, and any splits and dividends go in the `attrs` of the result.

    `pandas.concat` drops `attrs` that differ, and the splits and dividends with them. To join two
    histories, join their tables and read the result, or give `splits` and `dividends` to
    `value_book`.

    Args:
        path: A text file, an xlsx workbook, or a pandas DataFrame or Series.
        adjusted: Whether to prefer a close that is adjusted for splits and dividends, if the table
            has both that and a plain one.
        sheet: The workbook's sheet, by name. By default it is the only one that holds a table.
        columns: What headings mean, as `{"Ours": "close", "Notes": "ignore"}`.
        decimal: The decimal mark, `"point"` or `"comma"`. By default the table's numbers show it.
        day_first: Whether 01/02/2024 is the 1st of February. By default the table's dates show it.
        year_first: Whether 24/01/15 is the 15th of January 2024.
        symbol: The one underlying to read, from a table of several.

    Returns:
        A pandas Series by date, with the oldest first. Its `attrs` hold the `assumptions`, the
            `account` of rows and columns, whether the close is headed as `adjusted`, and `splits`
            and `dividends` by ex-date. A table with both closes also gives `adjustment`: by date,
            the factor by which the adjusted over the plain one steps. `last_adjustment` is that
            ratio on the last day.

    Raises:
        MissingHint: If the table is ambiguous. The error names the keyword to give.
        ValueError: If a price is not positive, or one time has two prices.

    Examples:
        >>> import pandas
        >>> days = ["1/13/1999", "1/12/1999"]
        >>> dh.read_prices(pandas.DataFrame({"Date": days, "Close": [1234.4, 1239.51]})).tolist()
        [1239.51, 1234.4]
    """
    import pandas

    given = Hints.of(locals())
    vocabulary = _Vocabulary(bool(require_flag("adjusted", adjusted)))
    table = _of_one_symbol(read_table(path, vocabulary, given, Notes(), _headless))
    if 0 < (cells := table.cells("date")).count("") < len(table):
        table = _without(table, np.array([cell == "" for cell in cells]), "no date")
    prices, (day, clock) = table.numbers("close", gaps=True), table.moments("date", past=True)
    table.refuse("close", prices <= 0, "is not positive, so it has no log return")
    name = table.name("close")
    if (gaps := np.isnan(prices)).all():
        raise ValueError(f"{table.source}: {name} has no values")
    several_a_day = (np.diff(np.sort(day, kind="stable")) == np.timedelta64(0, "D")).any()
    times = np.where(np.isnat(clock), day, clock) if several_a_day else day
    order, repeated = _in_order(table, times, prices)
    events = corporate_actions(table, day, prices, order, _is_adjusted(name))

    table = _without(table, gaps, "no price").without(repeated[~gaps], "the same as another row")
    issue(table.notes.warnings)
    index = pandas.DatetimeIndex(times[order].astype("datetime64[ns]"), name="date")
    history = pandas.Series(prices[order], index, name="close")
    # pandas writes these as JSON, as in `to_parquet`.
    account = table.account().summary()
    history.attrs = {"assumptions": tuple(table.notes.assumptions), "account": account, **events}
    return history


def _of_one_symbol(table: Table) -> Table:
    """Keep the rows of the symbol in the hints, or refuse a mixture."""
    if "symbol" not in table:
        return table
    symbols, chosen = np.char.upper(table.texts("symbol").astype(str)), table.hints.symbol
    others = symbols != (symbols[0] if chosen is None else str(chosen).upper())
    if others.any() if chosen is None else others.all():
        raise needs("symbol", f"{table.source} has prices of {', '.join(np.unique(symbols)[:12])}")
    return table.without(others, "another symbol")


def _without(table: Table, unwanted: np.ndarray, reason: str) -> Table:
    for row in np.flatnonzero(unwanted)[:1]:
        count = f"left out {unwanted.sum()} such of the {len(table)} rows"
        table.notes.warnings.append(f"{table.place} {table.lines[row]}: {reason}; {count}")
    return table.without(unwanted, reason)


def _in_order(table: Table, times: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that have a price, oldest first, and a mask of those that repeat one."""
    order = np.argsort(times, kind="stable")
    order = order[~np.isnan(prices[order])]
    again = times[order][1:] == times[order][:-1]
    for first in np.flatnonzero(again & (np.diff(prices[order]) != 0))[:1]:
        problem = f"{{}} has another price at line {table.lines[order[first]]}"
        raise table.error(order[first + 1], "date", problem)
    repeated = np.zeros(len(table), bool)
    repeated[order[1:][again]] = True
    return order[np.append(True, ~again)], repeated


def _is_adjusted(name: Cell) -> bool:
    return bool(re.search(r"(?i)(?<!un)(?<!non)(?<!no[nt]\W)adj", text_of(name)))


def _headless(cells: list[Cell]) -> list[str]:
    """Name a date and one number. Of more numbers, any could be the close."""
    kinds = [
        "date" if dates.is_date(text_of(x)) else "close" if numerals.is_number(x) else ""
        for x in cells
        if x != ""
    ]
    return kinds if sorted(kinds) == ["close", "date"] and "" not in cells[:2] else []


def _with_second_close(names: list[Cell], meanings: list[Heading | None]) -> list[Heading | None]:
    """Keep the plain close beside an adjusted one, or the reverse."""
    closes = sorted((x.rank, n) for n, x in enumerate(meanings) if x and x.key == "close")
    kinds = {n: _is_adjusted(names[n]) for _, n in closes}
    others = [n for rank, n in closes if kinds[n] != kinds[closes[0][1]] and rank > closes[0][0]]
    return [Heading(SECOND_CLOSE) if n in others[:1] else x for n, x in enumerate(meanings)]


class _Vocabulary:
    def __init__(self, adjusted: bool) -> None:
        self.adjusted = adjusted

    def meaning(self, name: str) -> Heading | None:
        word = re.sub(r"^\d\. |\([A-Z]{3}\)$|[\W_]", "", name).lower()
        if word.endswith("pxlast") and word != "pxlast":  # Bloomberg's field, after a ticker
            return Heading("close", len(_MEANINGS))
        if (heading := _MEANINGS.get(word)) and "adj" in word and not self.adjusted:
            return heading._replace(rank=heading.rank + len(_MEANINGS))
        return heading

    def in_context(
        self, names: list[Cell], meanings: list[Heading | None], below: list[list[Cell]]
    ) -> list[Heading | None]:
        """Take unnamed dates, and the only other column of numbers, as FRED's files have."""
        if any(numerals.is_number(name) or dates.is_date(text_of(name)) for name in names):
            return meanings
        found = dict.fromkeys(heading.key for heading in meanings if heading)
        spare = [n for n, heading in enumerate(meanings) if heading is None]
        timed = [n for n in spare if all(dates.is_date(text_of(x)) for x in below[n] or [""])]
        counted = [n for n in spare if n not in timed and any(map(numerals.is_number, below[n]))]
        counted = [n for n in counted if names[n] != "" or len(names) == 2]
        revised = list(meanings)
        if "date" not in found and len(timed) == 1:
            revised[timed[0]] = Heading("date")
        alone = "close" not in found and len(counted) == 1
        if alone and not _NO_CLOSE.search(text_of(names[counted[0]])):
            revised[counted[0]] = Heading("close")
        return _with_second_close(names, revised)

    def lacks(self, keys: Collection[str]) -> list[str]:
        return [key for key in ("date", "close") if key not in keys]
