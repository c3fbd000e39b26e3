"""What each trade is and which way it faces, from the words of its type and its side."""

import functools
import re
from typing import NamedTuple, TypeVar

from dhjax.io.book import styles, words
from dhjax.io.book.columns import Terms
from dhjax.io.book.headings import keys_of, question, warn
from dhjax.io.book.pairs import kind_by_currency, on_first_currency
from dhjax.io.book.underlyings import Underlying, well_known
from dhjax.io.tables import OTHER, Cell, Table, numerals, text_of
from dhjax.pricing.book.products import SWAPS

_KINDS = {
    "variance_swap": "varianceswap varswap varswp variance var",
    "volatility_swap": "volatilityswap volswap volswp volatility vol",
    "call": "call calls c calloption ce",
    "put": "put puts p putoption pe",
}
_KIND_OF = words.inverted(_KINDS)
_RIGHTS = frozenset(("call", "put"))
_CAPPED = {"capped": True, "cap": True, "uncapped": False}
# These are exotic as part of a product's name, though harmless as the name of a desk or a strategy.
_NOT_PLAIN = re.compile(
    r"\b(gamma|average|avg|touch|floor|power|mini|micro|am|a$|knock|forwards?|fwd|futures?"
    r"|spread|straddle|strangle|collar|butterfly|fly|condor|reversal|dispersion|correlation"
    r"|composite|compound|[ud][io][cp]?|us style|x ?10+|window|parisian|partial|floating)\b"
)
_HARMLESS = re.compile(
    r"\b(long|short) (dated|term)\b|\b(forward|fwd) start(ing)?\b|\bam settled\b"
)
_NEEDED = "not a product that a book can value"
# In a column of its own, less is enough.
_EXERCISE = {"american": "a am amer american", "bermudan": "b berm bermuda bermudan"}
_EXERCISE_OF = words.inverted(_EXERCISE | {"european": "e eu eur euro european"})
_BARRIER_WORDS = {"in": "ki", "out": "ko", "i": "ki", "o": "ko", "u": "up", "d": "down"}
_BARRIER_WORDS |= {"american": "continuous", "single": "barrier", "above": "up", "below": "down"}


T = TypeVar("T")


class RowProduct(NamedTuple):
    kind: str
    long: bool | None  # None if nothing but the sign of its size can say
    capped: bool | None
    tags: styles.Tags


class _Reading(NamedTuple):
    kinds: set[str]
    sides: set[bool]
    capped: set[bool]
    is_whole: bool  # every word outside brackets is known
    aside: str  # words in brackets that are not
    tags: styles.Tags = frozenset()


def read_products(terms: Terms, underlyings: list[Underlying | None]) -> list[RowProduct]:
    """Read the type and the side together, since either may hold words of the other."""
    table = terms.table
    keys = keys_of(table, "kind") + keys_of(table, "side")
    table.column("kind")
    if "side" in table:
        _note_side(table)
    table = on_first_currency(table, keys, underlyings)
    products, seen = [], dict[tuple[object, ...], RowProduct]()
    # A long book has few different rows in these columns, unless it has terms to take too.
    told = terms.keys("exercise", "barrier_type", "averaging", "knock_in", "knock_out")
    told += terms.keys("lower", "upper")
    named = table.having("option_currency", "call_currency", "put_currency")
    columns = [terms.table.cells(key) for key in keys + named]
    for row, cells in enumerate(zip(underlyings, *columns, strict=True)):
        if any(table.cells(key)[row] != "" for key in told):
            products.append(_product(table, terms, row, keys, underlyings[row]))
        else:
            seen[cells] = seen.get(cells) or _product(table, terms, row, keys, underlyings[row])
            products.append(seen[cells])
    for key in keys:
        readings = [_read(cell) for cell in table.cells(key)]
        said = (
            x.kinds or x.sides or (x.tags & y.tags) - styles.WEAK
            for x, y in zip(readings, products, strict=True)
            if x.is_whole
        )
        if any(said) or all(cell == "" for cell in table.cells(key)):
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


def _product(
    table: Table, terms: Terms, row: int, keys: list[str], pair: Underlying | None
) -> RowProduct:
    cells = {key: table.cells(key)[row] for key in keys}
    readings = {key: _read(cell) for key, cell in cells.items()}
    whole = {key: reading for key, reading in readings.items() if reading.is_whole}
    described = whole | _descriptions(terms, row)
    base = _agreed(table, row, {key: x.kinds for key, x in described.items()}, "product") or ""
    tags = _tags(described, cells, base)
    for key, cell in cells.items():
        if tags - styles.WEAK and readings[key].aside:
            raise _refusal(table, row, key, f"'{readings[key].aside}'")
        # A description with numbers in it may repeat what the row's other cells say.
        is_read = not readings[key].aside if key in whole else re.search(r"\d", text_of(cell))
        word = _exotic(cell, base, tags if is_read else styles.Tags())
        # Beside a column of calls and puts, another may name the strategy that they are legs of.
        is_leg = _is_strategy(word, base) and (key not in whole or not readings[key].kinds)
        if word and not is_leg:
            # Blame the words that are not known, where those that are would have served.
            rest, known = styles.split(words.words_of(cell))
            if key not in whole and known and not _exotic(cell, base, known):
                word = " ".join(x for x in rest.split() if x not in _KIND_OF) or word
            raise _refusal(table, row, key, f"'{word}'")
    base = kind_by_currency(terms.table, row, base, pair)
    kind, tags = _kind(table, terms, row, base, tags, described)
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
    return RowProduct(kind, long, None if kind == "cliquet" else capped, tags)


def _descriptions(terms: Terms, row: int) -> dict[str, _Reading]:
    """Read the columns that say more of a product, such as its exercise."""
    found = {}
    for key, cell in terms.cells(row, "exercise", "barrier_type", "averaging").items():
        text, tags = words.words_of(cell), set[str]()
        if key.endswith("exercise"):
            tags = {_EXERCISE_OF[text]} if text in _EXERCISE_OF else tags
        elif key.endswith("averaging"):
            is_flag = words.is_yes(cell) and words.folded(terms.table.name(key)) == "geometric"
            rest, said = styles.split("geometric" if is_flag else text)
            if text == "false":
                terms.take(row, key)
            elif said - styles.WEAK and rest in ("", "average", "mean"):
                tags = {"asian", *said}
        else:
            rest, said = styles.split(text)
            left = [_BARRIER_WORDS.get(word, word) for word in rest.split()]
            rest, more = styles.split(" ".join(x for x in left if x != "european"))
            if (said | more) - styles.WEAK and not rest:
                tags = {*said, *more, *(["european_barrier"] if "european" in left else [])}
        if tags:
            terms.take(row, key)
            found[key] = _Reading(tags & _RIGHTS, set(), set(), True, "", frozenset(tags - _RIGHTS))
    return found


def _tags(said: dict[str, _Reading], cells: dict[str, Cell], base: str) -> styles.Tags:
    tags = styles.Tags().union(*(x.tags for x in said.values()))
    if base in _RIGHTS:  # it is one leg of any strategy that another column names
        tags -= styles.STRATEGIES.difference(*(x.tags for x in said.values() if x.kinds))
    is_derivative = re.search(r"\b(opt|swap)", " ".join(map(words.words_of, cells.values())))
    is_stock = "stock" in tags and tags <= styles.WEAK and not (base or is_derivative)
    return tags | {"spot"} if is_stock else tags


def _kind(
    table: Table, terms: Terms, row: int, base: str, tags: styles.Tags, said: dict[str, _Reading]
) -> tuple[str, styles.Tags]:
    """Return the kind, and its tags with those that a level's heading gives, as `KO level` does."""
    blamed = [key for key, x in said.items() if x.tags - {"stock"}] or ["kind"]
    implied = set()
    for key, cell in terms.cells(row, "knock_in", "knock_out").items():
        if base in _RIGHTS and not words.is_nothing(cell):
            implied |= {"barrier", key.rpartition("_")[2]}
            blamed.append(key)
    for key, cell in terms.cells(row, "lower", "upper").items():
        # A data frame of trades spells both the kind and the term as `Trade` does.
        name, written = words.words_of(table.name(key)), table.cells("kind")[row]
        is_literal = written in SWAPS and name in ("lower", "upper")
        is_swap = base == "variance_swap" or "gamma" in tags
        if is_swap and ("corridor" in name or is_literal) and not words.is_nothing(cell):
            implied.add("corridor")
    try:
        kind = styles.kind_of(base, tags | implied)
    except ValueError as error:
        raise _refusal(table, row, blamed[-1], str(error)) from None
    tags |= implied - {"barrier"}
    if kind.startswith("barrier") and not tags & {"in", "out"}:
        flags = terms.cells(row, "knock_in").values()
        if not any(words.words_of(cell) in ("false", "no", "n") for cell in flags):
            raise _unclear(table, row, blamed[-1], "nothing says whether it knocks in or out")
        tags |= {"out"}
    if not kind and tags - styles.WEAK:
        raise _unclear(table, row, blamed[0], "nothing says whether it is a call or a put")
    if not kind:
        is_empty = table.cells("kind")[row] == ""
        raise table.error(row, "kind", "is empty" if is_empty else f"is '{{}}', {_NEEDED}")
    return kind, tags


def _unclear(table: Table, row: int, key: str, problem: str) -> ValueError:
    if key == "kind":
        return table.error(row, key, f"is '{{}}', but {problem}")
    return question(table, row, key, f"is '{{}}', but {problem}")


def _refusal(table: Table, row: int, key: str, cause: str) -> ValueError:
    problem = f"is '{{}}', {_NEEDED}, because of {cause}"
    if key == "kind" and len(keys_of(table, key)) == 1:
        way = "Take out the row, or the word to value the trade without it"
        return table.error(row, key, f"{problem}. {way}")
    return question(table, row, key, problem)


def _agreed(table: Table, row: int, said: dict[str, set[T]], what: str) -> T | None:
    """Return the one thing that the columns say, or refuse the first that contradicts it."""
    seen: set[T] = set()
    for key, values in said.items():
        if len(values) > 1:
            raise table.error(row, key, f"is '{{}}', which names more than one {what}")
        if len(seen := seen | values) > 1:
            raise question(table, row, key, f"is '{{}}', but the row names another {what} too")
    return next(iter(seen), None)


def _exotic(cell: Cell, kind: str, read: styles.Tags) -> str:
    """Return a word that is not plain, apart from those that were `read` as tags."""
    text = styles.split(words.words_of(cell), read | _RIGHTS)[0]
    is_swap = kind.endswith("swap") or bool(read & {"gamma", "corridor"})
    # A swap's dates say whether it starts later. An option's strike would not be known yet.
    has_start = is_swap or "cliquet" in read
    bare = _HARMLESS.sub("", text) if has_start else text.replace("am settled", "")
    found = words.exotic(text) or words.not_live(cell) or words.matched(_NOT_PLAIN, bare)
    if is_swap:
        is_option = re.search(r"\bopt(ions?)?\b", text)
        return found or words.not_daily(cell) or ("option" if is_option else "")
    is_capped = (kind or read - styles.WEAK) and _read(cell).capped == {True}
    return found or ("cap" if is_capped and "cliquet" not in read else "")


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
    known = [word for found, rest, _ in parts if not rest for word in found]
    tags = styles.Tags().union(*(said for _, rest, said in parts if not rest))
    return _Reading(
        {_KIND_OF[word] for word in known if word in _KIND_OF} | (tags & _RIGHTS),
        {words.IS_LONG[word] for word in known if word in words.IS_LONG},
        {_CAPPED[word] for found, *_ in parts for word in found if word in _CAPPED},
        not parts[0][1],
        " ".join(word for found, rest, _ in parts[1:] if rest for word in found + rest),
        tags - _RIGHTS,
    )


def _known_words(text: str) -> tuple[list[str], list[str], styles.Tags]:
    """Split a text into the words that say something of a trade, those not known, and its tags."""
    if well_known(text):
        return [], [], styles.Tags()
    if words.folded(text) in _KIND_OF:
        return [words.folded(text)], [], styles.Tags()
    plain = _HARMLESS.sub("", words.words_of(text)).replace("no cap", "uncapped")
    plain, tags = styles.split(plain)
    every = [x for x in plain.split() if x not in words.PLAIN and not well_known(x)]
    known = [x for x in every if x in _KIND_OF or x in words.IS_LONG or x in _CAPPED]
    # Among other words, a letter could stand for anything.
    known = [
        x
        for x in known
        if len(x) > 1 or (len(every) == 1 and (x in _KIND_OF or tags <= styles.WEAK))
    ]
    return known, [x for x in every if x not in known and not words.not_daily(x)], tags
