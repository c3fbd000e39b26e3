"""The words of a blotter, and those among them that make a trade something other than plain."""

import functools
import re
from typing import TypeVar

from dhjax.io.tables import Cell, numerals, text_of

T = TypeVar("T")


def inverted(spellings: dict[T, str]) -> dict[str, T]:
    """Turn each meaning's words, a space apart, into each word's meaning."""
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_EXOTIC = re.compile(
    r"\b(american|amer|bermudan?|asian|averag(e|ing) (price|strike|rate|in|out)|averaging"
    r"|digitals?|digi|binary|(cash|asset) or nothing|(one|no) ?touch|dnt|barriers?"
    r"|knock(ed)? ?(in|out)|[rde]?k[io]|kiko|(up|down) (and |& )?(in|out)"
    r"|corridor|conditional|(up|down) ?var(iance)?|gamma swap|quanto|compo"
    r"|weighted(?! (vega|delta|gamma|theta))"
    r"|look ?back|cliquet|ratchet|auto ?call(able)?|chooser|rainbow|basket"
    r"|(best|worst) of|accumulator|tarf|range accrual|floored|timer|swaption|fva"
    r"|correlation swap|options? on (realised |realized )?(var|variance|vol|volatility))\b"
)
_NOT_DAILY = re.compile(r"\b(weekly|monthly|quarterly|fortnightly|hourly|intraday)\b")
_NOT_LIVE = re.compile(
    r"\b(cancell?ed|cancel|cxl|cxld|canc|void(ed)?|deleted|rejected|reversed|busted|dead|inactive"
    r"|terminated|unwound|closed( out)?|torn up|novated (out|away)|superseded|replaced)\b"
)
HIT = re.compile(r"(barrier )?(knocked( in| out)?|hit|touched|triggered|breached)")
# How a spreadsheet shows a zero that is formatted as a date.
_DAY_ZERO = re.compile(r"00:00:00|0?0.0?1.1900|0?1.0?0.1900|0?0-Jan-(19)?00|1899-12-3[01].*")
_NO = {"0", "no", "n", "false", "f", "nil", "off", "not applicable"}
_YES = {"1", "yes", "y", "true", "t", "x"}
IS_LONG = inverted({True: "long buy b l bought bot buyer purchase purchased bto btc"})
IS_LONG |= inverted({False: "short sell s sold sld seller sale write written sto stc"})
# What may stand beside a product's name and leave it as it is.
_PLAIN = """european euro eur eu e vanilla plain standard regular option options opt swap swaps
    style otc listed flex exchange traded index equity fx cash physical physically settled daily
    realised realized to open close"""
PLAIN = frozenset(_PLAIN.split())


@functools.lru_cache(4096)
def words_of(cell: Cell) -> str:
    """Return a cell's words in lower case, a space apart: `knock out level` for KnockOut_Level."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text_of(cell))
    return " ".join(re.findall(r"(?:[^\W_]|&)+", text.lower()))


def folded(cell: Cell) -> str:
    return re.sub(r"[\W_]", "", text_of(cell)).lower()


def matched(pattern: re.Pattern[str], text: str) -> str:
    return match[0] if (match := pattern.search(text)) else ""


def exotic(cell: Cell) -> str:
    """Return the word in a cell that names a payoff which is not plain, if there is one."""
    return matched(_EXOTIC, words_of(cell))


def not_daily(cell: Cell) -> str:
    return matched(_NOT_DAILY, words_of(cell))


def not_live(cell: Cell) -> str:
    """Return the word in a cell that takes a trade off the book, if there is one."""
    return matched(_NOT_LIVE, words_of(cell))


def is_nothing(cell: Cell) -> bool:
    """Say whether a cell is empty, zero or a no."""
    return numerals.is_missing(cell) or words_of(cell) in _NO or equals(cell, 0)


def is_no_date(cell: Cell) -> bool:
    return is_nothing(cell) or bool(_DAY_ZERO.fullmatch(text_of(cell)))


def says(cell: Cell, plain: str = "") -> bool:
    """Say whether a cell is a no, or has only these words."""
    known = {"plain", "vanilla", "standard", "regular", *plain.split()}
    return is_nothing(cell) or set(words_of(cell).split() or [""]) <= known


def is_flag(cell: Cell) -> bool:
    """Say whether a cell is a yes in letters, where a 1 could be a level."""
    return is_yes(cell) and not numerals.is_number(cell)


def is_yes(cell: Cell) -> bool:
    return text_of(cell).lower() in _YES


def equals(cell: Cell, value: float) -> bool:
    return any(numerals.parse_number(cell, mark) == value for mark in ".,")
