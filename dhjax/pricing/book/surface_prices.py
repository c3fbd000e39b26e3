"""Prices that are read off a surface, by moneyness and by time to expiry, in any market."""

import functools
from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.core.errors import Unsupported
from dhjax.market import black
from dhjax.market.curves import Market
from dhjax.models.geometric import GeometricBrownian
from dhjax.numerics.records import unchecked
from dhjax.numerics.types import Real
from dhjax.pricing.methods.prices import ModelPrices
from dhjax.pricing.sensitivities import Bumps

# Where a `Response` is known, as multiples of its horizon.
RESPONSE_TIMES = np.geomspace(1e-4, 1, 257)
_PATHS = "a surface gives the law of one price, and not of a path"


class TotalVariance(Protocol):
    def total_variance(self, k: Array, t: Array) -> Array: ...


class Response(NamedTuple):
    """The first two slopes of each expiry's implied variances in `Bumps.variance`."""

    horizon: Real
    is_share: Real  # whether they are shares of each strike's variance
    first: Array
    second: Array

    def moved(self, total: Array, years: Array, bump: Array) -> Array:
        place, known = jnp.log(years / self.horizon), np.log(RESPONSE_TIMES)
        first, second = (jnp.interp(place, known, x) for x in (self.first, self.second))
        return total + bump * (first + bump * second / 2) * jnp.where(self.is_share, total, years)


class SurfacePrices(NamedTuple):
    """The `Prices` that a contract is handed. `curves` has the market and the bumps."""

    surface: TotalVariance
    curves: ModelPrices
    response: Response | None = None
    shift: Real = 0.0  # of every implied vol
    slide: Real = 0.0  # of the log moneyness at which each vol is read

    @classmethod
    def of(cls, surface: TotalVariance, market: Market) -> Self:
        any_model = unchecked(GeometricBrownian, {"sigma": 1.0})
        return cls(surface, ModelPrices(any_model, any_model.dynamics(), market, Bumps.none()))

    def bumped(self, bumps: Bumps) -> Self:
        return self._replace(curves=self.curves._replace(bumps=bumps))

    def counted_from(self, years_ago: Real) -> Self:
        return self._replace(curves=self.curves.counted_from(years_ago))

    def forward(self, time: Real) -> Array:
        return self.curves.forward(time)

    def discount(self, time: Real) -> Array:
        return self.curves.discount(time)

    def total_vols(self, k: Array, years: Array) -> Array:
        """Take a table of log moneyness and a column of years. A row with no time is harmless."""
        years = jnp.where(years > 0, years, 1.0)
        variance = self.surface.total_variance(k + self.slide, years)
        if self.response is not None:
            variance = self.response.moved(variance, years, self.curves.bumps.variance)
        return jnp.sqrt(variance) + self.shift * jnp.sqrt(years)

    def option(self, strike: Real, maturity: Real, call: bool | Array = True) -> Array:
        terms = jnp.asarray(strike, float), self.curves.years(maturity)
        strike, years, forward, discount = jnp.broadcast_arrays(
            *terms, *self.curves.carry(maturity)
        )
        k, x = black.log_moneyness(forward, strike)
        s = self.total_vols(k.reshape(-1, 1), years.reshape(-1, 1)).reshape(k.shape)
        extra = jnp.where(years > 0, jnp.sqrt(forward * strike) * black.time_value(x, s), 0.0)
        return discount * (black.intrinsic_value(forward, strike, call) + extra)

    def digital(self, strike: Real, maturity: Real, call: bool = True) -> Array:
        strike = jnp.asarray(strike, float)
        option = functools.partial(self.option, maturity=maturity, call=call)
        return jax.jvp(option, (strike,), (jnp.full_like(strike, -1 if call else 1),))[1]

    def squared_returns(self, times: Real, last_fixing: Real = 0.0) -> Array:
        raise Unsupported(_PATHS)

    def weighted_squared_returns(self, times: Real, base: Real, last_fixing: Real = 0.0) -> Array:
        raise Unsupported(_PATHS)

    def forward_start(self, moneyness: Real, start: Real, maturity: Real) -> Array:
        raise Unsupported(_PATHS)

    def geometric_option(
        self, strike: Real, times: Real, weights: Real, call: Real = True
    ) -> Array:
        raise Unsupported(_PATHS)
