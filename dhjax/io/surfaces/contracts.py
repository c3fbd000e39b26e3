"""What a table's symbols say: the underlying, each option's terms, and how it is exercised."""

import re
from typing import NamedTuple

import numpy as np

from dhjax.io.hints import MissingHint, give
from dhjax.io.surfaces import symbols
from dhjax.io.surfaces.currencies import find_pair
from dhjax.io.tables.sheets import text_of
from dhjax.io.tables.table import Table


class Listing(NamedTuple):
    """`morning` marks morning expiries, where the table tells them from evening ones."""

    contracts: list[symbols.Contract]
    morning: np.ndarray | None

    @property
    def on_deribit(self) -> bool:
        return bool(self.contracts) and self.contracts[0].on_deribit


UNLISTED = Listing([], None)


def symbol_key(table: Table) -> str | None:
    return next((key for key in ("symbol", "call_symbol", "put_symbol") if key in table), None)


def one_underlying(table: Table) -> tuple[Table, Listing]:
    """Keep the rows of the underlying that the hints choose, or refuse a mixture."""
    roots, contracts = _roots(table)
    hint = "symbol" if table.hints.symbol or not any(map(find_pair, set(roots))) else "pair"
    chosen = getattr(table.hints, hint)
    known = ", ".join(sorted(set(roots))[:12])
    if chosen and roots:
        keep = np.array(roots) == _root(str(chosen))
        if not keep.any():
            raise ValueError(f"{table.source} has no quotes on {chosen}; it has {known}")
        table.notes.assume(f"Only {_root(str(chosen))} is read", hint)
        table = table.take(keep)
        roots, contracts = _roots(table)
    if len({symbols.underlying(root) for root in roots}) > 1:
        raise MissingHint(f"{table.source} has quotes on {known}: {give(hint)}", [hint])

    listed = bool(contracts) and not contracts[0].on_deribit
    _warn_of_early_exercise(table, roots[0] if listed and symbols.is_american(roots[0]) else None)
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
    return table, Listing(contracts, None if morning is None else morning.astype(bool))


def _roots(table: Table) -> tuple[list[str], list[symbols.Contract]]:
    """Return each row's root, if the symbols show one, and its contract if they are options'."""
    if (key := symbol_key(table)) is None:
        return [], []
    texts = table.texts(key).tolist()
    if table.holds(key, symbols.parse_symbol):
        parsed = table.mapped(key, lambda x: symbols.parse_symbol(text_of(x)), "an option's symbol")
        return [contract.root for contract in parsed], parsed.tolist()
    # Symbols of another scheme name options, not underlyings, if each has a single strike.
    if "strike" in table:
        strikes = table.columns["strike"].cells
        if len(set(zip(texts, strikes, strict=True))) == len(set(texts)) > 1:
            return [], []
    roots = {text: _root(text) for text in set(texts)}
    return [roots[text] for text in texts], []


def _root(text: str) -> str:
    return find_pair(text) or text.upper()


def _warn_of_early_exercise(table: Table, american_root: str | None) -> None:
    if "exercise" in table:
        styles = {text.lower() for text in table.texts("exercise")}
        evidence = "the file says so" if styles & {"a", "am", "amer", "american"} else None
    else:
        evidence = american_root and f"{american_root} is no European index root"
    if evidence:
        table.notes.warnings.append(
            f"these options have American exercise ({evidence}) but are read as European, "
            "so their vols and implied forwards include the value of exercising early"
        )
