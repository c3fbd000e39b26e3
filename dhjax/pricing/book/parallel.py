"""What a parallel move of implied vols does, with each strike's vol moving by the same amount."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dhjax.market.curves import Market
from dhjax.market.numpy_black import intrinsic, total_vol
from dhjax.pricing.book.contracts import Option, SwapTerms
from dhjax.pricing.book.sampled import Exposure
from dhjax.pricing.futures import futures_price

_NODES = 129
# In standard deviations. Jumps put a short smile's weight far out.
_FURTHEST = 60


class Smiles:
    """A model's implied vols, from `put_price(model, market, strikes, maturity)`."""

    def __init__(self, model: Any, market: Market, put_price: Callable[..., Any]) -> None:
        self.model, self.market, self.put_price = model, market, put_price
        self._known = {0.0: (0.0, 0.0)}

    def option_vega(self, option: Option, value: float) -> float:
        """Return Black's vega, at the vol that gives the option its `value`."""
        if not option.quantity:
            return 0.0
        forward, discount = self._carry(option.maturity)
        k, scale = np.log(option.strike / forward), option.quantity * discount * forward
        s = _implied(k, value / scale - intrinsic(k, option.call))
        return float(scale * math.sqrt(option.maturity) * _density(s / 2 - k / s))

    def swap_vega(self, swap: SwapTerms, exposure: Exposure) -> float:
        """Move the variance to come as its replication moves, and the vol as at the money."""
        if not swap.maturity:
            return 0.0
        (first, early), (last, late) = map(self._expiry, (swap.start, swap.maturity))
        rise = last * math.sqrt(swap.maturity) - first * math.sqrt(swap.start)
        vol_slope = rise / math.sqrt(max(last**2 - first**2, 1e-12))
        # The mean root of a few squared returns falls short of the vol, as a chi variable's does.
        half = (swap.fixings - swap.fixed) / 2
        vol_slope *= math.exp(math.lgamma(half + 0.5) - math.lgamma(half)) / math.sqrt(half)
        by_variance, by_vol = float(exposure.variance_slope), float(exposure.vol_slope)
        return by_variance * (late - early) + by_vol * vol_slope

    def _expiry(self, years: float) -> tuple[float, float]:
        """Return the total vol at the money, and the vega of the log contract.

        That is `2 int vega(K) / K^2 dK`, or `2 sqrt(T) int N'(d2) dk` over log strikes.
        """
        if years not in self._known:
            level = max(self._total_vols(np.zeros(1), years)[0], 1e-6)
            reach = math.asinh(min(_FURTHEST, 8 + 3 / level))
            u, width = np.linspace(-reach, reach, _NODES, retstep=True)
            k = level * np.sinh(u)
            s = self._total_vols(k, years)
            area = level * width * np.cosh(u) @ _density(s / 2 + k / s)
            self._known[years] = level, 2 * math.sqrt(years) * area
        return self._known[years]

    def _total_vols(self, k: np.ndarray, years: float) -> np.ndarray:
        forward, discount = self._carry(years)
        puts = np.asarray(self.put_price(self.model, self.market, forward * np.exp(k), years))
        return _implied(k, puts / (discount * forward) - intrinsic(k, False))

    def _carry(self, years: float) -> tuple[float, float]:
        forward = futures_price(self.model, self.market, years)
        return float(forward), float(self.market.discount(years))


def _implied(k: np.ndarray, time_value: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(time_value), np.nan, total_vol(k, time_value))


def _density(d: np.ndarray) -> np.ndarray:
    return np.exp(-d * d / 2) / math.sqrt(2 * math.pi)
