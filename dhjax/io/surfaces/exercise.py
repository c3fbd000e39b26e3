"""An American chain's prices as European ones: net of what early exercise adds to each."""

import numpy as np

from dhjax.io.hints import Hints, option
from dhjax.io.surfaces.carry import cash_dividends
from dhjax.io.surfaces.rows import DayNotes, Rows, groups
from dhjax.market.american.parity import StatedCarry, fit_parity
from dhjax.market.american.premiums import implied_premiums
from dhjax.market.american.terms import Options
from dhjax.market.parity import Pairs


def underlying_of(rows: Rows, hints: Hints, notes: DayNotes) -> StatedCarry | None:
    """Return what the premiums need to know of it, or None if the rows have none to take out."""
    if "price" not in rows or not rows["american"].any():
        return None
    if rows["in_underlying"].any():
        notes.warnings.append(
            "these options have American exercise but, as they are paid in the underlying, are "
            "read as European, so their vols include the value of exercising early"
        )
        return None
    spot = float(np.median(rows["spot"])) if "spot" in rows else None
    return StatedCarry(spot, hints.dividend, cash_dividends(rows, hints, notes))


def by_parity(
    rows: Rows,
    firsts: np.ndarray,
    pairs: list[Pairs],
    discount: np.ndarray | None,
    underlying: StatedCarry,
    notes: DayNotes,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the forward of each of `pairs`, whose first rows are `firsts`, and any discounts."""
    years = rows["maturity"][firsts]
    given = None if discount is None else -np.log(discount[firsts]) / years
    fit = fit_parity(pairs, years, given, underlying)
    if fit.looks_european:
        notes.warnings.append(
            "these options are read with American exercise, but their prices keep to European "
            f"parity far better; if they are European, give {option('exercise')} as european"
        )
    if discount is None and fit.has_rate:
        notes.assume(
            "Discount factors come from put-call parity net of early exercise, or from the nearest "
            "expiries'. American prices fix a rate only roughly",
            "rate",
        )
        discount = np.exp(-np.interp(rows["maturity"], years, fit.rate) * rows["maturity"])
    if "forward" not in rows:
        plain = [x.forward(each) for x, each in zip(pairs, np.exp(-fit.rate * years), strict=True)]
        moved = 1e4 * np.max(np.abs(plain / fit.forward - 1))
        notes.assume(
            f"Parity is net of early exercise, which moves a forward by up to {moved:.1f} bp"
        )
    return fit.forward, discount


def with_growth(rows: Rows, underlying: StatedCarry, has_rate: bool, notes: DayNotes) -> Rows:
    """Add the rate less the yield up to each expiry, at which the price grows between ex-dates."""
    if not has_rate:
        notes.warnings.append(
            "these options have American exercise, but no rate is known, so the puts' vols and "
            f"the forwards may include the value of exercising early; give {option('rate')}"
        )
    if not rows.size:
        return rows
    expiries = groups(rows["maturity"])
    firsts = [expiry[0] for expiry in expiries]
    years, forward, discount = (rows[x][firsts] for x in ("maturity", "forward", "discount"))
    growth = underlying.growth(years, forward, -np.log(discount) / years)
    rows["growth"] = np.interp(rows["maturity"], years, growth)
    source = "the stated spot" if underlying.uses_spot(years) else "a spot that the forwards imply"
    paid = "the cash dividends" if underlying.cash.times.size else "dividends as a steady yield"
    what = f"Early exercise is valued from {source}, with {paid}"
    notes.assume(what, "spot", "dividend", "cash_dividends")
    return rows


def with_premiums(rows: Rows, hints: Hints, notes: DayNotes) -> Rows:
    """Add the `premium` in each price, bid and ask, and leave out what is as good as exercised."""
    side = np.where(rows["side"] == 0, np.where(rows["k"] < 0, -1, 1), rows["side"])
    rate, american = -np.log(rows["discount"]) / rows["maturity"], rows["american"]
    terms = side, rows["strike"], rows["maturity"], rows["forward"], rate, rows["growth"]
    options, cash = Options(*terms).take(american), cash_dividends(rows, hints, notes)
    middle = implied_premiums(options, rows["price"][american], cash)
    found = {"": middle}
    if "bid_price" in rows:
        bid, ask = rows["bid_price"][american], rows["ask_price"][american]
        lower, upper = (implied_premiums(options, x, cash, middle) for x in (bid, ask))
        # A bid at the exercise value is left with no time value, and so with a vol of 0.
        found["bid_"] = np.where(np.isnan(lower), bid, lower)
        found["ask_"] = np.where(np.isnan(upper), middle, upper)
    for prefix, premium in found.items():
        rows[f"{prefix}premium"] = np.zeros(rows.size)
        rows[f"{prefix}premium"][american] = premium
    return rows.without(np.isnan(rows["premium"]), "at their exercise value", notes)


def report(rows: Rows, quoted_vol: np.ndarray, notes: DayNotes) -> None:
    """Say what the premiums were worth, given the vols with them left in."""
    effect = quoted_vol - rows["vol"]
    row = int(effect.argmax())
    where = f", at maturity {rows['maturity'][row]:.4g} and strike {rows['strike'][row]:.6g}"
    notes.assume(
        "Vols are European: each American price is net of its early exercise premium under "
        f"Black-Scholes, which was worth up to {1e4 * effect[row]:.1f} bp of vol"
        + (where if effect[row] > 0 else "")
    )
