"""European calls and puts, and their implied volatilities, on a whole surface at once."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dhjax.market import black
from dhjax.market.curves import Market, screened_carry
from dhjax.models.capabilities import (
    CharacteristicFunction,
    Model,
    require_model,
    screened_dynamics,
)
from dhjax.numerics.derivatives import with_nan_derivatives
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, Range, common_shape
from dhjax.pricing.lewis import DEFAULT_TOLERANCE, TimeValues, implied_vols, time_values

_TOLERANCES = Range(1e-14, 1e-2)


def call_price(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
) -> Array:
    """Return the discounted price of European calls, within `tolerance` of the forward, or NaN.

    `strike` and `maturity` (years) broadcast. There is one transform for each entry of `maturity`
    as given, so pass a column of maturities against a row or a table of strikes.

    >>> model = dh.Heston(v0=0.04, kappa=4, theta=0.25, sigma=1, rho=-0.5)
    >>> market = dh.Market(spot=100, rate=0.01, dividend=0.02)
    >>> round(float(dh.call_price(model, market, 100, 1.0)), 6)
    16.070155
    """
    return _price(*_checked(model, market, strike, maturity, tolerance), True)


def put_price(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
) -> Array:
    """Return the discounted price of European puts. See `call_price`."""
    return _price(*_checked(model, market, strike, maturity, tolerance), False)


def implied_vol(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
) -> Array:
    """Return the Black volatility of the model's price. See `call_price`.

    Small prices are refined beyond `tolerance`. The result is NaN at expiry, and where rounding
    leaves fewer than four good digits of the time value: about seven standard deviations out.
    """
    return _implied_vol(*_checked(model, market, strike, maturity, tolerance))


def _checked(model: Model, market: Market, strike: Any, maturity: Any, tolerance: Any) -> Any:
    require_model(model)
    if not isinstance(market, Market):
        raise TypeError(f"market must be a dh.Market, got {type(market).__name__}")
    return (
        model,
        market,
        POSITIVE.check("strike", strike),
        NON_NEGATIVE.check("maturity", maturity),
        _TOLERANCES.check("tolerance", tolerance),
    )


class _Surface:
    """Broadcast arguments, priced as a table with one row for each given maturity."""

    def __init__(
        self, model: Model, market: Market, strike: Array, maturity: Array, tolerance: Array
    ) -> None:
        if tolerance.ndim:
            raise ValueError(f"tolerance must be one number, got shape {tolerance.shape}")
        self._inputs = model, market, strike, maturity
        self._dynamics, model_valid = screened_dynamics(model, CharacteristicFunction)
        self._tolerance, tolerance_valid = _TOLERANCES.screen(tolerance)
        maturity, maturity_valid = NON_NEGATIVE.screen(maturity)
        strike, strike_valid = POSITIVE.screen(strike)
        common_shape(strike=strike, maturity=maturity)
        forward, discount, market_valid = screened_carry(market, maturity)
        shape = common_shape(strike=strike, forward=forward)

        def full(values: Array) -> Array:
            return jnp.broadcast_to(values, shape)

        self.valid = full(market_valid) & full(strike_valid) & full(maturity_valid)
        self.valid &= model_valid & tolerance_valid
        self.strike, self.forward, self.discount = full(strike), full(forward), full(discount)
        self.alive = full(maturity > 0)
        years = jnp.where(maturity > 0, maturity, 1.0)
        self._years = years.reshape((1,) * (len(shape) - years.ndim) + years.shape)
        self.maturity = full(years)
        # What will be masked anyway is moved to the money, where it asks for no refinement.
        self._k, self.x = (
            jnp.where(self.valid & self.alive, values, 0.0)
            for values in black.log_moneyness(self.forward, self.strike)
        )

    def masked(self, values: Array, computed: Array) -> Array:
        result = jnp.where(self.valid & computed, values, jnp.nan)
        return with_nan_derivatives(result, self.valid, self._inputs)

    def time_values(self, *, for_vols: bool) -> TimeValues:
        shape, rows = self.x.shape, self._years.size
        if math.prod(shape) == 0:
            return TimeValues(self.x, self.valid, self.x)
        order = sorted(range(len(shape)), key=lambda axis: self._years.shape[axis] == 1)
        k, x = (values.transpose(order).reshape(rows, -1) for values in (self._k, self.x))
        years = self._years.reshape(rows, 1)
        table = time_values(self._dynamics, k, x, years, self._tolerance, for_vols=for_vols)
        back = sorted(range(len(shape)), key=order.__getitem__)
        return TimeValues(
            *(part.reshape([shape[axis] for axis in order]).transpose(back) for part in table)
        )


@Compiled
def _price(
    model: Model, market: Market, strike: Array, maturity: Array, tolerance: Array, call: Array
) -> Array:
    surface = _Surface(model, market, strike, maturity, tolerance)
    values = surface.time_values(for_vols=False)
    unit = jnp.sqrt(surface.forward) * jnp.sqrt(surface.strike)
    intrinsic = black.intrinsic_value(surface.forward, surface.strike, call > 0)
    price = surface.discount * (intrinsic + jnp.where(surface.alive, unit * values.value, 0.0))
    return surface.masked(price, values.accurate | ~surface.alive)


@Compiled
def _implied_vol(
    model: Model, market: Market, strike: Array, maturity: Array, tolerance: Array
) -> Array:
    surface = _Surface(model, market, strike, maturity, tolerance)
    vols, resolved = implied_vols(surface.time_values(for_vols=True), surface.x, surface.maturity)
    return surface.masked(vols, surface.alive & resolved)
