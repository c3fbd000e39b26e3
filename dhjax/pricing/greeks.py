"""Every sensitivity of a surface of European options, by automatic differentiation."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from dhjax.engines.fourier import DEFAULT_TOLERANCE
from dhjax.market.curves import Market
from dhjax.models.capabilities import (
    CharacteristicFunction,
    HedgeableReturn,
    Model,
    SolvedCalls,
    derived_values,
    safe_dynamics,
)
from dhjax.numerics.flags import require_flags
from dhjax.numerics.materialise import materialise
from dhjax.numerics.records import Real, field_values, record, sanitise, unchecked
from dhjax.numerics.tiles import Runs
from dhjax.pricing.any_size import AnySize
from dhjax.pricing.sensitivities import Bumps, named
from dhjax.pricing.surface import Arrays, Surface, checked


@record
class Greeks:
    """Prices and their derivatives, per unit of each variable: a year, or 100% of vol or rate.

    `vega` is the slope in today's instantaneous vol, and `variance_delta` in its square, with the
    inflow held. `theta` lets the date advance with the spot and the variance held, so the inflow
    fades and the curves roll down. `rho` and `dividend_rho` shift a whole curve. `parameters` has
    the slope in each of the model's fields, and in each derived value with the others held; a
    vector's is along a last axis. `minimum_variance_delta` adds the move in variance that a move in
    the spot predicts, between jumps. For a `MeanRevertingAsset` the vol is its `sigma`, so that
    `variance_delta` is NaN where that is 0, and rates only discount.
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
    call = require_flags("call", call)
    return _greeks(*checked(model, market, strike, maturity, tolerance, call), by_parameter=True)


def market_greeks(
    model: Model, market: Market, strike: Any, maturity: Any, call: bool
) -> tuple[Array, dict[str, Array]]:
    """Return the price, and the Greeks but for the parameters', which are slow to compile."""
    arguments = checked(model, market, strike, maturity, DEFAULT_TOLERANCE, call)
    found = field_values(_greeks(*arguments, by_parameter=False))
    del found["parameters"]
    return found.pop("price"), found


@AnySize
def _greeks(
    model: Any,
    market: Market,
    tolerance: Array,
    periods: Arrays,
    terms: Arrays,
    runs: Runs | None,
    *,
    by_parameter: bool,
) -> Greeks:
    (maturity,), (strike, call) = periods, jnp.broadcast_arrays(*terms)
    if isinstance(safe_dynamics(model, object)[0], SolvedCalls):
        return _solved_greeks(model, market, strike, maturity, tolerance, call)
    surface = Surface.of(HedgeableReturn, model, market, strike, maturity, tolerance, runs)
    model, shape, still = sanitise(model)[0], surface.valid.shape, Bumps.none()
    call = jnp.broadcast_to(call.astype(bool), shape)

    point, dynamics_at = ravel_pytree(surface.dynamics)

    def price(change: Array, shift: Array) -> tuple[Array, Array]:
        """Price after a change in the dynamics' numbers, the years left and the forward's scale."""
        value = surface._replace(
            dynamics=dynamics_at(point + change[:-2]),
            years=surface.years + change[-2],
            forward=surface.forward * (1 + change[-1] + shift),
        ).prices(call)
        return value, value

    # Every Greek follows from these few, which one Fourier integral gives together.
    in_each = functools.partial(jax.jacfwd(price, has_aux=True), jnp.zeros(len(point) + 2))
    found, (bends, _) = jax.jvp(in_each, (jnp.zeros(()),), (jnp.ones(()),))
    (partials, value), spot = materialise(found), jnp.broadcast_to(market.spot, shape)
    gamma = bends[..., -1] / spot**2

    def to_first_order(bumps: Bumps, model: Any, shifts: dict[str, Any]) -> Array:
        derived = {name: x + shifts[name] for name, x in derived_values(model).items()}
        numbers = ravel_pytree(bumps.dynamics(model.dynamics(**derived)))[0]
        forward, discount = (jnp.broadcast_to(x, shape) for x in bumps.carry(market, surface.years))
        own = partials[..., :-1] @ jnp.append(numbers, -bumps.time)
        return own + partials[..., -1] * jnp.log(forward) + value * jnp.log(discount)

    unmoved, moving = dict.fromkeys(derived_values(model), 0.0), (0, 1, 2) if by_parameter else (0,)
    slopes, *others = jax.jacfwd(to_first_order, moving)(still, model, unmoved)
    leaves = jax.tree.leaves_with_path(others)
    parameters = {jax.tree_util.keystr(path[-1:], simple=True): x for path, x in leaves}
    market_slopes = named(slopes, gamma, surface.dynamics, spot)
    return _where_priced(Greeks(price=value, **market_slopes, parameters=parameters))


def _solved_greeks(
    model: Any, market: Market, strike: Array, maturity: Array, tolerance: Array, call: Array
) -> Greeks:
    def price(model: Any, spot: Array, time: Array, rate: Array) -> Array:
        moved = unchecked(Market, field_values(market) | {"spot": spot})
        surface = Surface.of(
            CharacteristicFunction, model, moved, strike, maturity - time, tolerance
        )
        discount = Bumps.none()._replace(time=time, rate=rate).carry(market, maturity)[1]
        shape = surface.valid.shape
        surface = surface._replace(discount=jnp.broadcast_to(discount, shape))
        return surface.prices(jnp.broadcast_to(call.astype(bool), shape))

    now = model, market.spot, jnp.zeros(()), jnp.zeros(())
    parameters, delta, theta, rho = jax.jacfwd(price, (0, 1, 2, 3))(*now)
    found = Greeks(
        price=price(*now),
        delta=delta,
        gamma=jax.jacfwd(jax.jacfwd(price, 1), 1)(*now),
        vega=parameters.sigma,
        variance_delta=parameters.sigma / (2 * model.sigma),
        theta=theta,
        rho=rho,
        dividend_rho=jnp.zeros_like(rho),
        minimum_variance_delta=delta,
        parameters=field_values(parameters),
    )
    return _where_priced(found)


def _where_priced(found: Greeks) -> Greeks:
    def masked(x: Array) -> Array:
        unpriced = jnp.expand_dims(jnp.isnan(found.price), range(found.price.ndim, x.ndim))
        return jnp.where(unpriced, jnp.nan, x)

    return jax.tree.map(masked, found)
