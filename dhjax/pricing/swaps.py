"""Variance and volatility swaps on continuously sampled variance, and the hedge between them.

Realised variance is `RV = (1/T) int_0^T V`. Legs are undiscounted expectations, as decimals.
"""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.models.capabilities import (
    LaplaceTransform,
    MeanVarianceCurve,
    Model,
    VarianceOfIntegratedVariance,
    require_model,
    screened_dynamics,
)
from dhjax.numerics.derivatives import with_nan_derivatives
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import NON_NEGATIVE, common_shape, is_traced
from dhjax.numerics.records import Real, record, screen, unchecked, within

Method = Literal["exact", "brockhaus_long"]

# Stands in for zero where a result is a limit: at a maturity of 0, and for the hedge at expiry.
_INSTANT = 1e-12
# The trapezoid rule in y = ln(z E[RV]). Its error, and each tail's, is below 1e-10 of sqrt(E[RV]).
_STEP = 1 / 3
_Y = _STEP * np.arange(-72, 144)


@record
class SwapState:
    """Where a running swap stands.

    `time` is the contract's age in years, `variance` the instantaneous variance now, and `accrued`
    the integral of variance so far (realised vol squared, times `time`). `model_time` is the time
    since the model's date: by default `time`, and 0 when a model fitted today values an older swap.
    `history` is for path-dependent models; the Heston family does not depend on it.
    """

    time: Real = within(NON_NEGATIVE)
    variance: Real = within(NON_NEGATIVE)
    accrued: Real = within(NON_NEGATIVE)
    model_time: Real = within(NON_NEGATIVE, default=None)
    history: Any = None


def variance_strike(model: Model, maturity: ArrayLike) -> Array:
    """Return the fair strike `E[RV]` of a new variance swap, in variance.

    >>> model = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
    >>> round(float(dh.variance_strike(model, 1.0)), 6)
    0.04
    """
    return variance_leg(model, maturity, None)


def volatility_strike(model: Model, maturity: ArrayLike, *, method: Method = "exact") -> Array:
    """Return the fair strike `E[sqrt(RV)]` of a new volatility swap. See `volatility_leg`.

    >>> model = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
    >>> round(float(dh.volatility_strike(model, 1.0)), 6)
    0.138479
    """
    return volatility_leg(model, maturity, None, method=method)


def variance_leg(model: Model, maturity: ArrayLike, state: SwapState | None) -> Array:
    """Return `E[RV]` given the state. `maturity` is the contract's whole life, in years."""
    return _leg(*_checked(model, maturity, state), formula=_MEAN)


def volatility_leg(
    model: Model, maturity: ArrayLike, state: SwapState | None, *, method: Method = "exact"
) -> Array:
    """Return `E[sqrt(RV)]` given the state.

    `"exact"` integrates the Laplace transform of `RV`. `"brockhaus_long"` is the expansion
    `sqrt(E[RV]) - Var(RV) / (8 E[RV]^1.5)`, and NaN where that is negative.
    """
    return _leg(*_checked(model, maturity, state), formula=_formula(method))


def hedge_ratio(
    model: Model, maturity: ArrayLike, state: SwapState | None = None, *, method: Method = "exact"
) -> Array:
    """Return the variance swaps that hedge one long volatility swap of the same maturity.

    This is `-(dY/dV) / (dX/dV)` for the volatility leg `Y` and the variance leg `X`, both by
    `jax.grad` in the state's variance `V` (not in the parameter `v0`), for unit notionals.
    """
    return _hedge_ratio(*_checked(model, maturity, state), formula=_formula(method))


class _Swap(NamedTuple):
    """One swap, part of the way through its life."""

    dynamics: Any
    model_time: Array
    maturity: Array
    left: Array
    accrued: Array

    def at(self, variance: Array) -> "_Swap":
        """Move the dynamics on to now, when the variance stands at `variance`."""
        dynamics = self.dynamics.restarted(self.model_time, variance)
        return self._replace(dynamics=dynamics, model_time=jnp.zeros(()))


def _mean(swap: _Swap) -> Array:
    return (swap.accrued + swap.dynamics.mean_integrated_variance(swap.left)) / swap.maturity


def _root_less(swap: _Swap, convexity: Callable[[Array], Array]) -> Array:
    mean = _mean(swap)
    safe = jnp.where(mean > 0, mean, 1.0)
    return jnp.where(mean > 0, jnp.sqrt(safe) - convexity(safe), 0.0)


def _exact(swap: _Swap) -> Array:
    def convexity(mean: Array) -> Array:
        # sqrt(x) = int (1 - exp(-z x)) z^(-3/2) dz / (2 sqrt(pi)), at x = E[RV] less at x = RV.
        z = np.exp(_Y) / lax.stop_gradient(mean)
        rate = z / swap.maturity
        exponent = swap.dynamics.log_laplace(rate, swap.left) - rate * swap.accrued
        gap = jnp.expm1(exponent) - jnp.expm1(-z * mean)
        return jnp.sum(gap * lax.rsqrt(z)) * (_STEP / (2 * math.sqrt(math.pi)))

    return _root_less(swap, convexity)


def _brockhaus_long(swap: _Swap) -> Array:
    variance = swap.dynamics.variance_of_integrated_variance(swap.left) / swap.maturity**2
    return _root_less(swap, lambda mean: variance / (8 * mean * jnp.sqrt(mean)))


class _Formula(NamedTuple):
    leg: Callable[[_Swap], Array]
    needs: type


_MEAN = _Formula(_mean, MeanVarianceCurve)
_METHODS = {
    "exact": _Formula(_exact, LaplaceTransform),
    "brockhaus_long": _Formula(_brockhaus_long, VarianceOfIntegratedVariance),
}


def _formula(method: str) -> _Formula:
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, _METHODS))}, got {method!r}")
    return _METHODS[method]


def _checked(model: Model, maturity: Any, state: SwapState | None) -> Any:
    require_model(model)
    maturity = NON_NEGATIVE.check("maturity", maturity)
    if state is None:
        return model, maturity, state
    if not isinstance(state, SwapState):
        raise TypeError(f"state must be a dh.SwapState, got {type(state).__name__}")
    state = unchecked(SwapState, vars(state) | {"history": None})
    common_shape(maturity=maturity, **vars(state))
    if not is_traced(maturity, state.time):
        time, end = np.broadcast_arrays(state.time, maturity)
        late = time > end + _INSTANT
        if late.any():
            life, age = end[late][0], time[late][0]
            raise ValueError(f"state.time must be in [0, {life:g}], the swap's life, got {age:g}")
    return model, maturity, state


def _for_each_swap(
    function: Callable[[_Swap, Array], Array],
    needs: type,
    model: Model,
    maturity: Array,
    state: SwapState | None,
) -> Array:
    """Map `function(swap, variance)` over broadcast terms, with NaN where they are invalid."""
    dynamics, model_valid = screened_dynamics(model, needs)
    if state is None:
        state = SwapState(time=0.0, variance=dynamics.v0, accrued=0.0)
    state, state_valid = screen(state)

    def one(
        maturity: Array, valid: Array, time: Array, clock: Array, variance: Array, accrued: Array
    ) -> tuple[Array, Array]:
        maturity, timely = NON_NEGATIVE.screen(maturity)
        valid &= model_valid & timely & (time <= maturity + _INSTANT)
        maturity = jnp.where(maturity > 0, maturity, maturity + _INSTANT)
        left = jnp.where(time <= maturity, maturity - time, 0.0)
        result = function(_Swap(dynamics, clock, maturity, left, accrued), variance)
        return jnp.where(valid, result, jnp.nan), valid

    clock = state.time if state.model_time is None else state.model_time
    terms = maturity, state_valid, state.time, clock, state.variance, state.accrued
    each = jnp.vectorize(one, signature="(),(),(),(),(),()->(),()")
    results, valid = each(*jnp.broadcast_arrays(*terms))
    return with_nan_derivatives(results, valid, (model, maturity, state))


@Compiled
def _leg(model: Model, maturity: Array, state: SwapState | None, *, formula: _Formula) -> Array:
    def leg(swap: _Swap, variance: Array) -> Array:
        value = formula.leg(swap.at(variance))
        return jnp.where(value >= 0, value, jnp.nan)

    return _for_each_swap(leg, formula.needs, model, maturity, state)


@Compiled
def _hedge_ratio(
    model: Model, maturity: Array, state: SwapState | None, *, formula: _Formula
) -> Array:
    def ratio(swap: _Swap, variance: Array) -> Array:
        # Both slopes vanish at expiry, but their ratio has a limit if any variance has accrued.
        expired = swap.left == 0
        swap = swap._replace(left=jnp.where(expired, _INSTANT * swap.maturity, swap.left))
        volatility, slope = jax.value_and_grad(lambda v: formula.leg(swap.at(v)))(variance)
        hedge = -slope / jax.grad(lambda v: _mean(swap.at(v)))(variance)
        return jnp.where((volatility > 0) & ~(expired & (swap.accrued == 0)), hedge, jnp.nan)

    return _for_each_swap(ratio, formula.needs, model, maturity, state)
