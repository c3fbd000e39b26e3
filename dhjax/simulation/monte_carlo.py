"""The price of any payoff, a chunk of paths at a time, with its error and its gradient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.market.curves import Market
from dhjax.models.capabilities import Model, Unsupported
from dhjax.numerics.derivatives import with_nan_derivatives
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.noise import require_key
from dhjax.simulation.engine import (
    CHUNK,
    Batch,
    Paths,
    Plan,
    lay_out,
    prepare,
    report_flooring,
    run_chunk,
)
from dhjax.simulation.grid import Grid

Payoff = Callable[..., ArrayLike]


class Estimate(NamedTuple):
    """A value and its standard error, which is 0 for an exact result and has no derivative."""

    value: Array
    standard_error: Array


def monte_carlo(
    model: Model,
    market: Market,
    payoff: Payoff,
    times: ArrayLike,
    *,
    paths: int,
    key: Array,
    args: tuple[Any, ...] = (),
    control: Payoff | None = None,
    step: float | None = None,
    steps: int | None = None,
    antithetic: bool = True,
    chunk: int = CHUNK,
) -> Estimate:
    """Return the value today of `payoff(path, *args)`, paid at the last of the `times`.

    `path` is one row of what `simulate` gives for the same keywords, and the payoff a number or an
    array. Each new function compiles, so put numbers that change in `args`. `control(path, *args)`
    must have a mean of zero; the multiple of it that best cuts the error is subtracted.
    Derivatives are pathwise: a jump in the payoff biases the first, and a kink the second. Far
    outside Feller's condition, those in the model's parameters have rare, very large errors.

    >>> import jax, jax.numpy as jnp
    >>> model = dh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
    >>> asian = lambda path: jnp.maximum(path.spot.mean() - 100, 0)
    >>> value, error = dh.monte_carlo(
    ...     model, dh.Market(spot=100), asian, [0.5, 1], paths=20_000, key=jax.random.key(0)
    ... )
    >>> round(float(value)), round(float(error), 2)
    (4, 0.02)
    """
    batch = require_samples(Batch.of(paths, antithetic, chunk))
    grid, batch = lay_out(model, market, times, step, steps, batch)
    if getattr(model, "has_random_rate", False):
        name = type(model).__name__
        raise Unsupported(
            f"{name} has a random rate, so no curve can discount a payoff: use simulate"
        )
    if not callable(payoff):
        raise TypeError(f"payoff must be a function of a path, got {type(payoff).__name__}")
    if not isinstance(args, tuple):
        raise TypeError(f"args must be a tuple, such as (strike,), got {type(args).__name__}")
    settings = {"payoff": payoff, "control": control, "batch": batch}
    estimate, floored = _estimate.plain(model, market, grid, require_key(key), args, **settings)
    report_flooring(floored)
    return estimate


@Compiled
def _estimate(
    model: Model,
    market: Market,
    grid: Grid,
    key: Array,
    args: tuple[Any, ...],
    *,
    payoff: Payoff,
    control: Payoff | None,
    batch: Batch,
) -> tuple[Estimate, Array | None]:
    plan, discount, valid = prepare(model, market, grid, batch)

    def outcomes(path: Paths) -> Array:
        found = [jnp.asarray(x(path, *args), float) for x in (payoff, control) if x is not None]
        return jnp.stack(jnp.broadcast_arrays(*found))

    (value, error), floored = average(plan, grid, outcomes, key, batch)
    value, error = (jnp.where(valid, discount * x, jnp.nan) for x in (value, error))
    value = with_nan_derivatives(value, valid, (model, market))
    return Estimate(value, lax.stop_gradient(error)), floored


def require_samples(batch: Batch) -> Batch:
    if batch.paths < 3 * batch.sides:
        raise ValueError(f"paths must be at least {3 * batch.sides} for a standard error")
    return batch


def average(
    plan: Plan, grid: Grid, outcomes: Callable[[Paths], Array], key: Array, batch: Batch
) -> tuple[Estimate, Array | None]:
    """Return the mean of `outcomes(path)[0]`, with any `outcomes(path)[1]` as control variate.

    The second result is the share of paths that were floored.
    """
    # An antithetic pair is one sample.
    samples = -(-batch.paths // batch.sides)
    counts = jnp.clip(samples - batch.width * jnp.arange(batch.chunks), 0, batch.width)

    def chunk(inputs: tuple[Array, Array]) -> Any:
        key, count = inputs
        paths, score, floored = run_chunk(plan, grid.last_block, key, batch)
        values = jax.vmap(jax.vmap(outcomes, -1, -1), 1)(paths)
        values = (values if score is None else _with_likelihood(values, score)).mean(axis=0)
        used = jnp.broadcast_to(jnp.arange(batch.width) < count, values.shape)
        mean = jnp.where(used, values, 0.0).sum(axis=-1) / jnp.maximum(count, 1).astype(float)
        deviations = lax.stop_gradient(jnp.where(used, values - mean[..., None], 0.0))
        return mean, (deviations[:, None] * deviations[None]).sum(axis=-1), floored

    keys = jax.random.split(key, batch.chunks)
    means, products, floored = lax.map(jax.checkpoint(chunk), (keys, counts))
    return Estimate(*_pooled(counts.astype(float), means, products)), jax.tree.map(
        jnp.mean, floored
    )


def _with_likelihood(values: Array, score: Array) -> Array:
    """Leave the values as they are, but give them the slopes of their paths' likelihood."""
    change = jnp.expm1(score - lax.stop_gradient(score))
    change = jnp.expand_dims(change, range(1, values.ndim - 1))
    return values + change * (values - lax.stop_gradient(values.mean(axis=(0, -1), keepdims=True)))


def _pooled(counts: Array, means: Array, products: Array) -> tuple[Array, Array]:
    """Join the chunks' means and centred products, and regress the payoff on any control."""
    total, kinds = counts.sum(), means.shape[1]
    mean = jnp.tensordot(counts, means, 1) / total
    gaps = lax.stop_gradient(means - mean[None])
    products = products.sum(axis=0) + jnp.tensordot(counts, gaps[:, :, None] * gaps[:, None], 1)
    value, scatter = mean[0], products[0, 0]
    if kinds == 2:
        slope = products[0, 1] / jnp.where(products[1, 1] > 0, products[1, 1], jnp.inf)
        value, scatter = value - slope * mean[1], scatter - slope * products[0, 1]
    return value, jnp.sqrt(jnp.maximum(scatter, 0.0) / (total * (total - kinds)))
