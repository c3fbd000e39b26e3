"""Schemes whose noise is Sobol points or a user's own draws, in place of pseudo-random numbers.

Each `noise.draw` that a step or a point makes is a factor: one Brownian motion, whose scaled
increments are the draws. A scheme is wrapped, and so need not know where they come from.

A Brownian bridge gives the first Sobol coordinates to each factor's end, then its middle, and so on
up to 64 times. In the Heston family without a leverage, the bridge of the price's own noise runs on
the clock of each path's integrated variance, at up to 32 of the reported times. The counts and
sizes of jumps are factors like any other, though a bridge is not made for rare events.
"""

import dataclasses
import math
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.interpreters.partial_eval import dce_jaxpr

from dhjax.engines.simulation.streams import PathBatch
from dhjax.models.dynamics import Point, Scheme
from dhjax.numerics import noise, sobol, threefry
from dhjax.numerics.elementary import floored, root_or_zero
from dhjax.numerics.types import PyTree

# Sobol points fix each factor at so many times. Finer detail gains little from them, and is
# filled in step by step, so that their memory does not grow with the steps.
_KNOTS, _CLOCK_KNOTS = 64, 32
# Children of a key that no split reaches.
_FILLING, _SCRAMBLING = 2**31 - 2, 2**31 - 3


class Factors(NamedTuple):
    """The noise that a scheme asks for."""

    in_step: int
    in_point: int
    has_clock: bool  # whether it gives the `independent_variance` of what a point draws
    needs_key: bool  # for noise besides these


def factors_of(scheme: Scheme, steps: PyTree, shape: tuple[int, int]) -> Factors:
    """Count a scheme's draws by tracing one step and one point."""
    counts: list[int] = []

    def run(key: Array, step: PyTree) -> PyTree:
        state = scheme.path_start(shape, key)
        with noise.supplied(shape) as taken:
            state = scheme.path_step(state, step, key)
            counts.append(len(taken))
            found = scheme.path_point(state, key)
            counts.append(len(taken) - counts[0])
        counts.append(scheme.independent_variance(state) is not None)
        return found

    step = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[2:], x.dtype), steps)
    traced = jax.make_jaxpr(run)(jax.eval_shape(jax.random.key, 0), step).jaxpr
    needs_key = dce_jaxpr(traced, [True] * len(traced.outvars))[1][0]
    return Factors(counts[0], counts[1], bool(counts[2]), needs_key)


def on_sobol_points(
    scheme: Scheme, steps: PyTree, times: int, key: Array, number: Array, batch: PathBatch
) -> Scheme:
    """Return the scheme for the stream of that `number`, given the whole simulation's `key`."""
    blocks, per_block = jax.tree.leaves(steps)[0].shape[:2]
    shape = batch.sides, batch.width
    in_step, in_point, has_clock, _ = factors_of(scheme, steps, shape)
    if not in_step + in_point:
        return scheme
    lengths = blocks * per_block, min(times, _CLOCK_KNOTS) if has_clock else blocks
    # Early dimensions are the most even, so every factor's end comes before any factor's middle.
    is_used = np.arange(_KNOTS)[:, None] < np.repeat(lengths, [in_step, has_clock or in_point])
    dimensions = np.hsplit(np.cumsum(is_used).reshape(is_used.shape) - 1, [in_step])
    key = threefry.fold_in(threefry.fold_in(key, _SCRAMBLING), number // batch.span)
    words = sobol.scrambled(key, int(is_used.sum()), batch.width, batch.span, number % batch.span)
    normals = noise.normal_quantiles(words)
    first, second = (normals[x[:length]] for x, length in zip(dimensions, lengths, strict=True))
    if has_clock:
        return _OnOwnClock(scheme, shape, _Bridge.of(first, lengths[0]), second, times)
    return _OnEvenClock(scheme, shape, *map(_Bridge.of, (first, second), lengths))


def on_draws(scheme: Scheme, steps: PyTree, draws: Array) -> tuple[Scheme, PyTree]:
    """Return the scheme and the steps for one stream's rows of a user's draws."""
    blocks, per_block = jax.tree.leaves(steps)[0].shape[:2]
    factors = factors_of(scheme, steps, (1, len(draws)))
    normals = jnp.moveaxis(draws, 0, -1).reshape(blocks, per_block, -1, len(draws))
    return _OnDraws(scheme, factors, per_block), (steps, normals)


class _Place(NamedTuple):
    """How far along a `_Bridge` the paths are."""

    taken: Array
    rest: Array | None  # the sum of the draws to come before the next knot


class _Bridge(NamedTuple):
    """Independent standard normals, `length` for each factor, with given sums between knots."""

    sums: Array  # scaled to a variance of 1, of shape (knots, factors, width)
    length: int

    @classmethod
    def of(cls, normals: Array, length: int) -> Self:
        matrix = sobol.bridge(np.diff(_edges(length, len(normals)))).astype(normals.dtype)
        return cls(jnp.tensordot(matrix, normals, 1, precision="highest"), length)

    def start(self) -> _Place:
        is_filled = self.length > len(self.sums) and self.sums.size
        return _Place(jnp.zeros((), int), jnp.zeros(self.sums.shape[1:]) if is_filled else None)

    def advance(self, place: _Place, key: Array) -> tuple[_Place, Array]:
        (taken, rest), knots = place, len(self.sums)
        knot = taken * knots // self.length
        sums = lax.dynamic_index_in_dim(self.sums, knot, keepdims=False)
        if rest is None:
            return _Place(taken + 1, None), sums
        first, end = ((x * self.length + knots - 1) // knots for x in (knot, knot + 1))
        left = (end - taken).astype(float)
        rest = jnp.where(taken == first, jnp.sqrt(left) * sums.astype(float), rest)
        fresh = noise.draw(threefry.fold_in(key, _FILLING), (1, sums.size)).normal
        normals = rest * (1 / left) + jnp.sqrt(1 - 1 / left) * fresh.reshape(sums.shape)
        return _Place(taken + 1, rest - normals), normals.astype(sums.dtype)


@dataclasses.dataclass(frozen=True)
class _Driven(Scheme):
    """A scheme whose state is that of `base`, followed by that of its noise."""

    base: Scheme

    @property
    def checks_growth(self) -> bool:  # type: ignore[override]
        return self.base.checks_growth

    def spot(self, first: Array, forward: Array) -> Array:
        return self.base.spot(first, forward)

    def score(self, state: PyTree) -> Array | None:
        return self.base.score(state[0])

    def floored(self, state: PyTree) -> Array | None:
        return self.base.floored(state[0])

    def levered_jumps(self, state: PyTree) -> Array | None:
        return self.base.levered_jumps(state[0])


@dataclasses.dataclass(frozen=True)
class _OnSobolPoints(_Driven):
    shape: tuple[int, int]
    in_step: _Bridge

    def path_step(self, state: PyTree, step: PyTree, key: Array) -> PyTree:
        place, normals = self.in_step.advance(state[1], key)
        with noise.supplied(self.shape, normals):
            return self.base.path_step(state[0], step, key), place, state[2]


@dataclasses.dataclass(frozen=True)
class _OnEvenClock(_OnSobolPoints):
    """What a point draws has a bridge like that of the steps."""

    in_point: _Bridge

    def path_start(self, shape: tuple[int, int], key: Array) -> PyTree:
        return self.base.path_start(shape, key), self.in_step.start(), self.in_point.start()

    def path_point(self, state: PyTree, key: Array) -> tuple[PyTree, Point]:
        place, normals = self.in_point.advance(state[2], key)
        with noise.supplied(self.shape, normals):
            own, point = self.base.path_point(state[0], key)
        return (own, state[1], place), point


@dataclasses.dataclass(frozen=True)
class _OnOwnClock(_OnSobolPoints):
    """The price's own noise is added last, by a bridge on the clock of each path's variance.

    One coordinate then sets all that noise up to the last time, however the variance has moved.
    A point's first value carries the clock to `spot`, and any noise for the times between knots.
    """

    normals: Array  # of shape (knots, 1, width)
    times: int

    def path_start(self, shape: tuple[int, int], key: Array) -> PyTree:
        carried = jnp.zeros((1 + (self.times > len(self.normals)), *shape))
        return self.base.path_start(shape, key), self.in_step.start(), carried

    def path_point(self, state: PyTree, key: Array) -> tuple[PyTree, Point]:
        with noise.supplied(self.shape):
            own, (first, variance, integrated) = self.base.path_point(state[0], key)
        carried, before = [cast("Array", self.base.independent_variance(own))], state[2]
        if len(before) > 1:
            fresh = noise.draw(threefry.fold_in(key, _FILLING), self.shape).normal
            carried.append(before[1] + root_or_zero(carried[0] - before[0]) * fresh)
        point = jnp.stack([first, *carried]), variance, integrated
        return (own, state[1], jnp.stack(carried)), point

    def spot(self, first: Array, forward: Array) -> Array:
        first, clock, *fine = jnp.unstack(first, axis=1)
        edges = _edges(self.times, len(self.normals))

        def between_knots(values: Array) -> Array:
            return jnp.diff(values[edges[1:] - 1], axis=0, prepend=0.0)

        lengths = floored(between_knots(clock))
        normals = noise.SIGNS[None, : self.shape[0]] * self.normals.astype(float)
        moves = sobol.bridge_on_clock(lengths, normals)
        if not fine:
            return self.base.spot(first + _running_sums(moves), forward)
        # Tilting a Brownian motion between knots, so that it meets another there, leaves it one.
        moves -= between_knots(fine[0])
        knot = np.repeat(np.arange(len(moves)), np.diff(edges))
        to_come = (clock[edges[1:] - 1][knot] - clock) / jnp.maximum(lengths, 1e-60)[knot]
        tilt = _running_sums(moves)[knot] - jnp.clip(to_come, 0, 1) * moves[knot]
        return self.base.spot(first + fine[0] + tilt, forward)


@dataclasses.dataclass(frozen=True)
class _OnDraws(_Driven):
    """A factor that is drawn only at a point takes the sum of its draws over the equal steps."""

    factors: Factors
    per_block: int

    def path_start(self, shape: tuple[int, int], key: Array) -> PyTree:
        return self.base.path_start(shape, key), jnp.zeros((self.factors.in_point, shape[1]))

    def path_step(self, state: PyTree, step: PyTree, key: Array) -> PyTree:
        now, later = jnp.split(step[1], [self.factors.in_step])
        with noise.supplied((1, now.shape[1]), now):
            return self.base.path_step(state[0], step[0], key), state[1] + later

    def path_point(self, state: PyTree, key: Array) -> tuple[PyTree, Point]:
        own, sums = state
        with noise.supplied((1, sums.shape[1]), sums / math.sqrt(self.per_block)):
            own, point = self.base.path_point(own, key)
        return (own, jnp.zeros_like(sums)), point


def _edges(count: int, knots: int) -> np.ndarray:
    """Share out so many draws evenly among the knots."""
    return -(-np.arange(knots + 1) * count // knots)


def _running_sums(rows: Array) -> Array:
    return jnp.tensordot(np.tri(len(rows)), rows, 1)
