"""The premium for early exercise on a trinomial tree, which takes cash dividends and any rates.

It is the American value less the European on one tree, so that most of the tree's error cancels.
The last step is Black's formula, and two trees are extrapolated (Broadie and Detemple, 1996).
The price less the cash dividends up to expiry is lognormal, so vols are Black's on the forward.
"""

import math

import numpy as np

from dhjax.market.american.terms import DividendSchedule, Options

# The coarser tree's steps, and how many standard deviations a tree reaches.
_STEPS, _REACH = 48, 4.5


def premiums(options: Options, total_vol: np.ndarray, cash: DividendSchedule) -> np.ndarray:
    coarse, fine = (_on_a_tree(options, total_vol, cash, n * _STEPS) for n in (1, 2))
    return 2 * fine - coarse


def _on_a_tree(options: Options, s: np.ndarray, cash: DividendSchedule, steps: int) -> np.ndarray:
    """Return the premiums on trees with nodes down and options across, in today's money."""
    side, strike, maturity, forward, rate, growth = options
    ex_dates, amounts = cash.within(maturity)
    shares, is_ex_date = _dates(ex_dates / maturity, (amounts > 0) & (side > 0), steps)
    times, gap = shares * maturity, math.sqrt(3 / steps)
    chances, reach = np.diff(shares, axis=0) / (2 * gap**2), math.ceil(_REACH / gap)
    nodes = np.exp(np.arange(-reach, reach + 1.0)[:, None] * gap * s)
    # Dividing by the nodes' mean keeps the forward exact.
    means = np.cumprod(np.vstack([0 * s + 1, 1 + 2 * chances * (np.cosh(gap * s) - 1)]), axis=0)
    discounts, values = side * np.exp(-rate * times), amounts * np.exp(-growth * ex_dates)
    scales = discounts * forward * np.exp(-growth * (maturity - times)) / means
    # A call is exercised just before an ex-date, and a put just after.
    to_come = np.sum(values[:, None] * (ex_dates[:, None] > times - 1e-12 * side), axis=0)
    costs = discounts * (strike - to_come * np.exp(growth * times))

    def black(share: np.ndarray, strike: np.ndarray) -> np.ndarray:
        """Return options that expire within the last step, as they stand at its start."""
        from scipy.special import ndtr

        level = nodes * (forward * np.exp(-growth * maturity * (1 - share)) / means[-2])
        spread = s * np.sqrt(np.maximum(share - shares[-2], 1e-12))
        d = side * (np.log(level / np.maximum(strike, 1e-100)) / spread + spread / 2)
        value = side * (level * ndtr(d) - strike * ndtr(d - side * spread))
        return value * np.exp(-rate * maturity * share)

    both = np.stack([black(shares[-1], strike)] * 2)
    for ex_date, amount in zip(ex_dates / maturity, amounts, strict=True):
        if (is_late := (side > 0) & (amount > 0) & (ex_date > shares[-2])).any():
            both[0] = np.maximum(both[0], is_late * black(ex_date, strike - amount))
    for n in range(steps - 1, -1, -1):
        low, high = max(reach - n, 1), min(reach + n + 1, 2 * reach)
        live = both[:, low:high]
        if n < steps - 1:
            change = both[:, low - 1 : high - 1] + both[:, low + 1 : high + 1]
            change *= chances[n]
            live *= 1 - 2 * chances[n]
            live += change
        exercise = nodes[low:high] * scales[n]
        exercise -= costs[n]
        bend = is_ex_date[n] * _bend(exercise - live[0]) if is_ex_date[n].any() else None
        np.maximum(live[0], exercise, out=live[0])
        if bend is not None:
            live[0] += bend
    return both[0, reach] - both[1, reach]


def _dates(ex_dates: np.ndarray, matters: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a tree's dates as shares of its life, with the nearest moved to each ex-date."""
    shares = np.repeat(np.linspace(0, 1, steps + 1)[:, None], ex_dates.shape[1], axis=1)
    is_ex_date = np.zeros(shares.shape, bool)
    for share, counts in zip(ex_dates, matters, strict=True):
        nearest = np.maximum(np.rint(share * steps).astype(int), 1)
        which = np.flatnonzero(counts & (nearest < steps))
        shares[nearest[which], which], is_ex_date[nearest[which], which] = share[which], True
    return shares, is_ex_date


def _bend(gain: np.ndarray) -> np.ndarray:
    """Return Euler and Maclaurin's correction to `max(gain, 0)`, for its kink between two nodes."""
    crosses, rise = gain[:-1] * gain[1:] < 0, np.abs(np.diff(gain, axis=0))
    place = np.abs(gain[:-1]) / np.where(crosses, rise, np.inf)
    size = crosses * rise * (place**2 - place + 1 / 6) / 2
    found = np.zeros_like(gain)
    found[:-1] = size * (1 - place)
    found[1:] += size * place
    return found
