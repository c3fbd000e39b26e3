"""Price histories."""

import re
import warnings
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from dhjax.io.hints import CELL_HINTS, DataWarning, Hints, Notes
from dhjax.io.tables import dates, numerals
from dhjax.io.tables.header import Heading, by_spelling, read_table
from dhjax.io.tables.sheets import Cell, text_of

if TYPE_CHECKING:
    import pandas

_SYNONYMS = {
    "date": "date datetime observationdate tradedate businessdate timestamp day time",
    "close": "adjclose adjustedclose closeadjusted closeadj adjusted adjprice adjustedprice close "
    "closelast closeprice closingprice pxlast settle settlementprice last lastprice price mid "
    "value spot level",
    "symbol": "symbol ticker",
}
_MEANINGS = by_spelling(_SYNONYMS)
_NO_CLOSE = re.compile(r"(?i)open|high|low|volume|change|return|bid|ask")


def read_prices(path: Any, *, adjusted: bool = True, **hints: Any) -> "pandas.Series":
    """Read a price history, as a pandas Series by date with the oldest first.

    An adjusted close is preferred, or with `adjusted=False` a plain one. Days with no price are
    left out, with a warning. The hints are `sheet`, `columns`, `decimal`, `day_first` and
    `symbol`. The result's `attrs` hold the `assumptions`.

    >>> import pandas
    >>> table = pandas.DataFrame({"Date": ["1/13/1999", "1/12/1999"], "Close": [1234.4, 1239.51]})
    >>> dh.read_prices(table).tolist()
    [1239.51, 1234.4]
    """
    import pandas

    table = read_table(path, _Vocabulary(adjusted), Hints.of(hints, CELL_HINTS), Notes())
    table = table.of_one("symbol", "prices")
    prices, (day, clock) = table.numbers("close", gaps=True), table.moments("date")
    table.refuse("close", prices <= 0, "is not positive, so it has no log return")
    if np.isnan(prices).all():
        raise ValueError(f"{table.source}: {text_of(table.columns['close'].name)} has no values")
    times = day
    if len(np.unique(day)) < len(day):
        times = np.where(np.isnat(clock), day, clock)

    order = np.argsort(times, kind="stable")
    order = order[~np.isnan(prices[order])]
    again = times[order][1:] == times[order][:-1]
    for first in np.flatnonzero(again & (np.diff(prices[order]) != 0))[:1]:
        problem = f"{{}} has another price at line {table.lines[order[first]]}"
        raise table.error(order[first + 1], "date", problem)
    order = order[np.append(True, ~again)]
    if (gaps := np.isnan(prices)).any():
        where = f"{table.place} {table.lines[gaps.argmax()]}"
        message = f"{where}: no price; left out {gaps.sum()} such of the {len(table)} rows"
        warnings.warn(message, DataWarning, stacklevel=2)
    index = pandas.DatetimeIndex(times[order].astype("datetime64[ns]"), name="date")
    history = pandas.Series(prices[order], index, name="close")
    history.attrs["assumptions"] = tuple(table.notes.assumptions)
    return history


class _Vocabulary:
    def __init__(self, adjusted: bool) -> None:
        self.adjusted = adjusted

    def meaning(self, name: str) -> Heading | None:
        word = re.sub(r"\([A-Z]{3}\)$|[\W_]", "", name).lower()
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
        return revised

    def lacks(self, keys: Collection[str]) -> list[str]:
        return [key for key in ("date", "close") if key not in keys]
