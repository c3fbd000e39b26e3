"""What a table's symbols say: the underlying, each option's terms, and how it is exercised."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from dhjax.io.hints import needs
from dhjax.io.surfaces import symbols
from dhjax.io.surfaces.currencies import find_pair
from dhjax.io.tables import Table, dates, text_of
from dhjax.io.tables.blocks import distinct


class Listing(NamedTuple):
    """`contracts` has an array for each field of `OptionTerms`, if the symbols are options'.

    `morning` marks morning expiries, where the table tells them from evening ones.
    """

    contracts: dict[str, np.ndarray]
    morning: np.ndarray | None
    underlying: str = ""

    @property
    def on_deribit(self) -> bool:
        return bool(self.contracts and self.contracts["on_deribit"][0])

    @property
    def zone(self) -> str | None:
        """The market's time zone, if it is known."""
        return "UTC" if self.on_deribit else None if self.morning is None else dates.NEW_YORK


UNLISTED = Listing({}, None)


def symbol_key(table: Table) -> str | None:
    return next(iter(table.having("symbol", "call_symbol", "put_symbol")), None)


def one_underlying(table: Table) -> tuple[Table, Listing]:
    """Keep the rows of the underlying that the hints choose, or refuse a mixture."""
    roots, contracts = _roots(table)
    hint = _hint_for(table, roots)
    if (chosen := table.hints.symbol if hint == "symbol" else table.hints.pair) and roots:
        mask = np.array(roots) == _root(str(chosen))
        if not mask.any():
            raise ValueError(f"{table.source} has no quotes on {chosen}; it has {_listed(roots)}")
        table.notes.assume(f"Only {_root(str(chosen))} is read", hint)
        table = table.without(~mask, f"another {hint}")
        roots, contracts = _roots(table)
    _require_one(table, roots)
    if contracts and (spare := contracts["venue"] != "").any():
        terms = [*zip(*(contracts[x] for x in ("root", "expiry", "strike", "call")), strict=True)]
        best = set(itertools.compress(terms, ~spare))
        spare &= np.array([each in best for each in terms])
        table = table.without(spare, "one exchange's quote, beside the best of them all")
        roots, contracts = _roots(table)

    listed = bool(contracts) and not contracts["on_deribit"][0]
    morning = None
    if "settlement" in table and re.match("(?i)am.?sett", table.name("settlement")):
        morning = table.numbers("settlement") > 0
    elif "settlement" in table and not table.holds("settlement", re.compile(r"\d").search):
        halves = {"am": True, "pm": False}
        morning = table.mapped("settlement", lambda x: halves.get(str(x).lower()), "AM or PM")
        morning = morning.astype(bool)
    elif listed or len(set(roots)) > 1:
        morning = np.array([root in symbols.MORNING for root in roots], bool)
    return table, Listing(contracts, morning, symbols.underlying(roots[0]) if roots else "")


def require_one_underlying(table: Table) -> None:
    _require_one(table, _roots(table)[0])


def _require_one(table: Table, roots: list[str]) -> None:
    if len({symbols.underlying(root) for root in set(roots) if root}) > 1:
        raise needs(_hint_for(table, roots), f"{table.source} has quotes on {_listed(roots)}")


def _hint_for(table: Table, roots: list[str]) -> str:
    return "symbol" if table.hints.symbol or not any(map(find_pair, set(roots))) else "pair"


def _listed(roots: list[str]) -> str:
    return ", ".join(repr(root)[1:-1] for root in sorted(set(roots))[:12])


def _roots(table: Table) -> tuple[list[str], dict[str, np.ndarray]]:
    """Return each row's root, if the symbols show one, and its contract if they are options'."""
    if (key := symbol_key(table)) is None:
        return [], {}
    texts = table.texts(key).tolist()
    if table.holds(key, symbols.parse_symbol):
        contracts = _contracts(table, key, texts)
        return contracts["root"].tolist(), contracts
    # Symbols of another scheme name options, not underlyings, if each has a single strike.
    if "strike" in table and all(re.search(r"\d", text) for text in set(texts)):
        strikes = table.cells("strike")
        if len(set(zip(texts, strikes, strict=True))) == len(set(texts)) > 1:
            return [], {}
    roots = {text: _root(text) for text in set(texts)}
    return [roots[text] for text in texts], {}


def _contracts(table: Table, key: str, texts: list[str]) -> dict[str, np.ndarray]:
    # An OCC symbol ends in eight digits of strike. Many share the rest, which is parsed once.
    strikes = [text[-8:] for text in texts]
    shared = "".join(strikes).isdecimal()
    series, index = distinct([f"{text[:-8]}00000000" if shared else text for text in texts])
    parsed = [symbols.parse_symbol(text_of(text)) for text in series]
    table.refuse(key, np.array([x is None for x in parsed])[index], "is no option's symbol")
    kinds = "object", "datetime64[s]", "float", "bool", "bool", "object"
    fields = zip(symbols.OptionTerms._fields, zip(*parsed, strict=True), kinds, strict=True)
    contracts = {name: np.array(values, kind)[index] for name, values, kind in fields}
    return contracts | ({"strike": np.array(strikes, float) / 1000} if shared else {})


def _root(text: str) -> str:
    return find_pair(text) or text.upper()


def read_exercise(table: Table, listing: Listing, is_chain: bool) -> np.ndarray:
    """Mark the rows whose options are American: by the hint, a column, or the underlying's name."""
    american, evidence = np.zeros(len(table), bool), ""
    if stated := table.hints.exercise:
        american[:], evidence = stated == "american", "as asked"
    elif "exercise" in table:
        styles = np.char.lower(table.texts("exercise").astype(str))
        american, evidence = np.isin(styles, ("a", "am", "amer", "american")), "the file says so"
    elif not is_chain or listing.on_deribit:
        return american
    elif name := _ticker(table, listing):
        american[:] = symbols.is_american(name) and not find_pair(name)
        evidence = f"{_listed([name])} is no European index root"
    else:
        table.notes.assume(
            "Exercise is European, which it is not for most shares and funds", "exercise"
        )
    if american.any():
        given = "" if is_chain else ", whose vols are taken to allow for it"
        table.notes.assume(f"These options have American exercise ({evidence}){given}", "exercise")
    elif stated:
        table.notes.assume("Exercise is European, as asked", "exercise")
    return american


def _ticker(table: Table, listing: Listing) -> str:
    """Return the underlying's name: in the table, at the start of its symbols, or in the hints."""
    if not listing.underlying and (key := symbol_key(table)):
        start = re.match(r"\W?([A-Z]+(?:\d[A-Z]\b)?)", table.texts(key)[0].upper())
        return start[1] if start else ""
    return listing.underlying or str(table.hints.symbol or "").upper()
