"""A chain's forward and discount factor at each expiry: as stated, or implied by its prices."""

import numpy as np

from dhjax.io.hints import Hints, MissingHint, give, needs
from dhjax.io.surfaces import carry, exercise
from dhjax.io.surfaces.rows import DayNotes, Rows, groups
from dhjax.market.parity import Pairs, implied_rates


def with_forwards(rows: Rows, hints: Hints, notes: DayNotes) -> Rows:
    """Give every row a forward and a discount factor, or leave it out."""
    expiries = groups(rows["maturity"])
    discount = carry.stated_discount(rows, hints, notes)
    # Parity knows the dividends and the moment of the quotes; only the user can overrule it.
    overruled = hints.spot is not None and hints.dividend is not None
    pairs = pairs_by_expiry(rows, expiries)
    in_cash = bool(pairs) and not rows["in_underlying"][0]
    if in_cash:
        pairs = {n: found.near_the_money() for n, found in pairs.items()}
        _require_one_unit(rows, expiries, pairs)
    pairs = {} if overruled else pairs
    underlying, american = exercise.underlying_of(rows, hints, notes), {}
    if pairs and underlying:
        firsts = np.array([expiries[n][0] for n in pairs])
        found = exercise.by_parity(rows, firsts, [*pairs.values()], discount, underlying, notes)
        american, discount = dict(zip(pairs, found[0], strict=True)), found[1]
    elif pairs and in_cash and discount is None:
        discount = _implied_discount(rows, expiries, pairs, notes)
    rows["discount"] = np.ones(rows.size) if discount is None else discount

    by_parity = {} if "forward" in rows else pairs
    if by_parity:
        notes.assume("Forwards come from put-call parity near the money", "spot and dividend")
        stated = np.full(rows.size, np.nan)
        if hints.spot is not None and len(pairs) < len(expiries):
            notes.assume("Expiries with no pair of a call and a put take the spot's forward")
            stated = carry.forward_from_spot(rows, discount, hints, notes)
        rows.pop("spot", None)
    elif "forward" in rows or "spot" in rows:
        is_given = "forward" in rows
        stated = (
            rows["forward"] if is_given else carry.forward_from_spot(rows, discount, hints, notes)
        )
        carry.warn_of_mixed_forwards(rows, stated, notes)
    else:
        problem = "no strike has both a call and a put to imply the forward"
        raise needs("spot", f"{rows.where(0)} and on: {problem}")
    rows["forward"] = forward = np.empty(rows.size)
    for n, expiry in enumerate(expiries):
        if n not in by_parity:
            forward[expiry] = np.median(stated[expiry])
        elif american:
            forward[expiry] = american[n]
        elif in_cash:
            forward[expiry] = pairs[n].forward(rows["discount"][expiry[0]])
        else:  # parity is then C - P = 1 - K / F
            forward[expiry] = np.median(pairs[n].strike / (1 - pairs[n].gap))
    rows = rows.without(~(rows["forward"] > 0), "at an expiry with no forward", notes)
    return (
        exercise.with_growth(rows, underlying, discount is not None, notes) if underlying else rows
    )


def pairs_by_expiry(rows: Rows, expiries: list[np.ndarray]) -> dict[int, Pairs]:
    if "price" not in rows or "strike" not in rows:
        return {}
    price, strike, side = rows["price"], rows["strike"], rows["side"]
    bid = rows.get("bid_price", price)
    spread = rows.get("ask_price", price) - bid
    sound, found = (bid > 0) & (spread >= 0), {}
    for n, expiry in enumerate(expiries):
        calls, puts = (expiry[sound[expiry] & (side[expiry] == sign)] for sign in (1, -1))
        shared, left, right = np.intersect1d(strike[calls], strike[puts], return_indices=True)
        if shared.size:
            call, put = calls[left], puts[right]
            legs = price[call] - price[put], price[call] + price[put], spread[call] + spread[put]
            found[n] = Pairs(shared, *legs)
    return found


def _require_one_unit(rows: Rows, expiries: list[np.ndarray], pairs: dict[int, Pairs]) -> None:
    """Refuse prices whose parity slope, at most expiries, no rate could give."""
    slopes = np.array([found.discount()[0] for found in pairs.values()])
    reach = np.exp(0.3 + 0.5 * np.array([rows["maturity"][expiries[n][0]] for n in pairs]))
    wrong = (slopes > reach) | (slopes < 1 / reach)
    if wrong.sum() > np.isfinite(slopes).sum() / 2:
        raise MissingHint(
            f"{rows.where(0)} and on: put-call parity gives a discount factor of "
            f"{np.median(slopes[wrong]):.3g}, so prices and strikes differ in unit: "
            f"{give('strike_scale')}, or for prices in coins {give('price_unit')}",
            ["strike_scale", "price_unit"],
        )


def _implied_discount(
    rows: Rows, expiries: list[np.ndarray], pairs: dict[int, Pairs], notes: DayNotes
) -> np.ndarray | None:
    times = np.array([rows["maturity"][expiries[n][0]] for n in pairs])
    rates = implied_rates(times, list(pairs.values()))
    if rates is None:
        notes.assume("Put-call parity fixes no rate here, so it is 0", "rate")
        return None
    what = "Discount factors come from put-call parity, or from the nearest expiries'"
    notes.assume(what, "rate")
    return np.exp(-np.interp(rows["maturity"], times, rates) * rows["maturity"])
