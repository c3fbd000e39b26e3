"""Amounts, with the scale and the currency that a heading or a cell gives them."""

import functools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dhjax.io.book.words import is_nothing
from dhjax.io.surfaces.currencies import CURRENCIES
from dhjax.io.tables import numerals
from dhjax.io.tables.header import OTHER
from dhjax.io.tables.sheets import Cell, Formula, text_of
from dhjax.io.tables.table import Table

SIZES = ("vega_notional", "variance_notional", "quantity", "lots", "size", "notional")
SCALES = {
    word: scale
    for scale, words in {
        1e3: "k 000 000s 1000 1000s x1000 thousand thousands thou tsd",
        1e5: "lakh lakhs",
        1e6: "m mm mn mio mil mln mill million millions 000000",
        1e7: "crore crores",
        1e9: "bn bln billion billions",
    }.items()
    for word in words.split()
}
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
POINTS = frozenset(("v", "vol", "vols", "volatility", "pt", "pts", "point", "points"))
_OTHER_UNITS = {"x", "%", "pct", "percent", "unit", "units", "shares", "vega", *LOTS, *POINTS}
_TOKEN = re.compile(rf"(?:\b(?:us|a|c|hk|nz|s))?\$|[{''.join(_SIGNS)}%]|x?\d+s?|[^\W\d_]+")
_NUMBER = re.compile(r"[.,]?\d(?:[\d.,' ]*\d)?(?:e[+-]?\d+)?")


class Unit(NamedTuple):
    scale: float = 1.0
    currency: str = ""  # a code, or a sign
    words: frozenset[str] = frozenset()  # the rest


class Amounts(NamedTuple):
    """A column's numbers, already scaled, with NaN for none; and each one's unit."""

    values: list[float]
    units: list[Unit]


def currency_of(word: str) -> str:
    word = (_DOLLARS | _NAMES).get(word.lower(), word).upper()
    return word if word in CURRENCIES or word in _SIGNS else ""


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
    column = table.columns[key]
    own, meant = unit_of(text_of(column.name)), unit_of(column.unit or text_of(column.name))
    scale = meant.scale if meant.scale != 1 or "x1" in meant.words else own.scale
    # K also stands for a strike, and M for a multiplier.
    is_scaled = key in SIZES and len(text_of(column.name)) > 1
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


def amounts(table: Table, key: str, wanted: np.ndarray, allowed: frozenset[str]) -> Amounts:
    """Read the wanted rows of a column, whose cells may carry the `allowed` words as units."""
    if key not in table or not wanted.any():
        return Amounts([np.nan] * len(table), [Unit()] * len(table))
    column = table.columns[key]
    heading = heading_unit(table, key)
    cells, units = [], []
    for row, cell in enumerate(column.cells):
        skipped = not wanted[row] or (is_nothing(cell) and not numerals.is_number(cell))
        number, unit = ("", Unit()) if skipped else _split(cell)
        if unit.words - allowed:
            raise table.error(row, key, "is '{}', whose unit does not suit the column")
        if unit.scale != 1 != heading.scale:
            raise table.error(row, key, "is '{}', but the heading gives a scale too; keep one")
        percent = {"%"} if numerals.has_percent_sign(cell) else set()
        if percent - allowed and not skipped:
            raise table.error(row, key, "is a percentage, '{}', and not an amount")
        words = unit.words | heading.words | percent
        cells.append(number)
        units.append(Unit(unit.scale * heading.scale, unit.currency or heading.currency, words))
    if heading.scale != 1:
        table.notes.assume(f"Multiplied the column {column.name!r} by {heading.scale:,.0f}")
    # A note or a code that looks like a number says nothing of the decimal mark.
    terms = {name: x for name, x in table.columns.items() if not name.startswith(OTHER)}
    bare = replace(table, columns=terms | {"whole": column, key: column._replace(cells=cells)})
    values = zip(bare.numbers(key, gaps=True).tolist(), units, strict=True)
    return Amounts([x if y.scale == 1 else tidy(x * y.scale) for x, y in values], units)


def tidy(value: float) -> float:
    """Drop the rounding error of a change of unit, so that 1.1m is 1,100,000."""
    return float(f"{value:.14g}")
