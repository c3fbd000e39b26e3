"""A contract's `boundaries` on a grid in the price and the variance."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.base import Contract
from dhjax.contracts.boundaries import Boundaries
from dhjax.core.errors import Unsupported
from dhjax.engines.estimate import Estimate
from dhjax.engines.pde.backward import PricingProblem, solve
from dhjax.engines.pde.dividends import NO_DIVIDENDS, CashDividends, period_count
from dhjax.engines.pde.mesh import Cells
from dhjax.engines.pde.refinement import FIRST, coarsenings, refine
from dhjax.market.curves import Market, carried_dividends, require_no_cash_dividends
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import dynamics_of, has_leverage, outline, require_offers
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import concrete
from dhjax.numerics.types import PyTree
from dhjax.pricing.methods import grid_figures
from dhjax.pricing.methods.grid_figures import Slopes
from dhjax.pricing.methods.prices import ModelPrices, boundaries_of, safe_inputs
from dhjax.pricing.methods.request import Request, Risks

TOLERANCE = 1e-5
_NO_BARRIER = (0.0, math.inf)


def value(request: Request) -> Estimate:
    return Estimate(*refined(request, "none"))


def risks(request: Request) -> Risks:
    figures, error = refined(request, "market")
    return figures | {"standard_error": error}, None


def cells_of(model: Model) -> Cells:
    """Return the size of the first grid, from plain Python."""
    if not has_leverage(model):
        return Cells()
    return Cells.of(require_offers(model, outline(dynamics_of, model), Dynamics.coefficients))


def refined(request: Request, slopes: Slopes) -> tuple[PyTree, Array]:
    """Return the value, or it and its slopes by name, and the estimate of the value's error."""
    model, market, contract, *_ = request
    if not contract.offers(Contract.boundaries):
        if not (has_leverage(model) and (legs := contract.option_legs())):
            raise Unsupported("the contract has no boundaries for a grid")
        each = [refined(request._replace(contract=leg), slopes) for leg in legs]
        return jax.tree.map(lambda *x: sum(x), *each)
    request.batch()  # bad paths are an error whichever engine serves
    terms, cash = contract.boundaries(), market.cash_dividends
    if (
        cash
        and terms.dates is None
        and (concrete(terms.lower), concrete(terms.upper)) != _NO_BARRIER
        and not has_leverage(model)
    ):
        require_no_cash_dividends(market, "a continuous barrier would move across the grid")
    size = contract.size_at(market.spot)
    tolerance = TOLERANCE if request.tolerance is None else request.tolerance

    def run(level: int, is_differentiated: bool) -> Array:
        inputs = model, market, contract
        inputs = inputs if is_differentiated else lax.stop_gradient(inputs)
        # The first grids take far longer to compile than to run.
        program = _figures.plain_small if level == FIRST else _figures.plain
        return program(*inputs, size=level, slopes=slopes)

    cells, periods = cells_of(model), period_count(terms, len(cash.times) if cash else 0)
    found = refine(run, tolerance * size, cells.work(periods * cells.steps_per_period(periods)))
    grid_figures.warn_of_miss(model, found.error, tolerance, size, stacklevel=5)
    inputs = model, market, contract, found.figures, found.error, tolerance * size
    return (_result.plain_small if has_leverage(model) else _result)(*inputs, slopes=slopes)


@Compiled
def _figures(
    model: Model, market: Market, contract: Contract, *, size: int, slopes: Slopes
) -> Array:
    """Return a row for each level that is run: the value, and then any slopes."""
    prices, terms = _safe(model, market, contract)[:2]
    if not terms.knock_in:
        rows = lax.map(lambda x: _knock_out(prices, terms, size, x, slopes), coarsenings(size))
        return terms.quantity * rows

    # A knock-in is the option with no barrier, less a knock-out of all but the rebate.
    def part(job: Array) -> Array:
        coarsening, has_barriers = job[0], job[1] > 0
        own = terms._replace(
            payoff=lambda spot: terms.payoff(spot) - job[1] * terms.rebate,
            lower=jnp.where(has_barriers, terms.lower, 0.0),
            upper=jnp.where(has_barriers, terms.upper, math.inf),
            rebate=0.0,
        )
        return _knock_out(prices, own, size, coarsening, slopes)

    parts = lax.map(part, np.array([(x, flag) for x in coarsenings(size) for flag in (0.0, 1.0)]))
    return terms.quantity * (parts[::2] - parts[1::2])


def _knock_out(
    prices: ModelPrices, terms: Boundaries, size: int, coarsening: Array, slopes: Slopes
) -> Array:
    is_alive = terms.maturity > 0
    watched = True if terms.dates is None else jnp.min(terms.dates) <= 0
    is_hit = watched & ((prices.spot <= terms.lower) | (prices.spot >= terms.upper))
    solved = terms._replace(maturity=jnp.where(is_alive, terms.maturity, 1.0))

    def under(moved: ModelPrices) -> Callable[[Array], Array]:
        market = moved.spot, moved.carry, moved.bumps.time, _dividends(moved)
        problem = PricingProblem(moved.dynamics, solved, *market, reads_vega=slopes != "none")
        on_grid = solve(problem, size, coarsening)
        paid = jnp.where(terms.rebate_at_hit > 0, 1.0, moved.discount(terms.maturity))

        def worth(state: Array) -> Array:
            found, now = on_grid(*state), terms.payoff(state[0])
            found = jnp.where(is_alive, found, now)
            if terms.can_exercise:
                found = jnp.where(watched & (now >= found), now, found)
            return jnp.where(is_hit, terms.rebate * paid, found)

        return worth

    return grid_figures.row(prices, under, slopes)


def _dividends(prices: ModelPrices) -> CashDividends:
    if (cash := prices.market.cash_dividends) is None:
        return NO_DIVIDENDS
    shift = prices.bumps.rate - prices.bumps.dividend
    return CashDividends(cash.times, lambda x: carried_dividends(prices.market, x, shift).to_come)


@Compiled
def _result(
    model: Model,
    market: Market,
    contract: Contract,
    figures: Array,
    error: Array,
    allowed: Array,
    *,
    slopes: Slopes,
) -> tuple[PyTree, Array]:
    prices, _, masked = _safe(model, market, contract)
    figures = grid_figures.where_met(figures, error, allowed, (model, market, contract))
    if slopes == "none":
        return masked((figures[0], error))
    found: PyTree = grid_figures.by_name(prices, figures)
    if slopes == "all":
        found["parameters"] = grid_figures.by_parameter(model, figures)
    return masked((found, error))


def _safe(
    model: Model, market: Market, contract: Contract
) -> tuple[ModelPrices, Boundaries, PyTree]:
    prices, contract, masked = safe_inputs(model, market, contract)
    require_offers(model, prices.dynamics, Dynamics.coefficients)
    return prices, boundaries_of(contract), masked
