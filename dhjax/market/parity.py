"""Forwards and discount factors from put-call parity, `C - P = D (F - K)`, near the money.

Far from the money one leg is deep in it, with a wide and often stale quote.
"""

from typing import NamedTuple, Self

import numpy as np

_FEWEST_PAIRS, _MOST_PAIRS = 6, 60
# An expiry fixes its own rate if the standard error is below the first, and else borrows one.
_GOOD_RATE_ERROR, USABLE_RATE_ERROR = 0.002, 0.02


class Pairs(NamedTuple):
    """One expiry's calls and puts at shared strikes, ascending."""

    strike: np.ndarray
    gap: np.ndarray  # call less put
    straddle: np.ndarray
    spread: np.ndarray  # of both legs together; 0 where unknown

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in self))

    def near_the_money(self) -> Self:
        """Keep the pairs within a standard deviation, less those that a robust line rejects."""
        closest = np.argsort(np.abs(self.gap))[:5]
        centre = np.median((self.strike + self.gap)[closest])
        reach = max(1.25 * np.median(self.straddle[closest]), 0.02 * centre)
        distance = np.abs(self.strike - centre)
        count = max(_FEWEST_PAIRS, int(np.sum(distance <= reach)))
        rows = np.sort(np.argsort(distance)[:count])
        near = self.take(rows[:: -(-len(rows) // _MOST_PAIRS)])
        if len(near.strike) < 4:
            return near
        # Siegel's repeated median stands up to half of the pairs being stale.
        rise, run = (x[:, None] - x for x in (near.gap, near.strike))
        slopes = rise / np.where(run == 0, np.nan, run)
        # NaN sorts last. This is `np.nanmedian`, which takes ten times as long.
        slopes, known = np.sort(slopes), np.count_nonzero(run, axis=1, keepdims=True)
        middles = np.take_along_axis(slopes, np.hstack([(known - 1) // 2, known // 2]), axis=1)
        level = near.gap - np.median(middles.mean(axis=1)) * near.strike
        miss = np.abs(level - np.median(level))
        return near.take(miss <= 5 * np.median(miss) + 1e-12 * centre)

    def discount(self) -> tuple[float, float]:
        """Return minus the least-squares slope, and its standard error."""
        if len(self.strike) < 2:
            return np.nan, np.inf
        x, y = self.strike - self.strike.mean(), self.gap - self.gap.mean()
        slope = (x @ y) / (x @ x)
        scatter = np.sqrt(np.sum((y - slope * x) ** 2) / max(len(x) - 2, 1))
        # A few mids can line up by chance, so the spreads set a floor.
        return -slope, max(scatter, np.median(self.spread) / 20) / np.sqrt(x @ x)

    def forward(self, discount: float) -> float:
        return float(np.mean(self.strike + self.gap / discount))


def implied_rates(maturity: np.ndarray, expiries: list[Pairs]) -> np.ndarray | None:
    """Return each expiry's zero rate, or None if the pairs fix none. Maturities ascend."""
    discount, error = np.array([pairs.discount() for pairs in expiries]).T
    with np.errstate(all="ignore"):
        rate, error = -np.log(discount) / maturity, error / (discount * maturity)
    return borrowed_rates(maturity, rate, np.where(discount > 0, error, np.inf))


def borrowed_rates(maturity: np.ndarray, rate: np.ndarray, error: np.ndarray) -> np.ndarray | None:
    """Return the rates, interpolated where their standard errors are large; None if all are."""
    for limit in (_GOOD_RATE_ERROR, USABLE_RATE_ERROR):
        if (known := error < limit).any():
            return np.interp(maturity, maturity[known], rate[known])
    return None
