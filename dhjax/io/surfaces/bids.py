"""Whether columns headed only Bid and Ask hold prices or vols."""

from dataclasses import replace

import numpy as np

from dhjax.io.hints import Notes
from dhjax.io.surfaces.rows import Rows
from dhjax.io.tables import Table
from dhjax.market import numpy_black

_PRICES = {"price": (True, False), "call_price": (True,), "put_price": (False,)}
_SAMPLE = 500


def name_bids(table: Table, rows: Rows) -> None:
    """Take them for vols if the hints say so, or the table's other columns show it."""
    hints = table.hints
    if not ("bid" in table and "ask" in table) or table.having("bid_vol", "ask_vol"):
        return
    if hints.use in ("mid", "price") or hints.price_unit:
        return
    no_vols = not any(key.endswith("vol") for key in table.columns)
    if why := "as asked" if hints.use == "vol" and no_vols else _evidence(table, rows):
        table.notes.assume(f"The bids and asks are vols, {why}", "use")
        for side in ("bid", "ask"):
            table.columns[f"{side}_vol"] = table.columns.pop(side)


def _evidence(table: Table, rows: Rows) -> str | None:
    # A look at a column is no use of it, and a bad cell is reported where it is used.
    sample = slice(None, None, len(table) // _SAMPLE + 1)
    columns = {key: x._replace(cells=x.cells[sample]) for key, x in table.columns.items()}
    table = replace(table, columns=columns, lines=table.lines[sample], used=set(), notes=Notes())
    rows = rows.take(np.arange(rows.size)[sample])
    try:
        with np.errstate(all="ignore"):
            bid, ask = (table.numbers(key, gaps=True) for key in ("bid", "ask"))
            if "vol" in table and _mostly_between(bid, table.numbers("vol", gaps=True), ask):
                return "since the vols lie between them"
            return "since they give the prices" if _give_prices(table, rows, bid, ask) else None
    except ValueError:
        return None


def _mostly_between(low: np.ndarray, values: np.ndarray, high: np.ndarray) -> bool:
    quoted = (low > 0) & (high > 0) & (values > 0)
    return bool(quoted.sum() > 1 and np.mean(((low <= values) & (values <= high))[quoted]) > 0.9)


def _give_prices(table: Table, rows: Rows, bid: np.ndarray, ask: np.ndarray) -> bool:
    """Say whether Black's formula at the mids gives a column of prices that they do not bracket."""
    keys, levels = table.having(*_PRICES), table.having("forward", "spot")
    if not (keys and levels and "strike" in table and ("maturity" in rows or "day" in rows)):
        return False
    price, forward, strike = (table.numbers(x, gaps=True) for x in (keys[0], levels[0], "strike"))
    quoted = (bid > 0) & (ask > 0) & (price > 0)
    if not quoted.any() or np.mean(((bid / 2 < price) & (price < 2 * ask))[quoted]) > 0.5:
        return False
    years = rows.get("maturity")
    if years is None:
        years = (rows["expiry_day"] - rows["day"]) / np.timedelta64(365, "D")
    mid, k = (bid + ask) / 2, np.log(strike / forward)
    vol = mid / 100 if np.median(mid[quoted]) > 4 else mid
    time_value = numpy_black.out_of_the_money_price(k, vol * np.sqrt(years))
    values = [forward * (time_value + numpy_black.intrinsic(k, call)) for call in _PRICES[keys[0]]]
    # The slack covers the discount factor.
    close = np.any([np.abs(value / price - 1) < 0.15 for value in values], axis=0)
    return bool(np.mean(close[quoted]) > 0.7)
