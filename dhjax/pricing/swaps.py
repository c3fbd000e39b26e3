"""Variance and volatility swaps on continuously sampled variance, and the hedge between them.

Realised variance is `RV = (1/T) int_0^T V`. Legs are undiscounted expectations, as decimals.
"""

from collections.abc import Callable
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.engines.laplace import INSTANT, LOG_CONTRACT, MEAN, LegFormula, Swap, formula_of
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics, Need
from dhjax.models.offers import require_offers, safe_dynamics, warn_of_variance
from dhjax.models.released import as_model
from dhjax.numerics.elementwise import elementwise
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, common_shape, is_traced
from dhjax.numerics.records import record, sanitise, unchecked, within
from dhjax.numerics.types import Real
from dhjax.pricing.discrete import discrete_strike

Method = Literal["exact", "brockhaus_long"]


@record
class SwapState:
    """Where a running swap stands.

    `time` is the contract's age in years, `variance` the instantaneous variance now, and `accrued`
    the integral of variance so far (realised vol squared, times `time`). `model_time` is the time
    since the model's date: by default `time`, and 0 when a model fitted today values an older swap.
    `history` ends now, and replaces a `DelayGarch`'s own; other models do not depend on it.
    """

    time: Real = within(NON_NEGATIVE)
    variance: Real = within(NON_NEGATIVE)
    accrued: Real = within(NON_NEGATIVE)
    model_time: Real = within(NON_NEGATIVE, default=None)
    history: Any = None

    @property
    def clock(self) -> Real:
        """The time since the model's date."""
        return self.time if self.model_time is None else self.model_time


def variance_strike(
    model: Model,
    maturity: ArrayLike,
    *,
    fixings: ArrayLike | None = None,
    market: Market | None = None,
) -> Array:
    """Return the fair strike `E[RV]` of a new variance swap, in variance.

    With `fixings`, `RV` is the sum of that many squared log returns over equal periods, divided by
    the maturity. Their drift then counts: it comes from `market`, and is otherwise zero.

    >>> model = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
    >>> round(float(dh.variance_strike(model, 1.0)), 6)
    0.04
    """
    if fixings is None:
        return variance_leg(model, maturity, None)
    return discrete_strike(model, Market(spot=1.0) if market is None else market, maturity, fixings)


def log_contract_strike(model: Model, maturity: ArrayLike) -> Array:
    """Return `-2 E[ln(S / F)] / maturity`, the variance that a strip of options replicates.

    It is `variance_strike` unless the price jumps.
    """
    return _leg(*checked_swap(model, maturity, None), formula=LOG_CONTRACT)


def volatility_strike(model: Model, maturity: ArrayLike, *, method: Method = "exact") -> Array:
    """Return the fair strike `E[sqrt(RV)]` of a new volatility swap. See `volatility_leg`.

    >>> model = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
    >>> round(float(dh.volatility_strike(model, 1.0)), 6)
    0.138479
    """
    return volatility_leg(model, maturity, None, method=method)


def variance_leg(model: Model, maturity: ArrayLike, state: SwapState | None) -> Array:
    """Return `E[RV]` given the state. `maturity` is the contract's whole life, in years."""
    return _leg(*checked_swap(model, maturity, state), formula=MEAN)


def volatility_leg(
    model: Model, maturity: ArrayLike, state: SwapState | None, *, method: Method = "exact"
) -> Array:
    """Return `E[sqrt(RV)]` given the state.

    `"exact"` integrates the Laplace transform of `RV`. `"brockhaus_long"` is the expansion
    `sqrt(E[RV]) - Var(RV) / (8 E[RV]^1.5)`, and NaN where that is negative.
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
    `jax.grad` in the state's variance `V` (not in the parameter `v0`), for unit notionals.
    The variance swap began on the same day, and lasts `hedge_maturity` or else `maturity`.
    """
    model, maturity, state = checked_swap(model, maturity, state)
    if hedge_maturity is None:
        return _hedge_ratio(model, maturity, state, maturity, formula=formula_of(method))
    other = POSITIVE.check("hedge_maturity", hedge_maturity)
    common_shape(maturity=maturity, hedge_maturity=other)
    if state is not None and not is_traced(other, state.time) and np.any(other < state.time):
        raise ValueError(f"hedge_maturity {np.min(other):g} is over at the swap's age, state.time")
    return _hedge_ratio(model, maturity, state, other, formula=formula_of(method))


def checked_swap(model: Model, maturity: Any, state: SwapState | None) -> Any:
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

    return _for_each_swap(ratio, formula.needs, model, maturity, state, other)
