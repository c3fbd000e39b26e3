"""Every sensitivity of a surface of European options, by automatic differentiation."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.market.curves import Market
from dhjax.models.capabilities import HedgeableReturn, Model, derived_values
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.records import Real, field_values, record, screen
from dhjax.pricing.lewis import DEFAULT_TOLERANCE
from dhjax.pricing.sensitivities import Moves, named
from dhjax.pricing.surface import Surface, checked


@record
class Greeks:
    """Prices and their derivatives, per unit of each variable: a year, or 100% of vol or rate.

    `vega` is the slope in today's instantaneous vol, and `variance_delta` in its square, with the
    inflow held. `theta` lets the date advance with the spot and the variance held, so the inflow
    fades and the curves roll down. `rho` and `dividend_rho` shift a whole curve. `parameters` has
    the slope in each of the model's fields, and in each derived value with the others held.
    `minimum_variance_delta` adds the move in variance that a move in the spot predicts.
    """

    price: Real
    delta: Real
    gamma: Real
    vega: Real
    variance_delta: Real
    theta: Real
    rho: Real
    dividend_rho: Real
    minimum_variance_delta: Real
    parameters: dict[str, Real]


def greeks(
    model: Model,
    market: Market,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    call: ArrayLike = True,
    tolerance: ArrayLike = DEFAULT_TOLERANCE,
) -> Greeks:
    """Return the `Greeks` of calls, or of puts where `call` is false. See `call_price`.

    Where the price is NaN, so is every Greek.

    >>> model = dh.Heston(v0=0.04, kappa=4, theta=0.04, sigma=0, rho=0)
    >>> risk = dh.greeks(model, dh.Market(spot=100), 100, 1.0)
    >>> round(float(risk.delta), 4), round(float(risk.gamma), 5)  # Black's
    (0.5398, 0.01985)
    """
    if not isinstance(call, jax.Array) and np.asarray(call).dtype != bool:
        raise ValueError(f"call must be True or False, or an array of them, got {call!r}")
    call = call if isinstance(call, jax.Array) else np.asarray(call)
    return _greeks(*checked(model, market, strike, maturity, tolerance), call, by_parameter=True)


def market_greeks(
    model: Model, market: Market, strike: Any, maturity: Any, call: bool
) -> tuple[Array, dict[str, Array]]:
    """Return the price, and the Greeks but for the parameters', which are slow to compile."""
    arguments = checked(model, market, strike, maturity, DEFAULT_TOLERANCE)
    found = field_values(_greeks(*arguments, call, by_parameter=False))
    del found["parameters"]
    return found.pop("price"), found


@Compiled
def _greeks(
    model: Any,
    market: Market,
    strike: Array,
    maturity: Array,
    tolerance: Array,
    call: Array,
    *,
    by_parameter: bool,
) -> Greeks:
    strike, call = jnp.broadcast_arrays(strike, call)
    surface = Surface.of(HedgeableReturn, model, market, strike, maturity, tolerance)
    model, shape, still = screen(model)[0], surface.valid.shape, Moves.none()
    call = jnp.broadcast_to(call > 0, shape)

    def carry(moves: Moves) -> list[Array]:
        return [jnp.broadcast_to(x, shape) for x in moves.carry(market, surface.years)]

    def price(moves: Moves, model: Any, shifts: dict[str, Any]) -> tuple[Array, Array]:
        derived = {name: x + shifts[name] for name, x in derived_values(model).items()}
        dynamics, years = moves.dynamics(model.dynamics(**derived)), surface.years - moves.time
        forward, discount = carry(moves)
        moved = surface._replace(dynamics=dynamics, years=years, forward=forward, discount=discount)
        return (moved.prices(call),) * 2

    def with_spot(move: Array) -> Array:
        return surface._replace(forward=carry(still._replace(spot=move))[0]).prices(call)

    unmoved, moving = dict.fromkeys(derived_values(model), 0.0), (0, 1, 2) if by_parameter else (0,)
    (slopes, *others), value = jax.jacfwd(price, moving, has_aux=True)(still, model, unmoved)
    gamma = jax.jacfwd(jax.jacfwd(with_spot))(still.spot)
    leaves = jax.tree.leaves_with_path(others)
    parameters = {jax.tree_util.keystr(path[-1:], simple=True): x for path, x in leaves}
    found = named(slopes, gamma, surface.dynamics, jnp.broadcast_to(market.spot, shape))
    every = Greeks(price=value, **found, parameters=parameters)
    return jax.tree.map(lambda x: jnp.where(jnp.isnan(value), jnp.nan, x), every)
