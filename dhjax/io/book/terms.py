"""Strikes, caps and dates."""

import datetime as dt
import itertools
import math
import re
from dataclasses import replace

import numpy as np

from dhjax.io.book import words
from dhjax.io.book.headings import question, warn
from dhjax.io.book.products import Product
from dhjax.io.book.units import POINTS, Unit, amounts, tidy, unit_of
from dhjax.io.tables import Table, numerals, text_of

STRIKES = ("strike", "vol_strike", "strike_squared", "variance_strike")
_CAPPED = ("y", "yes", "true", "capped")
_TRADE_DATES = ("tradedate", "dealdate", "date")
_PERCENT = frozenset(("%", "pct", "percent"))
# In vol points. Above the first a strike could be a variance, and above the second it must be.
_HIGH_VOL, _HIGHEST_VOL = 100, 200
_HIGHEST_PERCENT_STRIKE = 300
# A strike this many times below another price may be a share of it.
FAR = 20
# How a spreadsheet shows a zero that is formatted as a date.
_DAY_ZERO = re.compile(r"00:00:00|0?0.0?1.1900|0?1.0?0.1900|0?0-Jan-(19)?00|1899-12-3[01].*")


def read_strikes(table: Table, is_swap: np.ndarray) -> list[float]:
    """Return each strike, in vol points for a swap, from the first column that has one."""
    strikes = np.full(len(table), np.nan)
    keys = table.having(*STRIKES)
    # Vols and prices are read apart, since the sizes of one say nothing of the other's marks.
    for key, among in itertools.product(keys, (is_swap, ~is_swap)):
        wanted = np.isnan(strikes) & among
        for row, (value, unit) in enumerate(amounts(table, key, wanted, POINTS | _PERCENT)):
            if value == value and (value or key == keys[-1]):
                read = _swap_strike if is_swap[row] else _option_strike
                strikes[row] = read(table, row, key, value, unit)
    for key in keys:
        if unit_of(name := table.name(key)).scale != 1 and not re.search(r"K|^k$", name):
            warn(table, [0], key, "{} was read as it stands, with no scale from the heading")
        if key == "strike":
            high = np.flatnonzero(is_swap & (strikes > _HIGH_VOL)).tolist()
            warn(table, high, key, "{} was read as a vol in points, though it may be a variance")
    if np.isnan(strikes).any():
        row = int(np.isnan(strikes).argmax())
        empty = table.columns[keys[0]].cells[row] == ""
        raise table.error(row, keys[0], "is empty" if empty else "is '{}', not a number")
    low = np.flatnonzero(~is_swap & (FAR * strikes < strikes[~is_swap].max(initial=0)))
    warn(table, low.tolist(), keys[0], "{} is far below another strike, but was read as a price")
    return strikes.tolist()


def _swap_strike(table: Table, row: int, key: str, value: float, unit: Unit) -> float:
    # A percent sign has divided the strike by 100, but a swap's is in vol points.
    value = tidy(value * 100) if _has_percent_sign(table, row, key) else value
    if key == "strike_squared" or (key == "variance_strike" and value > _HIGHEST_VOL):
        table.notes.assume(f"Took the root of {table.name(key)!r} as a strike in vol points")
        return tidy(math.sqrt(value)) if value > 0 else value
    # Desks also say "variance strike" for the strike of a variance swap, in vol points.
    if key == "variance_strike" or (key == "strike" and value > _HIGHEST_VOL):
        problem = f"{{}} may be a variance, the square of {abs(value) ** 0.5:.4g} vol points"
        ways = {"strike_squared": "If so", "vol_strike": "If it is a vol"}
        raise question(table, row, key, problem, **ways)
    return value


def _option_strike(table: Table, row: int, key: str, value: float, unit: Unit) -> float:
    problem = "is a percentage, but an option's strike must be a price: multiply it by the spot "
    problem += "that it was struck at"
    if _has_percent_sign(table, row, key):
        shown = "{}" if isinstance(table.cells(key)[row], str) else f"{value:.2%}"
        raise table.error(row, key, f"{shown} {problem}")
    if unit.words & {*_PERCENT, "moneyness"} and value < _HIGHEST_PERCENT_STRIKE:
        ways = {"strike (price)": "If it is a price already"}
        raise question(table, row, key, f"{{}} {problem}", **ways)
    return value


def _has_percent_sign(table: Table, row: int, key: str) -> bool:
    return numerals.has_percent_sign(table.cells(key)[row])


def read_caps(table: Table, products: list[Product], strikes: list[float]) -> list[float | None]:
    """Return each cap as a multiple of the strike."""
    caps: list[float | None] = [None] * len(table)
    flagged: list[tuple[int, str]] = []
    for key in table.having("cap", "cap_level"):
        cells = [*map(words.words_of, table.column(key).cells)]
        flagged += [(row, key) for row, cell in enumerate(cells) if cell in _CAPPED]
        wanted = np.array([cell not in ("uncapped", "no cap", *_CAPPED) for cell in cells])
        wanted &= np.array([cap is None for cap in caps])
        stated = amounts(table, key, wanted, POINTS | _PERCENT | {"x"})
        for row, (value, unit) in enumerate(stated):
            if value != value or value == 0:
                continue
            if unit.words & {"variance", "var"}:
                problem = "{} is of the variance, but a cap is a multiple of the strike in vol"
                raise question(table, row, key, problem, cap="If it is that")
            in_percent = _has_percent_sign(table, row, key)
            if "x" not in unit.words and (key == "cap_level" or unit.words & POINTS):
                value = tidy(value * (100 if in_percent else 1) / (strikes[row] or math.nan))
            elif unit.words & _PERCENT and not in_percent:
                value = tidy(value / 100)
            caps[row] = value
        squares = [row for row, each in enumerate(stated) if each.value == 2.5**2 == caps[row]]
        problem = "{} was read as a multiple of the vol; of the variance, it is 2.5"
        warn(table, squares, key, problem)
    for row, key in flagged:
        if caps[row] is None:
            problem = "is '{}', but must be a multiple of the strike, such as 2.5"
            raise table.error(row, key, problem)
    for row, (product, cap) in enumerate(zip(products, caps, strict=True)):
        if product.capped not in (None, cap is not None):
            has = "a cap" if cap else "none: give its multiple of the strike in a cap column"
            raise table.error(row, "kind", f"is '{{}}', but the row has {has}")
    return caps


def read_counts(table: Table, key: str, wanted: np.ndarray) -> list[float | None]:
    """Read a number that a trade need not have, where 0 too stands for none."""
    return [x if x == x and x else None for x, _ in amounts(table, key, wanted, frozenset())]


def read_starts(table: Table, is_swap: np.ndarray) -> list[dt.date | None]:
    if "start" not in table:
        dealt = [x for x in table.columns if words.folded(table.name(x)) in _TRADE_DATES]
        if dealt and is_swap.any():
            problem = "is {}, but a swap needs a start, the day of its first fixing"
            raise question(table, int(is_swap.argmax()), dealt[0], problem, start="If it is that")
        return [None] * len(table)
    cells = table.column("start").cells
    given = [not (words.is_nothing(x) or _DAY_ZERO.fullmatch(text_of(x))) for x in cells]
    return given_days(table, "start", np.array(given))


def given_days(table: Table, key: str, given: np.ndarray) -> list[dt.date | None]:
    """Return a column's dates in the given rows, and None in the rest."""
    if not given.any():
        return [None] * len(table)
    # Every row stays, since any of its dates may show whether the day or the month comes first.
    rows = np.where(given, np.arange(len(table)), given.argmax()).tolist()
    filled = table.with_cells(key, [table.cells(key)[row] for row in rows])
    days = replace(filled, lines=[table.lines[row] for row in rows]).moments(key).day.tolist()
    return [day if it else None for day, it in zip(days, given, strict=True)]
