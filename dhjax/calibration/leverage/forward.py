"""The leverage `L^2 = local variance / E[V | S]`, with the mean from the forward equation."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.engines.pde.forward import ForwardGrid, ForwardStep, mean_inflows
from dhjax.engines.pde.mesh import Axis
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.local.layout import COLUMNS, LeverageLayout
from dhjax.models.local.leverage import Leverage
from dhjax.models.offers import safe_dynamics
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.tridiagonal import Bands, implicit_step

_VARIANCE_CELLS = 48
# A step is taken with the last step's mean, and again with the mean over that trial.
_PASSES = 2
# The mean is smoothed over this share of a step's own spread, plus so many squared cells.
_BLUR, _LEAST_BLUR = 0.25, 0.05
# The mean is not trusted where less probability lies further out than this, plus so many times
# the negative probability that the grid leaves there.
_TAIL, _PER_NEGATIVE = 1e-6, 4.0
# Bounds on the mean given the spot, as multiples of the plain mean. A variance that needs more
# leverage than this allows is nearly always zero, and the steps would be unstable.
_LOWEST, _HIGHEST = 0.02, 1e3
_LEAST_MEAN = 1e-12
# The probabilities, and the mean variance at each price.
_State = tuple[Array, Array]


@Compiled
def by_forward_equation(model: Model, surface: VolSurface) -> Leverage:
    process, valid = safe_dynamics(model, Dynamics.coefficients)
    layout = LeverageLayout.of(surface)
    prices = Axis(jnp.exp(layout.nodes), jnp.int32(COLUMNS - 1))
    grid = ForwardGrid.of(process, prices, surface.expiries[-1], _VARIANCE_CELLS)
    targets, lengths = surface.local_variance(*layout.across()), jnp.diff(layout.times)
    inflows = mean_inflows(process, layout.times)
    plains = jnp.maximum(process.mean_variance(layout.middles), _LEAST_MEAN)

    def advance(state: _State, target: Array, length: Array, inflow: Array, plain: Array) -> _State:
        masses = state[0]
        blur = _LEAST_BLUR + _BLUR * length * target[1:] / jnp.diff(layout.nodes) ** 2

        def trial(found: tuple[_State, Array], _: None) -> tuple[tuple[_State, Array], None]:
            mean = found[1]
            after = grid.advance(masses, ForwardStep(length, inflow, target / mean))
            return ((after, mean), _conditional_mean(grid, (masses + after) / 2, plain, blur)), None

        return lax.scan(trial, (state, state[1]), length=_PASSES)[0][0]

    def take(state: _State, step: tuple[Array, Array, Array, Array]) -> tuple[_State, Array]:
        state = lax.cond(step[1] > 0, advance, lambda *_: state, state, *step)
        return state, step[0] / state[1]

    start = grid.start, jnp.full(COLUMNS, plains[0])
    take = jax.checkpoint(take, prevent_cse=False)
    squares = lax.scan(take, start, (targets, lengths, inflows, plains))[1]
    return layout.filled(jnp.where(valid, squares, jnp.nan))


def _conditional_mean(grid: ForwardGrid, masses: Array, plain: Array, blur: Array) -> Array:
    """Return `E[V | S]`, flat where it cannot be trusted. `plain` is `E[V]`.

    Ripples finer than a step's spread would grow, so it is a least-squares fit with a penalty on
    its slope. Fitting again what the first fit leaves takes out the penalty's bias.
    """
    marginal, weighted = grid.moments(masses)
    is_likely = marginal > _TAIL**2
    means = jnp.where(is_likely, weighted / jnp.where(is_likely, marginal, 1.0), plain)
    logs, trust = jnp.log(jnp.clip(means / plain, _LOWEST, _HIGHEST)), _trust(masses)
    below, above = jnp.pad(blur, (1, 0)), jnp.pad(blur, (0, 1))
    solve = implicit_step(Bands(below, 1 - trust - below - above, above), jnp.ones(()))
    first = solve(trust * logs)
    return plain * jnp.exp(first + solve(trust * (logs - first)))


def _trust(masses: Array) -> Array:
    """Return weights that are 1 about the forward, and fall to 0 in each tail."""
    middle = len(masses) // 2
    both = jnp.stack([masses.sum(axis=1), jnp.maximum(-masses, 0.0).sum(axis=1)])
    sides = jnp.stack([both[:, : middle + 1], both[:, middle:][:, ::-1]], axis=1)
    tail, negative = jnp.cumsum(sides, axis=2)
    # A variance with little noise ripples at every price alike, which does no harm.
    excess = jnp.maximum(negative - tail * both[1].sum(), 0.0)
    odds = (jnp.maximum(tail, 0.0) / (_TAIL + _PER_NEGATIVE * excess)) ** 4
    lower, upper = lax.cummin(odds / (1 + odds), axis=1, reverse=True)
    return jnp.concatenate([lower[:-1], jnp.ones(1), upper[-2::-1]])
