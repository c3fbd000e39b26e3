"""Volatility swaps and European options by simulation, for models that have no transform."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.core.errors import Unsupported
from dhjax.engines.estimate import Estimate
from dhjax.engines.laplace import INSTANT
from dhjax.engines.simulation.engine import Paths
from dhjax.engines.simulation.monte_carlo import monte_carlo
from dhjax.market.curves import Market, require_single_market
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.local.unit_forward import on_unit_forward
from dhjax.models.offers import innermost, safe_dynamics
from dhjax.models.rolled import Rolled
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.elementary import floored, root_or_zero
from dhjax.numerics.noise import key_or_default
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, common_shape, is_traced
from dhjax.numerics.types import Real
from dhjax.pricing.futures import futures_price
from dhjax.pricing.swaps import SwapState, checked_swap

PATHS = 32_768
# Of the control's scatter that a typical one of its largest paths may hold.
_LARGEST_SHARE = 0.05


def simulated_volatility_strike(
    model: Model,
    maturity: ArrayLike,
    *,
    paths: int = PATHS,
    key: Array | None = None,
    step: float | None = None,
    steps: int | None = None,
    sampler: str = "random",
) -> Estimate:
    """Return `volatility_strike`, `E sqrt(RV)`, by simulation. See `simulated_volatility_leg`.

    It takes no market, so it refuses a local model at a later date, and a leverage of your own that
    reads the spot. For those, value a `VolatilitySwap` with `present_value`.

    Args:
        model: A model with paths and a mean variance, or with a calibrated leverage, which is taken
            in the market of its surface.
        maturity: The swap's whole life, in years.
        paths: The number of paths.
        key: A JAX key. The default is `jax.random.key(0)`, so results repeat.
        step: The longest step, in years. The default is the model's; see `simulate`.
        steps: The number of steps up to each maturity from the one before, in place of `step`.
        sampler: `"random"`, or `"sobol"` for scrambled Sobol points; see `monte_carlo`.

    Returns:
        The fair strike of a new swap as a decimal vol, and its standard error.

    Examples:
        >>> model = dh.GeometricBrownian(sigma=0.2)
        >>> round(float(dh.simulated_volatility_strike(model, 1.0, paths=8).value), 6)
        0.2
    """
    return simulated_volatility_leg(
        model, maturity, None, paths=paths, key=key, step=step, steps=steps, sampler=sampler
    )


def simulated_volatility_leg(
    model: Model,
    maturity: ArrayLike,
    state: SwapState | None,
    *,
    paths: int = PATHS,
    key: Array | None = None,
    step: float | None = None,
    steps: int | None = None,
    sampler: str = "random",
) -> Estimate:
    """Return `volatility_leg`, `E sqrt(RV)` given one state, by simulation.

    Realised variance is the control variate. It is dropped where its tail is too heavy to trust, or
    flooring moves its mean. All maturities share their paths.

    Args:
        model: A model with paths and a mean variance.
        maturity: The swap's whole life, in years.
        state: Where the swap stands, or None for a new one.
        paths: The number of paths.
        key: A JAX key. The default is `jax.random.key(0)`, so results repeat.
        step: The longest step, in years. The default is the model's; see `simulate`.
        steps: The number of steps up to each maturity from the one before, in place of `step`.
        sampler: `"random"`, or `"sobol"` for scrambled Sobol points; see `monte_carlo`.

    Returns:
        The undiscounted leg as a decimal vol, and its standard error.

    Examples:
        >>> model = dh.GeometricBrownian(sigma=0.2)
        >>> state = dh.SwapState(time=0.5, variance=0.04, accrued=0.07)
        >>> found = dh.simulated_volatility_leg(model, 1.0, state, paths=8)
        >>> round(float(found.value), 6)  # sqrt(0.07 + 0.04 * 0.5)
        0.3
    """
    model, maturity, state = checked_swap(model, maturity, state)
    maturity = (jnp if is_traced(maturity) else np).where(maturity == 0, INSTANT, maturity)
    if state is not None:
        if any(map(np.ndim, jax.tree.leaves(state))):
            raise ValueError("a simulation takes one state: use jax.vmap over several")
        model = Rolled(model=model, time=state.clock, variance=state.variance)
    model = on_unit_forward(model)
    left, accrued = (maturity, 0.0) if state is None else (maturity - state.time, state.accrued)
    times, index = distinct_times(left if is_traced(left) else np.maximum(left, 0.0))
    # A model that states its own law or has a leverage takes no control, and may have no mean.
    has_mean = not (innermost(model).states_its_law or innermost(model).has_leverage)
    mean = _mean_integral(model, times) if has_mean else 0 * times
    terms = index, maturity, accrued, mean
    run = simulator(paths, key, step, steps, sampler)
    found = run(model, Market(spot=1.0), _volatility, times, args=terms, control=_surplus)
    return _trusted(found, paths, innermost(model).has_steady_mean)


def simulated_call_price(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    paths: int = PATHS,
    key: Array | None = None,
    step: float | None = None,
    steps: int | None = None,
    sampler: str = "random",
) -> Estimate:
    """Return the price of European calls, by parity from `simulated_put_price`.

    A put is bounded, so heavy tails cannot bias it. The call has the put's standard error, which
    swamps a call that is far out of the money.

    Args:
        model: A model with paths.
        market: The spot, the rates and the dividends.
        strike: The strikes, in the spot's currency.
        maturity: Years to expiry. It broadcasts with `strike`, and all share their paths.
        paths: The number of paths.
        key: A JAX key. The default is `jax.random.key(0)`, so results repeat.
        step: The longest step, in years. The default is the model's; see `simulate`.
        steps: The number of steps up to each maturity from the one before, in place of `step`.
        sampler: `"random"`, or `"sobol"` for scrambled Sobol points; see `monte_carlo`.

    Returns:
        Discounted prices in the spot's currency, and their standard errors.

    Examples:
        >>> model = dh.GeometricBrownian(sigma=0.2)
        >>> value, error = dh.simulated_call_price(model, dh.Market(spot=100), 100, 1.0)
        >>> abs(float(value) - 7.9656) < 3 * float(error)  # Black's price
        True
    """
    put, error = simulated_put_price(
        model,
        market,
        strike,
        maturity,
        paths=paths,
        key=key,
        step=step,
        steps=steps,
        sampler=sampler,
    )
    forward, discount = futures_price(model, market, maturity), market.discount(maturity)
    return Estimate(call_by_parity(put, forward, POSITIVE.check("strike", strike), discount), error)


def simulated_put_price(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    paths: int = PATHS,
    key: Array | None = None,
    step: float | None = None,
    steps: int | None = None,
    sampler: str = "random",
) -> Estimate:
    """Return the price of European puts by simulation, for a model that has no transform.

    Args:
        model: A model with paths.
        market: The spot, the rates and the dividends.
        strike: The strikes, in the spot's currency.
        maturity: Years to expiry. It broadcasts with `strike`, and all share their paths.
        paths: The number of paths.
        key: A JAX key. The default is `jax.random.key(0)`, so results repeat.
        step: The longest step, in years. The default is the model's; see `simulate`.
        steps: The number of steps up to each maturity from the one before, in place of `step`.
        sampler: `"random"`, or `"sobol"` for scrambled Sobol points; see `monte_carlo`.

    Returns:
        Discounted prices in the spot's currency, and their standard errors.

    Raises:
        Unsupported: If the price can change sign, so that a put has no standard error.

    Examples:
        >>> model = dh.GeometricBrownian(sigma=0.2)
        >>> value, error = dh.simulated_put_price(model, dh.Market(spot=100), 100, 1.0)
        >>> abs(float(value) - 7.9656) < 3 * float(error)  # Black's price
        True
    """
    require_single_market(market)
    if innermost(model).can_change_sign:
        raise Unsupported("with this skew the price changes sign, so a put has no standard error")
    strike, maturity = POSITIVE.check("strike", strike), NON_NEGATIVE.check("maturity", maturity)
    shape = common_shape(strike=strike, maturity=maturity)
    times, index = distinct_times(maturity)
    # The simulation discounts from its last time.
    discount = market.discount(times)
    # Each operation on a JAX array would compile a program of its own.
    xp = jnp if is_traced(discount, strike, index) else np
    growth = xp.asarray(discount) / xp.asarray(discount)[-1]
    terms = xp.broadcast_to(index, shape), xp.broadcast_to(strike, shape)
    # The spot is no control variate: under heavy tails a sample misses its mean by many errors.
    run = simulator(paths, key, step, steps, sampler)
    return run(model, market, _put, times, args=(*terms, growth))


@Compiled
def call_by_parity(put: Array, forward: Array, strike: Array, discount: Array) -> Array:
    """Return the call that a simulated put implies, floored since noise can take it below zero."""
    put, forward, strike, discount = jnp.broadcast_arrays(put, forward, strike, discount)
    return floored(put + discount * (forward - strike))


def simulator(
    paths: int, key: Array | None, step: float | None, steps: int | None, sampler: str = "random"
) -> partial[Estimate]:
    """Return `monte_carlo` with these keywords, and a fixed key for None."""
    key = key_or_default(key)
    return partial(monte_carlo, paths=paths, key=key, step=step, steps=steps, sampler=sampler)


def distinct_times(maturity: Real) -> tuple[Array | np.ndarray, Array | np.ndarray]:
    """Return the times to simulate, in order, and each maturity's place among them."""
    if is_traced(maturity):
        order = jnp.argsort(jnp.ravel(maturity))
        return jnp.ravel(maturity)[order], jnp.argsort(order).reshape(jnp.shape(maturity))
    times, index = np.unique(maturity, return_inverse=True)
    return times, index.reshape(np.shape(maturity))


@Compiled
def _mean_integral(model: Model, times: Array) -> Array:
    dynamics = safe_dynamics(model, Dynamics.mean_variance)[0]
    return dynamics.as_simulated().mean_integrated_variance(times)


@Compiled
def _trusted(found: Estimate, paths: Array, is_steady: Array) -> Estimate:
    """Choose among `_volatility`'s results: with the control, or without."""
    # Where a few paths make up the control's scatter, its sample mean is low and the fit biased.
    share = lax.stop_gradient(found.value[3] / (paths * found.value[2] ** 2))
    usable = (share < _LARGEST_SHARE) & (is_steady > 0)
    return Estimate(*(jnp.where(usable, x[0], x[1]) for x in found))


def _volatility(path: Paths, index: Array, life: Array, accrued: Array, mean: Array) -> Array:
    """Return realised volatility, to use with the control and without, and the control's powers."""
    realised = (accrued + path.integrated_variance[index]) / life
    vol = jnp.where(realised >= 0, root_or_zero(realised), jnp.nan)
    surplus = lax.stop_gradient(_surplus(path, index, life, accrued, mean)[0])
    return jnp.stack([vol, vol, surplus**2, surplus**4])


def _surplus(path: Paths, index: Array, life: Array, accrued: Array, mean: Array) -> Array:
    surplus = (path.integrated_variance - mean)[index]
    return jnp.stack([surplus, *[jnp.zeros_like(surplus)] * 3])


def _put(path: Paths, index: Array, strike: Array, growth: Array) -> Array:
    return jnp.where(strike > 0, growth[index] * floored(strike - path.spot[index]), jnp.nan)
