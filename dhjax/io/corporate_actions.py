"""The splits and dividends that a table of prices shows."""

import datetime as dt
import re
from collections.abc import Callable

import numpy as np

from dhjax.io.hints import option
from dhjax.io.tables import Cell, Table, numerals, text_of
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE

SECOND_CLOSE = "second close"
_RATIO = re.compile(r"(?i)(.+?)[ -]?(?::|/|for)[ -]?(.+)")
_YFINANCE = {"Open", "High", "Low", "Close", "Volume", "Dividends", "Stock Splits"}

ByDate = dict[dt.date, float]


def corporate_actions(
    table: Table, days: np.ndarray, prices: np.ndarray, order: np.ndarray, adjusted: bool
) -> dict[str, object]:
    """Return a history's attributes. `order` lists the rows that it keeps, oldest first."""

    level: dict[str, float] = {}

    def steps() -> ByDate:
        other = table.numbers(SECOND_CLOSE, POSITIVE, gaps=True)
        rows = order[~np.isnan(other[order])]
        closes = (prices[rows], other[rows]) if adjusted else (other[rows], prices[rows])
        if rows.size:
            level["last_adjustment"] = float(closes[0][-1] / closes[1][-1])
        return _steps(days[rows], *closes)

    splits = _optional(table, "split", lambda: _by_date(table, "split", days, _ratios(table)))
    paid = _optional(table, "dividend", lambda: _by_date(table, "dividend", days, _cash(table)))
    if _is_yfinance_default(table) and not splits_shown(days[order], prices[order], splits or {}):
        table.notes.assume("These are yfinance's columns, whose Close is adjusted by default")
        adjusted = True
    found = {"adjusted": adjusted, "splits": _by_text(splits), "dividends": _by_text(paid)}
    if SECOND_CLOSE in table:
        first, second = (table.name(key) for key in ("close", SECOND_CLOSE))
        table.notes.assume(f"Took the column {first!r}, not {second!r}", "columns")
    adjustment = _optional(table, SECOND_CLOSE, steps)
    return found | level | ({} if adjustment is None else {"adjustment": _by_text(adjustment)})


def _by_text(events: ByDate | None) -> dict[str, float]:
    return {day.isoformat(): float(x) for day, x in (events or {}).items()}


def splits_shown(days: np.ndarray, prices: np.ndarray, splits: ByDate) -> list[dt.date]:
    """Return the days on which the prices move more like the split than not."""
    if not splits:
        return []
    moves = zip(days[1:].astype("datetime64[D]").tolist(), np.diff(np.log(prices)), strict=True)
    return [day for day, x in moves if day in splits and abs(x + np.log(splits[day])) < abs(x)]


def _is_yfinance_default(table: Table) -> bool:
    """yfinance's history has an Adj Close only where its Close is not adjusted for dividends."""
    names = {*table.unknown, *map(table.name, table.columns)}
    return names >= _YFINANCE and SECOND_CLOSE not in table


def _optional(table: Table, key: str, read: Callable[[], ByDate]) -> ByDate | None:
    """The prices stand without these columns, so one that cannot be read is only a warning."""
    try:
        return read() if key in table else None
    except ValueError as error:
        way_out = f"mend it, or ignore it with {option('columns')}"
        table.notes.warnings.append(f"{error}, so that column is left out; {way_out}")
        table.set_aside(key, "it cannot be read")
        return None


def _ratios(table: Table) -> np.ndarray:
    """Return new shares for each old one, and 0 where downloads write 0 or 1 for no split."""

    def parse(cell: Cell) -> float | None:
        if numerals.is_missing(cell):
            return 0
        if not (match := _RATIO.fullmatch(text_of(cell))):
            return numerals.parse_number(cell, ".")
        new, old = (numerals.parse_number(part, ".") for part in match.groups())
        return new / old if new and old and min(new, old) > 0 else None

    cells = set(table.column("split").cells)
    if all(numerals.is_missing(cell) or numerals.is_number(cell) for cell in cells):
        ratios = table.numbers("split", NON_NEGATIVE, gaps=True)
    else:
        ratios = table.mapped("split", parse, "a ratio such as 2:1").astype(float)
        table.refuse("split", ratios < 0, "is negative")
    return np.where(ratios == 1, 0, ratios)


def _cash(table: Table) -> np.ndarray:
    table.refuse("dividend", table.percent_signs("dividend"), "is a yield, not cash")
    return table.numbers("dividend", NON_NEGATIVE, gaps=True)


def _by_date(table: Table, key: str, days: np.ndarray, values: np.ndarray) -> ByDate:
    events: ByDate = {}
    for row in np.flatnonzero(values > 0).tolist():
        if events.setdefault(days[row].item(), float(values[row])) != values[row]:
            raise table.error(row, key, "{} differs from another of the same day")
    return dict(sorted(events.items()))


def _steps(days: np.ndarray, adjusted: np.ndarray, plain: np.ndarray) -> ByDate:
    """Return the changes in the closes' ratio that their rounding cannot explain."""
    ratio, noise = adjusted / plain, _rounding(adjusted) + _rounding(plain)
    factors = ratio[1:] / ratio[:-1]
    real = np.abs(np.log(factors)) > noise[1:] + noise[:-1]
    return dict(zip(days[1:][real].tolist(), factors[real].tolist(), strict=True))


def _rounding(prices: np.ndarray) -> np.ndarray:
    """Bound each price's relative error, if it is written to fixed decimals or fixed digits."""

    def half_unit(values: np.ndarray, fewest: int) -> float:
        exact = (n for n in range(fewest, 9) if np.allclose(values.round(n), values, 1e-12, 0))
        return 0.5 * 10.0 ** -next(exact, 9)

    digits = prices / 10 ** np.floor(np.log10(prices))
    # Yahoo adjusts in single precision.
    return np.maximum(half_unit(prices, 2) / prices, half_unit(digits, 5) / digits) + 1e-6
