"""Amounts, with the scale and the currency that a heading or a cell gives them."""

import functools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dhjax.io.book.words import inverted, is_nothing
from dhjax.io.surfaces.currencies import CURRENCIES
from dhjax.io.tables import OTHER, Cell, Formula, Table, numerals, text_of

SIZES = ("vega_notional", "variance_notional", "quantity", "lots", "size", "notional")
_SCALES = {
    1e3: "k 000 000s 1000 1000s x1000 thousand thousands thou tsd",
    1e5: "lakh lakhs",
    1e6: "m mm mn mio mil mln mill million millions 000000",
    1e7: "crore crores",
    1e9: "bn bln billion billions",
}
SCALES = inverted(_SCALES)
_SIGNS = {
    "$": "USD AUD CAD HKD NZD SGD TWD MXN BRL ARS CLP COP",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY CNH",
    "₹": "INR",
    "₩": "KRW",
}
_DOLLARS = {"us$": "USD", "a$": "AUD", "c$": "CAD", "hk$": "HKD", "nz$": "NZD", "s$": "SGD"}
_NAMES = {"dollar": "$", "dollars": "$", "euro": "EUR", "euros": "EUR", "yen": "JPY"}
LOTS = frozenset(("lot", "lots", "contract", "contracts"))
PERCENT = frozenset(("%", "pct", "percent"))
POINTS = frozenset(("v", "vol", "vols", "volatility", "pt", "pts", "point", "points"))
_OTHER_UNITS = {"x", "unit", "units", "shares", "vega", *PERCENT, *LOTS, *POINTS}
_TOKEN = re.compile(rf"(?:\b(?:us|a|c|hk|nz|s))?\$|[{''.join(_SIGNS)}%]|x?\d+s?|[^\W\d_]+")
_BARE = re.compile(r"-?\d+(\.\d+)?")
_NUMBER = re.compile(r"[.,]?\d(?:[\d.,' ]*\d)?(?:e[+-]?\d+)?")


class Unit(NamedTuple):
    scale: float = 1.0
    currency: str = ""  # a code, or a sign
    words: frozenset[str] = frozenset()  # the rest


class Amount(NamedTuple):
    value: float  # already scaled, and NaN for none
    unit: Unit


def currency_of(word: str) -> str:
    word = (_DOLLARS | _NAMES).get(word.lower(), word).upper()
    return word if word in CURRENCIES or word in _SIGNS else ""


def currencies_in(table: Table, key: str) -> list[str]:
    """Read a column of currencies, with an empty text where it has none."""
    texts = ["" if numerals.is_missing(cell) else text_of(cell) for cell in table.column(key).cells]
    return [currency_of(text) or text.upper() for text in texts]


def codes_of(currency: str) -> set[str]:
    """Return the currencies that a code or a sign can stand for."""
    return set(_SIGNS.get(currency, currency).split())


def tokens(text: str) -> list[str]:
    """Split a heading into words, signs and scales: `usd` and `k` for USDk or kUSD."""
    text = re.sub(r"(?<=\d)[,.' ](?=000)|'(?=s\b)", "", text.lower().replace("\u00d7", "x"))
    found: list[str] = []
    for word in _TOKEN.findall(text):
        splits = [(word[:3], word[3:]), (word[-3:], word[:-3])]
        found += next((x for x in splits if currency_of(x[0]) and x[1] in SCALES), (word,))
    return found


def is_unit(word: str) -> bool:
    return word in SCALES or word in _OTHER_UNITS or bool(currency_of(word))


@functools.lru_cache(256)
def unit_of(text: str) -> Unit:
    words = tokens(text)
    scale = next((SCALES[word] for word in words if word in SCALES), 1.0)
    currency = max(map(currency_of, words), key=len, default="")
    return Unit(scale, currency, frozenset(x for x in words if not (x in SCALES or currency_of(x))))


def heading_unit(table: Table, key: str) -> Unit:
    """Return a heading's units. A renamed one keeps those that its new name lacks."""
    name = table.name(key)
    own, meant = unit_of(name), unit_of(table.columns[key].unit or name)
    scale = meant.scale if meant.scale != 1 or "x1" in meant.words else own.scale
    # K also stands for a strike, and M for a multiplier.
    is_scaled = (key in SIZES or key.endswith(("payout", "total_rebate"))) and len(name) > 1
    return Unit(scale if is_scaled else 1.0, meant.currency or own.currency, meant.words)


def _split(cell: Cell) -> tuple[Cell, Unit]:
    """Take the units off a number, as off `USD 100k`. Anything else is left to be refused."""
    if isinstance(cell, float | Formula) or len(numbers := _NUMBER.findall(cell.lower())) != 1:
        return cell, Unit(currency=numerals.currency_sign(cell))
    before, digits, after = cell.lower().replace("\u00d7", "x").partition(numbers[0])
    if not all(map(is_unit, tokens(f"{before} {after}"))) or unit_of(before).scale != 1:
        return cell, Unit()
    signs = [re.sub(rf"[\w\s{''.join(_SIGNS)}]", "", side) for side in (before, after)]
    return digits.join(signs), unit_of(f"{before} {after}")


def _with_unit(
    table: Table, row: int, key: str, heading: Unit, allowed: frozenset[str]
) -> tuple[Cell, Unit]:
    """Return a cell's bare number, and its unit together with its heading's."""
    cell = table.cells(key)[row]
    if is_nothing(cell) and not numerals.is_number(cell):
        return "", heading
    number, unit = _split(cell)
    if unit.words - allowed:
        raise table.error(row, key, "is '{}', whose unit does not suit the column")
    if unit.scale != 1 != heading.scale:
        raise table.error(row, key, "is '{}', but the heading gives a scale too; keep one")
    percent = {"%"} if numerals.has_percent_sign(cell) else set()
    if percent - allowed:
        raise table.error(row, key, "is a percentage, '{}', and not an amount")
    words = unit.words | heading.words | percent
    return number, Unit(unit.scale * heading.scale, unit.currency or heading.currency, words)


def amounts(table: Table, key: str, wanted: np.ndarray, allowed: frozenset[str]) -> list[Amount]:
    """Read the wanted rows of a column, whose cells may carry the `allowed` words as units."""
    if key not in table or not wanted.any():
        return [Amount(np.nan, Unit())] * len(table)
    column, heading = table.columns[key], heading_unit(table, key)
    cells, units = [], []
    for row, (cell, is_wanted) in enumerate(zip(column.cells, wanted.tolist(), strict=True)):
        if not is_wanted or cell == "":
            number: Cell = ""
            unit = heading
        elif type(cell) is float or (type(cell) is str and _BARE.fullmatch(cell)):
            number, unit = cell, heading
        else:
            number, unit = _with_unit(table, row, key, heading, allowed)
        cells.append(number)
        units.append(unit)
    if heading.scale != 1:
        table.notes.assume(f"Multiplied the column {column.name!r} by {heading.scale:,.0f}")
    # A note or a code that looks like a number says nothing of the decimal mark.
    is_term = key.startswith(OTHER)
    terms = {
        name: x
        for name, x in table.columns.items()
        if not name.startswith(OTHER) or (is_term and not name[-1].isdigit())
    }
    bare = replace(table, columns=terms | {"whole": column, key: column._replace(cells=cells)})
    values = zip(bare.numbers(key, gaps=True).tolist(), units, strict=True)
    return [Amount(x if unit.scale == 1 else tidy(x * unit.scale), unit) for x, unit in values]


def tidy(value: float) -> float:
    """Drop the rounding error of a change of unit, so that 1.1m is 1,100,000."""
    return float(f"{value:.14g}")
