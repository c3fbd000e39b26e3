"""Every sensitivity of a surface of European options, by automatic differentiation."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dhjax.engines.fourier import DEFAULT_TOLERANCE
from dhjax.market.curves import Market, dividends_to_come, less_dividends
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import (
    derived_values,
    dynamics_of,
    has_leverage,
    innermost,
    leaf_name,
    require_offers,
)
from dhjax.numerics.flags import require_flags
from dhjax.numerics.materialise import materialise
from dhjax.numerics.records import field_values, record, sanitise
from dhjax.numerics.types import PyTree, Real, Values
from dhjax.pricing.any_size import AnySize, OptionBatch
from dhjax.pricing.sensitivities import Bumps, named, vanna_and_volga
from dhjax.pricing.surface import Surface, checked


@record
class Greeks:
    """Prices and their derivatives, per unit of each variable: a year, or 100% of vol or rate.

    The inflow is `a(t)` in the variance's drift, `a(t) - kappa V`. Under Heston it is the constant
    `kappa theta`. A delayed model's changes with the date, and depends on `v0`. For a
    `MeanRevertingAsset` the vol is its `sigma`, so that `variance_delta` is NaN where that is 0,
    and rates only discount.

    Attributes:
        price: The discounted price.
        delta: The slope in the spot.
        gamma: The slope of `delta` in the spot.
        vega: The slope in today's instantaneous vol, with the inflow held. It is not Black's vega.
            Two factors move in proportion.
        variance_delta: The slope in the square of that vol.
        theta: The slope in the date, with the spot and the variance held, so that the inflow fades
            and the curves roll down.
        rho: The slope in a shift of the whole curve of rates.
        dividend_rho: The slope in a shift of the whole curve of dividend yields.
        minimum_variance_delta: `delta`, plus the effect of the move in variance that a move in the
            spot predicts, between jumps. Under Heston it adds `rho sigma variance_delta / spot`.
        parameters: The slope in each of the model's fields, by name, with a vector's along a last
            axis. A delayed model adds `kappa_tau` and `theta_tau`, each with the other held, and
            `v0`, `kappa`, `sigma` and `rho` too.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> risk = dh.greeks(model, dh.Market(spot=100), 100, 1.0)
        >>> round(float(risk.vega) / float(risk.variance_delta), 6)  # twice the vol
        0.4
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
    """Return the prices of European options with all their Greeks. See `call_price`.

    They are derivatives of the pricer itself, so there is no bump to choose. Under a local vol each
    option has a grid of its own, to 1e-5 of the spot at best, so a chain is slow. The leverage is
    then held, and `parameters` has those of the model beneath it.

    Args:
        model: A model that `call_price` takes.
        market: The spot, the rates and the dividends.
        strike: The strikes, in the spot's currency.
        maturity: Years to expiry.
        call: True for a call and False for a put, or an array of those.
        tolerance: The largest error in a price, as a share of the forward.

    Returns:
        The `Greeks`. Where the price is NaN, so is every Greek.

    Examples:
        At a constant vol of 20% they are Black's: delta is `N(0.1)`.

        >>> model = dh.Heston(v0=0.04, kappa=4, theta=0.04, sigma=0, rho=0)
        >>> risk = dh.greeks(model, dh.Market(spot=100), 100, 1.0)
        >>> round(float(risk.delta), 4), round(float(risk.gamma), 5)
        (0.5398, 0.01985)
    """
    call = require_flags("call", call)
    options = checked(model, market, strike, maturity, tolerance, call)
    if has_leverage(model):
        from dhjax.models.local.first_day import warn_of_greeks  # no other model needs it

        warn_of_greeks(model)
        found = _on_grid(options, by_parameter=True)
        found["price"] = found["value"]
        return Greeks(**{field.name: found[field.name] for field in dataclasses.fields(Greeks)})
    return _greeks(options, by_parameter=True)[0]


def market_greeks(
    model: Model, market: Market, strike: ArrayLike, maturity: ArrayLike, call: bool
) -> tuple[Array, dict[str, Array]]:
    """Return the price, and the Greeks with vanna and volga in place of the parameters'."""
    options = checked(model, market, strike, maturity, DEFAULT_TOLERANCE, call)
    if has_leverage(model):
        found = _on_grid(options, by_parameter=False)
        return found.pop("value"), found
    first, second = _greeks(options, by_parameter=False)
    found = field_values(first) | second
    del found["parameters"]
    return found.pop("price"), found


def _on_grid(options: OptionBatch, *, by_parameter: bool) -> dict[str, PyTree]:
    from dhjax.pricing.levered import option_greeks  # the grid is slow to import

    return option_greeks(options, by_parameter=by_parameter)


@AnySize
def _greeks(options: OptionBatch, *, by_parameter: bool) -> tuple[Greeks, dict[str, Array]]:
    strike, call = jnp.broadcast_arrays(*options.terms)
    surface = Surface.of(Dynamics.log_characteristic, options._replace(terms=(strike,)))
    dynamics = require_offers(options.model, surface.dynamics, Dynamics.moved)
    model, market = sanitise(options.model)[0], sanitise(options.market)[0]
    shape = surface.valid.shape
    call, spot = (jnp.broadcast_to(x, shape) for x in (call.astype(bool), market.spot))
    # A model that states its own law takes no derived values, so none has a slope.
    derived = {} if innermost(model).states_its_law else dict.fromkeys(derived_values(model), 0.0)

    def price(bumps: Bumps, model: Model, shifts: Values) -> tuple[Array, Array]:
        values = {name: x + shifts[name] for name, x in derived_values(model).items() if shifts}
        moved = surface._replace(
            dynamics=bumps.dynamics(dynamics_of(model, values)), years=surface.years - bumps.time
        )
        forward, discount = bumps.carry(market, surface.years)
        if moved.spot is not None:
            moved = moved._replace(spot=moved.spot + bumps.spot)
        if dynamics.offers(Dynamics.forward):
            forward = moved.dynamics.forward(*jnp.broadcast_arrays(spot + bumps.spot, moved.years))
        forward, discount = (jnp.broadcast_to(x, shape) for x in (forward, discount))
        moved = moved._replace(dividends=bumps.dividends(market, surface.years))
        value = moved._replace(forward=forward, discount=discount).prices(call)
        return value, value

    # One Fourier integral gives all the slopes, and their own slopes in the spot.
    def slopes_at(spot: Array, variance: Array) -> PyTree:
        in_each = jax.jacfwd(price, (0, 1, 2) if by_parameter else (0,), has_aux=True)
        bumps = Bumps.none_for(dynamics)._replace(spot=spot, variance=variance)
        return in_each(bumps, model, derived)

    zero, second = jnp.zeros(()), {}
    if by_parameter:
        found, ((curvatures, *_), _) = jax.jvp(lambda x: slopes_at(x, zero), (zero,), (zero + 1,))
    else:  # and in the variance
        along = jax.vmap(lambda *x: jax.jvp(slopes_at, (zero, zero), x), out_axes=(None, 0))
        found, ((both,), _) = along(*jnp.eye(2))
        curvatures = jax.tree.map(lambda x: x[0], both)
        second = vanna_and_volga(found[0][0].variance, both.variance[0], both.variance[1], dynamics)
    (slopes, *others), value = materialise(found)
    leaves = jax.tree.leaves_with_path(others)
    parameters = {leaf_name(model, path): x for path, x in leaves}
    net_spot = less_dividends(spot, dividends_to_come(market, jnp.zeros(shape)))
    market_slopes = named(slopes, curvatures.spot, dynamics, net_spot)
    second = {name: jnp.where(jnp.isnan(value), jnp.nan, x) for name, x in second.items()}
    return _where_priced(Greeks(price=value, **market_slopes, parameters=parameters)), second


def _where_priced(found: Greeks) -> Greeks:
    def masked(x: Array) -> Array:
        unpriced = jnp.expand_dims(jnp.isnan(found.price), range(jnp.ndim(found.price), x.ndim))
        return jnp.where(unpriced, jnp.nan, x)

    return jax.tree.map(masked, found)
