"""A simulated value and all its slopes, each with a standard error."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.engines.estimate import Estimate
from dhjax.engines.simulation.arguments import Structure
from dhjax.engines.simulation.averaging import (
    mean_of,
    stream_samples,
    with_sizes_as_data,
)
from dhjax.engines.simulation.bumps import longest_after, narrowing, parameter_places, pilot_steps
from dhjax.engines.simulation.checks import Checks, warn_of_paths
from dhjax.engines.simulation.engine import Paths, prepare, requested, with_draws
from dhjax.engines.simulation.grid import TimeGrid
from dhjax.engines.simulation.monte_carlo import Payoff, lay_out_payoff, outcomes_of
from dhjax.engines.simulation.streams import PathBatch
from dhjax.market.curves import Market, padded_dividends
from dhjax.models.base import Model
from dhjax.models.offers import innermost
from dhjax.numerics.differences import of_vector, parabolas, stencil_moves
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.noise import key_or_default
from dhjax.numerics.ranges import Range, is_traced
from dhjax.numerics.types import ArrayPair, PyTree

_BUMP = Range(0.0, 4.0, strict=True)
_MARKET = {"spot": "spot", "rate": "rate", "dividend": "dividend"}
_MARKET |= {"rate.rates": "rate", "dividend.rates": "dividend"}
_RESERVED = "value", "spot", "gamma", "rate", "dividend"


def monte_carlo_greeks(
    model: Model,
    market: Market,
    payoff: Payoff,
    times: ArrayLike,
    *,
    paths: int | None = None,
    key: Array | None = None,
    args: tuple[PyTree, ...] = (),
    control: Payoff | None = None,
    step: float | None = None,
    steps: int | None = None,
    antithetic: bool = True,
    chunk: int | None = None,
    sampler: str = "random",
    draws: ArrayLike | None = None,
    bump: float = 1.0,
) -> dict[str, Estimate]:
    """Return `monte_carlo`'s value and its slopes, each with a standard error.

    The slopes are differences on the same random numbers, at two more simulations each. Unlike
    pathwise ones, they hold for a payoff that jumps, and where Feller's condition fails.

    The spot and the rates are bumped enough to move the price by 5% of its mean absolute deviation.
    A parameter is bumped by 5% of itself. If that moves 1,024 pilot paths by less than 2% of their
    deviation, as for a `theta` of 1e-8, the bump widens to at most 0.03; if by over an eighth, it
    narrows. Near a bound it is lopsided or one-sided, and still of second order. Beyond 50,000
    paths all bumps narrow as `paths ** -0.2`, so that their bias falls as fast as a digital's
    noise. Surfaces, leverages, a curve's times and vectors of over 32 numbers are held.

    Args:
        model: A model with paths.
        market: The spot, the rates and the dividends.
        payoff: `payoff(path, *args)` gives a number or an array, as for `monte_carlo`.
        times: The years from today at which the payoff sees the path, in order.
        paths: The number of paths. It is required, unless there are `draws`.
        key: A JAX key, such as `jax.random.key(0)`.
        args: A tuple of any pytrees, passed to the payoff as they are. No bump moves them.
        control: A control variate with a mean of zero. It serves the value alone, since a bump
            moves its mean.
        step: The longest step, in years. The default is the model's; see `simulate`.
        steps: The number of steps in each interval, in place of `step`. Traced times need it.
        antithetic: Whether paths come in pairs with opposite noise.
        chunk: About how many paths run at a time. It changes only speed and memory.
        sampler: `"random"` or `"sobol"`, as for `monte_carlo`.
        draws: Your own standard normals, as for `monte_carlo`.
        bump: A factor on the width of every difference, at most 4. Wider ones have less noise and
            more bias. The standard errors leave out that bias: halve this to see it.

    Returns:
        An `Estimate` of the payoff's shape for `"value"`; for its slope in `"spot"`, which is
        delta; for `"gamma"`; and for its slopes in `"rate"`, `"dividend"` and each of the model's
        parameters, per unit. Those go by their fields, as `"v0"` or `"jumps.mean"`, with `"model."`
        in front if the name is one of the first five. A curve or a vector adds a last axis.

    Raises:
        Unsupported: If the model has no paths, or a random rate.

    Examples:
        A digital's delta, which `jax.grad` would give as 0. Black's is 0.0198.

        >>> import jax
        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> digital = lambda path: path.spot[-1] > 100
        >>> found = dh.monte_carlo_greeks(
        ...     model, market, digital, [1.0], paths=50_000, key=jax.random.key(0), steps=1
        ... )
        >>> list(found)
        ['value', 'spot', 'gamma', 'rate', 'dividend', 'sigma']
        >>> delta, error = found["spot"]
        >>> round(float(delta), 2), float(error) < 0.001
        (0.02, True)
    """
    batch, key, own = requested(paths, key, antithetic, chunk, sampler, draws)
    grid, batch = lay_out_payoff(model, market, payoff, args, times, step, steps, batch)
    factor = _BUMP.check_one("bump", bump) * narrowing(batch.paths)
    if (memory := innermost(model).resolution().memory) != 0:
        # A bump of a delay lengthens it.
        most = _BUMP.high if is_traced(bump) else max(bump, 1.0)
        batch = batch._replace(cells=grid.steps_within(memory and longest_after(memory, most)))
    paths, (batch, sizes) = batch.paths, with_sizes_as_data(batch, model, own)
    market, (structure, numbers) = padded_dividends(market), Structure.of(args)
    widths = _steps.plain(model, market, grid, factor, cells=batch.cells)
    inputs = model, market, grid, key, own, numbers, sizes, widths
    found, checks = _greeks.plain(
        *inputs, payoff=payoff, control=control, structure=structure, batch=batch
    )
    warn_of_paths(checks, paths)
    return {name: found[name] for name in (*_RESERVED, *_places(model, market))}


def _places(model: Model, market: Market) -> dict[str, int]:
    """Return where each input lies among the leaves of both, the model's first."""
    own = parameter_places(model).items()
    places = {f"model.{name}" if name in _RESERVED else name: place for name, place in own}
    for place, (path, _) in enumerate(jax.tree.leaves_with_path(market)):
        if name := _MARKET.get(jax.tree_util.keystr(path, simple=True, separator=".")):
            places[name] = len(jax.tree.leaves(model)) + place
    return places


@Compiled
def _steps(model: Model, market: Market, grid: TimeGrid, factor: Array, *, cells: int) -> ArrayPair:
    """Return two steps for each number at `_places`. One program serves every payoff."""
    model, market, grid, factor = lax.stop_gradient((model, market, grid, factor))
    places, leaves = _places(model, market), jax.tree.leaves((model, market))
    own = list(parameter_places(model).values())
    (a, b), share = pilot_steps(own, model, market, grid, cells, factor)
    rates = jnp.size(leaves[places["rate"]]) + jnp.size(leaves[places["dividend"]])
    life = jnp.maximum(grid.times[-1], 1e-6)
    up = jnp.append(share * market.spot, jnp.full(rates, share / life))
    up = jnp.where(_BUMP.contains(factor), up, jnp.nan)
    return jnp.concatenate([a, up]), jnp.concatenate([b, -up])


@Compiled
def _greeks(
    model: Model,
    market: Market,
    grid: TimeGrid,
    key: Array | None,
    draws: Array | None,
    numbers: list[Array],
    sizes: Array | None,
    widths: ArrayPair,
    *,
    payoff: Payoff,
    control: Payoff | None,
    structure: Structure,
    batch: PathBatch,
) -> tuple[dict[str, Estimate], Checks]:
    outcomes, root = outcomes_of(payoff, control, structure.joined(numbers)), key_or_default(key)
    places, (leaves, tree) = _places(model, market), jax.tree.flatten((model, market))
    point, joined = of_vector(leaves, list(places.values()))
    counts = [jnp.size(leaves[place]) for place in places.values()]
    starts = dict(zip(places, np.cumsum([0, *counts]).tolist(), strict=False))
    moves = stencil_moves(*widths)
    # A step that is not a number must not reach the other slopes.
    moves = jnp.where(jnp.isnan(moves), 0.0, moves)
    if batch.memory is not None:
        each = jax.eval_shape(outcomes, Paths(*[jnp.asarray(grid.times)] * 3)).size
        batch = batch.within_memory(grid.edges.size, 3 * len(grid.edges) + 2 * len(moves) * each)

    def samples(own_key: Array, number: Array) -> tuple[Array, Checks]:
        def run(move: Array) -> tuple[Array, Checks]:
            moved_model, moved_market = jax.tree.unflatten(tree, joined(point + move))
            plan, discount, valid = prepare(moved_model, moved_market, grid, batch)
            if draws is not None:
                plan, finite = with_draws(plan, draws, key, batch)
                valid &= finite.all()
            values, checks = stream_samples(plan, grid, outcomes, root, batch, own_key, number)
            return jnp.where(valid, discount * values, jnp.nan), checks

        # Each sample has its own differences, so their scatter gives the errors.
        values, checks = lax.map(run, moves)
        slopes, curvatures = parabolas(values[:, 0], *widths)
        rows = jnp.concatenate([values[:1, 0], curvatures[starts["spot"]][None], slopes])
        controls = jnp.zeros((values.shape[1] - 1, *rows.shape)).at[:, 0].set(values[0, 1:])
        return jnp.concatenate([rows[None], controls]), jax.tree.map(lambda x: x[0], checks)

    (means, errors), checks = mean_of(samples, root, batch, sizes)

    def estimate(first: int, shape: tuple[int, ...] = ()) -> Estimate:
        rows = first + np.arange(int(np.prod(shape))).reshape(shape)
        mean, error = (jnp.moveaxis(x, 0, -1)[..., rows] for x in (means, errors))
        return Estimate(mean, lax.stop_gradient(error))

    found = {name: estimate(2 + starts[name], jnp.shape(leaves[i])) for name, i in places.items()}
    return found | {"value": estimate(0), "gamma": estimate(1)}, checks
