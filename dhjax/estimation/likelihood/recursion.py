"""The compiled loop of the filter, which carries the law of the variance and its slopes.

Each step multiplies the law by a banded matrix: the joint density of the next variance and the
return. The band is not chosen beforehand. For a block of nodes, the loop walks away from the
diagonal until no term adds anything to its node, so a wild return widens it for that step alone.

The inflow changes the order of the density's Bessel function at every step. That function is
tabulated at a ladder of orders and interpolated, which leaves one `exp` for each entry.

Every count is data, so one program serves all models, grids and lengths up to its capacity. A
*dual* has a value and then its slopes in `DIRECTIONS` directions along its first axis.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics.bessel import log_scaled_bessel
from dhjax.numerics.dispatch import Program
from dhjax.numerics.elementary import log1p
from dhjax.numerics.materialise import materialise
from dhjax.numerics.types import ArrayPair, Real

T = TypeVar("T")

DIRECTIONS = 8
BLOCK = 32
MOST_NODES, MOST_REACH, MOST_ORDERS = 1024, 256, 256
# The law and the matrix are each scaled up by the exponential of this, so that a return some 40
# standard deviations out does not underflow.
HEADROOM = 300.0
# The grid is too narrow if an end node, or the last diagonal, has this share of a step's law.
EDGE_SHARE = 1e-5

_NEGLIGIBLE = 3e-5
_ROWS = 1 + DIRECTIONS
_IS_VALUE = np.arange(_ROWS) == 0
# Two laws, each with zeros on both sides. It is no power of two, whose rows would share cache sets.
_WIDTH = 2 * MOST_NODES + 3 * MOST_REACH + 8


class Terms(NamedTuple):
    """What the loop needs of a model, for a step from the node `s` to the node `t`."""

    unit: Real  # the variance at `t` is `unit t^2`
    base: Real  # the inflow is `base + alpha A`
    alpha: Real
    window: Real  # `tau` in steps, and at least 1
    per_inflow: Real  # the Bessel function's order is `per_inflow inflow - 1`
    half_decay: Real
    to_shock: Real  # the variance's shock is `to_shock t - from_shock s`
    from_shock: Real
    log_gain: Real  # the Bessel function's argument is `exp(log_gain) s t`
    # The return's standard score, times `sqrt(s^2 + t^2)`, is the sum of these five times 1, the
    # return, the inflow, `s^2` and `t^2`.
    of_one: Real
    of_return: Real
    of_inflow: Real
    of_before: Real
    of_after: Real


class Sizes(NamedTuple):
    """The counts of a run."""

    first: Real  # the first step to take
    steps: Real
    blocks: Real
    reach: Real  # the diagonals on each side of the main one
    orders: Real
    lowest: Real  # the ladder of the order plus 1 starts here,
    ratio: Real  # and rises by this factor
    has_floor: Real  # 1 if the grid stops short of zero


class _Step(NamedTuple):
    """The numbers of one step, each a dual."""

    shape: Array  # the order plus 1
    level: Array
    log_gain: Array
    to_shock: Array
    from_shock: Array
    of_one: Array
    of_before: Array
    of_after: Array


class _Sums(NamedTuple):
    """For a block of nodes: the matrix times the law, alone and with each factor of its slopes."""

    law: Array
    by_shape: Array
    by_gain: Array
    by_shock: Array
    by_shock_before: Array
    by_error: Array
    by_error_before: Array


@Program
def recursion(
    tiles: int,
    counts: Array,
    duals: Array,
    nodes: Array,
    log_weights: Array,
    corners: Array,
    law: Array,
    first_totals: Array,
    returns: Array,
    counted: Array,
    nudges: Array,
) -> tuple[Array, Array, Array, Array]:
    """Filter the returns, and stop early if the grid proves too narrow.

    Args:
        tiles: The room in the table, which needs one for each block, diagonal and order.
        counts: The `Sizes`.
        duals: The `Terms`, a row each.
        nodes: The grid, after `reach` further nodes below it.
        log_weights: The logarithm of each node's quadrature weight, from the grid's first.
        corners: At each order, `Grid.corner` over the gamma function of the order plus 1.
        law: The dual of each node's probability before the step `first`.
        first_totals: The duals of 0 and of the running sums of the mean variance until then.
        returns: Each step's log return, padded.
        counted: 1 for each step whose return is used.
        nudges: By step, a dual to add to the inflow.

    Returns:
        The duals of each step's density, times `exp(HEADROOM)`; the running sums of the mean
        variance, from 0; the last law, not normalised; and the largest shares of the lowest node,
        the highest node and the last diagonals.
    """
    terms, sizes = Terms(*duals), Sizes(*counts)
    first, steps, blocks, reach, orders = (x.astype(int) for x in counts[:5])
    count, diagonals = blocks * BLOCK, 2 * reach + 1

    def block_of(values: Array, start: Array) -> Array:
        return _slice(values, start, BLOCK, values.ndim - 1)

    def tabulate(place: Array, tables: ArrayPair) -> ArrayPair:
        order, offset = lax.rem(place, orders), lax.rem(lax.div(place, orders), diagonals) - reach
        start = lax.div(place, orders * diagonals) * BLOCK
        shape = sizes.lowest * jnp.exp(jnp.log(sizes.ratio) * order.astype(float))
        log_after, log_before = (block_of(log_nodes, reach + start - x) for x in (0, offset))
        corner = jnp.where(np.arange(BLOCK) + start == 0, _slice(corners, order, 1)[0], 0.0)

        def of_gain(log_gain: Array) -> Array:
            log_x = log_gain + log_after + log_before
            bessel = log_scaled_bessel(shape - 1, log_x)
            # The first node's extra weight is for the limit at zero: the series' leading term.
            leading = (shape - 1) * (log_x - math.log(2)) - jnp.exp(log_x) - bessel
            leading += jnp.exp(log_gain + 2 * log_after) / 2
            return bessel + log1p(corner * jnp.exp(jnp.minimum(leading, 50.0)))

        bessel, slope = jax.jvp(of_gain, (jnp.asarray(terms.log_gain)[0],), (jnp.ones(()),))
        rest = shape * (log_after - log_before) + log_before + block_of(log_weights, start)
        tile = jnp.where(np.array([[True], [False]]), (bessel + rest)[None], slope[None])
        inverse_root = lax.rsqrt(jnp.exp(2 * log_before) + jnp.exp(2 * log_after))
        table = _update(tables[0], tile[None], place)
        return table, _update(tables[1], inverse_root[None], lax.div(place, orders))

    log_nodes = jnp.log(nodes)
    empty = jnp.zeros((tiles, 2, BLOCK)), jnp.zeros((tiles // 4, BLOCK))
    table, inverse_roots = lax.fori_loop(0, blocks * diagonals * orders, tabulate, empty)

    def home(day: Array) -> Array:
        """Return where the law before a step is kept. Two places take turns."""
        return reach + ((day - first) & 1) * (count + reach)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        day, laws, mass, masses, totals, edges = state
        value, used = (_slice(x, day, 1)[0] for x in (returns, counted))
        mean = _trailing_mean(totals, jnp.asarray(terms.window), day)
        step = _dual(lambda *x: _step(value, used, *x), terms, mean, _slice(nudges, day, 1)[0])
        at = _Step(*(x[0] for x in step))
        # The law is divided by its last mass, which has slopes too.
        step = step._replace(level=step.level - mass / mass[0])
        slopes = _Step(*(jnp.where(_IS_VALUE, 0.0, x)[:, None] for x in step))
        order, weights, weight_slopes = _interpolation(at.shape, sizes)

        def fill(block: Array, filled: tuple[Array, ...]) -> tuple[Array, ...]:
            laws, sum_of_law, sum_of_variance, spill = filled
            start = block * BLOCK
            after = block_of(nodes, reach + start)

            def add_diagonal(walk: tuple[Array, Array, _Sums]) -> tuple[Array, Array, _Sums]:
                offset, spill, sums = walk
                # What is stored is not sliced again by each kernel that reads it.
                before = materialise(block_of(nodes, reach + start - offset))
                source = block_of(laws, home(day) + start - offset)
                diagonal = block * diagonals + reach + offset
                tile = _slice(table, diagonal * orders + order, 4)

                def mixed(weights: list[Array], plane: int) -> Array:
                    parts = [x * tile[n, plane] for n, x in enumerate(weights)]
                    return sum(parts[1:], parts[0])

                inverse_root = materialise(_slice(inverse_roots, diagonal, 1)[0])
                shock = at.to_shock * after - at.from_shock * before
                error = at.of_one + at.of_before * (before * before) + at.of_after * (after * after)
                score = error * inverse_root
                entry = jnp.exp(at.level + mixed(weights, 0) - (shock * shock + score * score) / 2)
                entry = entry * jnp.where(used > 0, inverse_root, 1.0)
                term = materialise(entry * source[0])
                sums = _Sums(
                    sums.law + entry[None] * source,
                    sums.by_shape + term * mixed(weight_slopes, 0),
                    sums.by_gain + term * mixed(weights, 1),
                    sums.by_shock + term * shock,
                    sums.by_shock_before + term * shock * before,
                    sums.by_error + term * score * inverse_root,
                    sums.by_error_before + term * score * inverse_root * (before * before),
                )
                # It walks up from the main diagonal, then down from there, and ends out of reach.
                matters = jnp.sum((term >= _NEGLIGIBLE * sums.law[0]).astype(int)) > 0
                is_last = jnp.abs(offset) == reach
                onward = jnp.where(offset < 0, offset - 1, offset + 1)
                turned = jnp.where(offset < 0, -reach - 1, -1)
                spill = spill + jnp.where(is_last, term, 0.0)
                return jnp.where(matters & ~is_last, onward, turned), spill, sums

            none = _Sums(jnp.zeros((_ROWS, BLOCK)), *[jnp.zeros(BLOCK)] * 6)
            walk = jnp.zeros((), int), spill, none
            _, spill, sums = lax.while_loop(lambda x: x[0] >= -reach, add_diagonal, walk)
            row = _Sums(sums.law[:1], *(x[None] for x in sums[1:]))
            law = (
                sums.law
                + slopes.level * row.law
                + slopes.shape * row.by_shape
                + slopes.log_gain * row.by_gain
                - slopes.to_shock * row.by_shock * after[None]
                + slopes.from_shock * row.by_shock_before
                - (slopes.of_one + slopes.of_after * (after * after)[None]) * row.by_error
                - slopes.of_before * row.by_error_before
            ) / mass[0]
            laws = _update(laws, law, home(day + 1) + start, 1)
            return laws, sum_of_law + law, sum_of_variance + law * (after * after)[None], spill

        zeros = jnp.zeros((_ROWS, BLOCK))
        laws, of_law, of_variance, spill = lax.fori_loop(
            0, blocks, fill, (laws, zeros, zeros, zeros[0])
        )
        spill, mass = spill.sum() / mass[0], of_law.sum(1)
        variance = _dual(lambda x, y, z: x * y / z, terms.unit, of_variance.sum(1), mass)
        totals = _update(totals, _slice(totals, day + 1, 1) + variance[None], day + 2)
        low, high = (_slice(laws, home(day + 1) + x, 1, 1)[0, 0] for x in (0, count - 1))
        edges = jnp.maximum(edges, jnp.stack([low * sizes.has_floor, high, spill]) / mass[0])
        return day + 1, laws, mass, _update(masses, mass[None], day), totals, edges

    def goes_on(state: tuple[Array, ...]) -> Array:
        day, *_, edges = state
        return (day < steps) & (edges.sum() < EDGE_SHARE)

    scale = math.exp(HEADROOM)
    laws = _update(jnp.zeros((_ROWS, _WIDTH)), law * scale, reach, 1)
    masses = jnp.zeros((len(returns), _ROWS))
    totals = jnp.pad(first_totals, ((0, len(returns)), (0, 0)))
    state: tuple[Array, ...] = (
        first,
        laws,
        jnp.where(_IS_VALUE, scale, 0.0),
        masses,
        totals,
        jnp.zeros(3),
    )
    day, laws, _, masses, totals, edges = lax.while_loop(goes_on, advance, state)
    return masses, totals[:, 0], _slice(laws, home(day), MOST_NODES, 1)[0], edges


def _step(value: Array, used: Array, terms: Terms, mean: Array, nudge: Array) -> _Step:
    inflow = terms.base + terms.alpha * mean + nudge
    shape = terms.per_inflow * inflow
    level = HEADROOM + terms.log_gain + shape * terms.half_decay
    level += used * jnp.log(terms.of_return / math.sqrt(2 * math.pi))
    constant = terms.of_one + terms.of_return * value + terms.of_inflow * inflow
    errors = (used * x for x in (constant, terms.of_before, terms.of_after))
    return _Step._make((shape, level, terms.log_gain, terms.to_shock, terms.from_shock, *errors))


def _trailing_mean(totals: Array, window: Array, day: Array) -> Array:
    """Return the dual of `dynamics.trailing_mean` at one place, from the running sums."""
    whole, known = jnp.floor(window[0]), day.astype(float) + 1
    oldest = day - jnp.minimum(whole, known).astype(int)
    lower, upper = _slice(totals, jnp.maximum(oldest, 0), 2)

    def mean(total: Array, lower: Array, upper: Array, window: Array) -> Array:
        recent = total - upper + (window - whole) * (upper - lower)
        return jnp.where(oldest >= 0, recent / window, total / known)

    return _dual(mean, _slice(totals, day + 1, 1)[0], lower, upper, window)


def _interpolation(shape: Array, sizes: Sizes) -> tuple[Array, list[Array], list[Array]]:
    """Return the first of four rungs, their cubic weights and those weights' slopes."""
    log_ratio = jnp.log(sizes.ratio)
    order = jnp.clip(jnp.floor(jnp.log(shape / sizes.lowest) / log_ratio) - 1, 0, sizes.orders - 4)
    lowest = sizes.lowest * jnp.exp(log_ratio * order)
    rungs = [lowest * sizes.ratio**n for n in range(4)]

    def weights(x: Array) -> list[Array]:
        pairs = [(own, rungs[:n] + rungs[n + 1 :]) for n, own in enumerate(rungs)]
        return [
            (x - a) * (x - b) * (x - c) / ((own - a) * (own - b) * (own - c))
            for own, (a, b, c) in pairs
        ]

    values, slopes = jax.jvp(weights, (shape,), (jnp.ones(()),))
    return order.astype(int), values, slopes


def _dual(function: Callable[..., T], *duals: Terms | Real) -> T:
    """Apply a function of numbers to duals."""
    point = jax.tree.map(lambda x: x[0], duals)
    values, slopes = jax.vmap(lambda x: jax.jvp(function, point, x), out_axes=(None, 0))(duals)
    return jax.tree.map(lambda x, y: jnp.where(_IS_VALUE, x, y), values, slopes)


def _slice(values: Array, start: Array, size: int, axis: int = 0) -> Array:
    return lax.dynamic_slice_in_dim(values, start, size, axis, allow_negative_indices=False)


def _update(values: Array, part: Array, start: Array, axis: int = 0) -> Array:
    return lax.dynamic_update_slice_in_dim(values, part, start, axis, allow_negative_indices=False)
