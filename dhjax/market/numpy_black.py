"""Black's formula in NumPy, so that cleaning market data compiles nothing and needs no JAX mode.

Prices are undiscounted and per unit of forward, `k` is `ln(K / F)` and `s` is `vol * sqrt(T)`.
"""

import math
from collections.abc import Callable

import numpy as np

_TOTAL_VOLS = (1e-8, 40.0)
_LONG_FILE = 20_000
_erfc = np.frompyfunc(math.erfc, 1, 1)


def normal_cdf(x: np.ndarray) -> np.ndarray:
    """Importing SciPy's would take longer than reading most files."""
    if np.size(x) > _LONG_FILE:
        from scipy.special import ndtr

        return ndtr(x)
    return np.asarray(_erfc(np.multiply(x, -math.sqrt(0.5))), float) / 2


def out_of_the_money_price(
    k: np.ndarray, s: np.ndarray, cdf: Callable[[np.ndarray], np.ndarray] = normal_cdf
) -> np.ndarray:
    sign, d1 = np.where(k >= 0, 1.0, -1.0), s / 2 - k / s
    return sign * (cdf(sign * d1) - np.exp(k) * cdf(sign * (d1 - s)))


def intrinsic(k: np.ndarray, call: np.ndarray | bool) -> np.ndarray:
    return np.maximum(np.where(call, -1.0, 1.0) * np.expm1(k), 0.0)


def call_delta(k: np.ndarray, s: np.ndarray) -> np.ndarray:
    return normal_cdf(s / 2 - k / s)


def total_vol(k: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Invert `out_of_the_money_price`. A price beyond a bound gives a tiny or a huge result."""
    from scipy.special import ndtr  # quicker over this many passes

    low, high = (np.full(np.shape(price), end) for end in _TOTAL_VOLS)
    for _ in range(10):
        middle = np.sqrt(low * high)
        below = out_of_the_money_price(k, middle, ndtr) < price
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    # The bracket is now 2% wide, and within it the log of the price is nearly straight.
    s = high
    with np.errstate(all="ignore"):
        for _ in range(5):
            found = out_of_the_money_price(k, s, ndtr)
            vega = np.exp(-0.5 * (s / 2 - k / s) ** 2) / math.sqrt(2 * math.pi)
            step = np.log(found / price) * found / vega
            s = np.clip(np.where(np.isfinite(step), s - step, s), low, high)
    return np.where(price > 0, s, low)
