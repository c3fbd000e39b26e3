"""The one path engine: any model that offers a simulation step runs through it."""

import functools
import math
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.core.errors import Unsupported
from dhjax.engines.simulation import samplers
from dhjax.engines.simulation.checks import (
    Checks,
    warn_of_horizon,
    warn_of_paths,
    warn_of_steps,
)
from dhjax.engines.simulation.grid import TimeGrid, plan_grid
from dhjax.engines.simulation.streams import PathBatch, require_sampler
from dhjax.market.curves import (
    Market,
    dividends_to_come,
    less_dividends,
    padded_dividends,
    require_no_cash_dividends,
    require_single_market,
    safe_carry,
)
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics, Point, Scheme
from dhjax.models.offers import (
    NO_LEVERAGE,
    innermost,
    require_model,
    require_scalars,
    safe_dynamics,
)
from dhjax.numerics import threefry
from dhjax.numerics.counts import whole
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.noise import SAVE_DRAWS, key_or_default, require_key
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.types import PyTree, Real

# Times the step that a model with a memory asks for.
_TOO_LONG = 4


class Paths(NamedTuple):
    """Simulated values, with the requested times as the last axis. A payoff gets one path's.

    Attributes:
        spot: The price.
        variance: The instantaneous variance, a year.
        integrated_variance: Its integral from today, with the squares of any jumps in the price.

    Examples:
        >>> import jax
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> found = dh.simulate(model, dh.Market(spot=100), [0, 1], paths=8, key=jax.random.key(0))
        >>> round(float(found.spot[0, 0]), 6), round(float(found.variance[0, 0]), 6)
        (100.0, 0.04)
    """

    spot: Array
    variance: Array
    integrated_variance: Array


class PathPlan(NamedTuple):
    """All that the paths depend on, and all that is differentiated through them."""

    scheme: Scheme
    steps: PyTree  # the model's coefficients, a row a block
    forward: Array
    dividends: Array | None = None  # the value at each time of the cash dividends after it
    draws: Array | None = None  # a user's own, of shape (paths, steps, factors)


class Stream(NamedTuple):
    """Some paths, with the log likelihood of any discrete draws."""

    paths: Paths
    score: Array | None
    checks: Checks


def simulate(
    model: Model,
    market: Market,
    times: ArrayLike,
    *,
    paths: int | None = None,
    key: Array | None = None,
    step: float | None = None,
    steps: int | None = None,
    antithetic: bool = True,
    chunk: int | None = None,
    sampler: str = "random",
    draws: ArrayLike | None = None,
) -> Paths:
    """Simulate a model's price and variance under the pricing measure.

    The Heston family takes Andersen's quadratic-exponential steps with the martingale correction,
    matched to the model's own moments. The means of the spot, the variance and its integral are
    exact at any step, and `sigma` may be 0. The correction may not exist if `rho * sigma * step` is
    above 1, and the result is then NaN. Normal draws are made in single precision, which cuts their
    tails at 5.4 deviations. A local model warns if it is run past the last expiry of its surface.

    `key` may come from `jax.random.key` or `jax.random.PRNGKey`, and one that is placed with
    `jax.device_put` takes the simulation to its device. With JAX's default keys, the paths are the
    same in any chunk and on any device, up to rounding. Another number of paths compiles again and
    gives other paths, except that with the default sampler a multiple of 4,096 extends any smaller
    multiple. On a GPU the default chunk shrinks to fit a quarter of the memory, but that limit does
    not see a `vmap` around the call, so give such a call a smaller `chunk`.

    Args:
        model: A model with paths.
        market: The spot, the rates and the dividends.
        times: The years from today at which to report, in order.
        paths: The number of paths. It is required, unless there are `draws`.
        key: A JAX key, such as `jax.random.key(0)`. The same key gives the same paths. With
            `draws` it is needed only for noise that they do not cover.
        step: The longest step, in years. By default it is 1/64, or 1/256 for a model that takes
            Euler's steps, with at least 32 in all and at least 25 in a `DelayGarch`'s delay.
            Under a leverage it is also at most 1/32 of the next time to report, and often 1/256.
        steps: The number of steps in each interval, in place of `step`. Traced times need it.
        antithetic: Whether rows `2i` and `2i + 1` mirror each other.
        chunk: About how many paths run at a time, in multiples of 4,096: by default 4,096 on a CPU,
            and up to a million on a GPU. It sets speed and memory, and does not change the paths.
        sampler: `"random"`, or `"sobol"` for scrambled Sobol points on a Brownian bridge. Their
            rows are not independent, so take a standard error from `monte_carlo`.
        draws: Your own standard normals, of the shape that `draws_shape` gives. Each row makes one
            path, whatever `antithetic` is, and the paths can be differentiated in them.

    Returns:
        `spot`, `variance` and `integrated_variance`, each of shape `(paths, len(times))`.

    Examples:
        >>> import jax
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> found = dh.simulate(model, dh.Market(spot=100), [0, 1], paths=8, key=jax.random.key(0))
        >>> found.spot.shape
        (8, 2)
    """
    batch, key, own = requested(paths, key, antithetic, chunk, sampler, draws)
    grid, batch = lay_out(model, market, times, step, steps, batch)
    warn_of_horizon(model, market, grid)
    found, checks = _simulate.plain(model, padded_dividends(market), grid, key, own, batch=batch)
    warn_of_paths(checks, batch.paths)
    return found


def requested(
    paths: int | None,
    key: Array | None,
    antithetic: bool,
    chunk: int | None,
    sampler: str,
    draws: ArrayLike | None,
) -> tuple[PathBatch, Array | None, Real | None]:
    """Check the keywords that choose the noise. Return the batch, the key and any draws."""
    if draws is None:
        if paths is None:
            raise TypeError("give paths and key, or else draws")
        return PathBatch.of(paths, antithetic, key, chunk, sampler), require_key(key), None
    if require_sampler(sampler) != "random":
        raise ValueError(f"give draws or sampler={sampler!r}, not both")
    own = FINITE.check("draws", draws)
    if len(shape := np.shape(own)) != 3 or not shape[0]:
        wanted = "(paths, steps, factors) that draws_shape gives"
        raise ValueError(f"draws must have the shape {wanted}, got {shape}")
    if paths is not None and whole("paths", paths) != shape[0]:
        raise ValueError(f"paths must be {shape[0]}, the rows of draws, or left out, got {paths}")
    key = None if key is None else require_key(key)
    return PathBatch.of(shape[0], False, key, chunk), key, own


def lay_out(
    model: Model,
    market: Market,
    times: ArrayLike,
    step: float | None,
    steps: int | None,
    batch: PathBatch,
    *,
    stacklevel: int = 3,
) -> tuple[TimeGrid, PathBatch]:
    """Check the inputs, and fix the shape of the program."""
    require_model(model)
    require_scalars(model)
    require_single_market(market)
    needs = innermost(model).resolution()
    grid = plan_grid(times, step, steps, needs.longest_step, innermost(model).steps_to_each_time)
    taken, wanted = grid.longest_step() or 0.0, needs.longest_step or math.inf
    if needs.memory != 0 and taken > _TOO_LONG * wanted:
        message = f"steps of {taken:.3g} years bias this model's paths: it needs about {wanted:.3g}"
        warnings.warn(message, stacklevel=stacklevel)
    warn_of_steps(model, taken, stacklevel)
    return grid, batch._replace(cells=0 if needs.memory == 0 else grid.steps_within(needs.memory))


def prepare(
    model: Model, market: Market, grid: TimeGrid, batch: PathBatch
) -> tuple[PathPlan, Array, Array]:
    """Return the plan, harmless if the input is invalid; the last discount factor; and validity."""
    dynamics, valid = safe_dynamics(model, Dynamics.scheme)
    if dynamics.offers(Dynamics.forward) or innermost(model).has_random_rate:
        require_no_cash_dividends(market, "a model cannot have a forward or a rate of its own")
    if dynamics.offers(Dynamics.squared_leverage):
        require_no_cash_dividends(market, NO_LEVERAGE)
    spot = POSITIVE.sanitise(market.spot)[0]
    scheme = dynamics.scheme(
        batch.cells, less_dividends(spot, dividends_to_come(market, jnp.zeros(())))
    )
    scheme = scheme.with_forward(
        lambda time: less_dividends(safe_carry(market, time)[0], dividends_to_come(market, time))
    )
    times, timely = NON_NEGATIVE.sanitise(grid.times)
    timely = jnp.all(timely) & jnp.all(jnp.diff(times) >= 0)
    times = jnp.where(timely, times, 1.0)
    forward, discount, market_valid = safe_carry(market, times)
    steps = scheme.path_steps(*grid._replace(times=times).steps())
    plan = PathPlan(scheme, steps, forward, dividends_to_come(market, times))
    return plan, discount[-1], valid & timely & market_valid[0]


def shape_of_draws(plan: PathPlan, batch: PathBatch) -> tuple[tuple[int, int, int], bool]:
    """Return the shape of a user's draws, and whether the paths need a key as well."""
    factors = samplers.factors_of(plan.scheme, plan.steps, (batch.sides, batch.width))
    if not (count := factors.in_step + factors.in_point):
        raise Unsupported("this model takes no draws: all its noise comes from a key")
    steps = math.prod(jax.tree.leaves(plan.steps)[0].shape[:2])
    return (batch.paths, steps, count), factors.needs_key


def with_draws(
    plan: PathPlan, draws: Array, key: Array | None, batch: PathBatch
) -> tuple[PathPlan, Array]:
    """Return the plan on a user's draws, made harmless, and whether each row is finite."""
    shape, needs_key = shape_of_draws(plan, batch)
    if draws.shape != shape:
        raise ValueError(
            f"draws must have the shape (paths, steps, factors), which for this model and these "
            f"times is {shape}, got {draws.shape}: see draws_shape"
        )
    if needs_key and key is None:
        raise ValueError(
            "this model has noise that draws do not cover, such as stable noise or a random past: "
            "give a key for it as well"
        )
    finite = jnp.isfinite(draws)
    return plan._replace(draws=jnp.where(finite, draws, 0).astype(float)), finite.all(axis=(1, 2))


def for_stream(plan: PathPlan, key: Array, number: Array, batch: PathBatch) -> PathPlan:
    """Return the plan with any Sobol points or draws of one stream. `key` is that of them all."""
    if batch.span:
        scheme = samplers.on_sobol_points(
            plan.scheme, plan.steps, len(plan.forward), key, number, batch
        )
        return plan._replace(scheme=scheme)
    if plan.draws is None:
        return plan
    rows = jnp.take(plan.draws, number * batch.width + jnp.arange(batch.width), 0, mode="clip")
    scheme, steps = samplers.on_draws(plan.scheme, plan.steps, rows)
    return plan._replace(scheme=scheme, steps=steps)


def run_stream(plan: PathPlan, last_block: np.ndarray, key: Array, batch: PathBatch) -> Stream:
    """Return one stream's values, each of shape `(len(times), sides, width)`."""
    scheme, (blocks, per_block) = plan.scheme, jax.tree.leaves(plan.steps)[0].shape[:2]
    keys = threefry.split(key, (blocks, per_block + 1))

    # A gradient keeps each step's state and draws, and computes the rest again.
    @functools.partial(jax.checkpoint, prevent_cse=False, policy=SAVE_DRAWS)
    def step(state: PyTree, inputs: tuple[PyTree, Array]) -> tuple[PyTree, None]:
        return scheme.path_step(state, *inputs), None

    def block(state: PyTree, inputs: tuple[PyTree, Array]) -> tuple[PyTree, Point]:
        steps, keys = inputs
        state, _ = lax.scan(step, state, (steps, keys[1:]))
        return scheme.path_point(state, keys[0])

    # The split above has taken the first children of the key.
    start = scheme.path_start((batch.sides, batch.width), threefry.fold_in(key, 2**31 - 1))
    end, points = lax.scan(block, start, (plan.steps, keys))
    if blocks > len(last_block):
        points = jax.tree.map(lambda x: x[last_block], points)
    first, variance, integrated = points
    forward = less_dividends(plan.forward, plan.dividends)[:, None, None]
    spot = scheme.spot(first, forward)
    gain = spot[-1] / forward[-1] - 1
    if plan.dividends is not None:
        spot += plan.dividends[:, None, None]
    gains = (gain, gain**2) if scheme.checks_growth else None
    checks = Checks(scheme.floored(end), gains, scheme.levered_jumps(end))
    return Stream(Paths(spot, variance, integrated), scheme.score(end), checks)


@Compiled
def _simulate(
    model: Model,
    market: Market,
    grid: TimeGrid,
    key: Array | None,
    draws: Array | None,
    *,
    batch: PathBatch,
) -> tuple[Paths, Checks]:
    plan, _, valid = prepare(model, market, grid, batch)
    if draws is not None:
        plan, finite = with_draws(plan, draws, key, batch)
        valid &= finite[:, None]
    root, batch = key_or_default(key), batch.within_memory(grid.edges.size, 3 * len(grid.edges))

    def rows(key: Array, number: Array) -> tuple[Paths, Checks]:
        own = for_stream(plan, root, number, batch)
        paths, _, checks = run_stream(own, grid.last_block, key, batch)
        return jax.tree.map(jnp.transpose, (paths, checks))

    def joined(chunks: Array) -> Array:
        return jnp.where(valid, chunks.reshape(-1, len(grid.times))[: batch.paths], jnp.nan)

    chunk = jax.checkpoint(functools.partial(batch.run_chunk, rows, root))
    paths, checks = lax.map(chunk, jnp.arange(-(-batch.streams // batch.together)))
    means = jax.tree.map(lambda x: x.ravel()[: batch.paths].astype(float).mean(), checks)
    return jax.tree.map(joined, paths), means
