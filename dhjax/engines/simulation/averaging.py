"""The mean over paths, a chunk at a time, with any control variate and a standard error."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.engines.estimate import Estimate
from dhjax.engines.simulation.checks import Checks
from dhjax.engines.simulation.engine import (
    PathPlan,
    Paths,
    for_stream,
    run_stream,
)
from dhjax.engines.simulation.grid import TimeGrid
from dhjax.engines.simulation.streams import FEWEST_SCRAMBLINGS, MOST_SCRAMBLINGS, PathBatch
from dhjax.models.base import Model
from dhjax.models.offers import innermost
from dhjax.numerics.types import ArrayPair, Real


def require_samples(batch: PathBatch) -> PathBatch:
    least = (2 * FEWEST_SCRAMBLINGS if batch.span else 3) * batch.sides
    if batch.paths < least:
        raise ValueError(f"paths must be at least {least} for a standard error")
    return batch


def with_sizes_as_data(
    batch: PathBatch, model: Model, draws: Real | None = None
) -> tuple[PathBatch, np.ndarray | None]:
    """Return a batch that serves many counts of paths, and the `sizes` of this one, if it can."""
    # A loop whose count is data has no reverse derivative, so a traced call fixes its count.
    if batch.differentiable or draws is not None:
        return batch, None
    return batch.for_any_paths(innermost(model).draws_path_by_path), batch.sizes()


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
