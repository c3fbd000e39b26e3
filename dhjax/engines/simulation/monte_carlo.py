"""The price of any payoff, a chunk of paths at a time, with its error and its gradient."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.core.errors import Unsupported
from dhjax.engines.simulation.arguments import Structure
from dhjax.engines.simulation.engine import (
    Checks,
    PathPlan,
    Paths,
    for_stream,
    lay_out,
    prepare,
    requested,
    run_stream,
    warn_of_horizon,
    warn_of_paths,
    with_draws,
)
from dhjax.engines.simulation.grid import TimeGrid
from dhjax.engines.simulation.slopes import with_sound_slopes
from dhjax.engines.simulation.streams import FEWEST_SCRAMBLINGS, MOST_SCRAMBLINGS, PathBatch
from dhjax.market.curves import Market, padded_dividends
from dhjax.models.base import Model
from dhjax.models.offers import innermost
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.noise import key_or_default
from dhjax.numerics.types import ArrayPair, PyTree

Payoff = Callable[..., ArrayLike]


class Estimate(NamedTuple):
    """A value and its error. It unpacks as a pair.

    Attributes:
        value: The estimate.
        standard_error: Its standard error, or a grid's estimate of its error, in the same unit. It
            is 0 for an exact result, and has no derivative.

    Examples:
        >>> value, error = dh.Estimate(value=7.25, standard_error=0.125)
        >>> value - 2 * error, value + 2 * error  # about 95% confidence
        (7.0, 7.5)
    """

    value: Array
    standard_error: Array


def monte_carlo(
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
) -> Estimate:
    """Return the value today of any payoff, paid at the last of the `times`.

    JAX's derivatives are pathwise. They have no standard error, a jump in the payoff biases the
    first, and a kink the second: `monte_carlo_greeks` has none of these faults. Slopes in the spot
    and the rates have no others, but those in the model do.

    - Where Feller's condition fails, a few paths hold most of a pathwise slope. So for the Heston
      family, slopes in the model are then the differences of `monte_carlo_greeks`, and second ones
      are mostly noise. The program holds both methods, so it takes longer to compile, and under
      `vmap` over models it runs both.
    - A model with jumps in its price stays pathwise, with the slope of each path's likelihood
      added. That in the intensity is right unless the intensity is 0; take the others from
      `monte_carlo_greeks`. The paths of `simulate` have no slope in the intensity.
    - If the variance touches zero and the slope is still pathwise, as under `TwoAssets`, under your
      own model or in your own `draws`, it has rare and very large errors, more so with many steps.
    - At a `rho` of -1 or 1 the slope in it is wrong, since the price's own noise vanishes there.
    - The switch between the two forms of Heston's step is a jump in the parameters. The forms share
      two moments, so its bias is small.

    Under Sobol points, the key scrambles the points, so the value gains no bias and a new key
    compiles nothing. It needs at least 64 paths, and a power of two serves best. Some noise stays
    pseudo-random, and the value and its error are still valid: stable noise, a `DelayGarch`'s
    random past, all that your own `step` draws, and the paths that teach a rule of exercise.

    From plain Python on a CPU, one program serves every multiple of 4,096 pseudo-random paths. For
    the Heston and Bates models, `DelayGarch`, `GarchDiffusion`, `GeometricBrownian`,
    `MeanRevertingAsset` and `TwoAssets`, it also serves any number from 30,000 up.

    Args:
        model: A model with paths.
        market: The spot, the rates and the dividends.
        payoff: `payoff(path, *args)` gives a number or an array, in `jax.numpy`. `path` is one row
            of what `simulate` gives for the same keywords. Each new function compiles.
        times: The years from today at which the payoff sees the path, in order.
        paths: The number of paths. It is required, unless there are `draws`.
        key: A JAX key, such as `jax.random.key(0)`. With `draws` it is needed only for noise that
            they do not cover.
        args: A tuple of any pytrees, passed as they are. Put numbers that change here: new numbers
            do not compile, where new flags, text or functions do.
        control: A control variate, `control(path, *args)`, with a mean of zero. The multiple of it
            that best cuts the error is subtracted.
        step: The longest step, in years. The default is the model's; see `simulate`.
        steps: The number of steps in each interval, in place of `step`. Traced times need it.
        antithetic: Whether paths come in pairs with opposite noise. A pair is one sample of the
            standard error.
        chunk: About how many paths run at a time. It changes only speed and memory.
        sampler: `"random"`, or `"sobol"` for scrambled Sobol points on a Brownian bridge, which
            usually have a smaller error. That error comes from 16 to 32 independent scramblings.
        draws: Your own standard normals, of the shape that `draws_shape` gives. Each row makes one
            path, whatever `antithetic` is, and the error takes the rows as independent.

    Returns:
        The discounted mean and its standard error, each of the payoff's shape.

    Raises:
        Unsupported: If the model has no paths, or a random rate.

    Examples:
        >>> import jax, jax.numpy as jnp
        >>> model = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
        >>> asian = lambda path: jnp.maximum(path.spot.mean() - 100, 0)
        >>> value, error = dh.monte_carlo(
        ...     model, dh.Market(spot=100), asian, [0.5, 1], paths=20_000, key=jax.random.key(0)
        ... )
        >>> round(float(value)), round(float(error), 2)
        (4, 0.02)
    """
    batch, key, own = requested(paths, key, antithetic, chunk, sampler, draws)
    grid, batch = lay_out(model, market, times, step, steps, require_samples(batch))
    require_payoff(model, payoff, args)
    warn_of_horizon(model, market, grid)
    paths, sizes = batch.paths, None
    # A loop whose count is data has no reverse derivative, so a traced call fixes its count.
    if not batch.differentiable and own is None:
        can_widen = innermost(model).draws_path_by_path
        sizes, batch = batch.sizes(), batch.for_any_paths(can_widen)
    structure, numbers = Structure.of(args)
    inputs = model, padded_dividends(market), grid, key, own, numbers, sizes
    estimate, checks = _estimate.plain(
        *inputs, payoff=payoff, control=control, structure=structure, batch=batch
    )
    warn_of_paths(checks, paths)
    return estimate


@Compiled
def _estimate(
    model: Model,
    market: Market,
    grid: TimeGrid,
    key: Array | None,
    draws: Array | None,
    numbers: list[Array],
    sizes: Array | None,
    *,
    payoff: Payoff,
    control: Payoff | None,
    structure: Structure,
    batch: PathBatch,
) -> tuple[Estimate, Checks]:
    outcomes = outcomes_of(payoff, control, structure.joined(numbers))

    def run(model: Model, market: Market, grid: TimeGrid) -> tuple[Array, PyTree]:
        plan, discount, valid = prepare(model, market, grid, batch)
        if draws is not None:
            plan, finite = with_draws(plan, draws, key, batch)
            valid &= finite.all()
        (value, error), checks = average(plan, grid, outcomes, key_or_default(key), batch, sizes)
        return discount * value, (discount * error, valid.astype(float), checks)

    value, (error, valid, checks) = with_sound_slopes(run, model, market, grid, batch=batch)
    value, error = (jnp.where(valid > 0, x, jnp.nan) for x in (value, error))
    value = with_nan_derivatives(value, valid > 0, (model, market, draws))
    return Estimate(value, lax.stop_gradient(error)), checks


def outcomes_of(payoff: Payoff, control: Payoff | None, args: PyTree) -> Callable[[Paths], Array]:
    """Return a function that stacks one path's payoff and any control."""

    def outcomes(path: Paths) -> Array:
        found = [jnp.asarray(x(path, *args), float) for x in (payoff, control) if x is not None]
        return jnp.stack(jnp.broadcast_arrays(*found))

    return outcomes


def require_payoff(model: Model, payoff: Payoff, args: tuple[PyTree, ...]) -> None:
    if innermost(model).has_random_rate:
        reason = "has a random rate, so no curve can discount a payoff: use simulate"
        raise Unsupported(f"{type(model).__name__} {reason}")
    if not callable(payoff):
        raise TypeError(f"payoff must be a function of a path, got {type(payoff).__name__}")
    if not isinstance(args, tuple):
        raise TypeError(f"args must be a tuple, such as (strike,), got {type(args).__name__}")


def require_samples(batch: PathBatch) -> PathBatch:
    least = (2 * FEWEST_SCRAMBLINGS if batch.span else 3) * batch.sides
    if batch.paths < least:
        raise ValueError(f"paths must be at least {least} for a standard error")
    return batch


class _Sums(NamedTuple):
    """Sums over samples. The payoff and any control lie along each leading axis."""

    samples: Array
    total: Array
    products: Array  # of the deviations from the mean
    checks: Checks
    groups: ArrayPair | None  # the total and the samples of each scrambling, on a last axis


def average(
    plan: PathPlan,
    grid: TimeGrid,
    outcomes: Callable[[Paths], Array],
    key: Array,
    batch: PathBatch,
    sizes: Array | None = None,
) -> tuple[Estimate, Checks]:
    """Return the mean of `outcomes(path)[0]`, with any `outcomes(path)[1]` as control variate.

    The second result holds the means of the paths' `Checks`. A batch `for_any_paths` needs the
    `sizes` of the real one.
    """
    if batch.memory is not None:
        each = jax.eval_shape(outcomes, Paths(*[plan.forward] * 3)).size
        batch = batch.within_memory(grid.edges.size, 3 * len(grid.edges) + each)
    sample = functools.partial(stream_samples, plan, grid, outcomes, key, batch)
    return mean_of(sample, key, batch, sizes)


def stream_samples(
    plan: PathPlan,
    grid: TimeGrid,
    outcomes: Callable[[Paths], Array],
    key: Array,
    batch: PathBatch,
    own_key: Array,
    number: Array,
) -> tuple[Array, Checks]:
    """Return the outcomes of one stream, with its samples on a last axis."""
    own = for_stream(plan, key, number, batch)
    paths, score, checks = run_stream(own, grid.last_block, own_key, batch)
    values = jax.vmap(jax.vmap(outcomes, -1, -1), 1)(paths)
    return (values if score is None else _with_likelihood(values, score)).mean(axis=0), checks


def mean_of(
    sample: Callable[[Array, Array], tuple[Array, Checks]],
    key: Array,
    batch: PathBatch,
    sizes: Array | None,
) -> tuple[Estimate, Checks]:
    """Do what `average` does, for a function from a stream's key and number to its samples."""
    samples, width, streams = batch.sizes().tolist() if sizes is None else sizes

    def stream(own_key: Array, number: Array) -> _Sums:
        values, checks = sample(own_key, number)
        count = jnp.clip(samples - width * number, 0, width)

        def used(x: Array) -> Array:
            return jnp.where(jnp.broadcast_to(jnp.arange(batch.width) < count, x.shape), x, 0.0)

        total = used(values).sum(axis=-1)
        mean = total / jnp.maximum(count, 1).astype(float)
        deviations = lax.stop_gradient(used(values - mean[..., None]))
        products = (deviations[:, None] * deviations[None]).sum(axis=-1)
        checks = jax.tree.map(lambda x: used(x.astype(float)).sum() / batch.sides, checks)
        groups = None
        if batch.span:
            group = jax.nn.one_hot(number // batch.span, MOST_SCRAMBLINGS, dtype=float)
            groups = jnp.tensordot(lax.stop_gradient(total), group, 0), count.astype(float) * group
        return _Sums(count.astype(float), total, products, checks, groups)

    # The checkpoint also keeps its trace, so that finding the shapes costs no second one.
    chunk = jax.checkpoint(functools.partial(batch.run_chunk, stream, key))

    def add_chunk(number: Array, sums: _Sums) -> _Sums:
        parts = chunk(jnp.asarray(number, int))
        return _pooled(jax.tree.map(lambda x, y: jnp.concatenate([x[None], y]), sums, parts))

    shapes = jax.eval_shape(chunk, jnp.zeros((), int))
    empty = jax.tree.map(lambda x: jnp.zeros(x.shape[1:]), shapes)
    sums = lax.fori_loop(0, -(-streams // batch.together), add_chunk, empty)
    return _regressed(sums), jax.tree.map(lambda x: x / sums.samples, sums.checks)


def _with_likelihood(values: Array, score: Array) -> Array:
    """Leave the values as they are, but give them the slopes of their paths' likelihood."""
    change = jnp.expm1(score - lax.stop_gradient(score))
    change = jnp.expand_dims(change, range(1, values.ndim - 1))
    return values + change * (values - lax.stop_gradient(values.mean(axis=(0, -1), keepdims=True)))


def _pooled(parts: _Sums) -> _Sums:
    """Join sums that are stacked on a first axis."""
    sums = jax.tree.map(lambda x: x.sum(axis=0), parts)
    counts = jnp.expand_dims(parts.samples, range(1, parts.total.ndim))
    gaps = lax.stop_gradient(parts.total / jnp.maximum(counts, 1) - sums.total[None] / sums.samples)
    between = ((counts * gaps)[:, :, None] * gaps[:, None]).sum(axis=0)
    return sums._replace(products=sums.products + between)


def error_of_groups(totals: Array, counts: Array) -> Array:
    """Return the standard error of a mean, from independent groups' totals on a last axis."""
    shares = jnp.broadcast_to(counts / counts.sum(), totals.shape)
    gaps = totals - shares * totals.sum(axis=-1, keepdims=True)
    return jnp.sqrt((gaps**2).sum(axis=-1) / (1 - (shares**2).sum(axis=-1))) / counts.sum()


def _regressed(sums: _Sums) -> Estimate:
    """Return the payoff's mean, after regressing it on any control."""
    mean, products, kinds = sums.total / sums.samples, sums.products, len(sums.total)
    value, scatter = mean[0], products[0, 0]
    if kinds == 2:
        slope = products[0, 1] / jnp.where(products[1, 1] > 0, products[1, 1], jnp.inf)
        value, scatter = value - slope * mean[1], scatter - slope * products[0, 1]
    if sums.groups is not None:
        totals, counts = sums.groups
        net = totals[0] - slope[..., None] * totals[1] if kinds == 2 else totals[0]
        return Estimate(value, error_of_groups(net, counts))
    freedom = sums.samples - kinds
    return Estimate(value, jnp.sqrt(jnp.maximum(scatter, 0.0) / (sums.samples * freedom)))
