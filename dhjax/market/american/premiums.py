"""What the right to exercise early adds to an option under Black-Scholes."""

import numpy as np

from dhjax.market.american import boundary, tree
from dhjax.market.american.terms import DividendSchedule, Options

# So many options' arrays fit in a processor's cache.
_CHUNK = 512
_MOST_ROUNDS = 12
# A premium is solved for to this share of the time value.
_TOLERANCE = 2e-5
# A price is as good as the exercise value if it is closer to that than this share of its premium,
# or if its vega is under this share of the European option's.
_LEAST_EXCESS, _LEAST_VEGA = 0.03, 0.1


def premiums(options: Options, total_vol: np.ndarray, cash: DividendSchedule) -> np.ndarray:
    """Return each American option's value less the European option's."""
    side, _, maturity, _, rate, growth = options
    # Exercise earns a put the interest and costs it the dividends, and a call the reverse.
    earned, lost = np.where(side < 0, (rate, rate - growth), (rate - growth, rate))
    has_cash = cash.within(maturity)[1].any(axis=0)
    has_boundary = (earned > 1e-9) & ~has_cash
    needs_tree = ~has_boundary & ((earned > np.minimum(lost, 0) + 1e-9) | has_cash & (side > 0))
    found, s = np.zeros(len(side)), total_vol.clip(1e-4, 5)
    for part in _chunks(has_boundary):
        found[part] = boundary.premiums(options.take(part), s[part])
    for part in _chunks(needs_tree):
        found[part] = tree.premiums(options.take(part), s[part], cash)
    return np.maximum(found, 0.0)


def implied_premiums(
    options: Options, price: np.ndarray, cash: DividendSchedule, guess: np.ndarray | None = None
) -> np.ndarray:
    """Return the premium in each American price, at the vol that gives that price.

    It is NaN where the price is as good as the exercise value, which says nothing of the vol.
    """
    found = np.zeros(len(price)) if guess is None else np.nan_to_num(guess)
    excess = price - options.exercise_value(cash)
    found[excess <= 1e-9 * options.strike] = np.nan
    left = np.flatnonzero(~np.isnan(found))
    last, last_miss, slope = np.full((3, len(price)), [[np.nan], [np.nan], [1.0]])
    for _ in range(_MOST_ROUNDS):
        if not left.size:
            break
        some, premium = options.take(left), found[left]
        european = price[left] - premium
        miss = premiums(some, some.total_vol(european), cash) - premium
        # The secant's slope is the American vega over the European.
        secant = (last_miss[left] - miss) / (premium - last[left])
        slope[left] = np.where(np.isnan(secant), 1.0, secant).clip(_LEAST_VEGA / 2, 10)
        step = miss / slope[left]
        last[left], last_miss[left], found[left] = premium, miss, premium + step
        # Out of the money, what a step leaves is a small share of it.
        share = np.where(some.side * (some.forward - some.strike) > 0, 1.0, 0.1)
        allowed = _TOLERANCE * np.abs(some.time_value(european)) + 1e-10 * some.strike
        left = left[share * np.abs(step) > allowed]
    found[left] = np.nan
    return np.where((slope < _LEAST_VEGA) | (excess < _LEAST_EXCESS * found), np.nan, found)


def _chunks(chosen: np.ndarray) -> list[np.ndarray]:
    places = np.flatnonzero(chosen)
    return [places[start : start + _CHUNK] for start in range(0, len(places), _CHUNK)]
