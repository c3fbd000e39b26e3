"""European calls and puts, and their implied volatilities, on a whole surface at once."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dhjax.engines.fourier import DEFAULT_TOLERANCE
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.pricing.any_size import AnySize, OptionBatch
from dhjax.pricing.surface import Surface, checked


def call_price(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
) -> Array:
    """Return the price of European calls, `E (S - strike)+` discounted from expiry.

    `strike` and `maturity` broadcast. Under `jit`, `vmap` or `grad` there is one transform for each
    entry of `maturity` as given, so pass a column of maturities against a row or a table of
    strikes. The method is Lewis's Fourier integral. A `MeanRevertingAsset` is priced by its
    differential equation, to 1e-5 of the forward at worst.

    Args:
        model: A model with a characteristic function, or a `MeanRevertingAsset`.
        market: The spot, the rates and the dividends.
        strike: The strikes, in the spot's currency.
        maturity: Years to expiry.
        tolerance: The largest error in a price, as a share of the forward.

    Returns:
        Prices in the spot's currency, with NaN for any that misses the tolerance.

    Raises:
        Unsupported: If the model has no characteristic function. Use `simulated_call_price`.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=4, theta=0.25, sigma=1, rho=-0.5)
        >>> market = dh.Market(spot=100, rate=0.01, dividend=0.02)
        >>> round(float(dh.call_price(model, market, 100, 1.0)), 6)
        16.070155
    """
    return _price(checked(model, market, strike, maturity, tolerance, 1.0))


def put_price(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
) -> Array:
    """Return the price of European puts, `E (strike - S)+` discounted. See `call_price`.

    Args:
        model: A model with a characteristic function, or a `MeanRevertingAsset`.
        market: The spot, the rates and the dividends.
        strike: The strikes, in the spot's currency.
        maturity: Years to expiry.
        tolerance: The largest error in a price, as a share of the forward.

    Returns:
        Prices in the spot's currency, with NaN for any that misses the tolerance.

    Examples:
        With no rates, a put is worth the call plus the strike less the spot.

        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> terms = model, dh.Market(spot=100), 110, 1.0
        >>> round(float(dh.put_price(*terms)) - float(dh.call_price(*terms)), 6)
        10.0
    """
    return _price(checked(model, market, strike, maturity, tolerance, 0.0))


def implied_vol(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
) -> Array:
    """Return the Black volatility that gives the model's price. See `call_price`.

    Args:
        model: A model with a characteristic function, or a `MeanRevertingAsset`.
        market: The spot, the rates and the dividends.
        strike: The strikes, in the spot's currency.
        maturity: Years to expiry.
        tolerance: The largest error in a price, as a share of the forward. Small prices are refined
            beyond it.

    Returns:
        Annual vols, as decimals. They are NaN at expiry, and where rounding leaves fewer than four
        good digits of the time value: about seven standard deviations out.

    Examples:
        A variance that stays at 0.04 gives a flat smile at its root.

        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0, rho=0)
        >>> round(float(dh.implied_vol(model, dh.Market(spot=100), 110, 1.0)), 6)
        0.2
    """
    return _implied_vol(checked(model, market, strike, maturity, tolerance))


@AnySize
def _price(options: OptionBatch) -> Array:
    surface = Surface.of(Dynamics.log_characteristic, options)
    return surface.marked(surface.prices(jnp.greater(options.terms[1], 0)), options)


@AnySize
def _implied_vol(options: OptionBatch) -> Array:
    surface = Surface.of(Dynamics.log_characteristic, options)
    return surface.marked(surface.implied_vols(), options)
