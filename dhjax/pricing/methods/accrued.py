"""A variance swap under a leverage, on a grid."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from dhjax.contracts.leg import Leg
from dhjax.core.errors import Unsupported
from dhjax.engines.estimate import Estimate
from dhjax.engines.pde.refinement import FIRST, coarsenings, refine
from dhjax.engines.pde.returns import Returns, squared_returns
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.models.offers import has_leverage
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.types import PyTree
from dhjax.pricing.methods import grid_figures
from dhjax.pricing.methods.grid import cells_of
from dhjax.pricing.methods.grid_figures import Slopes
from dhjax.pricing.methods.prices import ModelPrices, safe_inputs
from dhjax.pricing.methods.request import Request, Risks

# As a share of the vega notional, so in vol points.
TOLERANCE = 1e-3


def value(request: Request) -> Estimate:
    return _refined(request, "none")


def risks(request: Request) -> Risks:
    return _refined(request, "market")


def _refined(request: Request, slopes: Slopes) -> PyTree:
    model, market, leg = request.model, request.market, request.contract.variance_leg()
    if not (leg and leg.is_linear and has_leverage(model)):
        raise Unsupported("the contract is not a plain variance swap under a leverage")
    request.batch()  # bad paths are an error whichever engine serves
    cells, tolerance = cells_of(model), request.tolerance or TOLERANCE
    first = _figures.plain(model, market, leg, size=FIRST, slopes=slopes)

    def run(level: int, is_differentiated: bool) -> Array:
        inputs = model, market, leg
        inputs = inputs if is_differentiated else lax.stop_gradient(inputs)
        return first if level == FIRST else _figures.plain(*inputs, size=level, slopes=slopes)

    size = _vega_notional(leg, lax.stop_gradient(first))
    found = refine(run, tolerance * size, 2 * cells.work(cells.steps + leg.schedule()[2]))
    grid_figures.warn_of_miss(model, found.error, tolerance, size, stacklevel=5)
    inputs = model, market, leg, found.figures, found.error, tolerance * size
    return _result.plain_small(*inputs, slopes=slopes)


@Compiled
def _vega_notional(leg: Leg, rows: Array) -> Array:
    """A leg with no strike, as `fair_strike` values, is sized at its own level."""
    squared = jnp.where(leg.strike > 0, leg.strike * leg.notional, rows[-1, 0]) * leg.notional
    return 2 * jnp.sqrt(jnp.abs(lax.stop_gradient(squared)))


@Compiled
def _figures(model: Model, market: Market, leg: Leg, *, size: int, slopes: Slopes) -> Array:
    prices = safe_inputs(model, market, leg)[0]
    # A swap that has expired has no weights, so any times do.
    times, weights = jnp.where(leg.times[-1] > 0, leg.times, 1.0), jnp.asarray(leg.weights)

    def at(coarsening: Array) -> Array:
        def under(moved: ModelPrices) -> Callable[[Array], Array]:
            returns = Returns(times, weights, leg.last_fixing, moved.bumps.time)
            grid = size, coarsening, slopes != "none"
            mean = squared_returns(moved.dynamics, returns, moved.spot, moved.forward, *grid)
            unit = leg.size(moved.discount(leg.times[-1]))
            return lambda state: unit * (leg.floating(mean(*state) + leg.realised) - leg.strike)

        return grid_figures.row(prices, under, slopes)

    return lax.map(at, coarsenings(size))


@Compiled
def _result(
    model: Model,
    market: Market,
    leg: Leg,
    figures: Array,
    error: Array,
    allowed: Array,
    *,
    slopes: Slopes,
) -> Estimate | Risks:
    prices, _, masked = safe_inputs(model, market, leg)
    figures = grid_figures.where_met(figures, error, allowed, (model, market, leg))
    if slopes == "none":
        return masked(Estimate(figures[0], error))
    discount = prices.discount(leg.times[-1])
    unit = leg.size(discount)
    mean = figures[0] / jnp.where(unit == 0, 1.0, unit) + leg.strike
    greeks = grid_figures.by_name(prices, figures) | {"standard_error": error}
    return masked((greeks, leg.exposure(mean, (1.0, 0.0), discount)))
