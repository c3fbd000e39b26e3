"""One day's calls and puts as out-of-the-money vols, with every quote left out counted."""

import numpy as np

from dhjax.io.hints import Hints, option
from dhjax.io.surfaces import exercise
from dhjax.io.surfaces.forwards import with_forwards
from dhjax.io.surfaces.rows import IN_THE_MONEY, DayNotes, Rows, groups
from dhjax.io.surfaces.strikes import with_strikes
from dhjax.market import numpy_black

_MIN_DELTA, _MAX_SPREAD = 0.02, 0.5
# Vendors write 0 or 1e-5 where their own inversion failed.
_SMALLEST_VOL = 1e-3
# In standard deviations at the money, and as a multiple of the vol there.
_DEEP, _STEEPEST = 2, 3


def build(rows: Rows, hints: Hints, notes: DayNotes) -> Rows:
    kind = "vol" if "vol" in rows else "price"
    level = "strike" if "strike" in rows else "moneyness"
    rows = rows.without_repeats(["maturity", level, "side"], [kind], notes)
    rows["has_partner"] = _has_partner(rows, level)
    rows = _with_a_market(rows, kind, notes)
    if not rows.size:
        return rows
    rows = with_strikes(with_forwards(rows, hints, notes), hints, notes)

    in_the_money = rows["side"] == np.where(rows["strike"] < rows["forward"], 1, -1)
    # A chain of both sides can lack the one that is out of the money; its partner is then stale.
    two_sided = kind == "price" and rows["has_partner"].any()
    rows = rows.without(in_the_money & (rows["has_partner"] | two_sided), IN_THE_MONEY, notes)
    rows["k"] = np.log(rows["strike"] / rows["forward"])
    if kind == "price":
        rows = exercise.with_premiums(rows, hints, notes) if "growth" in rows else rows
        rows = _with_vols(rows, notes)
    elif rows["american"].any():
        notes.assume("The file's vols are taken to allow for early exercise", "use")
    rows["implied_vol"] = rows["vol"]
    rows = _informative(rows, kind, hints, notes)
    if kind == "price":
        rows = rows.without(_stale(rows), "stale and deep in the money", notes)
    if "premium" in rows and rows.size:
        exercise.report(rows, _vols(rows, rows["price"]), notes)
    return rows


def _has_partner(rows: Rows, level: str) -> np.ndarray:
    """Mark the options whose strike and expiry are listed for both sides."""
    order = np.lexsort((rows[level], rows["maturity"]))
    same = (np.diff(rows[level][order]) == 0) & (np.diff(rows["maturity"][order]) == 0)
    marked = np.zeros(rows.size, bool)
    marked[order[:-1][same]] = marked[order[1:][same]] = True
    return marked


def _with_a_market(rows: Rows, kind: str, notes: DayNotes) -> Rows:
    floor = _SMALLEST_VOL if kind == "vol" else 0
    if f"bid_{kind}" not in rows:
        return rows.without(~(rows[kind] > floor), "with no value", notes)
    rows = rows.without(~(rows[f"bid_{kind}"] > floor), "with no bid", notes)
    rows = rows.without(~(rows[f"ask_{kind}"] > floor), "with no ask", notes)
    return rows.without(rows[f"bid_{kind}"] > rows[f"ask_{kind}"], "crossed", notes)


def _time_value(rows: Rows, price: np.ndarray) -> np.ndarray:
    unit = np.where(rows["in_underlying"], 1.0, rows["forward"] * rows["discount"])
    owed = numpy_black.intrinsic(rows["k"], rows["side"] > 0) * (rows["side"] != 0)
    # What is left of a deep option's price may be only the rounding of the subtraction.
    return price / unit - owed * (1 + 1e-12)


def _vols(rows: Rows, price: np.ndarray) -> np.ndarray:
    return numpy_black.total_vol(rows["k"], _time_value(rows, price)) / np.sqrt(rows["maturity"])


def _with_vols(rows: Rows, notes: DayNotes) -> Rows:
    def european(prefix: str) -> np.ndarray:
        return rows[f"{prefix}price"] - rows.get(f"{prefix}premium", 0.0)

    value = _time_value(rows, european(""))
    outside = (value <= 0) | (value >= np.minimum(np.exp(rows["k"]), 1))
    if outside.sum() > rows.size / 5:
        notes.warnings.append(
            f"{outside.sum()} of {rows.size} prices are outside the arbitrage bounds; check "
            f"{option('spot')}, {option('rate')}, {option('dividend')}, {option('price_unit')} "
            f"and, if they are vols, {option('use')}"
        )
    rows = rows.without(outside, "outside arbitrage bounds", notes)
    for prefix in ("", "bid_", "ask_"):
        if f"{prefix}price" in rows:
            rows[f"{prefix}vol"] = _vols(rows, european(prefix))
    return rows


def _stale(rows: Rows) -> np.ndarray:
    """Mark the options deep in the money with more time value than any smile could give them.

    Their vols are then so high that their own deltas do not show how deep they are.
    """
    k, stale = rows["k"], np.zeros(rows.size, bool)
    if not (in_the_money := rows["side"] * k < 0).any():
        return stale
    s = rows["vol"] * np.sqrt(rows["maturity"])
    sides = (s * rows.get(side, rows["vol"]) / rows["vol"] for side in ("bid_vol", "ask_vol"))
    low, high = (numpy_black.out_of_the_money_price(k, side) for side in sides)
    for expiry in groups(rows["maturity"]):
        outward = expiry[np.argsort(np.abs(k[expiry]))]
        centre = s[outward[0]]
        for wing in (outward[k[outward] < 0], outward[k[outward] > 0]):
            deep = in_the_money[wing] & (np.abs(k[wing]) > _DEEP * centre)
            # Time value must fall away from the money.
            nearer = high[wing[~deep]].min(initial=np.inf)
            stale[wing] = deep & ((low[wing] > nearer) | (s[wing] > _STEEPEST * centre))
    return stale


def _informative(rows: Rows, kind: str, hints: Hints, notes: DayNotes) -> Rows:
    """Leave out the mids that say more about the tick size than about the smile."""
    live, least = f"bid_{kind}" in rows, hints.min_delta
    if live:
        widest = hints.max_spread or _MAX_SPREAD
        notes.assume(f"A spread must be at most {widest:g} of the mid", "max_spread")
        wide = rows[f"ask_{kind}"] - rows[f"bid_{kind}"] > widest * rows[kind]
        rows = rows.without(wide, "with a wide spread", notes)
    if live or least is not None:
        least = _MIN_DELTA if least is None else least
        notes.assume(f"A delta must be at least {least:g} in size", "min_delta")
        delta = numpy_black.call_delta(rows["k"], rows["vol"] * np.sqrt(rows["maturity"]))
        rows = rows.without(np.minimum(delta, 1 - delta) < least, "far from the money", notes)
    return rows
