"""What a parallel move of implied vols does, with each strike's vol moving by the same amount."""

import functools
import math

import numpy as np

from dhjax.contracts.european import Option
from dhjax.contracts.leg import Exposure, Leg
from dhjax.market.curves import Market
from dhjax.market.numpy_black import intrinsic, total_vol
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import dynamics_of, offers, outline
from dhjax.numerics.types import Real
from dhjax.pricing.european import put_price
from dhjax.pricing.futures import futures_price
from dhjax.pricing.greeks import market_greeks
from dhjax.pricing.methods.closed_form import parallel_vega
from dhjax.pricing.methods.request import Request

_NODES = 129
# In standard deviations. Jumps put a short smile's weight far out.
_FURTHEST = 60


def _vol_of_variance(model: Model) -> Real | None:
    law = dynamics_of(model).coefficients()
    return law.sigma if law.is_random else None


class ModelSmiles:
    """A model's implied vols. In a book that `has_options`, their Greeks' program gives prices."""

    def __init__(self, model: Model, market: Market, has_options: bool) -> None:
        self.model, self.market, self.has_options = model, market, has_options
        self._known = {0.0: (0.0, 0.0)}

    def vega(self, request: Request, value: float, exposure: Exposure | None) -> float:
        """Return a contract's parallel vega, or raise `Unsupported`."""
        if option := request.contract.as_option():
            return self.option_vega(option, value)
        if legs := request.contract.option_legs():
            return sum(map(self._leg_vega, legs))
        if (leg := request.contract.variance_leg()) and exposure:
            return self.swap_vega(leg, exposure)
        return float(parallel_vega(request))

    @functools.cached_property
    def is_flat(self) -> bool:
        """Whether every implied vol is the model's own vol, so that the two vegas are one."""
        needs = Dynamics.log_characteristic, Dynamics.coefficients
        is_diffusion = self.market.cash_dividends is None and offers(self.model, *needs)
        return is_diffusion and outline(_vol_of_variance, self.model) is None

    def _leg_vega(self, leg: Option) -> float:
        price = market_greeks(self.model, self.market, leg.strike, leg.maturity, leg.call)[0]
        return self.option_vega(leg, float(price * leg.quantity))

    def option_vega(self, option: Option, value: float) -> float:
        """Return Black's vega, at the vol that gives the option its `value`."""
        if not option.quantity:
            return 0.0
        forward, discount = self._carry(option.maturity)
        k, scale = np.log(option.strike / forward), option.quantity * discount * forward
        s = _implied(k, np.asarray(value / scale - intrinsic(k, option.call)))
        return float(scale * math.sqrt(option.maturity) * _density(s / 2 - k / s))

    def swap_vega(self, leg: Leg, exposure: Exposure) -> float:
        """Move the variance to come as its replication moves, and the vol as at the money."""
        start, maturity, left = leg.schedule()
        if not maturity:
            return 0.0
        (first, early), (last, late) = map(self._expiry, (start, maturity))
        rise = last * math.sqrt(maturity) - first * math.sqrt(start)
        vol_slope = rise / math.sqrt(max(last**2 - first**2, 1e-12))
        # The mean root of a few squared returns falls short of the vol, as a chi variable's does.
        half = left / 2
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
        terms = self.model, self.market, forward * np.exp(k), years
        puts = np.asarray(
            market_greeks(*terms, False)[0] if self.has_options else put_price(*terms)
        )
        return _implied(k, puts / (discount * forward) - intrinsic(k, False))

    def _carry(self, years: Real) -> tuple[float, float]:
        forward = futures_price(self.model, self.market, years)
        return float(forward), float(self.market.discount(years))


def _implied(k: np.ndarray, time_value: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(time_value), np.nan, total_vol(k, time_value))


def _density(d: np.ndarray) -> np.ndarray:
    return np.exp(-d * d / 2) / math.sqrt(2 * math.pi)
