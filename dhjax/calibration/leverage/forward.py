"""The leverage `L^2 = local variance / E[V | S]`, with the mean from the forward equation."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.engines.pde.forward import ForwardGrid, ForwardStep, mean_inflows
from dhjax.engines.pde.mesh import Axis
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.local.layout import COLUMNS, TableLayout
from dhjax.models.local.leverage import Leverage
from dhjax.models.offers import safe_dynamics
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.tridiagonal import implicit_step

_VARIANCE_CELLS = 48
# A step is taken with the last step's mean, and again with the mean over that trial.
_PASSES = 2
# The share of a step over which the mean is smoothed.
_BLUR = 0.5
# With less probability than this further out, the mean is held at its last value.
_TAIL = 1e-6
# Bounds on the mean given the spot, as multiples of the plain mean.
_LOWEST, _HIGHEST = 1e-3, 1e3


@Compiled
def by_forward_equation(model: Model, surface: VolSurface) -> Leverage:
    process, valid = safe_dynamics(model, Dynamics.coefficients)
    layout = TableLayout.of(surface)
    prices = Axis(jnp.exp(layout.nodes), jnp.int32(COLUMNS - 1))
    grid = ForwardGrid.of(process, prices, surface.expiries[-1], _VARIANCE_CELLS)
    targets, lengths = surface.local_variance(*layout.across()), jnp.diff(layout.times)
    inflows = mean_inflows(process, layout.times)
    State = tuple[Array, Array]  # the probabilities, and the mean variance at each price

    def advance(state: State, target: Array, length: Array, inflow: Array) -> State:
        masses, before = state[0], grid.moments(state[0])
        spreading = grid.operators.price_noise.each(lambda x: x[:, 0] * target)
        blur = implicit_step(spreading, _BLUR * length)

        def smoothed(means: Array) -> Array:
            """Remove ripples finer than a step's move, which would grow, and keep the bends."""
            once = blur(jnp.log(means))
            return jnp.exp(2 * once - blur(once))

        def trial(found: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
            mean = found[2]
            after = grid.advance(masses, ForwardStep(length, inflow, target / mean))
            both = map(jnp.add, before, grid.moments(after))
            return (after, mean, smoothed(_conditional_mean(prices.nodes, *both))), None

        return lax.scan(trial, (*state, state[1]), length=_PASSES)[0][:2]

    def take(state: State, step: tuple[Array, Array, Array]) -> tuple[State, Array]:
        state = lax.cond(step[1] > 0, advance, lambda *_: state, state, *step)
        return state, step[0] / state[1]

    start = grid.start, jnp.full(COLUMNS, jnp.maximum(process.v0, _LOWEST * targets[0].min()))
    take = jax.checkpoint(take, prevent_cse=False)
    squares = lax.scan(take, start, (targets, lengths, inflows))[1]
    return layout.filled(jnp.where(valid, squares, jnp.nan))


def _conditional_mean(prices: Array, masses: Array, weighted: Array) -> Array:
    total = masses.sum()
    plain, masses, weighted = weighted.sum() / total, masses / total, weighted / total
    # Calls weigh the upper tail by the price.
    below, above = jnp.cumsum(masses), lax.cumsum(masses * prices, reverse=True)
    index, middle = jnp.arange(len(prices)), len(prices) // 2
    low = jnp.max(jnp.where((below < _TAIL) & (index < middle), index + 1, 1))
    high = jnp.min(jnp.where((above < _TAIL) & (index > middle), index - 1, len(prices) - 2))
    means = jnp.where(masses > 0, weighted / jnp.where(masses > 0, masses, 1.0), plain)
    return jnp.clip(means, _LOWEST * plain, _HIGHEST * plain)[jnp.clip(index, low, high)]
