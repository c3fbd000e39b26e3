"""European calls and puts, and their implied volatilities, on a whole surface at once."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.engines.fourier import DEFAULT_TOLERANCE
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.compilation import calls_a_library
from dhjax.numerics.dispatch import is_under_transformation
from dhjax.pricing.any_size import AnySize, OptionBatch
from dhjax.pricing.surface import Surface, checked, to_relative

# The relative tolerance of a vol that falls back on the far wings.
_FAR_TOLERANCE = 1e-8


def call_price(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
    relative_tolerance: ArrayLike | None = None,
) -> Array:
    """Return the price of European calls, `E (S - strike)+` discounted from expiry.

    `strike` and `maturity` broadcast. From plain Python on a CPU, options of equal maturity share
    a transform. Elsewhere there is one for each entry of `maturity` as given, so pass a column of
    maturities against a row or a table of strikes.

    The method is Lewis's Fourier integral, which needs no moment that can explode, with Black's
    price as a control variate. Each maturity refines its own rule until its estimated error meets
    the tolerance. A price is NaN if the transform hardly decays (`rho` at -1 or 1, or a large
    `sigma`, with little variance), if the strike is over a million standard deviations out, or if
    rounding would exceed the tolerance, as at a strike of 1e12 forwards. Giving up on a maturity is
    slow, but adds no work for the others. Derivatives are taken on the price's own nodes, and no
    tolerance bounds them. At the default, the tests hold slopes in the parameters to a relative
    1e-6 plus 2e-8 of the forward, and gamma one day from expiry to a relative 1e-7.

    With `relative_tolerance`, each option is integrated along a contour of its own, one option at
    a time even on a GPU. This serves `Heston`, `DelayedHeston`, `DelayedBates`, `DoubleHeston`,
    `GeometricBrownian`, `InflowHeston` and `InflowBates` with a `LevelCurve`, any of those rolled,
    and your own model if it has `finite_moments`. Rounding makes a price NaN if that tolerance is
    below about 1e-15 times the price's logarithm, or sooner for an extreme model. A price below
    1e-305 of the forward or the strike, whichever is less, may be given as 0. The tests hold these
    prices to a relative 1e-9, against mpmath.

    A `MeanRevertingAsset` is priced by its differential equation, to 1e-5 of the forward at worst.
    Under a local vol, one forward equation on three grids prices all the options. A price is then
    NaN if its estimated error is above both `tolerance` and `1e-4 sqrt(maturity)` of the forward,
    which is 2.5 bp of vol at the money.

    Args:
        model: A model with a characteristic function, or a `MeanRevertingAsset`.
        market: The spot, the rates and the dividends.
        strike: The strikes, in the spot's currency.
        maturity: Years to expiry.
        tolerance: The largest error in a price, as a share of the forward.
        relative_tolerance: The largest error as a share of the price itself, in place of
            `tolerance`. It holds far from the money, and is slower.

    Returns:
        Prices in the spot's currency, with NaN for any that misses the tolerance.

    Raises:
        Unsupported: If the model has no characteristic function. Use `simulated_call_price`.
            Also for a `relative_tolerance`, if its transform does not hold in the far wings.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=4, theta=0.25, sigma=1, rho=-0.5)
        >>> market = dh.Market(spot=100, rate=0.01, dividend=0.02)
        >>> round(float(dh.call_price(model, market, 100, 1.0)), 6)
        16.070155
        >>> f"{dh.call_price(model, market, 200, 0.02, relative_tolerance=1e-9):.4e}"
        '3.3164e-53'
    """
    options = checked(model, market, strike, maturity, tolerance, 1.0)
    if relative_tolerance is None:
        return _price(options)
    return _far_price(to_relative(options, relative_tolerance))


def put_price(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
    relative_tolerance: ArrayLike | None = None,
) -> Array:
    """Return the price of European puts, `E (strike - S)+` discounted. See `call_price`.

    Args:
        model: A model with a characteristic function, or a `MeanRevertingAsset`.
        market: The spot, the rates and the dividends.
        strike: The strikes, in the spot's currency.
        maturity: Years to expiry.
        tolerance: The largest error in a price, as a share of the forward.
        relative_tolerance: The largest error as a share of the price itself, in place of
            `tolerance`. It holds far from the money, and is slower.

    Returns:
        Prices in the spot's currency, with NaN for any that misses the tolerance.

    Examples:
        With no rates, a put is worth the call plus the strike less the spot.

        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> terms = model, dh.Market(spot=100), 110, 1.0
        >>> round(float(dh.put_price(*terms)) - float(dh.call_price(*terms)), 6)
        10.0
    """
    options = checked(model, market, strike, maturity, tolerance, 0.0)
    if relative_tolerance is None:
        return _price(options)
    return _far_price(to_relative(options, relative_tolerance))


def implied_vol(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
    relative_tolerance: ArrayLike | None = None,
) -> Array:
    """Return the Black volatility that gives the model's price. See `call_price`.

    Small prices are refined beyond the tolerance, to 1e-6 of their time value. If rounding might
    still put a vol out by 1e-7, it is found to a relative 1e-8 by the method of
    `relative_tolerance`. That works from the price's logarithm, so it serves even where the price
    underflows. A vol is still NaN where there is no time value at all, as beyond the highest price
    that `rho = -1` allows. Under a local vol, it is NaN where the grid's error is above 1% of the
    time value.

    Under `jit`, `grad` and `vmap`, your program calls the host for such far options, if there are
    any. It therefore holds a host callback, and JAX's own compilation cache does not keep it. With
    `relative_tolerance`, `jax.export` or sharding over several devices, the whole method goes in
    your program and there is no callback.

    Args:
        model: A model with a characteristic function, or a `MeanRevertingAsset`.
        market: The spot, the rates and the dividends.
        strike: The strikes, in the spot's currency.
        maturity: Years to expiry.
        tolerance: The largest error in a price, as a share of the forward. Small prices are refined
            beyond it.
        relative_tolerance: The largest error as a share of the vol itself, in place of `tolerance`.
            Every option then takes the slower method of the far wings.

    Returns:
        Annual vols, as decimals. They are NaN at expiry. Where rounding spoils the time value,
        about six standard deviations out, they come from the far wings' method, which compiles when
        it is first needed. A model that lacks that method gives NaN a little further out.

    Examples:
        A variance that stays at 0.04 gives a flat smile at its root.

        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0, rho=0)
        >>> round(float(dh.implied_vol(model, dh.Market(spot=100), 110, 1.0)), 6)
        0.2
    """
    options = checked(model, market, strike, maturity, tolerance)
    if relative_tolerance is not None:
        every = options._replace(terms=(*options.terms, -math.inf))
        return _far_vol(to_relative(every, relative_tolerance))
    if is_under_transformation():
        calls_a_library()  # the host, if a far wing needs it
        return _traced_vol(options)
    signed = _signed_vol(options)
    known = np.asarray(signed)
    # The first test is the quicker, but stops at a NaN.
    if not known.size or known.item(known.argmin()) > 0 or not (known < 0).any():
        return signed
    terms = *options.terms, known if known.ndim else float(known)
    return _far_vol(options._replace(tolerance=_FAR_TOLERANCE, terms=terms))


@AnySize
def _price(options: OptionBatch) -> Array:
    surface = Surface.of(Dynamics.log_characteristic, options)
    return surface.marked(surface.prices(jnp.greater(options.terms[1], 0)), options)


@AnySize
def _far_price(options: OptionBatch) -> Array:
    surface = Surface.of(Dynamics.far_log_moment, options)
    return surface.marked(surface.far_prices(jnp.greater(options.terms[1], 0)), options)


@AnySize
def _signed_vol(options: OptionBatch) -> Array:
    return Surface.of(Dynamics.log_characteristic, options).signed_vols()


@AnySize
def _far_vol(options: OptionBatch) -> Array:
    surface = Surface.of(Dynamics.far_log_moment, options)
    vols = surface.far_vols(jnp.asarray(options.terms[1]), surface.tolerance)
    return surface.marked(vols, options)


@AnySize
def _traced_vol(options: OptionBatch) -> Array:
    surface = Surface.of(Dynamics.log_characteristic, options)
    vols = surface.far_vols(surface.signed_vols(), _FAR_TOLERANCE, on_demand=True)
    return surface.marked(vols, options)
