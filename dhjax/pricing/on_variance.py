"""Options on realised variance and futures on a volatility index, by Laplace transform."""

from collections.abc import Callable, Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.engines.laplace import INSTANT
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics, Need, SquaredIndex
from dhjax.models.offers import require_model, safe_dynamics
from dhjax.numerics import laplace
from dhjax.numerics.complex import Number
from dhjax.numerics.elementary import floored
from dhjax.numerics.elementwise import elementwise
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, Range, common_shape
from dhjax.numerics.types import Real

_OPTION = {"strike": NON_NEGATIVE, "maturity": NON_NEGATIVE}
_FUTURE = {"expiry": NON_NEGATIVE, "window": POSITIVE}
_Value = Callable[[Dynamics, Array, Array], Array]


def variance_call(model: Model, strike: ArrayLike, maturity: ArrayLike) -> Array:
    """Return `E (RV - strike)+`, for continuously sampled realised variance `RV`.

    It inverts the Laplace transform of `RV` along a contour that runs through the saddle point and
    bends left, so that a fixed rule serves even where Feller's condition fails.

    Args:
        model: A Heston or Bates model.
        strike: An annual variance: 0.04 is a vol of 20%.
        maturity: Years to expiry. It broadcasts with `strike`.

    Returns:
        Undiscounted values, in variance, to 1e-9 of the strike (`RoughHeston`: 1e-6, or NaN).

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=0, rho=0)
        >>> round(float(dh.variance_call(model, 0.03, 1.0)), 9)
        0.01
    """
    return _option((model, True), *checked_terms(model, _OPTION, strike, maturity))


def variance_put(model: Model, strike: ArrayLike, maturity: ArrayLike) -> Array:
    """Return `E (strike - RV)+`, for continuously sampled realised variance `RV`.

    Args:
        model: A Heston or Bates model.
        strike: An annual variance: 0.04 is a vol of 20%.
        maturity: Years to expiry. It broadcasts with `strike`.

    Returns:
        Undiscounted values, in variance, to 1e-9 of the strike (`RoughHeston`: 1e-6, or NaN).

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=0, rho=0)
        >>> round(float(dh.variance_put(model, 0.05, 1.0)), 9)
        0.01
    """
    return _option((model, False), *checked_terms(model, _OPTION, strike, maturity))


def vix_future(model: Model, expiry: ArrayLike, window: ArrayLike = 30 / 365) -> Array:
    """Return the future on a volatility index: the mean root of a later `log_contract_strike`.

    The index at `expiry` is the root of the log contract's variance over the next `window`, and so
    counts any jumps. Its mean comes from the Laplace transform of its square. Arguments broadcast.

    Args:
        model: A Heston or Bates model.
        expiry: The years from today at which the index is read.
        window: The years that the index looks ahead: 30 days for the VIX.

    Returns:
        A decimal: 0.2 for an index at 20.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> round(float(dh.vix_future(model, 0.0)), 9)
        0.2
    """
    return _vix_future(model, *checked_terms(model, _FUTURE, expiry, window))


def checked_terms(model: Model, ranges: dict[str, Range], *given: object) -> Iterable[Real]:
    require_model(model)
    terms = {name: ranges[name].check(name, x) for name, x in zip(ranges, given, strict=True)}
    common_shape(**terms)
    return terms.values()


def _for_each(
    value: _Value, needs: Need, model: Model, ranges: dict[str, Range], *terms: Array
) -> Array:
    """Map `value(dynamics, *terms)` over broadcast terms, with NaN where they are invalid."""
    dynamics, model_valid = safe_dynamics(model, needs)
    safe = map(Range.sanitise, ranges.values(), jnp.broadcast_arrays(*terms))
    (first, first_valid), (second, second_valid) = safe
    valid = model_valid & first_valid & second_valid
    values = jnp.vectorize(lambda *each: value(dynamics, *each))(first, second)
    return with_nan_derivatives(jnp.where(valid, values, jnp.nan), valid, model, terms)


@elementwise(block=1)
def _option(shared: tuple[Model, Array], strike: Array, maturity: Array) -> Array:
    model, call = shared

    def value(dynamics: Dynamics, strike: Array, maturity: Array) -> Array:
        years, random = jnp.where(maturity > 0, maturity, 1.0), (maturity > 0) & (strike > 0)
        mean = dynamics.mean_integrated_variance(years) / years
        mean = jnp.where(maturity > 0, mean, dynamics.v0)
        put = _put(dynamics, jnp.where(random, strike, 1.0), years)
        put = jnp.where(random, put, jnp.maximum(strike - mean, 0.0))
        if dynamics.offers(Dynamics.log_contract_excess):
            # In an instant a jump is too rare to move a put, and too large to leave the mean alone.
            instant = dynamics.mean_integrated_variance(jnp.asarray(INSTANT)) / INSTANT
            mean = jnp.where(maturity > 0, mean, instant)
        return floored(jnp.where(call > 0, put + mean - strike, put))

    return _for_each(value, Dynamics.complex_log_laplace, model, _OPTION, strike, maturity)


def _put(dynamics: Dynamics, strike: Array, years: Array) -> Array:
    def put(log_laplace: Callable[[Any], Number]) -> Array:
        return laplace.shortfall(lambda z: log_laplace(z * (1 / years)), strike)

    def whole() -> Array:
        return put(lambda z: dynamics.complex_log_laplace(z, years))

    def inexact(z: Any) -> tuple[Number, Array]:
        return dynamics.inexact_log_laplace(z * (1 / years), years)

    if dynamics.offers(Dynamics.inexact_log_laplace):
        return laplace.inexact_shortfall(inexact, strike)
    if (mixture := dynamics.mixture(years)) is None:
        return whole()
    is_needed, weights, labels, of_peak = mixture

    def by_peak() -> Array:
        return weights @ lax.map(lambda label: put(lambda z: of_peak(label, z)), labels)

    return lax.cond(is_needed, by_peak, whole)


@elementwise(block=1)
def _vix_future(model: Model, expiry: Array, window: Array) -> Array:
    def value(dynamics: Dynamics, expiry: Array, window: Array) -> Array:
        return index_future(dynamics.squared_index(expiry, window))

    return _for_each(value, Dynamics.squared_index, model, _FUTURE, expiry, window)


def index_future(squared: SquaredIndex) -> Array:
    """Return the mean of an index, from the law of its square."""
    return laplace.mean_root(lambda z: squared.log_laplace(z) - z * squared.floor, squared.mean)
