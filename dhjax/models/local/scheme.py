"""Paths under a leverage, by a step of weak second order that keeps the price a martingale.

The model beneath gives a step's diffusive shock `M` and its variance `I`. Over the step the price's
absolute vol is taken as a straight line in the price. That is a displaced diffusion, which is
solved by `S' / S = 1 + level (exp(slope M - slope^2 I / 2) - 1) / slope`, whatever the correlation.
The line is fitted at three prices that span the step, so it needs no derivative of the leverage,
and its level carries the curvature that the second moment needs.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.dynamics import MeanSquare, Point, Scheme
from dhjax.numerics import threefry
from dhjax.numerics.elementary import exprel_excess, floored, log, root_or_zero
from dhjax.numerics.materialise import materialise
from dhjax.numerics.noise import supplied
from dhjax.numerics.types import ArrayPair, PyTree, Real

# A variance near zero rises within a step, which is sized for at least this share of today's.
_LEAST_SHARE = 0.05
# The most that one deviation of a step may change the vol by, as a share of itself.
_STEEPEST = 0.5
# A step with a deviation well above this is lognormal, since a line would take it below zero.
_WIDE = 0.3
# A price keeps this share of what a lognormal step would leave it.
_LEAST_KEPT = 0.1
# The log return of a price that is ruined, and a bound on a leverage that is infinite there.
_RUINED, _LARGEST_SQUARE = -60.0, 1e30
# A move of so many deviations is a jump.
_JUMP = 7.0
# In years. A leverage may jump at an expiry, and paths report the one that they arrived with.
_INSTANT = 1e-9


class LeveredStep(NamedTuple):
    own: PyTree  # of the model beneath
    start: Array
    length: Array
    forward: Array  # halfway through
    last_forward: Array
    # 1 and 0 by turns, since jumps that always came first or last would bias the price.
    jumps_first: Array


class _Reading(NamedTuple):
    """Where the model beneath stands, with its jumps apart."""

    log_return: Array
    variance: Array
    integrated: Array
    jumps: Real
    squared_jumps: Real


class LeveredState(NamedTuple):
    own: PyTree
    reading: _Reading
    log_return: Array
    integrated: Array  # without jumps
    least_variance: Array
    time: Array
    forward: Array
    has_jumped: Array | None  # in a model that cannot tell its jumps apart


@dataclasses.dataclass(frozen=True)
class LeveredScheme(Scheme):
    """Multiplies the diffusion of `base` by a leverage. Its variance and jumps stay as they are."""

    base: Scheme
    squared_leverage: Callable[[Array, Array], MeanSquare]
    forward: Callable[[Array], Array]

    @property
    def checks_growth(self) -> bool:  # type: ignore[override]
        return self.base.checks_growth

    def with_forward(self, forward: Callable[[Array], Array]) -> Self:
        return dataclasses.replace(self, base=self.base.with_forward(forward), forward=forward)

    def path_start(self, shape: tuple[int, int], key: Array) -> LeveredState:
        own = self.base.path_start(shape, key)
        with supplied(shape):  # today's price has no noise, and so needs no key
            own, reading = self._read(own, key)
        zero, today = jnp.zeros(shape), jnp.zeros(())
        least = _LEAST_SHARE * floored(reading.variance[0, 0]) + 1e-8
        has_jumped = zero > 0 if self.base.squares_returns else None
        return LeveredState(own, reading, zero, zero, least, today, self.forward(today), has_jumped)

    def path_steps(self, start: Array, length: Array) -> LeveredStep:
        forwards = self.forward(jnp.stack([start + length / 2, start + length]))
        turns = jnp.asarray(np.arange(start.size).reshape(start.shape) % 2, float)
        own = self.base.path_steps(start, length)
        return LeveredStep(own, start, length, forwards[0], forwards[1], turns)

    def path_step(self, state: LeveredState, step: LeveredStep, key: Array) -> LeveredState:
        keys, before, has_jumped = threefry.split(key), state.reading, state.has_jumped
        own, after = self._read(self.base.path_step(state.own, step.own, keys[0]), keys[1])
        first, last = floored(before.variance), floored(after.variance)
        change, added = after.log_return - before.log_return, after.integrated - before.integrated
        expected = jnp.maximum(first, state.least_variance) * step.length
        if has_jumped is not None:
            added = first * step.length
            has_jumped |= change**2 > _JUMP**2 * (expected + last * step.length) + 1e-20

        jump = after.jumps - before.jumps
        spot = step.forward * jnp.exp(state.log_return + step.jumps_first * jump)
        level, slope = _line(self.squared_leverage(step.start, step.length), spot, expected)
        level, slope = materialise((level, slope))
        growth = materialise(_growth(level, slope, change + added / 2, added))

        # The trapezoid rule, with the leverage that the line gives at the end.
        ending = slope + (level - slope) / jnp.maximum(growth, _LEAST_KEPT)
        share = (last + 1e-30) / (first + last + 2e-30)
        return state._replace(
            own=own,
            reading=after,
            log_return=jnp.maximum(state.log_return + _log(growth) + jump, _RUINED),
            integrated=state.integrated + added * ((1 - share) * level**2 + share * ending**2),
            time=step.start + step.length,
            forward=step.last_forward,
            has_jumped=has_jumped,
        )

    def path_point(self, state: LeveredState, key: Array) -> tuple[LeveredState, Point]:
        spot, reading = state.forward * jnp.exp(state.log_return), state.reading
        square = self.squared_leverage(state.time - _INSTANT, jnp.zeros(()))(spot)
        variance = jnp.minimum(square, _LARGEST_SQUARE) * reading.variance
        return state, (state.log_return, variance, state.integrated + reading.squared_jumps)

    def score(self, state: LeveredState) -> Array | None:
        return self.base.score(state.own)

    def floored(self, state: LeveredState) -> Array | None:
        return self.base.floored(state.own)

    def levered_jumps(self, state: LeveredState) -> Array | None:
        return state.has_jumped

    def _read(self, own: PyTree, key: Array) -> tuple[PyTree, _Reading]:
        own, (first, variance, integrated) = _stored(self.base.path_point(_stored(own), key))
        jumps, squares = self.base.summed_jumps(own) or jnp.zeros(2)
        log_return = self.base.log_return(first) - jumps
        return own, _Reading(log_return, variance, integrated - squares, jumps, squares)


def _stored(values: PyTree) -> PyTree:
    """Keep XLA from repeating a step for each use of its result. A long memory is not copied."""
    return jax.tree.map(
        lambda x: materialise(x) if jnp.ndim(x) == 2 and x.dtype == float else x, values
    )


def _line(mean_square: MeanSquare, spot: Array, variance: Array) -> ArrayPair:
    """Return the level and the slope of `S L(S)` over a step, per unit of `spot`.

    The level is its mean halfway through, by Gauss and Hermite's rule of three points.
    """

    def leverage(price: Array) -> Array:
        square = jnp.minimum(mean_square(price), _LARGEST_SQUARE)
        return materialise(root_or_zero(square) + 0 * square)

    centre, deviation = leverage(spot), jnp.sqrt(variance + 1e-30)
    reach = jnp.clip(1.5**0.5 * centre * deviation, 1e-7, 1.0)
    factor = jnp.exp(reach)
    below, above = leverage(spot / factor), leverage(spot * factor)
    level = (below * (1 - reach / 2) + 4 * centre + above * (1 + reach / 2)) / 6
    skew = jnp.clip((above - below) / (2 * reach), -_STEEPEST / deviation, _STEEPEST / deviation)
    return level, level + skew / (1 + (level * deviation / _WIDE) ** 4)


def _growth(level: Array, slope: Array, shock: Array, variance: Array) -> Array:
    drifted = shock - 0.5 * slope * variance
    growth = 1 + level * drifted * (1 + exprel_excess(jnp.minimum(slope * drifted, 50.0)))
    lognormal = jnp.clip(level * (shock - 0.5 * level * variance), _RUINED, 0.0)
    return jnp.maximum(growth, _LEAST_KEPT * jnp.exp(lognormal))


def _log(x: Array) -> Array:
    """Keep a NaN, which `log` would not."""
    return log(x) + 0 * x
