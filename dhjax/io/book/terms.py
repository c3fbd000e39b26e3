"""Strikes, caps, starts and expiries."""

import datetime as dt
import itertools
import math
import re

import numpy as np

from dhjax.io.book import words
from dhjax.io.book.columns import Stated, Terms, given_days
from dhjax.io.book.headings import question, warn
from dhjax.io.book.products import RowProduct
from dhjax.io.book.units import PERCENT, POINTS, Unit, amounts, heading_unit, tidy, unit_of
from dhjax.io.hints import needs
from dhjax.io.tables import Table, numerals, text_of
from dhjax.pricing.book.products import SWAPS, WATCHED

STRIKES = ("strike", "vol_strike", "strike_squared", "variance_strike")
_CAPPED = ("y", "yes", "true", "capped")
_TRADE_DATES = ("tradedate", "dealdate", "date")
_SHARES = PERCENT | {"moneyness"}
# In vol points. Above the first a strike could be a variance, and above the second it must be.
_HIGH_VOL, _HIGHEST_VOL = 100, 200
_LOWEST_PERCENTAGE, HIGHEST_PERCENTAGE = 3, 300
# A strike this many times below another price may be a share of it.
FAR = 20
LONGEST_SETTLEMENT = dt.timedelta(10)
_STRUCK = ("call", "put", "straddle")
_WITH_LEVELS = frozenset(("corridor", "strangle", "risk_reversal"))
_NO_END = re.compile(r"(?i)[29]999|^(open|spot|perp(etual)?)$")


def read_strikes(
    terms: Terms, products: list[RowProduct], symbols: list[str]
) -> tuple[list[float | None], list[Stated | None]]:
    """Return each strike, in vol points for a swap, and the level that a percentage is of."""
    table, keys = terms.table, terms.table.having(*STRIKES)
    is_swap = np.array([product.kind in SWAPS for product in products])
    is_needed = is_swap | [product.kind.endswith(_STRUCK) for product in products]
    references = terms.numbers("reference_level", _may_have_shares(table, products))
    for row, level in enumerate(references):
        if level and (level.is_share or level.value < 0):
            raise table.error(row, level.key, "is '{}', not a price")
    strikes = np.full(len(table), np.nan)
    # Vols and prices are read apart, since the sizes of one say nothing of the other's marks.
    for key, among in itertools.product(keys, (is_swap, ~is_swap)):
        wanted = np.isnan(strikes) & among
        for row, (value, unit) in enumerate(amounts(table, key, wanted, POINTS | PERCENT)):
            if value == value and (value or key == keys[-1]):
                if is_swap[row]:
                    strikes[row] = _swap_strike(table, row, key, value, unit)
                # A cliquet's returns are struck at the money.
                elif products[row].kind != "cliquet" or not _is_whole(table, row, key, value, unit):
                    strikes[row] = _option_strike(table, row, key, value, unit, references[row])
    for key in keys:
        if unit_of(name := table.name(key)).scale != 1 and not re.search(r"K|^k$", name):
            warn(table, [0], key, "{} was read as it stands, with no scale from the heading")
        if key == "strike":
            high = np.flatnonzero(is_swap & (strikes > _HIGH_VOL)).tolist()
            warn(table, high, key, "{} was read as a vol in points, though it may be a variance")
    if (lacking := np.isnan(strikes) & is_needed).any():
        row = int(lacking.argmax())
        if not keys:
            raise needs("columns", f"{table.source}: found no column named strike")
        empty = table.columns[keys[0]].cells[row] == ""
        raise table.error(row, keys[0], "is empty" if empty else "is '{}', not a number")
    strikes[~is_needed & (strikes == 0)] = np.nan
    found = [x if x == x else None for x in strikes.tolist()]
    usual = highest_prices(products, found, symbols)
    low = np.flatnonzero(~is_swap & (FAR * strikes < [usual.get(x, 0) for x in symbols])).tolist()
    for key in keys[:1]:
        warn(table, low, key, "{} is far below another strike, but was read as a price")
    return found, references


def highest_prices(
    products: list[RowProduct], strikes: list[float | None], symbols: list[str]
) -> dict[str, float]:
    """Return the highest strike that is a price, on each underlying that has one."""
    rows = zip(products, strikes, symbols, strict=True)
    prices = sorted((x, symbol) for product, x, symbol in rows if x and product.kind not in SWAPS)
    return {symbol: price for price, symbol in prices}


def _may_have_shares(table: Table, products: list[RowProduct]) -> list[bool]:
    """Mark the rows that have levels beside a strike, or a strike that is a percentage."""
    wanted = np.array([bool(x.tags & _WITH_LEVELS) or x.kind in WATCHED for x in products])
    is_price = np.array([x.kind not in SWAPS for x in products])
    for key in table.having(*STRIKES):
        in_heading = bool(heading_unit(table, key).words & _SHARES)
        wanted |= is_price & (table.percent_signs(key) | in_heading)
    return wanted.tolist()


def _is_whole(table: Table, row: int, key: str, value: float, unit: Unit) -> bool:
    in_heading = bool(unit.words & _SHARES) and value == 100
    return value == 1 if _has_percent_sign(table, row, key) else in_heading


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


def _option_strike(
    table: Table, row: int, key: str, value: float, unit: Unit, reference: Stated | None
) -> float:
    if reference and _has_percent_sign(table, row, key):
        return tidy(value * reference.value)
    if reference and unit.words & PERCENT and _LOWEST_PERCENTAGE < value < HIGHEST_PERCENTAGE:
        return tidy(value * reference.value / 100)
    problem = "is a percentage, but an option's strike must be a price: multiply it by the spot "
    problem += "that it was struck at, or give that in a reference_level column"
    if _has_percent_sign(table, row, key):
        shown = "{}" if isinstance(table.cells(key)[row], str) else f"{value:.2%}"
        raise table.error(row, key, f"{shown} {problem}")
    if unit.words & _SHARES and value < HIGHEST_PERCENTAGE:
        ways = {"strike (price)": "If it is a price already"}
        raise question(table, row, key, f"{{}} {problem}", **ways)
    return value


def _has_percent_sign(table: Table, row: int, key: str) -> bool:
    return numerals.has_percent_sign(table.cells(key)[row])


def read_caps(
    table: Table, products: list[RowProduct], strikes: list[float | None]
) -> list[float | None]:
    """Return each cap as a multiple of the strike."""
    caps: list[float | None] = [None] * len(table)
    flagged: list[tuple[int, str]] = []
    for key in table.having("cap", "cap_level"):
        cells = [*map(words.words_of, table.column(key).cells)]
        flagged += [(row, key) for row, cell in enumerate(cells) if cell in _CAPPED]
        wanted = np.array([cell not in ("uncapped", "no cap", *_CAPPED) for cell in cells])
        wanted &= np.array([cap is None for cap in caps])
        stated = amounts(table, key, wanted, POINTS | PERCENT | {"x"})
        for row, (value, unit) in enumerate(stated):
            if value != value or value == 0:
                continue
            if unit.words & {"variance", "var"}:
                problem = "{} is of the variance, but a cap is a multiple of the strike in vol"
                raise question(table, row, key, problem, cap="If it is that")
            in_percent = _has_percent_sign(table, row, key)
            if "x" not in unit.words and (key == "cap_level" or unit.words & POINTS):
                value = tidy(value * (100 if in_percent else 1) / (strikes[row] or math.nan))
            elif unit.words & PERCENT and not in_percent:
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
    given = [not words.is_no_date(x) for x in cells]
    return given_days(table, "start", np.array(given))


def read_expiries(
    terms: Terms, products: list[RowProduct], starts: list[dt.date | None]
) -> list[dt.date | None]:
    """Return each expiry. A spot position has none, though its row may give its value date."""
    table, is_spot = terms.table, np.array([product.kind == "spot" for product in products])
    if not is_spot.any():
        return table.moments("expiry").day.tolist()
    cells = table.column("expiry").cells
    is_open = [words.is_no_date(x) or bool(_NO_END.search(text_of(x))) for x in cells]
    found = given_days(table, "expiry", ~(is_spot & is_open))
    dealt = terms.days("trade_date", (is_spot & np.logical_not(is_open)).tolist())
    for row in np.flatnonzero(is_spot).tolist():
        day, start, found[row] = found[row], dealt[row] or starts[row], None
        if day and not (start and day - start <= LONGEST_SETTLEMENT):
            problem = "is {}, but a spot position has none: leave it empty, or call it a forward"
            raise table.error(row, "expiry", problem)
    return found
