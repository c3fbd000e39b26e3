"""An option chain's cells as a list of calls and puts."""

import re

import numpy as np

from dhjax.io.hints import option
from dhjax.io.surfaces import carry
from dhjax.io.surfaces.contracts import Listing
from dhjax.io.surfaces.headings import SIDES
from dhjax.io.surfaces.rows import Rows, interleaved
from dhjax.io.surfaces.strikes import read_strikes
from dhjax.io.surfaces.units import read_vols
from dhjax.io.tables import Table, text_of

# A side of 0 is whichever is out of the money.
_SIGNS = {"call": 1, "put": -1, "otm": 0}


def parse(table: Table, listing: Listing, rows: Rows) -> Rows:
    """Add `side`, and a bid, an ask and a mid of the `price`, of the `vol`, or of both."""
    hints, notes = table.hints, table.notes
    spot = table.name("spot") if "spot" in table and "forward" not in table else ""
    if listing.on_deribit and re.fullmatch(r"(?i)underlying.?price", spot):
        table.columns["forward"] = table.columns.pop("spot")
        notes.assume("Deribit's underlying price is each expiry's forward")
    rows.update(carry.read_carry(table) | read_strikes(table, listing))
    sides = [side for side in ("call", "put") if table.keys(side)]
    rows = rows.repeated(len(sides) or 1)
    wide = _Wide(table, sides)

    prices = wide.first(["price"], ["bid", "ask"]) if hints.use == "price" else []
    prices = prices or wide.first(["bid", "ask"], ["price"])
    vols = wide.first(["bid_vol", "ask_vol"], ["vol"])
    # A vendor's vols rest on its own forward, which only Deribit states.
    prefer_vols = vols and (listing.on_deribit or len(prices) < 2)
    use = hints.use or ("vol" if prefer_vols else "mid" if len(prices) == 2 else "price")
    if not {"vol": vols, "mid": prices[1:], "price": prices == ["price"]}[use]:
        wanted = {"vol": "implied_vol", "mid": "bid and ask", "price": "price, or bid and ask"}[use]
        raise ValueError(f"{table.source}: found no column named {wanted} for every option")
    if use == "vol":
        decimals = read_vols(table, [key for name in vols for key in wide.keys(name)], gaps=True)
        rows.update(_quoted("vol", [wide.joined(name, decimals) for name in vols]))
    if prices and (use != "vol" or "forward" not in rows):
        keys = [key for name in prices for key in wide.keys(name)]
        amounts = {key: _amounts(table, key) for key in keys}
        in_underlying = _paid_in_underlying(table, listing)
        to_cash = in_underlying and "spot" in rows and not listing.on_deribit
        unit = rows["spot"] if to_cash else 1.0
        rows.update(_quoted("price", [unit * wide.joined(name, amounts) for name in prices]))
        rows["in_underlying"] = np.full(rows.size, in_underlying and not to_cash)
    what = "the file's vols" if use == "vol" else "prices"
    mids = "the mids of " if len(vols if use == "vol" else prices) == 2 else ""
    notes.assume(f"Quotes are {mids}{what}, out of the money where there is a choice", "use")

    rows["side"] = _sides(table, listing, sides, rows)
    if wide.first(["symbol"]):
        rows["symbol"] = wide.joined("symbol", {k: table.texts(k) for k in wide.keys("symbol")})
    paired = "price" in rows and {-1, 1} <= set(rows["side"].tolist())
    if not (paired or "forward" in rows or "spot" in rows):
        problem = "there is no spot or forward, and no pair of a call and a put to imply one"
        notes.ask("spot", problem)
    return rows


def read_sides(table: Table) -> np.ndarray:
    """Return 1 for each call and -1 for each put of the type column."""
    words = SIDES | {"ce": "call", "pe": "put"}
    sides = table.mapped("type", lambda x: words.get(text_of(x).lower()), "call or put")
    return np.where(sides == "call", 1, -1)


class _Wide:
    """A table whose rows may each hold a call and a put."""

    def __init__(self, table: Table, sides: list[str]) -> None:
        self.table, self.sides = table, sides

    def keys(self, name: str) -> list[str]:
        keys = [f"{side}_{name}" if f"{side}_{name}" in self.table else name for side in self.sides]
        return keys or [name]

    def first(self, *choices: list[str]) -> list[str]:
        """Return the first list of names that every side has."""
        for names in choices:
            if all(key in self.table for name in names for key in self.keys(name)):
                return names
        return []

    def joined(self, name: str, columns: dict[str, np.ndarray]) -> np.ndarray:
        return interleaved([columns[key] for key in self.keys(name)])


def _amounts(table: Table, key: str) -> np.ndarray:
    values, signed = table.numbers(key, gaps=True), table.percent_signs(key)
    headed = table.columns[key].unit == "percent"
    if (headed or signed.any()) and table.hints.price_unit is None:
        table.notes.ask("price_unit", f"{table.name(key)} may be a share of the underlying")
    in_percent = ~signed & headed & (table.hints.price_unit == "underlying")
    return np.where(in_percent, values / 100, values)


def _quoted(kind: str, columns: list[np.ndarray]) -> dict[str, np.ndarray]:
    if len(columns) == 1:
        return {kind: columns[0]}
    bid, ask = columns
    return {kind: (bid + ask) / 2, f"bid_{kind}": bid, f"ask_{kind}": ask}


def _paid_in_underlying(table: Table, listing: Listing) -> bool:
    # Deribit's cash-settled roots name their currency, as BTC_USDC does.
    inverse = listing.on_deribit and "_" not in listing.contracts["root"][0]
    unit = table.hints.price_unit or ("underlying" if inverse else "cash")
    if unit == "underlying" or table.hints.price_unit:
        paid = "cash" if unit == "cash" else "units of the underlying"
        table.notes.assume(f"Prices are in {paid}", "price_unit")
    return unit == "underlying"


def _sides(table: Table, listing: Listing, sides: list[str], rows: Rows) -> np.ndarray:
    if sides:
        sides = sides[::-1] if _puts_come_first(table, rows) else sides
        return np.tile([_SIGNS[side] for side in sides], len(table))
    if listing.contracts:
        return np.where(listing.contracts["call"], 1, -1)
    if "type" in table:
        return read_sides(table)
    stated, trend = table.hints.option_type, _trend(rows)
    if stated is None and "vol" not in rows:
        example = f" (they move with the strike as {trend}s do)" if trend else ""
        other = f", or if they are vols, {option('use')} as vol" if "bid_price" in rows else ""
        problem = f"nothing says whether prices are of calls or puts{example}"
        table.notes.ask("option_type", problem, other)
    elif stated and trend and stated != trend:
        problem = f"option_type is {stated}, but the prices move with the strike as {trend}s do"
        raise ValueError(f"{table.source}: {problem}")
    elif stated:
        kind = "out of the money" if stated == "otm" else f"{stated}s"
        table.notes.assume(f"The options are {kind}", "option_type")
    return np.full(rows.size, _SIGNS[stated or "otm"])


def _puts_come_first(table: Table, rows: Rows) -> bool:
    """Say whether columns of like headings, taken for calls and then puts, are the reverse."""
    names = [*map(table.name, table.keys("call_", "put_"))]
    if len(set(names)) == len(names) or "call_symbol" in table:
        return False
    title = re.findall("call|put", table.title_text().lower())
    reverse = title[-2:] == ["put", "call"]
    if "price" in rows and "strike" in rows:
        # A call less a put falls as the strike rises.
        gap, strike = rows["price"][::2] - rows["price"][1::2], rows["strike"][::2]
        if (both := np.isfinite(gap)).sum() > 1:
            reverse = bool(gap[both] @ (strike[both] - strike[both].mean()) > 0)
    table.notes.assume(f"The {'second' if reverse else 'first'} run of like columns is the calls'")
    return reverse


def _trend(rows: Rows) -> str | None:
    """Return the side whose prices move with the strike as these do, if that is plain."""
    if "price" not in rows or "strike" not in rows:
        return None
    expiry = rows["maturity" if "maturity" in rows else "expiry_day"]
    order = np.lexsort((rows["strike"], expiry))
    steps = np.diff(rows["price"][order])[expiry[order][1:] == expiry[order][:-1]]
    falls, rises = np.sum(steps < 0), np.sum(steps > 0)
    return "call" if falls > 20 * rises + 4 else "put" if rises > 20 * falls + 4 else None
