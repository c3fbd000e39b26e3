"""Weights for a fit from the width of each quote's market."""

import numpy as np
from numpy.typing import ArrayLike

from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, common_shape

# A share of the median spread: one locked market must not decide the whole fit.
_NARROWEST = 0.25


def spread_weights(bid_vol: ArrayLike, ask_vol: ArrayLike) -> np.ndarray:
    """Return weights in proportion to `1 / (ask - bid)**2`, with a mean of 1.

    A spread counts as at least a quarter of the median one.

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
