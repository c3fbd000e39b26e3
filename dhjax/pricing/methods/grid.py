"""A contract's `boundaries` on a grid in the price and the variance."""

import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.base import Contract
from dhjax.contracts.boundaries import Boundaries
from dhjax.core.errors import Unsupported
from dhjax.engines.pde.backward import Problem, solve
from dhjax.engines.pde.dividends import NO_DIVIDENDS, CashDividends, period_count
from dhjax.engines.pde.refinement import FIRST, refine
from dhjax.engines.simulation.monte_carlo import Estimate
from dhjax.market.curves import Market, carried_dividends, require_no_cash_dividends
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import require_offers
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.failures import with_nan_derivatives_where
from dhjax.numerics.ranges import concrete
from dhjax.numerics.types import PyTree
from dhjax.pricing.methods.prices import ModelPrices, boundaries_of, safe_inputs
from dhjax.pricing.methods.request import Request, Risks
from dhjax.pricing.sensitivities import Bumps, named, vanna_and_volga

TOLERANCE = 1e-5
_NO_BARRIER = (0.0, math.inf)


def value(request: Request) -> Estimate:
    figures, error = _refined(request, with_slopes=False)
    return Estimate(figures, error)


def risks(request: Request) -> Risks:
    figures, error = _refined(request, with_slopes=True)
    return figures | {"standard_error": error}, None


def _refined(request: Request, *, with_slopes: bool) -> tuple[PyTree, Array]:
    model, market, contract, *_ = request
    if not contract.offers(Contract.boundaries):
        raise Unsupported("the contract has no boundaries for a grid")
    request.batch()  # bad paths are an error whichever engine serves
    terms, cash = contract.boundaries(), market.cash_dividends
    if (
        cash
        and terms.dates is None
        and (concrete(terms.lower), concrete(terms.upper)) != _NO_BARRIER
    ):
        require_no_cash_dividends(market, "a continuous barrier would move across the grid")
    size = contract.size_at(market.spot)
    tolerance = TOLERANCE if request.tolerance is None else request.tolerance

    def run(level: int, is_differentiated: bool) -> Array:
        inputs = model, market, contract
        inputs = inputs if is_differentiated else lax.stop_gradient(inputs)
        # The first grids take far longer to compile than to run.
        program = _figures.plain_small if level == FIRST else _figures.plain
        return program(*inputs, size=level, with_slopes=with_slopes)

    found = refine(run, tolerance * size, period_count(terms, len(cash.times) if cash else 0))
    error, allowed = concrete(found.error), concrete(tolerance * size)
    if error is not None and allowed is not None and error > allowed:
        warnings.warn(
            f"the finest grid leaves an error of about {error / allowed * tolerance:.1e} of the "
            f"contract's size, above the tolerance of {tolerance:g}, so the value is NaN: give a "
            "larger tolerance, or method='simulation'",
            stacklevel=5,
        )
    inputs = model, market, contract, found.figures, found.error, tolerance * size
    return _result(*inputs, with_slopes=with_slopes)


@Compiled
def _figures(
    model: Model, market: Market, contract: Contract, *, size: int, with_slopes: bool
) -> Array:
    """Return a row for each level that is run: the value, and then any slopes."""
    prices, terms = _safe(model, market, contract)[:2]
    coarsenings = 2.0 ** np.arange(size if size == FIRST else 0, -1, -1)
    if not terms.knock_in:
        rows = lax.map(lambda x: _knock_out(prices, terms, size, x, with_slopes), coarsenings)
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
        return _knock_out(prices, own, size, coarsening, with_slopes)

    parts = lax.map(part, np.array([(x, flag) for x in coarsenings for flag in (0.0, 1.0)]))
    return terms.quantity * (parts[::2] - parts[1::2])


def _knock_out(
    prices: ModelPrices, terms: Boundaries, size: int, coarsening: Array, with_slopes: bool
) -> Array:
    is_alive = terms.maturity > 0
    watched = True if terms.dates is None else jnp.min(terms.dates) <= 0
    is_hit = watched & ((prices.spot <= terms.lower) | (prices.spot >= terms.upper))
    solved = terms._replace(maturity=jnp.where(is_alive, terms.maturity, 1.0))

    def at(bumps: Bumps) -> tuple[Array, Array]:
        moved = prices.bumped(bumps) if with_slopes else prices
        problem = Problem(
            moved.dynamics, solved, moved.spot, moved.carry, bumps.time, _dividends(moved)
        )
        on_grid = solve(problem, size, coarsening)
        paid = jnp.where(terms.rebate_at_hit > 0, 1.0, moved.discount(terms.maturity))

        def worth(state: Array) -> Array:
            found, now = on_grid(*state), terms.payoff(state[0])
            found = jnp.where(is_alive, found, now)
            if terms.can_exercise:
                found = jnp.where(watched & (now >= found), now, found)
            return jnp.where(is_hit, terms.rebate * paid, found)

        state = jnp.stack([moved.spot, moved.dynamics.v0])
        figures = [worth(state)]
        if with_slopes:
            state = lax.stop_gradient(state)
            figures += [jax.jacfwd(worth)(state), jax.jacfwd(jax.jacfwd(worth))(state).ravel()]
        return figures[0], jnp.hstack(figures)

    if not with_slopes:
        return at(Bumps.none())[1]
    # The slopes in the spot and the variance are read off the grid, and need no other solve.
    slopes, figures = jax.jacfwd(lambda x: at(Bumps(*jnp.zeros(2), *x)), has_aux=True)(jnp.zeros(3))
    return jnp.hstack([figures, slopes])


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
    with_slopes: bool,
) -> tuple[PyTree, Array]:
    prices, _, masked = _safe(model, market, contract)
    failed = ~(error <= allowed)
    figures = jnp.where(failed, jnp.nan, figures)
    figures = with_nan_derivatives_where(figures, failed, (model, market, contract))
    if not with_slopes:
        return masked((figures[0], error))
    found, delta, by_variance, gamma, cross, _, curvature, *by_carry = figures
    slopes = Bumps(delta, by_variance, *by_carry)
    greeks = named(slopes, gamma, prices.dynamics, prices.net_spot)
    greeks |= vanna_and_volga(by_variance, cross, curvature, prices.dynamics)
    return masked(({"value": found} | greeks, error))


def _safe(
    model: Model, market: Market, contract: Contract
) -> tuple[ModelPrices, Boundaries, PyTree]:
    prices, contract, masked = safe_inputs(model, market, contract)
    require_offers(model, prices.dynamics, Dynamics.coefficients)
    return prices, boundaries_of(contract), masked
