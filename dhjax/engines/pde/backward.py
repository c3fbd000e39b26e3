"""A contract's value on one grid, from expiry back to today."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.boundaries import Boundaries
from dhjax.engines.pde.mesh import Mesh, lay_out, step_shares, steps_per_period
from dhjax.engines.pde.splitting import Operators, Step
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.meshes import hat_means, hat_offsets, nearest_six, smoothed
from dhjax.numerics.tridiagonal import differences
from dhjax.numerics.types import PyTree, Real

_DAMPED_STEPS = 2
# With more dates, a gradient stores the value at each date and not at each step.
_FEW_PERIODS = 4


class Problem(NamedTuple):
    """A model, a market and a contract. Times count from `today`, which a bump may move on."""

    dynamics: Dynamics
    terms: Boundaries
    spot: Array
    carry: Callable[[Array], tuple[Array, Array]]  # the forward and the discount factor
    today: Real = 0.0

    @property
    def periods(self) -> int:
        return 1 + np.size(self.terms.dates) * (self.terms.dates is not None)


def solve(problem: Problem, size: int, coarsening: Array) -> Callable[[Real, Real], Array]:
    """Return today's value near the spot and today's variance, as a function of the two.

    The contract is taken as a knock-out. See `lay_out` for the other arguments.
    """
    dynamics, terms, spot, carry, today = problem
    maturity = jnp.asarray(terms.maturity, float)
    last_forward, last_discount = carry(maturity)
    mesh = lay_out(dynamics, terms, spot, jnp.log(last_forward / spot), size, coarsening)
    law, prices = dynamics.coefficients(), mesh.price.nodes
    operators = Operators.on(mesh, law)
    is_american = terms.can_exercise and terms.dates is None

    dates = jnp.zeros(0) if terms.dates is None else jnp.clip(terms.dates, today, maturity)
    edges = jnp.hstack([today, dates, maturity])[::-1]
    shares = step_shares(steps_per_period(problem.periods) << size, coarsening)
    times = edges[:-1, None] + jnp.diff(edges)[:, None] * shares[None]
    forward, discount = carry(times)
    rebate = terms.rebate * jnp.where(terms.rebate_at_hit > 0, discount, last_discount)

    # Far from the spot the price is as good as certain, and the value is that of its forward.
    far = prices[jnp.stack([0, mesh.price.last])][None, None]
    ends = last_discount * terms.payoff(far * (last_forward / forward)[..., None])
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
        is_damped=np.broadcast_to(np.arange(lengths.shape[1]) < _DAMPED_STEPS, lengths.shape),
        ends=ends[:, 1:],
    )

    @jax.checkpoint
    def take_step(state: PyTree, inputs: tuple[Step, Array]) -> tuple[PyTree, None]:
        step, discount = inputs
        is_real = step.length > 0
        step = step._replace(length=jnp.where(is_real, step.length, 1.0))
        exercise = discount * terms.payoff(prices) if is_american else None
        return lax.cond(
            is_real, operators.step_back, lambda *x: x[:2], *state, step, exercise
        ), None

    def take_period(value: Array, inputs: PyTree) -> tuple[Array, None]:
        steps, discount, rebate, is_date = inputs
        if terms.dates is not None:
            value = jnp.where(is_date, _at_a_date(value, terms, mesh, discount[0], rebate), value)
        state = value, jnp.zeros_like(value) if is_american else None
        return lax.scan(take_step, state, (steps, discount[1:]))[0][0], None

    value = last_discount * smoothed(terms.payoff, prices, terms.kink)
    value = jnp.where(mesh.price.is_inner, value, jnp.where(mesh.price.index == 0, *ends[0, 0]))
    value = jnp.broadcast_to(value[:, None], (len(prices), len(mesh.variance.nodes)))
    # A date that is repeated, as padding is, counts once.
    is_date = (np.arange(problem.periods) > 0) & (lengths[:, 0] > 0)
    period = jax.checkpoint(take_period) if problem.periods > _FEW_PERIODS else take_period
    value = lax.scan(period, value, (steps, discount, rebate[:, 0], is_date))[0]

    row, by_price = nearest_six(prices, spot, mesh.price.last + 1)
    column, by_variance = nearest_six(mesh.variance.nodes, dynamics.v0, mesh.variance.last + 1)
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
