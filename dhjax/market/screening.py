"""Black's formula in NumPy, so that cleaning market data compiles nothing and needs no JAX mode.

Prices are undiscounted and per unit of forward, `k` is `ln(K / F)` and `s` is `vol * sqrt(T)`.
"""

import numpy as np

_TOTAL_VOLS = (1e-8, 40.0)


def normal_cdf(x: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr  # a tenth of a second, which only reading should pay

    return ndtr(x)


def out_of_the_money_price(k: np.ndarray, s: np.ndarray) -> np.ndarray:
    sign, d1 = np.where(k >= 0, 1.0, -1.0), s / 2 - k / s
    return sign * (normal_cdf(sign * d1) - np.exp(k) * normal_cdf(sign * (d1 - s)))


def intrinsic(k: np.ndarray, call: np.ndarray | bool) -> np.ndarray:
    return np.maximum(np.where(call, -1.0, 1.0) * np.expm1(k), 0.0)


def call_delta(k: np.ndarray, s: np.ndarray) -> np.ndarray:
    return normal_cdf(s / 2 - k / s)


def total_vol(k: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Invert `out_of_the_money_price`. A price beyond a bound gives a tiny or a huge result."""
    low, high = (np.full(np.shape(price), end) for end in _TOTAL_VOLS)
    for _ in range(56):
        middle = np.sqrt(low * high)
        below = out_of_the_money_price(k, middle) < price
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high
