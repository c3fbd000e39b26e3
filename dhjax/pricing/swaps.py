"""Variance and volatility swaps on continuously sampled variance, and the hedge between them.

Realised variance is `RV = (1/T) int_0^T V`. Legs are undiscounted expectations, as decimals.
"""

from collections.abc import Callable
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.engines.laplace import INSTANT, LOG_CONTRACT, MEAN, LegFormula, Swap, formula_of
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics, Need
from dhjax.models.offers import (
    has_leverage,
    require_offers,
    safe_dynamics,
    warn_beyond_quotes,
    warn_of_variance,
)
from dhjax.models.released import as_model
from dhjax.numerics.elementwise import elementwise
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, common_shape, is_traced
from dhjax.numerics.records import record, sanitise, unchecked, within
from dhjax.numerics.types import Real
from dhjax.pricing.discrete import checked_fixings, discrete_strike

Method = Literal["exact", "brockhaus_long"]


@record
class SwapState:
    """Where a running swap stands.

    Args:
        time: The swap's age, in years.
        variance: The instantaneous variance now, a year.
        accrued: The integral of variance so far: realised vol squared, times `time`.
        model_time: The years since the model's date. By default it is `time`; give 0 when a model
            fitted today values an older swap.
        history: A past that ends now, in place of a `DelayGarch`'s own. Other models ignore it.

    Examples:
        Half a year old, with 30% realised so far and the vol now at 20%:

        >>> state = dh.SwapState(time=0.5, variance=0.2**2, accrued=0.3**2 * 0.5)
        >>> state.clock
        0.5
    """

    time: Real = within(NON_NEGATIVE)
    variance: Real = within(NON_NEGATIVE)
    accrued: Real = within(NON_NEGATIVE)
    model_time: Real | None = within(NON_NEGATIVE, default=None)
    history: object = None

    @property
    def clock(self) -> Real:
        """The years since the model's date: `model_time`, or by default `time`."""
        return self.time if self.model_time is None else self.model_time


def variance_strike(
    model: Model,
    maturity: ArrayLike,
    *,
    fixings: ArrayLike | None = None,
    market: Market | None = None,
) -> Array:
    """Return the fair strike `E RV` of a new variance swap, where `RV = (1/T) int_0^T V dt`.

    The squares of any jumps in the price count in `RV`. Under a local vol the strike comes from a
    grid, to 1e-5 of vol, and a leverage that is your own function needs a `market`.

    Args:
        model: A model with a mean variance.
        maturity: The swap's whole life, in years.
        fixings: With it, `RV` is the sum of that many squared log returns over equal periods,
            divided by the maturity. By default sampling is continuous.
        market: It gives the returns' drift, which counts with `fixings` and is otherwise zero.
            A local vol depends on its spot too, and by default takes the one it was calibrated in.

    Returns:
        Annual variances: 0.04 is a strike of 20 vol points.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> round(float(dh.variance_strike(model, 1.0)), 6)
        0.04
    """
    if has_leverage(model):
        return _on_grid(model, maturity, fixings, market)
    if fixings is None:
        return variance_leg(model, maturity, None)
    return discrete_strike(model, Market(spot=1.0) if market is None else market, maturity, fixings)


def log_contract_strike(model: Model, maturity: ArrayLike) -> Array:
    """Return `-2 E ln(S / F) / maturity`, the variance that a strip of options replicates.

    It is `variance_strike` unless the price jumps.

    Args:
        model: A model with a mean variance.
        maturity: Years to expiry.

    Returns:
        Annual variances, of the shape of `maturity`.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> round(float(dh.log_contract_strike(model, 1.0)), 6)
        0.04
    """
    if has_leverage(model):
        return _on_grid(model, maturity, None, None)
    return _leg(*checked_swap(model, maturity, None), formula=LOG_CONTRACT)


def volatility_strike(model: Model, maturity: ArrayLike, *, method: Method = "exact") -> Array:
    """Return the fair strike `E sqrt(RV)` of a new volatility swap, sampled continuously.

    Args:
        model: A model with a transform of realised variance.
        maturity: The swap's whole life, in years.
        method: `"exact"` or `"brockhaus_long"`; see `volatility_leg`.

    Returns:
        Vols as decimals, which are at most the root of `variance_strike`.

    Raises:
        Unsupported: If the model lacks what the method needs. Use `simulated_volatility_strike`.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
        >>> round(float(dh.volatility_strike(model, 1.0)), 6)
        0.138479
    """
    return volatility_leg(model, maturity, None, method=method)


def variance_leg(model: Model, maturity: ArrayLike, state: SwapState | None) -> Array:
    """Return the expected realised variance `E RV` of a running swap, over its whole life.

    Args:
        model: A model with a mean variance.
        maturity: The swap's whole life, in years.
        state: Where the swap stands, or None for a new one.

    Returns:
        Undiscounted annual variances. `maturity` and the state's fields broadcast.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> state = dh.SwapState(time=0.5, variance=0.04, accrued=0.07)
        >>> round(float(dh.variance_leg(model, 1.0, state)), 6)  # 0.07 + 0.04 * 0.5
        0.09
    """
    return _leg(*checked_swap(model, maturity, state), formula=MEAN)


def volatility_leg(
    model: Model, maturity: ArrayLike, state: SwapState | None, *, method: Method = "exact"
) -> Array:
    """Return the expected realised vol `E sqrt(RV)` of a running swap, over its whole life.

    The exact leg is `int_0^inf (1 - E exp(-z RV)) z^(-3/2) dz / (2 sqrt(pi))`, which the tests hold
    to 1e-10 under the delayed model. At expiry the leg is the realised vol. A maturity of 0 gives
    the strike's limit, but not its derivative in the maturity.

    Args:
        model: A model with a transform of realised variance.
        maturity: The swap's whole life, in years.
        state: Where the swap stands, or None for a new one.
        method: `"exact"` integrates the Laplace transform of `RV`. `"brockhaus_long"` is the
            expansion `sqrt(E RV) - Var(RV) / (8 (E RV)^1.5)`, and NaN where that is negative.

    Returns:
        Undiscounted vols, as decimals. `maturity` and the state's fields broadcast.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0, rho=0)
        >>> state = dh.SwapState(time=0.5, variance=0.04, accrued=0.07)
        >>> round(float(dh.volatility_leg(model, 1.0, state)), 6)  # sqrt(0.07 + 0.04 * 0.5)
        0.3
    """
    return _leg(*checked_swap(model, maturity, state), formula=formula_of(method))


def hedge_ratio(
    model: Model,
    maturity: ArrayLike,
    state: SwapState | None = None,
    *,
    method: Method = "exact",
    hedge_maturity: ArrayLike | None = None,
) -> Array:
    """Return the variance swaps that hedge one long volatility swap.

    This is `-(dY/dV) / (dX/dV)` for the volatility leg `Y` and the variance leg `X`, both by
    `jax.grad` in the state's variance `V`, and not in the parameter `v0`.

    With a discount factor `P`, the hedged position is worth `P (Y - K_vol + ratio (X - K_var))`. At
    expiry the ratio is its limit `-1 / (2 sqrt(accrued / maturity))`, or NaN if nothing has
    accrued. Brockhaus and Long's ratio is NaN wherever their leg is.

    Args:
        model: A model with a transform of realised variance.
        maturity: The volatility swap's whole life, in years.
        state: Where the swap stands, or None for a new one.
        method: `"exact"` or `"brockhaus_long"`; see `volatility_leg`.
        hedge_maturity: The whole life of the variance swap, which began on the same day. By default
            it is `maturity`.

    Returns:
        The variance notional for each unit of vol notional, both in decimals. Negative is short.

    Examples:
        With no noise in the variance it is `-1 / (2 vol)`.

        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0, rho=0)
        >>> round(float(dh.hedge_ratio(model, 1.0)), 5)
        -2.5
    """
    model, maturity, state = checked_swap(model, maturity, state)
    if hedge_maturity is None:
        return _hedge_ratio(model, maturity, state, maturity, formula=formula_of(method))
    other = POSITIVE.check("hedge_maturity", hedge_maturity)
    common_shape(maturity=maturity, hedge_maturity=other)
    if state is not None and not is_traced(other, state.time) and np.any(other < state.time):
        raise ValueError(f"hedge_maturity {np.min(other):g} is over at the swap's age, state.time")
    return _hedge_ratio(model, maturity, state, other, formula=formula_of(method))


def checked_swap(
    model: Model, maturity: object, state: SwapState | None
) -> tuple[Model, Real, SwapState | None]:
    warn_of_variance(model)
    maturity = NON_NEGATIVE.check("maturity", maturity)
    if state is None:
        return model, maturity, state
    if not isinstance(state, SwapState):
        raise TypeError(f"state must be a dh.SwapState, got {type(state).__name__}")
    if state.history is not None:
        model = as_model(model).with_history(state.history, state.clock)
    state = unchecked(SwapState, vars(state) | {"history": None})
    common_shape(maturity=maturity, **vars(state))
    if not is_traced(maturity, state.time):
        time, end = np.broadcast_arrays(state.time, maturity)
        late = time > end + INSTANT
        if late.any():
            life, age = end[late][0], time[late][0]
            raise ValueError(f"state.time must be in [0, {life:g}], the swap's life, got {age:g}")
    return model, maturity, state


def _on_grid(model: Model, maturity: object, fixings: object, market: Market | None) -> Array:
    from dhjax.pricing.levered import variance_strikes  # the grid is slow to import

    years = NON_NEGATIVE.check("maturity", maturity)
    warn_beyond_quotes(model, years)
    if fixings is None:
        return variance_strikes(model, market, years)
    return variance_strikes(model, market, years, *checked_fixings(fixings))


def _for_each_swap(
    function: Callable[..., Array],
    needs: Need,
    model: Model,
    maturity: Array,
    state: SwapState | None,
    *others: Array,
) -> Array:
    """Map `function(swap, variance, *others)` over broadcast terms; NaN where they are invalid."""
    dynamics, model_valid = safe_dynamics(model, needs)
    if state is None:
        state = SwapState(time=0.0, variance=dynamics.v0, accrued=0.0)
    else:
        require_offers(model, dynamics, Dynamics.restarted)
    state, state_valid = sanitise(state)

    def one(
        maturity: Array, valid: Array, time: Array, clock: Array, accrued: Array, *rest: Array
    ) -> tuple[Array, Array]:
        maturity, timely = NON_NEGATIVE.sanitise(maturity)
        valid &= model_valid & timely & (time <= maturity + INSTANT)
        maturity = jnp.where(maturity > 0, maturity, maturity + INSTANT)
        left = jnp.where(time <= maturity, maturity - time, 0.0)
        result = function(Swap(dynamics, clock, maturity, left, accrued), *rest)
        return jnp.where(valid, result, jnp.nan), valid

    terms = maturity, state_valid, state.time, state.clock, state.accrued, state.variance, *others
    each = jnp.vectorize(one, signature=f"{','.join(['()'] * len(terms))}->(),()")
    results, valid = each(*jnp.broadcast_arrays(*terms))
    return with_nan_derivatives(results, valid, (model, state.history), terms)


@elementwise(block=1)
def _leg(model: Model, maturity: Array, state: SwapState | None, *, formula: LegFormula) -> Array:
    def leg(swap: Swap, variance: Array) -> Array:
        value = formula.leg(swap if state is None else swap.at(variance))
        return jnp.where(value >= 0, value, jnp.nan)

    return _for_each_swap(leg, formula.needs, model, maturity, state)


@elementwise(block=1)
def _hedge_ratio(
    model: Model, maturity: Array, state: SwapState | None, other: Array, *, formula: LegFormula
) -> Array:
    def ratio(swap: Swap, variance: Array, other: Array) -> Array:
        # Both slopes vanish at expiry, but their ratio has a limit if any variance has accrued.
        expired = swap.left == 0
        swap = swap._replace(left=jnp.where(expired, INSTANT * swap.maturity, swap.left))
        life = jnp.where(other == 0, other + INSTANT, other)
        usable = POSITIVE.contains(life) & (swap.left + (life - swap.maturity) > 0)
        life = jnp.where(usable, life, swap.maturity)
        against = swap._replace(maturity=life, left=swap.left + (life - swap.maturity))
        hedge = formula.hedge(swap, against, variance)
        return jnp.where(usable & ~(expired & (swap.accrued == 0)), hedge, jnp.nan)

    safe_dynamics(model, formula.needs, Dynamics.restarted)
    return _for_each_swap(ratio, formula.needs, model, maturity, state, other)
