"""A table of VIX options. It is read as any chain is, but each expiry has its own underlying."""

import dataclasses
import functools

import numpy as np

from dhjax.io.hints import Hints, give, needs
from dhjax.io.reading import Reading
from dhjax.io.surfaces import headings
from dhjax.io.surfaces.forwards import pairs_by_expiry
from dhjax.io.surfaces.grids import unpivoted
from dhjax.io.surfaces.layouts import ParsedTable, TableKind, parse_table
from dhjax.io.surfaces.rows import DayNotes, Rows, groups
from dhjax.io.tables import read_table
from dhjax.io.tables.sheets import TableSource
from dhjax.io.vix.conventions import units_per_decimal, with_months_dated
from dhjax.market.origin import Origin
from dhjax.market.variance_quotes import VixFutureQuotes, VixOptionQuotes

# In years. One table may count whole days, and the other hours.
SAME_EXPIRY = 1.5 / 365
_LOWEST_TYPICAL_VOL = 0.4
_IN_POINTS = ("strike", "forward", "price", "bid_price", "ask_price")


def read_options(
    source: TableSource, hints: Hints, futures: VixFutureQuotes | None
) -> tuple[VixOptionQuotes, dict[float, float], Origin]:
    """Return one day's options, the future of each expiry that has one, and their origin."""
    reading = _Chain(source, dataclasses.replace(hints, exercise="european"), by_date=False)
    if len(days := reading.days()) > 1:
        first, *_, last = days
        raise needs("date", f"{reading.source} holds {len(days)} dates, from {first} to {last}")
    known: dict[float, float] = {}
    build = functools.partial(_build, reading.layout, futures, known)
    reading.layout = reading.layout._replace(build=build)
    quotes = reading.surface(*days.popitem())[0]
    assert quotes.origin is not None
    # Options on different futures have no calendar arbitrage, and with no future, no prices.
    is_priced = all(x in known for x in quotes.maturity.tolist())
    spurious = ("calendar arbitrage",) if is_priced else ("calendar arbitrage", "butterfly")
    # No hint can overrule parity here, nor the exercise.
    assumed = (x.removesuffix(" [spot and dividend]") for x in quotes.origin.assumptions)
    origin = dataclasses.replace(
        quotes.origin,
        assumptions=tuple(x for x in assumed if "exercise" not in x),
        warnings=tuple(x for x in quotes.origin.warnings if not any(y in x for y in spurious)),
    )
    found = VixOptionQuotes(
        expiry=quotes.maturity, strike=quotes.strike, vol=quotes.implied_vol, weight=quotes.weight
    )
    return found, {x: known[x] for x in sorted(known.keys() & {*quotes.maturity.tolist()})}, origin


class _Chain(Reading):
    def _parse(self, part: TableSource, by_name: bool, among_many: bool) -> ParsedTable:
        table = unpivoted(read_table(part, headings, self.hints, self.notes))
        if self.hints.expiry is not None and not table.having(*headings.TIMES):
            table.fill("expiry", "expiry", str(self.hints.expiry))
            self.notes.assume(f"The expiry is {self.hints.expiry}", "expiry")
        table = with_months_dated(table)
        for key in table.having("spot", "dividend"):
            table.set_aside(key, "the index cannot be held, so gives no forward")
        # This stands in for the futures, which come later.
        table.fill("spot", "", "1")
        table.used.add("spot")
        is_relative = "strike" in table and table.percent_signs("strike").any()
        if is_relative or ("strike" not in table and table.having("moneyness", "delta")):
            raise ValueError(f"{table.source}: VIX options need strikes, as 20 or as 0.2")
        layout, rows, account = parse_table(table, among_many)
        if "strike" not in rows:
            raise ValueError(f"{table.source}: VIX options need strikes, as 20 or as 0.2")
        rows.pop("spot", None)
        return layout, rows, account


def _build(
    layout: TableKind,
    futures: VixFutureQuotes | None,
    known: dict[float, float],
    rows: Rows,
    hints: Hints,
    notes: DayNotes,
) -> Rows:
    """Build the quotes in decimals, and note in `known` each expiry's future."""
    what = f"{rows.where(0)} and on: the strikes"
    scale = units_per_decimal(rows["strike"], what, f"; {give('strike_scale')}")
    notes.assume(f"Strikes and prices are in {'vol points' if scale > 1 else 'decimals'}")
    for row in np.flatnonzero((rows["strike"] > 5 * scale) | (rows["strike"] < scale / 100))[:1]:
        raise ValueError(
            f"{rows.where(row)}: strike {rows['strike'][row]:g} is in another unit than the rest"
        )
    rows = Rows(rows, **{key: rows[key] / scale for key in _IN_POINTS if key in rows})
    is_priced = bool({"price", "bid_price"} & {*rows})
    if "price" not in rows or "vol" in rows:
        notes.assume("The file's vols are taken to be Black's, on each expiry's future")
    parts, guessed = [rows], set[float]()
    if "forward" not in rows:
        parts, guessed = _by_source_of_future(rows, futures, notes)
    built = [x for x in (layout.build(part, hints, notes) for part in parts if part.size) if x.size]
    if not built:
        return rows.take(np.zeros(0, int))
    shared = [key for key in built[0] if all(key in part for part in built)]
    rows = Rows({key: np.concatenate([part[key] for part in built]) for key in shared})
    if is_priced and (typical := np.median(rows["vol"])) < _LOWEST_TYPICAL_VOL:
        notes.warnings.append(
            f"the options' median vol is {typical:.0%}, far below the VIX's usual: check that the "
            "prices are in the strikes' unit"
        )
    pairs = zip(rows["maturity"].tolist(), rows["forward"].tolist(), strict=True)
    known.update({years: future for years, future in pairs if years not in guessed})
    return rows.take(np.lexsort((rows["strike"], rows["maturity"])))


def _by_source_of_future(
    rows: Rows, futures: VixFutureQuotes | None, notes: DayNotes
) -> tuple[list[Rows], set[float]]:
    """Part the expiries whose futures come from parity from the rest, which are given theirs.

    Vols need no future. Also return the expiries at which a strike stands in for it.
    """
    expiries = groups(rows["maturity"])
    pairs, guessed = pairs_by_expiry(rows, expiries), set()
    forward, by_parity = np.full(rows.size, np.nan), np.zeros(rows.size, bool)
    for n, expiry in enumerate(expiries):
        years = float(rows["maturity"][expiry[0]])
        if n in pairs:
            by_parity[expiry] = True
        elif futures is not None and (gaps := np.abs(futures.expiry - years)).min() < SAME_EXPIRY:
            forward[expiry] = futures.vol[gaps.argmin()]
            notes.assume("Expiries with no pair of a call and a put take the futures' prices")
        elif "vol" in rows or "implied_vol" in rows:
            forward[expiry] = np.median(rows["strike"][expiry])
            guessed.add(years)
    if guessed and "side" in rows:
        notes.assume("With no future, the middle strike parts the puts' vols from the calls'")
    if not (by_parity.any() or np.isfinite(forward).any()):
        raise ValueError(
            f"{rows.where(0)} and on: the prices need each expiry's future; add a column of them, "
            "both calls and puts, or a table of futures with the same expiries"
        )
    rest = Rows(rows, forward=forward).take(~by_parity)
    rest = rest.without(np.isnan(rest["forward"]), "at an expiry with no future", notes)
    return [rows.take(by_parity), rest], guessed
