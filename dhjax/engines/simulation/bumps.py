"""How far to move each input for a difference on the same random numbers.

A narrow bump is noisy and a wide one biased. A parameter's size is no guide if it lies near zero,
as `theta` may, or far from it, as a price level does. So a few pilot paths, with a key of their
own, show how far a bump moves the price.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.engines.simulation.engine import prepare, run_stream
from dhjax.engines.simulation.grid import TimeGrid
from dhjax.engines.simulation.streams import STREAM, PathBatch
from dhjax.market.curves import Market, without_cash_dividends
from dhjax.models.base import Model
from dhjax.numerics.differences import LONGEST, of_vector
from dhjax.numerics.records import is_held, sanitise
from dhjax.numerics.types import ArrayPair, Real

_PILOT_PATHS, _PILOT_SEED, _ROUNDS = 1024, 2**31 - 5, 2
# A bump is this share of its parameter. The pilot may widen it, but not beyond `_WIDEST`.
_SHARE, _WIDEST = 0.05, 0.03
# The least and the most that a bump should move paths, as shares of their mean absolute deviation.
_LEAST, _MOST = 0.02, 0.125
# The same share for a bump of the market, which moves every path alike.
_MARKET_SHARE = 0.05
# Beyond so many paths bumps narrow, so that their bias falls as fast as the noise.
_USUAL_PATHS = 50_000
# The first pair of steps that stays in range is taken: both ways, lopsided, one way, then halves.
_PAIRS = np.kron(0.5 ** np.arange(20)[:, None], [[1, -1], [1, -0.5], [-1, 0.5], [1, 2], [-1, -2]])


def parameter_places(model: Model) -> dict[str, int]:
    """Return where each parameter lies among the leaves, by a name such as `jumps.mean`.

    A surface, a leverage, a curve's times and a long history are data, and have no bumps.
    """

    places, place = {}, 0
    for path, part in jax.tree.leaves_with_path(model, is_leaf=is_held):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        is_data = is_held(part) or name.endswith(".times") or np.size(part) > LONGEST
        if not is_data and jnp.issubdtype(jnp.result_type(part), jnp.floating):
            places[name] = place
        place += len(jax.tree.leaves(part))
    return places


def narrowing(paths: int) -> float:
    """Return the factor on every bump, for a mean of so many paths."""
    return min(1.0, (_USUAL_PATHS / paths) ** 0.2)


def longest_after(years: float, factor: float) -> float:
    """Return the most that a bump can make of a delay."""
    return years + 2 * factor * max(_SHARE * years, _WIDEST)


def pilot_steps(
    places: list[int], model: Model, market: Market, grid: TimeGrid, cells: int, factor: Real
) -> tuple[ArrayPair, Array]:
    """Return two steps for each number at `places` in the model, and a share for the market's.

    That is the share of itself by which the price should move.
    """
    leaves, tree = jax.tree.flatten(sanitise(model)[0])
    point, joined = of_vector(leaves, places)
    key, market = jax.random.key(_PILOT_SEED), without_cash_dividends(market)
    batch = PathBatch.of(_PILOT_PATHS, False, key, STREAM)._replace(cells=cells)
    is_later = jnp.asarray(grid.times) > 0

    def prices(move: Array) -> Array:
        """Return a row for each time of numbers that move as log prices do, but are bounded."""
        plan = prepare(jax.tree.unflatten(tree, joined(point + move)), market, grid, batch)[0]
        spot = run_stream(plan, grid.last_block, key, batch).paths.spot[:, 0]
        return 4 * spot / (jnp.abs(spot) + plan.forward[:, None])

    def pair(row: Array, width: Array) -> Array:
        def is_valid(step: Array) -> Array:
            return jnp.all(sanitise(jax.tree.unflatten(tree, joined(point + step * row)))[1])

        pairs = width * _PAIRS
        return pairs[jax.vmap(jax.vmap(is_valid))(pairs).all(axis=1).argmax()]

    def deviations(paths: Array) -> Array:
        return jnp.fmax(jnp.abs(paths - paths.mean(axis=1, keepdims=True)).mean(axis=1), 1e-4)

    def mean(by_time: Array) -> Array:
        return jnp.where(is_later, by_time, 0.0).sum() / jnp.maximum(
            is_later.astype(float).sum(), 1
        )

    usual = _SHARE * jnp.abs(point)
    widest = jnp.maximum(usual, _WIDEST)

    # The first row moves nothing, so that the program holds one copy of the simulation.
    def adjust(state: ArrayPair, row: Array) -> tuple[ArrayPair, None]:
        unmoved, widths = state
        step = pair(row, row @ widths)[0]
        paths = prices(step * row)
        unmoved = jnp.where(row.any(), unmoved, paths)
        distance = mean(jnp.abs(paths - unmoved).mean(axis=1) / deviations(unmoved))
        whole = jnp.abs(step) / jnp.maximum(jnp.nan_to_num(distance, nan=1.0), 1e-12)
        width = jnp.clip(_LEAST * whole, jnp.minimum(usual, _MOST * whole), widest)
        return (unmoved, jnp.where(row > 0, width, widths)), None

    each = jnp.eye(len(point))
    rows = jnp.vstack([jnp.zeros(len(point)), *[each] * _ROUNDS])
    start = jnp.zeros((len(grid.times), batch.width)), widest
    (unmoved, widths), _ = lax.scan(adjust, start, rows)
    a, b = jax.vmap(pair, out_axes=1)(each, widths * factor)
    # A harmonic mean, since a payoff may jump at the first time, when the price has moved least.
    spread = deviations(unmoved)
    typical = 1 / jnp.maximum(mean(1 / jnp.maximum(spread, 0.02 * spread.max())), 2.0)
    return (a, b), jnp.minimum(typical, spread.max()) * factor * _MARKET_SHARE
