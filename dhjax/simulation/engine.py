"""The one path engine: any model that offers a simulation step runs through it."""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.market.curves import Market, require_single_market, screened_carry
from dhjax.models.capabilities import Model, SimulationStep, require_model, screened_dynamics
from dhjax.numerics.counts import whole
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.noise import KEEP_DRAWS, require_key
from dhjax.numerics.ranges import NON_NEGATIVE
from dhjax.simulation.grid import Grid, plan_grid

CHUNK = 4096


class Paths(NamedTuple):
    """Values at the requested times, which are the last axis. The integral runs from today."""

    spot: Array
    variance: Array
    integrated_variance: Array


class Batch(NamedTuple):
    """How many paths to run, and how many at a time."""

    paths: int
    sides: int  # 2 for antithetic pairs
    width: int  # of one side of a chunk
    chunks: int

    @classmethod
    def of(cls, paths: int, antithetic: bool, chunk: int) -> Self:
        paths, sides = whole("paths", paths), 2 if antithetic else 1
        chunks = -(-paths // whole("chunk", chunk))
        return cls(paths, sides, 2 * -(-paths // (2 * sides * chunks)), chunks)


class Plan(NamedTuple):
    """All that the paths depend on, and all that is differentiated through them."""

    dynamics: Any
    steps: Any  # the model's coefficients, a row a block
    forward: Array


def simulate(
    model: Model,
    market: Market,
    times: ArrayLike,
    *,
    paths: int,
    key: Array,
    step: float | None = None,
    steps: int | None = None,
    antithetic: bool = True,
    chunk: int = CHUNK,
) -> Paths:
    """Return `spot`, `variance` and `integrated_variance`, each of shape `(paths, len(times))`.

    Between the times, steps are at most `step` years: by default 1/64, with at least 32 in all.
    Traced times need `steps` instead, the count in each interval. With `antithetic`, rows `2i` and
    `2i + 1` mirror each other. Paths run `chunk` at a time; another `chunk` gives other paths.

    >>> import jax
    >>> model = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
    >>> dh.simulate(model, dh.Market(spot=100), [0.5, 1], paths=8, key=jax.random.key(0)).spot.shape
    (8, 2)
    """
    require_model(model)
    require_single_market(market)
    grid, batch = plan_grid(times, step, steps), Batch.of(paths, antithetic, chunk)
    return _simulate.plain(model, market, grid, require_key(key), batch=batch)


def prepare(model: Model, market: Market, grid: Grid) -> tuple[Plan, Array, Array]:
    """Return the plan, harmless if the input is invalid; the last discount factor; and validity."""
    dynamics, valid = screened_dynamics(model, SimulationStep)
    times, timely = NON_NEGATIVE.screen(grid.times)
    timely = jnp.all(timely) & jnp.all(jnp.diff(times) >= 0)
    grid = grid._replace(times=jnp.where(timely, times, 1.0))
    forward, discount, market_valid = screened_carry(market, grid.times)
    plan = Plan(dynamics, dynamics.path_steps(*grid.steps()), forward)
    return plan, discount[-1], valid & timely & market_valid[0]


def run_chunk(plan: Plan, last_block: Any, key: Array, batch: Batch) -> Paths:
    """Return one chunk's values, each of shape `(len(times), sides, width)`."""
    dynamics, (blocks, per_block) = plan.dynamics, jax.tree.leaves(plan.steps)[0].shape[:2]
    keys = jax.random.split(key, (blocks, per_block + 1))

    # A gradient keeps each step's state and draws, and computes the rest again.
    @functools.partial(jax.checkpoint, prevent_cse=False, policy=KEEP_DRAWS)
    def step(state: Any, inputs: tuple[Any, Array]) -> tuple[Any, None]:
        return dynamics.path_step(state, *inputs), None

    def block(state: Any, inputs: tuple[Any, Array]) -> tuple[Any, Any]:
        steps, keys = inputs
        state, _ = lax.scan(step, state, (steps, keys[1:]))
        return dynamics.path_point(state, keys[0])

    start = dynamics.path_start((batch.sides, batch.width))
    _, points = lax.scan(block, start, (plan.steps, keys))
    if blocks > len(last_block):
        points = jax.tree.map(lambda x: x[last_block], points)
    log_return, variance, integrated = points
    return Paths(plan.forward[:, None, None] * jnp.exp(log_return), variance, integrated)


@Compiled
def _simulate(model: Model, market: Market, grid: Grid, key: Array, *, batch: Batch) -> Paths:
    plan, _, valid = prepare(model, market, grid)

    def rows(key: Array) -> Paths:
        return jax.tree.map(jnp.transpose, run_chunk(plan, grid.last_block, key, batch))

    def joined(chunks: Array) -> Array:
        return jnp.where(valid, chunks.reshape(-1, len(grid.times))[: batch.paths], jnp.nan)

    return jax.tree.map(joined, lax.map(jax.checkpoint(rows), jax.random.split(key, batch.chunks)))
