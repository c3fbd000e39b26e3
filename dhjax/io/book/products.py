"""What each trade is and which way it faces, from the words of its type and its side."""

import functools
import re
from typing import NamedTuple, TypeVar

from dhjax.io.book import words
from dhjax.io.book.headings import keys_of, question, warn
from dhjax.io.book.pairs import kind_by_currency, on_first_currency
from dhjax.io.book.underlyings import Underlying, well_known
from dhjax.io.tables import OTHER, Cell, Table, numerals, text_of

_KINDS = {
    "variance_swap": "varianceswap varswap varswp variance var",
    "volatility_swap": "volatilityswap volswap volswp volatility vol",
    "call": "call calls c calloption ce",
    "put": "put puts p putoption pe",
}
_KIND_OF = words.inverted(_KINDS)
_CAPPED = {"capped": True, "cap": True, "uncapped": False}
# These are exotic as part of a product's name, though harmless as the name of a desk or a strategy.
_NOT_PLAIN = re.compile(
    r"\b(gamma|average|avg|touch|floor|power|mini|micro|am|a$|knock|forwards?|fwd|futures?"
    r"|spread|straddle|strangle|collar|butterfly|fly|condor|reversal|dispersion|correlation"
    r"|composite|compound|[ud][io][cp]?|us style|x ?10+)\b"
)
_HARMLESS = re.compile(
    r"\b(long|short) (dated|term)\b|\b(forward|fwd) start(ing)?\b|\bam settled\b"
)
_NEEDED = "not a swap, a call or a put"


T = TypeVar("T")


class Product(NamedTuple):
    kind: str
    long: bool | None  # None if nothing but the sign of its size can say
    capped: bool | None


class _Reading(NamedTuple):
    kinds: set[str]
    sides: set[bool]
    capped: set[bool]
    is_whole: bool  # every word outside brackets is known
    aside: str  # words in brackets that are not


def read_products(table: Table, underlying: Underlying | None) -> list[Product]:
    """Read the type and the side together, since either may hold words of the other."""
    keys = keys_of(table, "kind") + keys_of(table, "side")
    table.column("kind")
    if "side" in table:
        _note_side(table)
    written = table
    if underlying and underlying.base:
        table = on_first_currency(table, keys, underlying)
    products = []
    for row in range(len(table)):
        kind, long, capped = _product(table, row, keys)
        products.append(Product(kind_by_currency(written, row, kind, underlying), long, capped))
    for key in keys:
        readings = [_read(cell) for cell in table.cells(key)]
        if any(each.is_whole and (each.kinds or each.sides) for each in readings):
            table.used.add(key)
        if key in table.used:
            rows = [row for row, x in enumerate(readings) if x.aside or not x.is_whole]
            warn(table, rows, key, "is '{}', whose unknown words were taken to change nothing")
    return products


def _note_side(table: Table) -> None:
    name, is_guess = table.name("side"), table.column("side").unit == OTHER
    is_renamed = name in (table.hints.columns or ())
    if not is_renamed and re.search(r"client|customer|counterpart|cpty|their", name.lower()):
        table.notes.warnings.append(
            f"{table.source}: took {name!r} as the book's own side; if it is the other party's, "
            "every trade is the wrong way round"
        )
    elif is_guess:
        table.notes.assume(f"Took the column {name!r} as the side", "columns")


def _product(table: Table, row: int, keys: list[str]) -> Product:
    cells = {key: table.cells(key)[row] for key in keys}
    readings = {key: _read(cell) for key, cell in cells.items()}
    whole = {key: reading for key, reading in readings.items() if reading.is_whole}
    kind = _agreed(table, row, {key: reading.kinds for key, reading in whole.items()}, "product")
    for key, cell in cells.items():
        word = _exotic(cell, kind or "")
        # Beside a column of calls and puts, another may name the strategy that they are legs of.
        if word and not (kind and key not in whole and _is_strategy(word, kind)):
            problem = f"is '{{}}', {_NEEDED} that a book can value, because of '{word}'"
            if key == "kind" and len(keys_of(table, key)) == 1:
                way = "Take out the row, or the word to value the trade as a plain one"
                raise table.error(row, key, f"{problem}. {way}")
            raise question(table, row, key, problem)
    if kind is None:
        raise table.error(row, "kind", f"is '{{}}', {_NEEDED}" if cells["kind"] else "is empty")
    sides = {key: reading.sides for key, reading in whole.items()}
    if "side" in cells and (sign := _sign(cells["side"])) is not None:
        sides["side"] = {sign}
    long = _agreed(table, row, sides, "side")
    for key, reading in readings.items():
        if key == "side" and not reading.is_whole:
            raise table.error(row, key, "is '{}', not long or short")
        seems_short = re.search(r"\b(short|sell|sold|pay|payer)\b", reading.aside)
        if seems_short and long is not False and not sides.get("side"):
            problem = "is '{}', which may mean short; give the book a side column"
            raise table.error(row, key, problem)
    # A column named for the side may hold only calls and puts, and leave the side to the sign.
    if long is None and "side" in cells and not readings["side"].kinds:
        problem = "is '{}', not long or short" if cells["side"] != "" else "is empty"
        raise table.error(row, "side", problem)
    capped = _agreed(table, row, {key: x.capped for key, x in readings.items()}, "cap")
    return Product(kind, long, capped)


def _agreed(table: Table, row: int, said: dict[str, set[T]], what: str) -> T | None:
    """Return the one thing that the columns say, or refuse the first that contradicts it."""
    seen: set[T] = set()
    for key, values in said.items():
        if len(values) > 1:
            raise table.error(row, key, f"is '{{}}', which names more than one {what}")
        if len(seen := seen | values) > 1:
            raise question(table, row, key, f"is '{{}}', but the row names another {what} too")
    return next(iter(seen), None)


def _exotic(cell: Cell, kind: str) -> str:
    text = words.words_of(cell)
    is_swap = kind.endswith("swap")
    # A swap's dates say whether it starts later. An option's strike would not be known yet.
    bare = _HARMLESS.sub("", text) if is_swap else text.replace("am settled", "")
    found = words.exotic(cell) or words.not_live(cell) or words.matched(_NOT_PLAIN, bare)
    if is_swap:
        is_option = re.search(r"\bopt(ions?)?\b", text)
        return found or words.not_daily(cell) or ("option" if is_option else "")
    return found or ("cap" if kind and _read(cell).capped == {True} else "")


def _is_strategy(word: str, kind: str) -> bool:
    legs = ("spread", "straddle", "strangle", "collar", "butterfly", "fly", "condor", "reversal")
    return word in legs and kind in ("call", "put")


def _sign(cell: Cell) -> bool | None:
    signs = {"+": True, "-": False, 1.0: True, -1.0: False}
    return signs.get(cell, signs.get(numerals.parse_number(cell, ".") or 0))


@functools.lru_cache(4096)
def _read(cell: Cell) -> _Reading:
    if numerals.is_missing(cell) or _sign(cell) is not None:
        return _Reading(set(), set(), set(), True, "")
    pieces = re.split(r"[(\[]([^)\]]*)[)\]]?", text_of(cell))
    parts = [_known_words(part) for part in (" ".join(pieces[::2]), *pieces[1::2])]
    known = [word for found, rest in parts if not rest for word in found]
    return _Reading(
        {_KIND_OF[word] for word in known if word in _KIND_OF},
        {words.IS_LONG[word] for word in known if word in words.IS_LONG},
        {_CAPPED[word] for found, _ in parts for word in found if word in _CAPPED},
        not parts[0][1],
        " ".join(word for found, rest in parts[1:] if rest for word in found + rest),
    )


def _known_words(text: str) -> tuple[list[str], list[str]]:
    """Split a text into the words that say something of a trade, and those that are not known."""
    if well_known(text):
        return [], []
    if words.folded(text) in _KIND_OF:
        return [words.folded(text)], []
    plain = _HARMLESS.sub("", words.words_of(text)).replace("no cap", "uncapped")
    every = [x for x in plain.split() if x not in words.PLAIN and not well_known(x)]
    known = [x for x in every if x in _KIND_OF or x in words.IS_LONG or x in _CAPPED]
    # Among other words, a letter could stand for anything.
    known = [x for x in known if len(x) > 1 or len(every) == 1]
    return known, [x for x in every if x not in known and not words.not_daily(x)]
