"""Greeks of options and strikes of variance swaps under a leverage, each on a grid of its own."""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.base import Contract
from dhjax.contracts.boundaries import Boundaries
from dhjax.core.errors import Unsupported
from dhjax.engines.pde.backward import PricingProblem, solve
from dhjax.engines.pde.refinement import FIRST, coarsenings, refine
from dhjax.engines.pde.returns import WIDENING, Returns, squared_returns
from dhjax.market.curves import (
    Market,
    padded_market,
    require_no_cash_dividends,
    require_single_market,
    safe_carry,
)
from dhjax.models.base import Model
from dhjax.models.offers import NO_LEVERAGE, safe_dynamics
from dhjax.numerics.dispatch import Compiled, eager_device
from dhjax.numerics.elementary import floored
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, common_shape, is_traced
from dhjax.numerics.records import unchecked, within
from dhjax.numerics.types import PyTree, Real
from dhjax.pricing.any_size import OptionBatch
from dhjax.pricing.methods import grid, grid_figures
from dhjax.pricing.methods.request import Request
from dhjax.pricing.simulated import PATHS

# In a swap's strike, as a decimal vol.
_VOL_TOLERANCE = 1e-5
# In years. A shorter swap has the strike of this one, since a grid would lose it in rounding.
_SHORTEST = 1e-5


class _Vanilla(Contract):
    """A call or a put, with one program for both."""

    strike: Real = within(POSITIVE)
    maturity: Real = within(NON_NEGATIVE)
    call: Real = within(NON_NEGATIVE)

    def boundaries(self) -> Boundaries:
        def payoff(spot: Array) -> Array:
            return floored(jnp.where(self.call > 0, spot - self.strike, self.strike - spot))

        return Boundaries(self.maturity, payoff, self.strike)


def option_greeks(options: OptionBatch, *, by_parameter: bool) -> dict[str, PyTree]:
    """Return what `risks` does for each option, and if asked, the slopes in the `parameters`."""
    model, market, tolerance, (maturity,), (strike, call), _ = options
    require_single_market(market)
    if np.ndim(tolerance):
        raise ValueError(f"tolerance must be one number, got shape {np.shape(tolerance)}")
    tolerance = (jnp.maximum if is_traced(tolerance) else max)(tolerance, grid.TOLERANCE)

    def one(strike: Real, maturity: Real, call: Real) -> dict[str, PyTree]:
        option = unchecked(_Vanilla, {"strike": strike, "maturity": maturity, "call": call})
        request = Request(model, market, option, PATHS, None, "pde", cast("float", tolerance))
        return grid.refined(request, "all" if by_parameter else "market")[0]

    return _for_each(one, strike=strike, maturity=maturity, call=call)


def variance_strikes(
    model: Model, market: Market | None, maturity: Real, fixings: Real = 0, periods: int = 0
) -> Array:
    """Return `E RV`, with room for so many `periods` between fixings; with none, continuously."""
    cells = grid.cells_of(model)
    if market is not None:
        require_single_market(market)
        require_no_cash_dividends(market, NO_LEVERAGE)
        market = padded_market(market)
    work = cells.work(2 * (cells.steps + int(np.max(fixings, initial=0))))

    def one(maturity: Real, fixings: Real) -> Array:
        inputs = model, market, maturity, fixings

        def run(level: int, is_differentiated: bool) -> Array:
            program = _vols.plain_small if level == FIRST and not periods else _vols.plain
            own = inputs if is_differentiated else lax.stop_gradient(inputs)
            return program(*own, size=level, periods=periods)

        found = refine(run, _VOL_TOLERANCE, work)
        grid_figures.warn_of_miss(model, found.error, _VOL_TOLERANCE, 1.0, stacklevel=5)
        return _squared.plain_small(found.figures[0], found.error, *inputs[:3])

    return _for_each(one, maturity=maturity, fixings=fixings)


@Compiled
def _vols(
    model: Model, market: Market | None, maturity: Array, fixings: Array, *, size: int, periods: int
) -> Array:
    dynamics = safe_dynamics(model)[0]
    maturity = jnp.maximum(NON_NEGATIVE.sanitise(maturity)[0], _SHORTEST)

    def forward(time: Array) -> Array:
        found = dynamics.calibrated_forward(time) if market is None else safe_carry(market, time)[0]
        if found is None:
            raise Unsupported(
                "a leverage of your own depends on the spot, so give variance_strike a market"
            )
        return found

    spot, last = forward(jnp.zeros(())), forward(maturity)

    def at(coarsening: Array) -> Array:
        if periods:
            counts = np.arange(1.0, periods + 1)
            times = maturity * jnp.minimum(counts / fixings, 1.0)
            returns = Returns(times, jnp.where(counts <= fixings, 1.0, 0.0))
            total = squared_returns(dynamics, returns, spot, forward, size, coarsening)
        else:
            # With no jumps the log contract is the variance. Its hedge keeps the payoff small.
            terms = Boundaries(maturity, lambda x: 2 * (x / last - 1 - jnp.log(x / last)))
            problem = PricingProblem(
                dynamics, terms, spot, lambda t: (forward(t), jnp.ones_like(t))
            )
            total = solve(problem._replace(widening=WIDENING), size, coarsening)
        return jnp.sqrt(total(spot, dynamics.v0) / maturity)[None]

    return lax.map(at, coarsenings(size))


@Compiled
def _squared(vol: Array, error: Array, model: Model, market: Market | None, years: Array) -> Array:
    valid = safe_dynamics(model)[1] & NON_NEGATIVE.contains(years)
    valid &= True if market is None else safe_carry(market, jnp.zeros(()))[2]
    found = grid_figures.where_met(vol**2, error, jnp.array(_VOL_TOLERANCE), (model, market, years))
    return jnp.where(valid, found, jnp.nan)


def _for_each(function: Callable[..., PyTree], **terms: Real) -> PyTree:
    """Map over broadcast terms. From plain Python, each compiles only the grids that it needs."""
    shape, library = common_shape(**terms), jnp if is_traced(*terms.values()) else np
    flat = [library.broadcast_to(x, shape).astype(float).ravel() for x in terms.values()]
    if not shape:
        return function(*(x[0] for x in flat))
    if eager_device() is None or not len(flat[0]):
        found = lax.map(lambda x: function(*x), flat)
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), found)
    each = [function(*x) for x in zip(*flat, strict=True)]
    return jax.tree.map(lambda *x: jax.device_put(np.reshape(x, shape + x[0].shape)), *each)
