"""Forwards and rates from American calls and puts, by parity net of their premiums.

The premiums depend on the forward and the rate, and bend `C - P` more than discounting does. So
Gauss and Newton's method finds the two together, for all expiries at once.
"""

from typing import NamedTuple

import numpy as np

from dhjax.market.american.premiums import premiums
from dhjax.market.american.terms import DividendSchedule, Options
from dhjax.market.parity import USABLE_RATE_ERROR, Pairs, borrowed_rates

_MOST_PAIRS, _MOST_ROUNDS = 16, 20
# Puts have no premium at a rate of 0, so a search from there could not see one.
_FIRST_RATE, _LONGEST_STEP = 0.04, 0.02
# Shares of the forward, or rates.
_BUMP, _TOLERANCE = 1e-4, 1e-6
_MONTH = 1 / 12


class StatedCarry(NamedTuple):
    """What is stated of it. Its forwards imply the rest."""

    spot: float | None
    dividend: float | None
    cash: DividendSchedule

    def uses_spot(self, maturity: np.ndarray) -> bool:
        """Say whether to trust the spot. If it is stale, a short expiry's yield is wild."""
        return self.spot is not None and (maturity[0] > _MONTH or not _are_spread(maturity))

    def growth(self, maturity: np.ndarray, forward: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """Return the rate less the yield up to each expiry. Maturities ascend."""
        growth = rate
        for _ in range(4 if self.cash.times.size else 1):
            logs = np.log(forward + self.cash.paid(maturity, growth))
            prepaid, payout = logs - rate * maturity, self.dividend or 0.0
            if self.dividend is None and _are_spread(maturity):
                payout = (prepaid[0] - prepaid[-1]) / (maturity[-1] - maturity[0])
            stated = self.uses_spot(maturity) and self.spot
            start = np.log(stated) if stated else prepaid[0] + payout * maturity[0]
            growth = (logs - start) / maturity
        return growth


class ParityFit(NamedTuple):
    forward: np.ndarray
    rate: np.ndarray
    has_rate: bool  # whether it was given, or the pairs fix it
    looks_european: bool  # whether plain parity fits far better


def fit_parity(
    expiries: list[Pairs], maturity: np.ndarray, given: np.ndarray | None, underlying: StatedCarry
) -> ParityFit:
    """Return each expiry's forward, and its zero rate unless that is `given`."""
    expiries = [
        x.take(np.arange(len(x.strike))[:: -(-len(x.strike) // _MOST_PAIRS)]) for x in expiries
    ]
    counts = np.array([len(x.strike) for x in expiries])
    owner, pairs = np.repeat(np.arange(len(counts)), counts), Pairs(*np.hstack(expiries))
    rate = np.full(len(counts), _FIRST_RATE) if given is None else given
    discount = np.exp(-rate * maturity)
    forward = np.array([x.forward(each) for x, each in zip(expiries, discount, strict=True)])
    forward = np.where(forward > 0, forward, np.median(pairs.strike))
    # A few mids can line up by chance, so the spreads set a floor on their scatter.
    floor = np.maximum([np.median(x.spread) / 20 for x in expiries], _TOLERANCE * forward)
    # The leg that is out of the money gives the vol of both.
    side = np.where(pairs.gap < 0, 1.0, -1.0)
    price, premium = (pairs.straddle + side * pairs.gap) / 2, np.zeros(len(side))
    moves_spot = (np.arange(len(counts)) == 0) & (not underlying.uses_spot(maturity))

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(owner, values)

    def less_fit(values: np.ndarray, column: np.ndarray) -> np.ndarray:
        return values - column * (total(values * column) / (total(column**2) + 1e-300))[owner]

    def options(side: np.ndarray, *carry: np.ndarray) -> Options:
        return Options(side, pairs.strike, *(x[owner] for x in (maturity, *carry)))

    def misses(s: np.ndarray, *carry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, other = (premiums(options(x, *carry), s, underlying.cash) for x in (side, -side))
        _, strike, years, forward, rate, _ = options(side, *carry)
        return pairs.gap - side * (own - other) - np.exp(-rate * years) * (forward - strike), own

    error = np.zeros(len(counts))
    for _ in range(_MOST_ROUNDS):
        growth = underlying.growth(maturity, forward, rate)
        s = options(side, forward, rate, growth).total_vol(price - premium)
        miss, premium = misses(s, forward, rate, growth)
        faster = growth + ~moves_spot * np.log1p(_BUMP) / maturity
        by_forward = (misses(s, forward * (1 + _BUMP), rate, faster)[0] - miss) / _BUMP
        change = np.zeros(len(counts))
        if given is None:
            by_rate = (
                misses(s, forward, rate + _BUMP, growth + moves_spot * _BUMP)[0] - miss
            ) / _BUMP
            own, rest = less_fit(by_rate, by_forward), less_fit(miss, by_forward)
            size = total(own**2) + 1e-300
            scatter = np.sqrt(total(less_fit(rest, own) ** 2) / np.maximum(counts - 2, 1))
            error = np.where(counts > 2, np.maximum(scatter, floor) / np.sqrt(size), np.inf)
            wanted = rate - (total(own * rest) / size).clip(-_LONGEST_STEP, _LONGEST_STEP)
            known = borrowed_rates(maturity, wanted, error)
            change = (wanted[error.argmin()] if known is None else known) - rate
            miss = miss + by_rate * change[owner]
        rise = -total(by_forward * miss) / (total(by_forward**2) + 1e-300)
        forward, rate = forward * np.exp(rise.clip(-_LONGEST_STEP, _LONGEST_STEP)), rate + change
        if max(np.abs(rise).max(), np.abs(change * maturity).max()) < _TOLERANCE:
            break
    if not error.min() < USABLE_RATE_ERROR:
        return fit_parity(expiries, maturity, 0 * rate, underlying)._replace(has_rate=False)
    ones = np.ones(len(side))
    plain = less_fit(less_fit(pairs.gap, ones), less_fit(pairs.strike, ones))
    least = np.sum((counts > 2) * counts * (10 * _TOLERANCE * forward) ** 2)
    left = np.sum(less_fit(miss, by_forward)[counts[owner] > 2] ** 2)
    return ParityFit(forward, rate, True, bool(left > 25 * plain @ plain + least))


def _are_spread(maturity: np.ndarray) -> bool:
    """Say whether the first and the last forward are far enough apart to show the yield."""
    return bool(maturity[-1] > 1.5 * maturity[0] + _MONTH / 2)
