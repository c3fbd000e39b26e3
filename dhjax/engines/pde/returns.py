"""The mean of a weighted sum of squared log returns under a leverage, back from the last fixing.

Between two fixings, with `y` the log price at the earlier one, the mean of what is to come is
`a + y b + w y^2` for that period's weight `w`. Both `a` and `b` solve the pricing equation.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.boundaries import Boundaries
from dhjax.engines.pde.backward import interpolant
from dhjax.engines.pde.leverage import at_nodes
from dhjax.engines.pde.mesh import Cells, lay_out, levered_times
from dhjax.engines.pde.splitting import SAVE_FOR_GRADIENTS, GridState, Operators, Step, step_back
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.types import PyTree, Real

# Variance goes on accruing however far the price has gone, so the grid must reach further.
WIDENING = 2.5
# Times put between the fixings are so far into a step. No fixing falls on one.
_OFFSET = (np.sqrt(5) - 1) / 2


class Returns(NamedTuple):
    """Each return ends at one of `times`, and the first starts `today`, which a bump may move."""

    times: Array
    weights: Array
    last_fixing: Real = 0.0  # the price that the first starts from; 0 for the spot
    today: Real = 0.0


def squared_returns(
    dynamics: Dynamics,
    returns: Returns,
    spot: Array,
    forward: Callable[[Array], Array],
    size: int,
    coarsening: Array,
    reads_vega: bool = False,
) -> Callable[[Real, Real], Array]:
    """Return the mean near the spot and today's variance, as `backward.solve` returns a value."""
    fixings, weights, last_fixing, today = returns
    terms, drift = Boundaries(fixings[-1], jnp.log), jnp.log(forward(fixings[-1]) / spot)
    mesh = lay_out(dynamics, terms, spot, drift, size, coarsening, reads_vega, WIDENING)
    law, origin = dynamics.coefficients(), lax.stop_gradient(spot)
    operators, x = Operators.on(mesh, law), jnp.log(mesh.price.nodes / origin)[:, None]

    # Level 0 steps from each fixing to the next, and stops at more times in case they are few.
    more, count = Cells.of(dynamics).steps, 1 << size
    between = lax.stop_gradient(fixings[-1]) * ((np.arange(more) + _OFFSET) / more) ** 2
    ends = jnp.concatenate([fixings, between])
    order = jnp.argsort(lax.stop_gradient(ends))[::-1]
    weights, is_fixing = jnp.pad(weights, (0, more))[order], order < len(fixings)
    shares = jnp.minimum(np.arange(count + 1.0) * coarsening / count, 1.0)
    times = levered_times(jnp.append(ends[order], today), shares)
    starts, lengths = times[:, 1:] - today, -jnp.diff(times)
    safe = jnp.where(lengths > 0, lengths, 1.0)
    growth, inflow = -jnp.diff(jnp.log(forward(times))) / safe, law.mean_inflow(starts, safe)

    @functools.partial(jax.checkpoint, prevent_cse=False, policy=SAVE_FOR_GRADIENTS)
    def take_step(both: Array, step: Step) -> tuple[Array, None]:
        def back(value: Array) -> Array:
            # A price that reaches an end stays there.
            own = step._replace(ends=value[jnp.stack([0, mesh.price.last]), 0])
            return step_back(operators, GridState(value, None), own).value

        return lax.cond(step.length > 0, jax.vmap(back), lambda x: x, both), None

    def take_steps(both: Array, starts: Array, lengths: Array, *drifts: Array) -> Array:
        leverage, (growth, inflow) = at_nodes(dynamics, *mesh.price, starts, lengths), drifts
        is_damped, unset = jnp.zeros(count, bool), jnp.zeros((count, 2))
        steps = Step(lengths, growth, inflow, is_damped, unset, leverage=leverage)
        return lax.scan(take_step, both, steps)[0]

    @jax.checkpoint
    def take_period(state: tuple[Array, Array], inputs: PyTree) -> tuple[PyTree, None]:
        (both, later), (weight, is_fixing, *steps) = state, inputs
        a, b = both[0] + x * both[1] + (later + weight) * x * x, -2 * weight * x
        both = jnp.where(is_fixing, jnp.stack(jnp.broadcast_arrays(a, b)), both)
        both = lax.cond(steps[1][0] > 0, take_steps, lambda *x: x[0], both, *steps)
        return (both, jnp.where(is_fixing, weight, later)), None

    state = jnp.zeros((2, len(x), len(mesh.variance.nodes))), jnp.zeros(())
    periods = weights, is_fixing, starts, lengths, growth, inflow
    both, weight = lax.scan(take_period, state, periods)[0]
    a, b = (interpolant(mesh, value, spot, dynamics.v0) for value in both)

    def mean(spot: Real, variance: Real) -> Array:
        y = jnp.log(jnp.where(last_fixing > 0, last_fixing, spot) / origin)
        return a(spot, variance) + y * b(spot, variance) + weight * y * y

    return mean
