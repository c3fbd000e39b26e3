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
from dhjax.numerics.records import Real, record, screen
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
    return _greeks(*checked(model, market, strike, maturity, tolerance), call)


@Compiled
def _greeks(
    model: Any, market: Market, strike: Array, maturity: Array, tolerance: Array, call: Array
) -> Greeks:
    strike, call = jnp.broadcast_arrays(strike, call)
    surface = Surface.of(HedgeableReturn, model, market, strike, maturity, tolerance)
    model, shape = screen(model)[0], surface.valid.shape
    call, still = jnp.broadcast_to(call > 0, shape), Moves.none()
    unmoved = dict.fromkeys(derived_values(model), 0.0)

    def price(moves: Moves, model: Any, shifts: dict[str, Any]) -> tuple[Array, Array]:
        derived = {name: x + shifts[name] for name, x in derived_values(model).items()}
        forward, discount = (jnp.broadcast_to(x, shape) for x in moves.carry(market, surface.years))
        value = surface._replace(
            dynamics=moves.dynamics(model.dynamics(**derived)),
            years=surface.years - moves.time,
            forward=forward,
            discount=discount,
        ).prices(call)
        return value, value

    def with_spot(move: Array) -> Array:
        moved = still._replace(spot=move)
        forward = jnp.broadcast_to(moved.carry(market, surface.years)[0], shape)
        return surface._replace(forward=forward).prices(call)

    (slopes, fields, derived), value = jax.jacfwd(price, (0, 1, 2), True)(still, model, unmoved)
    gamma = jax.jacfwd(jax.jacfwd(with_spot))(still.spot)
    parameters = {path[-1].name: x for path, x in jax.tree.leaves_with_path(fields)} | derived
    spot = jnp.broadcast_to(market.spot, shape)
    found = Greeks(price=value, **named(slopes, gamma, surface.dynamics, spot), parameters=parameters)
    return jax.tree.map(lambda x: jnp.where(jnp.isnan(value), jnp.nan, x), found)
