"""The leverage `L^2 = local variance / E[V | S]`, with the mean from paths that it drives.

See Guyon and Henry-Labordere, "Being particular about calibration" (2012).
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.calibration.leverage.jumps import diffusive_variance
from dhjax.engines.simulation.grid import plan_grid
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import LONGEST_STEP, Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.local.layout import COLUMNS, HORIZON, LeverageLayout
from dhjax.models.local.leverage import Leverage
from dhjax.models.local.scheme import LeveredScheme, LeveredState, LeveredStep
from dhjax.models.offers import innermost, safe_dynamics
from dhjax.numerics import threefry
from dhjax.numerics.counts import bucket, whole
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.elementary import arcsinh, floored
from dhjax.numerics.noise import SAVE_DRAWS, require_key
from dhjax.numerics.ranges import concrete

PATHS, FEWEST_PATHS = 65_536, 1000
# Steps are even in this root of the time. A gradient keeps the paths once for each block of them.
_STEPS, _CLOCK, _BLOCK = 256, 2.5, 16
# The kernel's width for one path, in the log odds of the price's rank.
_BANDWIDTH = 3.0
# Beyond about so many paths at either end, the mean stays at its last value.
_TAIL_PATHS = 20.0
# Each pass after the first takes out most of the bias that smoothing left.
_PASSES = 3
# The least mean given the spot, as a share of the plain mean.
_LOWEST = 1e-3


def by_particles(model: Model, surface: VolSurface, key: Array, *, paths: int = PATHS) -> Leverage:
    """Return the leverage with which any model with paths and a variance gives the surface."""
    pairs = 2 * -(-whole("paths", paths, FEWEST_PATHS) // 4)
    shares, cells = _step_ends(model, surface)
    return _calibrated.plain(model, surface, shares, require_key(key), pairs=pairs, cells=cells)


def _step_ends(model: Model, surface: VolSurface) -> tuple[np.ndarray, int]:
    """Return where steps end, as shares of the table's life, and how many a path remembers."""
    shares = np.linspace(0, 1, _STEPS + 1)[1:] ** _CLOCK
    longest, memory = innermost(model).resolution()
    # A step's own bias hardly moves the mean, so only a model that asks for short steps gets them.
    if longest is not None and longest >= LONGEST_STEP and memory == 0:
        return shares, 0
    if longest is None or (expiries := concrete(surface.expiries)) is None:
        raise ValueError(
            "the expiries and this model's parameters fix the steps, so cannot be traced"
        )
    life = HORIZON * float(expiries[-1])
    added = _BLOCK * bucket(math.ceil(life / (2 * longest * _BLOCK)), 3)
    shares = np.sort(np.append(shares, np.linspace(0, 1, added + 2)[1:-1]))
    return shares, plan_grid(life * shares, None, 1).steps_within(memory)


class _Cloud(NamedTuple):
    paths: LeveredState
    mean: Array  # of the variance, at each column
    ahead: Array  # the same, carried on to the middle of the next step


@Compiled
def _calibrated(
    model: Model, surface: VolSurface, shares: Array, key: Array, *, pairs: int, cells: int
) -> Leverage:
    process, valid = safe_dynamics(model, Dynamics.scheme)
    layout = LeverageLayout.of(surface)
    targets = diffusive_variance(process.price_jumps, surface, layout).variance
    table, times = layout.filled(targets), jnp.append(0.0, shares * layout.times[-1])
    base = process.scheme(cells, layout.forwards[0]).with_forward(table.forward)
    scheme = LeveredScheme(base, table.mean_square, table.forward)
    # The variance's own mean, where it is known, takes the paths' common noise out of the level.
    is_known = innermost(model).has_steady_mean and process.offers(Dynamics.mean_variance)
    levels = process.as_simulated().mean_variance(times[1:]) if is_known else None

    @functools.partial(jax.checkpoint, prevent_cse=False, policy=SAVE_DRAWS)
    def advance(
        cloud: _Cloud, row: tuple[LeveredStep, Array, Array | None]
    ) -> tuple[_Cloud, Array]:
        (step, key, level), so_far = row, layout.filled(targets / cloud.ahead[None])
        paths = LeveredScheme(base, so_far.mean_square, table.forward).path_step(
            cloud.paths, step, key
        )
        variance = floored(paths.reading.variance).ravel()
        plain = variance.mean() + 1e-12
        ratios = _conditional_mean(layout, paths.log_return.ravel(), variance / plain)
        mean = ratios * (plain if level is None else jnp.maximum(level, 1e-12))
        return _Cloud(paths, mean, mean * jnp.sqrt(jnp.clip(mean / cloud.mean, 0.5, 2.0))), mean

    paths = scheme.path_start((2, pairs), threefry.fold_in(key, 2**31 - 1))
    first = jnp.full(COLUMNS, jnp.maximum(paths.reading.variance[0, 0], _LOWEST * targets[0].min()))
    starts, lengths = (x.reshape(-1, _BLOCK) for x in (times[:-1], jnp.diff(times)))
    keys = threefry.split(key, starts.shape)
    rows = (
        scheme.path_steps(starts, lengths),
        keys,
        jax.tree.map(lambda x: x.reshape(starts.shape), levels),
    )
    block = jax.checkpoint(functools.partial(lax.scan, advance), prevent_cse=False)
    means = lax.scan(block, _Cloud(paths, first, first), rows)[1].reshape(-1, COLUMNS)
    at_middles = jax.vmap(jnp.interp, (None, None, 1), 1)
    means = at_middles(layout.middles, times, jnp.vstack([first, means]))
    return layout.filled(jnp.where(valid, targets / means, jnp.nan))


def _conditional_mean(layout: LeverageLayout, log_returns: Array, values: Array) -> Array:
    """Regress values with a mean of 1 on the price, at each column.

    The kernel is in the price's rank, so it narrows where paths crowd, as they do where the
    variance is near zero.
    """
    u = arcsinh(log_returns / layout.width) / layout.stretch
    place = jnp.clip((u + 1) * ((COLUMNS - 1) / 2), 0, COLUMNS - 1)
    cell = jnp.minimum(place.astype(jnp.int32), COLUMNS - 2)
    share = place - cell.astype(float) + 0 * log_returns
    parts = jnp.stack([1 - share, (1 - share) * values, share, share * values], axis=1)
    sums = jax.ops.segment_sum(parts, cell, COLUMNS)
    counts, totals = (sums[:, :2] + jnp.roll(sums[:, 2:], 1, axis=0)).T

    below = jnp.cumsum(counts) - counts / 2
    odds = jnp.log((below + _TAIL_PATHS) / (len(values) - below + _TAIL_PATHS))
    width = _BANDWIDTH * len(values) ** -0.2 * jnp.cosh(odds / 2) ** 0.4
    kernel = jnp.exp(-0.5 * jnp.minimum(((odds[None] - odds[:, None]) / width[:, None]) ** 2, 100))
    smoothed, mean = kernel @ totals, jnp.ones(COLUMNS)
    for _ in range(_PASSES):
        mean = jnp.maximum(mean * smoothed / (kernel @ (counts * mean)), _LOWEST)
    return mean
