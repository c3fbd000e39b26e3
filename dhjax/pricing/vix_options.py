"""Options on a volatility index, from the transform of its square."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.market import black
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import safe_dynamics
from dhjax.numerics.elementary import floored
from dhjax.numerics.elementwise import elementwise
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.placement import default_device
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, Range
from dhjax.numerics.root_options import root_option
from dhjax.pricing.on_variance import checked_terms, index_future

# The upper end catches a strike in vol points.
_TERMS = {"strike": Range(0.0, 5.0), "expiry": NON_NEGATIVE, "window": POSITIVE}
_VOL_TERMS = _TERMS | {"strike": Range(0.0, 5.0, strict=True), "expiry": POSITIVE}
_TOLERANCE = 1e-9  # as a share of the future or the strike, whichever is larger
_VOL_TOLERANCE = 1e-6
_CALL, _PUT, _VOL = 0.0, 1.0, 2.0


class IndexOptions(NamedTuple):
    """Options on an index, each with its future."""

    future: Array
    time_value: Array  # NaN if it missed the tolerance
    error: Array  # 0 where the index cannot fall below the strike


def vix_call(
    model: Model, strike: ArrayLike, expiry: ArrayLike, window: ArrayLike = 30 / 365
) -> Array:
    """Return `E (index - strike)+`, for the volatility index whose mean is `vix_future`.

    The option that is out of the money is an integral of the squared index's Laplace transform,
    along a ray from its saddle point, so a small price keeps its digits. The other follows by
    parity.

    Args:
        model: A Heston or Bates model.
        strike: A decimal, up to 5: 0.2 for a strike of 20.
        expiry: The years from today at which the index is read. It broadcasts with `strike`.
        window: The years that the index looks ahead: 30 days for the VIX.

    Returns:
        Undiscounted decimals: 0.02 for a price of 2. They are within 1e-9 of the larger of the
            future and the strike, or NaN.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> round(float(dh.vix_call(model, 0.2, 0.25)), 4)
        0.0269
    """
    return _value((model, _CALL), *checked_terms(model, _TERMS, strike, expiry, window))


def vix_put(
    model: Model, strike: ArrayLike, expiry: ArrayLike, window: ArrayLike = 30 / 365
) -> Array:
    """Return `E (strike - index)+`, for the volatility index whose mean is `vix_future`.

    Mean reversion within the window keeps the index above a floor, below which a put is worth 0.
    Under Heston it is the root of `theta (1 - (1 - exp(-kappa w)) / (kappa w))`, for a window `w`.

    Args:
        model: A Heston or Bates model.
        strike: A decimal, up to 5: 0.2 for a strike of 20.
        expiry: The years from today at which the index is read. It broadcasts with `strike`.
        window: The years that the index looks ahead: 30 days for the VIX.

    Returns:
        Undiscounted decimals: 0.02 for a price of 2. They are within 1e-9 of the larger of the
            future and the strike, or NaN.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> [round(x, 4) for x in dh.vix_put(model, [0.05, 0.2], 0.25).tolist()]
        [0.0, 0.0462]
    """
    return _value((model, _PUT), *checked_terms(model, _TERMS, strike, expiry, window))


def vix_implied_vol(
    model: Model, strike: ArrayLike, expiry: ArrayLike, window: ArrayLike = 30 / 365
) -> Array:
    """Return the vol at which Black's formula, on the model's `vix_future`, gives `vix_call`.

    Args:
        model: A Heston or Bates model.
        strike: A decimal, up to 5: 0.2 for a strike of 20.
        expiry: The years from today at which the index is read. It broadcasts with `strike`.
        window: The years that the index looks ahead: 30 days for the VIX.

    Returns:
        Decimal vols: 0.9 for 90%. One is 0 at a strike that the index cannot fall below, and NaN
            where the price does not fix it to 1e-6.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> round(float(dh.vix_implied_vol(model, 0.2, 0.25)), 2)
        0.95
    """
    return _value((model, _VOL), *checked_terms(model, _VOL_TERMS, strike, expiry, window))


def index_options(
    dynamics: Dynamics, strike: Array, expiry: Array, window: Array, in_turn: bool = False
) -> IndexOptions:
    """Price options whose terms are valid, and flat arrays of one length.

    Taking them `in_turn` saves memory, but is for forward mode alone: reverse mode drops the custom
    derivatives within a loop, and the next order is then wrong.
    """

    def one(strike: Array, expiry: Array, window: Array) -> IndexOptions:
        squared = dynamics.squared_index(expiry, window)
        future, is_above = index_future(squared), strike * strike > squared.floor + 1e-30
        level = jnp.where(is_above, strike, lax.stop_gradient(jnp.sqrt(squared.floor + 1)))
        # A contour on the call's side needs room before the transform's singularity.
        has_room = squared.limit * (level * level - squared.floor) > 0.05
        call = (level * level > squared.mean) & has_room
        value, error = root_option(squared.log_laplace, squared.floor, squared.limit, level, call)
        # The future is below the root of the mean square, so only a put can be in the money.
        by_parity = ~call & (strike >= future)
        value = floored(value - jnp.where(by_parity, strike - future, 0.0))
        error += jnp.where(by_parity, 2e-11 * strike, 0.0)
        value = jnp.where(error <= _TOLERANCE * jnp.maximum(future, strike), value, jnp.nan)
        return IndexOptions(future, *(jnp.where(is_above, x, 0.0) for x in (value, error)))

    if in_turn and default_device().platform == "cpu":
        return lax.map(lambda terms: one(*terms), (strike, expiry, window))
    return jax.vmap(one)(strike, expiry, window)


def black_terms(options: IndexOptions, strike: Array) -> tuple[Array, Array, Array]:
    """Return Black's `x`, and the time value and its error for a unit of `sqrt(F K)`."""
    future = jnp.where(options.future <= 0, 1e-100, options.future)
    unit = jnp.sqrt(future * strike)
    return black.log_moneyness(future, strike)[1], options.time_value / unit, options.error / unit


def implied_vols(options: IndexOptions, strike: Array, expiry: Array) -> tuple[Array, Array]:
    """Return the vols, and whether the prices fix them. The others are finite, and mean nothing."""
    x, value, error = black_terms(options, strike)
    is_inside = (value > error + 1e-200) & (value < jnp.exp(x / 2))
    total = black.total_vol(x, jnp.where(is_inside, value, jnp.exp(x / 2) / 4))
    is_fixed = is_inside & (error <= _VOL_TOLERANCE * black.vega(x, total) * jnp.sqrt(expiry))
    is_worthless = (error == 0) & (value == 0)
    return jnp.where(is_worthless, 0.0, total / jnp.sqrt(expiry)), is_fixed | is_worthless


@elementwise(block=1)
def _value(shared: tuple[Model, Array], *terms: Array) -> Array:
    """One program serves calls, puts and vols."""
    model, wanted = shared
    dynamics, valid = safe_dynamics(model, Dynamics.squared_index)
    safe, masks = zip(*map(Range.sanitise, _TERMS.values(), jnp.broadcast_arrays(*terms)))  # noqa: B905
    strike, expiry, window = safe
    has_vol = (strike > 0) & (expiry > 0)
    valid &= masks[0] & masks[1] & masks[2] & (has_vol | (wanted != _VOL))
    flat = index_options(dynamics, strike.ravel(), expiry.ravel(), window.ravel())
    options = IndexOptions(*(x.reshape(strike.shape) for x in flat))

    price = options.time_value + black.intrinsic_value(options.future, strike, wanted == _CALL)
    # Only a vol that is asked for may take part in a derivative.
    asked = has_vol & (wanted == _VOL)
    terms_of_vol = (jnp.where(asked, x, 1.0) for x in (*options, strike, expiry))
    future, value, error, level, years = terms_of_vol
    vol, is_fixed = implied_vols(IndexOptions(future, value, error), level, years)
    result = jnp.where(wanted == _VOL, jnp.where(is_fixed, vol, jnp.nan), price)
    is_known = valid & ~jnp.isnan(options.future)
    return with_nan_derivatives(jnp.where(is_known, result, jnp.nan), valid, model, terms)
