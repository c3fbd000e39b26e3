"""Headings of terms that a plain trade lacks, and the cells that say so."""

import re
from collections.abc import Callable
from typing import NamedTuple

from dhjax.io.book import words
from dhjax.io.tables import Cell, Formula
from dhjax.pricing.book.trades import Trade

Test = Callable[[Cell, Trade], bool]


class Feature(NamedTuple):
    heading: str  # a pattern for its words
    problem: str
    is_plain: Test  # of a cell that is not empty


def _only(plain: str = "") -> Test:
    return lambda cell, _: words.says(cell, plain)


def _is_daily(cell: Cell, trade: Trade) -> bool:
    daily = "daily d 1 1d day days business bd every each trading close closing to eod 252"
    return words.says(cell, daily if trade.is_swap else f"{daily} at expiry maturity european")


def _shows_cap(cell: Cell, trade: Trade) -> bool:
    return (trade.cap is None) == (words.says(cell, "uncapped no cap"))


def _is_sized_so(cell: Cell, trade: Trade) -> bool:
    if not trade.is_swap:
        return words.says(cell, "unit units share shares")
    unit = "vega" if trade.variance_notional is None else "variance var units"
    return words.says(cell, f"{unit} notional amount")


def _is_all_left(cell: Cell, trade: Trade) -> bool:
    size = trade.quantity or trade.vega_notional or trade.variance_notional or 0
    return any(words.equals(cell, value) for value in (1, size, -size))


def _is_european_so(cell: Cell, trade: Trade) -> bool:
    is_early = trade.kind.startswith(("american", "bermudan"))
    return words.is_nothing(cell) if is_early else words.is_yes(cell)


def _could_be_level(cell: Cell) -> bool:
    terms = r"\d|\b(atm\w*|spot|strike|zero|half|double|one|up|down|applicable)\b"
    is_unread = isinstance(cell, Formula)
    return is_unread or words.is_yes(cell) or bool(re.search(terms, words.words_of(cell)))


_LEVEL = re.compile(r"floor|touch|factor|weighting|participation")
_EXERCISE = re.compile(r"[abe]|am|eu|(amer|berm|euro?|vanilla).*")
_EXOTIC = Feature(
    r"\b(floor|rebate|trigger|touch|knock|avg (start|end|dates?)|range (low|high|min|max))\b"
    r"|\b(upper|lower|low|high) (bound|limit|level|range|strike)|^(upper|lower)$"
    r"|^(strike ?2|second strike|k2)$|^mean adj|^(cash )?payout$",
    "is a term that a book cannot value",
    _only("inf infinity unlimited"),
)
_FEATURES = [
    Feature(r"^(is )?european$", "is not the exercise of the trade's type", _is_european_so),
    Feature(
        r"^(option |opt )?(exercise|exer|ex|style)( style| type)?$|^(a e|e a)$|european",
        "is not European exercise",
        _only("european euro eur eu e style option otc listed automatic auto manual"),
    ),
    Feature(
        r"freq|^(observations?|obs|fixing|sampling|monitoring) (type|schedule|interval|period)$",
        "is not one fixing a day",
        _is_daily,
    ),
    Feature(
        r"\b(leverage|participation|gearing|scale|scaling)\b|^(factor|weighting|ratio)$",
        "would scale the payoff",
        lambda cell, _: words.says(cell) or words.equals(cell, 1),
    ),
    Feature(r"\bcap(ped)?\b", "does not agree with the trade's cap column", _shows_cap),
    Feature(
        r"^(notional|size|quantity|qty|amount) (type|units?|basis|in)$",
        "is not the unit that the size was read in",
        _is_sized_so,
    ),
    Feature(
        r"^strike (type|units?|basis|convention|in)$",
        "is not a strike in vol points or in the underlying's price",
        _only("absolute abs price level index fixed vol vols volatility point points pts"),
    ),
    Feature(r"^returns? type$", "is not log returns", _only("log logarithmic ln returns price")),
    Feature(
        r"\b(unwind|unwound|early termination|novation|novated|close out)\b",
        "takes some or all of the trade off the book; give what is left of it",
        _only(),
    ),
    Feature(
        r"^(remaining|outstanding)$"
        r"|^(remaining|outstanding|current|live|residual) (vega|notional|quantity|qty|size)",
        "is not the size that was read",
        _is_all_left,
    ),
    _EXOTIC,
]


def find_feature(heading: str, cells: list[Cell]) -> Feature | None:
    # Alone, the word may be a style of trading.
    if heading == "style" and not any(_EXERCISE.fullmatch(words.folded(x)) for x in cells):
        return None
    # A floor of "London", or a factor of "Momentum", is no level.
    said = [cell for cell in cells if not words.says(cell)] if _LEVEL.fullmatch(heading) else []
    if said and not any(map(_could_be_level, said)):
        return None
    found = (feature for feature in _FEATURES if re.search(feature.heading, heading))
    return next(found, _EXOTIC if words.exotic(heading) else None)
