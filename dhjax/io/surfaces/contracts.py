"""What a table's symbols say: the underlying, each option's terms, and how it is exercised."""

import re
from typing import NamedTuple

import numpy as np

from dhjax.io.hints import MissingHint, give
from dhjax.io.surfaces import symbols
from dhjax.io.surfaces.currencies import find_pair
from dhjax.io.tables import dates
from dhjax.io.tables.sheets import text_of
from dhjax.io.tables.table import Table


class Listing(NamedTuple):
    """`morning` marks morning expiries, where the table tells them from evening ones."""

    contracts: list[symbols.Contract]
    morning: np.ndarray | None
    underlying: str = ""

    @property
    def on_deribit(self) -> bool:
        return bool(self.contracts) and self.contracts[0].on_deribit

    @property
    def zone(self) -> str | None:
        """The market's time zone, if it is known."""
        return "UTC" if self.on_deribit else None if self.morning is None else dates.NEW_YORK


UNLISTED = Listing([], None)


def symbol_key(table: Table) -> str | None:
    return next((key for key in ("symbol", "call_symbol", "put_symbol") if key in table), None)


def one_underlying(table: Table) -> tuple[Table, Listing]:
    """Keep the rows of the underlying that the hints choose, or refuse a mixture."""
    roots, contracts = _roots(table)
    hint = _hint_for(table, roots)
    if (chosen := getattr(table.hints, hint)) and roots:
        keep = np.array(roots) == _root(str(chosen))
        if not keep.any():
            raise ValueError(f"{table.source} has no quotes on {chosen}; it has {_listed(roots)}")
        table.notes.assume(f"Only {_root(str(chosen))} is read", hint)
        table = table.without(~keep, f"another {hint}")
        roots, contracts = _roots(table)
    _require_one(table, roots)
    if any(contract.venue for contract in contracts):
        best = {contract[:4] for contract in contracts if not contract.venue}
        spare = np.array([bool(x.venue) and x[:4] in best for x in contracts])
        table = table.without(spare, "one exchange's quote, beside the best of them all")
        roots, contracts = _roots(table)

    listed = bool(contracts) and not contracts[0].on_deribit
    morning = None
    if "settlement" in table and re.match(
        "(?i)am.?sett", text_of(table.columns["settlement"].name)
    ):
        morning = table.numbers("settlement") > 0
    elif "settlement" in table and not table.holds("settlement", re.compile(r"\d").search):
        halves = {"am": True, "pm": False}
        morning = table.mapped("settlement", lambda x: halves.get(str(x).lower()), "AM or PM")
    elif listed or len(set(roots)) > 1:
        morning = np.array([root in symbols.MORNING for root in roots])
    morning = None if morning is None else morning.astype(bool)
    return table, Listing(contracts, morning, symbols.underlying(roots[0]) if roots else "")


def require_one_underlying(table: Table) -> None:
    _require_one(table, _roots(table)[0])


def _require_one(table: Table, roots: list[str]) -> None:
    if len({symbols.underlying(root) for root in set(roots) if root}) > 1:
        hint = _hint_for(table, roots)
        raise MissingHint(f"{table.source} has quotes on {_listed(roots)}: {give(hint)}", [hint])


def _hint_for(table: Table, roots: list[str]) -> str:
    return "symbol" if table.hints.symbol or not any(map(find_pair, set(roots))) else "pair"


def _listed(roots: list[str]) -> str:
    return ", ".join(repr(root)[1:-1] for root in sorted(set(roots))[:12])


def _roots(table: Table) -> tuple[list[str], list[symbols.Contract]]:
    """Return each row's root, if the symbols show one, and its contract if they are options'."""
    if (key := symbol_key(table)) is None:
        return [], []
    texts = table.texts(key).tolist()
    if table.holds(key, symbols.parse_symbol):
        parsed = table.mapped(key, lambda x: symbols.parse_symbol(text_of(x)), "an option's symbol")
        return [contract.root for contract in parsed], parsed.tolist()
    # Symbols of another scheme name options, not underlyings, if each has a single strike.
    if "strike" in table and all(re.search(r"\d", text) for text in set(texts)):
        strikes = table.columns["strike"].cells
        if len(set(zip(texts, strikes, strict=True))) == len(set(texts)) > 1:
            return [], []
    roots = {text: _root(text) for text in set(texts)}
    return [roots[text] for text in texts], []


def _root(text: str) -> str:
    return find_pair(text) or text.upper()


def warn_of_early_exercise(table: Table, listing: Listing, is_chain: bool) -> None:
    if "exercise" in table:
        styles = {text.lower() for text in table.texts("exercise")}
        evidence = "the file says so" if styles & {"a", "am", "amer", "american"} else None
    elif not is_chain or listing.on_deribit:
        return
    elif name := _ticker(table, listing):
        american = symbols.is_american(name) and not find_pair(name)
        evidence = f"{_listed([name])} is no European index root" if american else None
    else:
        table.notes.assume("Exercise is European, which it is not for most shares and funds")
        return
    if evidence:
        table.notes.warnings.append(
            f"these options have American exercise ({evidence}) but are read as European, "
            "so their vols and implied forwards include the value of exercising early"
        )


def _ticker(table: Table, listing: Listing) -> str:
    """Return the underlying's name: in the table, at the start of its symbols, or in the hints."""
    if not listing.underlying and (key := symbol_key(table)):
        start = re.match(r"\W?([A-Z]+(?:\d[A-Z]\b)?)", table.texts(key)[0].upper())
        return start[1] if start else ""
    return listing.underlying or str(table.hints.symbol or "").upper()
