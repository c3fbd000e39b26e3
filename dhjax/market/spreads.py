"""Bids and asks: how they follow their quotes, judge a fit, and weight one."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.market.origin import quote_keys
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, common_shape, is_traced

# A share of the median spread: one locked market must not decide the whole fit.
_NARROWEST = 0.25


class Spreads(NamedTuple):
    """Bids and asks, with the quotes that they are in step with."""

    maturity: np.ndarray
    strike: np.ndarray
    implied_vol: np.ndarray
    bid_vol: np.ndarray
    ask_vol: np.ndarray

    def places(
        self, maturity: np.ndarray, strike: np.ndarray, implied_vol: np.ndarray
    ) -> np.ndarray:
        """Return where each of other quotes stands among these, or -1 if that is not known."""
        if _equal(maturity, self.maturity) and _equal(strike, self.strike):
            return np.arange(len(maturity))
        if is_traced(strike, self.strike):
            return np.full(len(maturity), -1)
        keys = quote_keys(self.maturity, self.strike)
        counts = Counter(keys)
        known = {key: place for place, key in enumerate(keys) if counts[key] == 1}
        places = np.array([known.get(key, -1) for key in quote_keys(maturity, strike)])
        # The same vols at new strikes or maturities are the same quotes, rescaled or aged.
        is_moved = (places < 0).any() and _equal(implied_vol, self.implied_vol)
        return np.arange(len(maturity)) if is_moved else places


def checked_sides(
    bid_vol: ArrayLike | None, ask_vol: ArrayLike | None, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a read-only bid and ask for each of `count` quotes, NaN where it has none."""
    if bid_vol is None or ask_vol is None:
        raise ValueError("give both bid_vol and ask_vol, with NaN where a quote lacks one")
    bid, ask = _side("bid_vol", bid_vol, count), _side("ask_vol", ask_vol, count)
    for place in np.flatnonzero(bid > ask)[:1]:
        raise ValueError(
            f"bid_vol[{place}] must not be above ask_vol[{place}], got {bid[place]:g} and "
            f"{ask[place]:g}; give NaN for both if the market was crossed"
        )
    return bid, ask


def _side(name: str, value: ArrayLike, count: int) -> np.ndarray:
    try:
        side = np.array(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a real number or an array, got {value!r}") from None
    if side.shape not in ((), (1,), (count,)):
        raise ValueError(f"{name} must have an entry for each of {count} quotes, got {side.shape}")
    NON_NEGATIVE.check(name, np.where(np.isnan(side), 0.0, side))
    return np.broadcast_to(side, count)


def _equal(left: np.ndarray, right: np.ndarray) -> bool:
    return not is_traced(left, right) and np.array_equal(left, right)


def spread_weights(bid_vol: ArrayLike, ask_vol: ArrayLike) -> np.ndarray:
    """Return weights for `Quotes` that trust a quote the more, the narrower its bid-ask spread.

    They are in proportion to `1 / (ask - bid)**2`. A spread counts as at least a quarter of the
    median one, so that one locked market cannot decide a fit.

    Args:
        bid_vol: Each quote's bid, as a decimal volatility.
        ask_vol: Each quote's ask, which must not be below its bid.

    Returns:
        A weight for each quote. Their mean is 1.

    Examples:
        A spread that is twice as wide has a quarter of the weight:

        >>> dh.spread_weights([0.19, 0.18], [0.21, 0.22]).round(3).tolist()
        [1.6, 0.4]
    """
    bid, ask = FINITE.check("bid_vol", bid_vol), FINITE.check("ask_vol", ask_vol)
    common_shape(bid_vol=bid, ask_vol=ask)
    spread = np.atleast_1d(NON_NEGATIVE.check("ask_vol - bid_vol", np.subtract(ask, bid)))
    if not spread.any():
        return np.ones_like(spread)
    weight = np.maximum(spread / np.median(spread[spread > 0]), _NARROWEST) ** -2
    return weight / weight.mean()
