"""A contract's value on one grid, from expiry back to today.

The payoff is averaged about each node, so that the error does not depend on where a strike falls
between two.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.boundaries import Boundaries
from dhjax.engines.pde.dividends import NO_DIVIDENDS, CashDividends, net_of, period_ends
from dhjax.engines.pde.leverage import at_nodes
from dhjax.engines.pde.mesh import Cells, Mesh, lay_out, levered_times, step_shares
from dhjax.engines.pde.splitting import SAVE_FOR_GRADIENTS, GridState, Operators, Step, step_back
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.meshes import hat_means, hat_offsets, nearest_six, smoothed
from dhjax.numerics.tridiagonal import differences
from dhjax.numerics.types import PyTree, Real

_DAMPED_STEPS = 1
# With more dates, a gradient stores the value at each date and not at each step.
_FEW_PERIODS = 4
# As a share of the spot. A smaller fall in the dividends to come is rounding.
_LEAST_DIVIDEND = 1e-12


class PricingProblem(NamedTuple):
    """A model, a market and a contract. Times count from `today`, which a bump may move on."""

    dynamics: Dynamics
    terms: Boundaries
    spot: Array
    carry: Callable[[Array], tuple[Array, Array]]  # the forward and the discount factor
    today: Real = 0.0
    dividends: CashDividends = NO_DIVIDENDS
    reads_vega: bool = False  # if not, a variance that is not random may need only one node
    widening: float = 1.0  # of the range of log prices, for a payoff that bends far out


def solve(problem: PricingProblem, size: int, coarsening: Array) -> Callable[[Real, Real], Array]:
    """Return today's value near the spot and today's variance, as a function of the two.

    The contract is taken as a knock-out. See `lay_out` for the other arguments.
    """
    dynamics, terms, spot, _, today, (ex_dates, to_come), *_ = problem

    def carry(time: Array) -> tuple[Array, Array]:
        forward, discount = problem.carry(time)
        return forward - to_come(time), discount

    maturity = jnp.asarray(terms.maturity, float)
    first_cash, last = to_come(jnp.asarray(today, float)), net_of(terms, to_come(maturity))
    spot, (last_forward, last_discount) = spot - first_cash, carry(maturity)
    midway = net_of(terms, to_come(maturity / 2))._replace(kink=last.kink)
    drift = jnp.log(last_forward / spot)
    mesh = lay_out(
        dynamics, midway, spot, drift, size, coarsening, problem.reads_vega, problem.widening
    )
    law, prices = dynamics.coefficients(), mesh.price.nodes
    operators = Operators.on(mesh, law)
    is_american = terms.can_exercise and terms.dates is None

    dates = period_ends(terms, ex_dates, today)
    edges, periods = jnp.hstack([today, dates, maturity])[::-1], 1 + len(dates)
    shares = step_shares(Cells.of(dynamics).steps_per_period(periods) << size, coarsening)
    if is_levered := dynamics.offers(Dynamics.squared_leverage):
        times = levered_times(edges, shares)
    else:
        times = edges[:-1, None] + jnp.diff(edges)[:, None] * shares[None]
    forward, discount = carry(times)
    cash = to_come(times)
    if is_american and periods > 1:
        # Each period ends just before an ex-date, and starts just after one.
        middles = (edges[:-1, None] + edges[1:, None]) / 2
        cash = to_come(middles) * forward / carry(middles)[0]
    rebate = terms.rebate * jnp.where(terms.rebate_at_hit > 0, discount, last_discount)

    # Far from the spot the price is as good as certain, and the value is that of its forward.
    far = prices[jnp.stack([0, mesh.price.last])][None, None]
    ends = last_discount * last.payoff(far * (last_forward / forward)[..., None])
    far += cash[..., None]
    if is_american:
        ends = jnp.maximum(ends, discount[..., None] * terms.payoff(far))
    is_out = mesh.ends_at_barrier[None, None]
    if terms.dates is not None:
        is_out = ((far <= terms.lower) | (far >= terms.upper)) & (times <= dates.max())[..., None]
    ends = jnp.where(is_out, rebate[..., None], ends)

    lengths = -jnp.diff(times)
    safe = jnp.where(lengths > 0, lengths, 1.0)
    steps = Step(
        length=lengths,
        growth=-jnp.diff(jnp.log(forward)) / safe,
        inflow=law.mean_inflow(times[:, 1:] - today, safe),
        is_damped=jnp.broadcast_to(np.arange(lengths.shape[1]) < _DAMPED_STEPS, lengths.shape),
        ends=ends[:, 1:],
    )

    @functools.partial(jax.checkpoint, prevent_cse=False, policy=SAVE_FOR_GRADIENTS)
    def take_step(state: PyTree, inputs: tuple[Step, Array, Array]) -> tuple[PyTree, None]:
        step, discount, cash = inputs
        is_real = step.length > 0
        exercise = discount * terms.payoff(prices + cash) if is_american else None
        step = step._replace(length=jnp.where(is_real, step.length, 1.0), exercise=exercise)
        return lax.cond(is_real, step_back, lambda *x: x[1], operators, state, step), None

    def take_period(value: Array, inputs: PyTree) -> tuple[Array, None]:
        steps, starts, discount, cash, rebate, is_date = inputs
        if is_levered:
            steps = steps._replace(leverage=at_nodes(dynamics, *mesh.price, starts, steps.length))
        if periods > 1:
            before = _at_a_date(value, net_of(terms, cash[0]), mesh, discount[0], rebate)
            value = jnp.where(is_date, before, value)
        state = GridState(value, jnp.zeros_like(value) if is_american else None)
        return lax.scan(take_step, state, (steps, discount[1:], cash[1:]))[0][0], None

    value = last_discount * smoothed(last.payoff, prices, last.kink)
    value = jnp.where(
        mesh.price.is_inner, value, jnp.where(mesh.price.places == 0, ends[0, 0, 0], ends[0, 0, 1])
    )
    value = jnp.broadcast_to(value[:, None], (len(prices), len(mesh.variance.nodes)))
    # A date that is repeated, as padding is, counts once.
    is_date = (jnp.arange(periods) > 0) & (lengths[:, 0] > 0)
    if is_american:
        is_date = cash[:, 0] > to_come(edges[:-1]) + _LEAST_DIVIDEND * spot
    period = jax.checkpoint(take_period) if periods > _FEW_PERIODS else take_period
    starts = times[:, 1:] - today if is_levered else None
    value = lax.scan(period, value, (steps, starts, discount, cash, rebate[:, 0], is_date))[0]
    near = interpolant(mesh, value, spot, dynamics.v0)
    return lambda spot, v: near(spot - first_cash, v)


def interpolant(mesh: Mesh, value: Array, spot: Real, v0: Real) -> Callable[[Real, Real], Array]:
    """Return the polynomial through the nodes around this price and this variance."""
    row, by_price = nearest_six(mesh.price.nodes, spot, mesh.price.last + 1)
    if len(mesh.variance.nodes) == 1:
        near = lax.dynamic_slice_in_dim(value[:, 0], row, 6)
        return lambda spot, _: jnp.sum(by_price(spot) * near)
    column, by_variance = nearest_six(mesh.variance.nodes, v0, mesh.variance.last + 1)
    patch = lax.dynamic_slice(value, (row, column), (6, 6))
    return lambda spot, v: jnp.sum(by_price(spot)[:, None] * patch * by_variance(v)[None])


def _at_a_date(
    value: Array, terms: Boundaries, mesh: Mesh, discount: Array, rebate: Array
) -> Array:
    """Return the value just before a date, from that just after it."""
    prices = mesh.price.nodes
    if terms.can_exercise:
        return jnp.maximum(value, discount * terms.payoff(prices)[:, None])

    def is_alive(price: Array) -> Array:
        return ((price > terms.lower) & (price < terms.upper)).astype(float)

    # The mean under each hat of a line through the node, cut off at the barriers.
    breaks = [terms.lower, terms.upper]
    alive = hat_means(is_alive, prices, breaks)
    centres = hat_means(lambda price: is_alive(price) * price, prices, breaks)
    lean = jnp.where(mesh.price.is_inner, centres - alive * (prices + hat_offsets(prices)), 0.0)
    slope = differences(prices)[0].each(lambda x: (lean * x)[:, None]).times(value)
    return rebate + alive[:, None] * (value - rebate) + slope
