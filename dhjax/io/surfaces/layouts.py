"""Which kind of table of quotes this is, and its cells parsed as that kind."""

import contextlib
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dhjax.io.hints import Hints, option
from dhjax.io.surfaces import chains, cleaning, contracts, deltas, smiles, strikes
from dhjax.io.surfaces.bids import name_bids
from dhjax.io.surfaces.contracts import UNLISTED, Listing
from dhjax.io.surfaces.grids import GRID_VALUES, unpivoted
from dhjax.io.surfaces.headings import PILLAR, TIMES
from dhjax.io.surfaces.rows import DayNotes, Rows, groups
from dhjax.io.surfaces.times import read_times
from dhjax.io.tables import Table, dates, numerals, text_of
from dhjax.market.account import Account


class TableKind(NamedTuple):
    parse: Callable[[Table, Listing, Rows], Rows]  # once for a whole table
    build: Callable[[Rows, Hints, DayNotes], Rows]  # once for each date


ParsedTable = tuple[TableKind, Rows, Account]
_BY_STRIKE = TableKind(strikes.parse, strikes.build)
_BY_DELTA = TableKind(deltas.parse, smiles.build)
_CHAIN = TableKind(chains.parse, cleaning.build)
_OWN_HEADINGS = {name: name for name in ("maturity", "strike", "forward")} | {"vol": "implied_vol"}
_OWN_LABELS = ("date", "tenor", "delta", "symbol")
# Columns that another column or a hint can stand in for, so that no warning is due.
_REPLACEABLE = (*TIMES, PILLAR, "spot", "rate", "dividend")


def parse_table(table: Table, by_date: bool) -> ParsedTable:
    """Parse every cell that matters, and ask at once for all that the table lacks."""
    if table.hints.expiry is not None and not table.having(*TIMES):
        table.fill("expiry", "expiry", str(table.hints.expiry))
        table.notes.assume(f"The expiry is {table.hints.expiry}", "expiry")
    table = unpivoted(table)
    if GRID_VALUES in table:
        _name_the_grid(table)
    if _is_own_format(table):
        layout, listing = _BY_STRIKE, UNLISTED
        _set_aside_foreign_columns(table, by_date)
        contracts.require_one_underlying(table)
        rows = read_times(table, listing, longest_whole_years=100)
    else:
        _set_aside_volumes(table)
        table, listing = contracts.one_underlying(table)
        rows = read_times(table, listing)
        name_bids(table, rows)
        layout = _layout(table, listing)
        if layout is _CHAIN and _has_own_headings(table):
            # A chain would take their mids for the stated vols.
            for key in table.columns.keys() & {"bid_vol", "ask_vol"}:
                table.set_aside(key)
        american = contracts.read_exercise(table, listing, layout is _CHAIN)
        if layout is _CHAIN:
            rows["american"] = american
    rows = layout.parse(table, listing, rows)
    table.notes.require_answers(table.source)
    spare = {*map(table.name, table.keys(*_REPLACEABLE))}
    # A download always has columns to spare; in a table that was typed, one may be misspelt.
    if layout is not _CHAIN and (ignored := [x for x in table.ignored() if x not in spare]):
        table.notes.warnings.append(f"ignored the columns {', '.join(ignored)}")
    return layout, rows, table.account()


def _layout(table: Table, listing: Listing) -> TableKind:
    struck = "strike" in table or "moneyness" in table or listing.contracts
    if not struck and ("delta" in table or table.keys(PILLAR)):
        return _BY_DELTA
    sided = table.keys("call_", "put_", "type")
    priced = "vol" not in table or table.hints.use in ("mid", "price")
    priced |= table.hints.min_delta is not None
    return _CHAIN if sided or priced or listing.contracts else _BY_STRIKE


def _is_own_format(table: Table) -> bool:
    """Say whether the headings are the fields of `Quotes`, whose rows are then taken as given."""
    hints = table.hints
    is_filtered = hints.symbol or hints.use or hints.min_delta is not None
    return not is_filtered and _has_own_headings(table)


def _has_own_headings(table: Table) -> bool:
    return all(key in table and _spelling(table, key) == x for key, x in _OWN_HEADINGS.items())


def _spelling(table: Table, key: str) -> str:
    return re.sub(r"[\s-]+", "_", table.name(key).lower())


def _set_aside_volumes(table: Table) -> None:
    """Beside prices, a column Vol of whole numbers counts trades."""
    if table.hints.use == "vol" or not any(key.endswith(("price", "bid")) for key in table.columns):
        return
    for key in table.having("vol", "call_vol", "put_vol"):
        cells = (text_of(x) for x in table.cells(key) if not numerals.is_missing(x))
        bare = re.fullmatch(r"((c|p|calls?|puts?)_?)?vol\.?", _spelling(table, key))
        if bare and all(re.fullmatch(r"\d+|[1-9]\d*(,\d{3})+", cell) for cell in cells):
            table.notes.assume(f"The column {table.name(key)!r} is the volume", "use")
            table.set_aside(key)


def _set_aside_foreign_columns(table: Table, by_date: bool) -> None:
    table.literal = True
    wanted, renamed = {*_OWN_HEADINGS, *_OWN_LABELS}, table.hints.columns or {}
    optional = table.having("discount", "weight", "bid_vol", "ask_vol")
    wanted |= {key for key in optional if _spelling(table, key) == key or key in renamed.values()}
    in_years = table.holds("maturity", numerals.is_number)
    if in_years and not by_date and table.hints.date is None:
        # Nothing here needs a date, so none may stop the reading.
        table.title, days = [], 0
        with contextlib.suppress(KeyError, ValueError):
            days = len(np.unique(table.moments("date").day))
        if days > 1:
            table.notes.warnings.append(
                f"the rows of {days} dates are taken as one surface; to part them, use "
                f"read_surfaces (--out fits.csv) or give {option('date')}"
            )
        # Times of day would make repeated rows into snapshots, of which only the last is read.
        wanted -= {"date"} if days != 1 or table.holds("date", re.compile(":").search) else set()
    if in_years and "expiry" in table and table.holds("expiry", dates.is_date):
        wanted.add("expiry")
    if "tenor" in table and not table.holds("tenor", dates.parse_tenor):
        wanted.remove("tenor")
    for key in [key for key in table.columns if key not in wanted]:
        table.set_aside(key)


def _name_the_grid(table: Table) -> None:
    """Decide whether a grid's cells are vols or prices, which no heading says."""
    hints = table.hints
    priced = hints.use in ("mid", "price") or (hints.option_type and hints.use != "vol")
    if not (priced or hints.use or hints.vol_unit or "delta" in table) and _looks_priced(table):
        table.notes.ask("use", "the grid's cells may be prices, not vols")
        table.notes.require_answers(table.source)
    table.notes.assume(f"The grid's cells are {'prices' if priced else 'vols'}", "use")
    table.columns["price" if priced else "vol"] = table.columns.pop(GRID_VALUES)


def _looks_priced(table: Table) -> bool:
    title = table.title_text()
    if re.search(r"(?i)\bvol", title) or table.percent_signs(GRID_VALUES).any():
        return False
    values = table.numbers(GRID_VALUES)
    key = table.having("expiry", "maturity", "tenor")[0]
    smiles = [values[expiry] for expiry in groups(table.texts(key))]
    steep = sum(smile.max() > 3 * smile.min() for smile in smiles)
    return steep > len(smiles) / 3 or bool(re.search(r"(?i)prices|premi|\b(call|put)", title))
