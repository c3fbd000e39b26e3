"""Simulation schemes for models that are one process: a price, or a price's variance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.numerics.elementary import decay_integral, double_decay_integral, floored, root_or_zero
from dhjax.numerics.noise import draw
from dhjax.numerics.records import Real

# Takes the values, the length of a step and a key to the next values.
Advance = Callable[[Array, Array, Array], Array]


class Span(NamedTuple):
    start: Array
    length: Array


class Markov:
    """A scheme whose steps need only their times."""

    def path_steps(self, start: Array, length: Array) -> Span:
        return Span(start, length)


@dataclass(frozen=True)
class AssetScheme(Markov):
    """A price that is the process itself, or with `carried` its ratio to the forward.

    Under stable noise a price has no `variance`.
    """

    start: Real
    advance: Advance
    variance: Real = jnp.nan
    carried: bool = False

    def path_start(self, shape: tuple[int, int], key: Array) -> tuple[Array, Array]:
        return jnp.full(shape, self.start, float), jnp.zeros(shape)

    def path_step(self, state: Any, step: Span, key: Array) -> tuple[Array, Array]:
        return self.advance(state[0], step.length, key), state[1] + step.length

    def path_point(self, state: Any, key: Array) -> tuple[Any, tuple[Array, Array, Array]]:
        value, time = state
        return state, (value, jnp.full_like(time, self.variance), self.variance * time)

    def spot(self, value: Array, forward: Array) -> Array:
        return value * forward if self.carried else value


class _State(NamedTuple):
    variance: Array
    integrated: Array
    log_return: Array
    settled: Array  # the integrated variance for which the price has had its noise


@dataclass(frozen=True)
class VarianceScheme(Markov):
    """A variance that is the process's positive part, and a price with independent noise."""

    start: Real
    advance: Advance
    decay: Real

    def path_start(self, shape: tuple[int, int], key: Array) -> _State:
        return _State(jnp.full(shape, self.start, float), *jnp.zeros((3, *shape)))

    def path_step(self, state: _State, step: Span, key: Array) -> _State:
        variance = self.advance(state.variance, step.length, key)
        # The trapezoid rule, with the weights that are exact for the mean.
        x = self.decay * step.length
        share = double_decay_integral(x, 1.0) / decay_integral(x, 1.0)
        added = step.length * ((1 - share) * floored(state.variance) + share * floored(variance))
        return state._replace(variance=variance, integrated=state.integrated + added)

    def path_point(self, state: _State, key: Array) -> tuple[_State, tuple[Array, Array, Array]]:
        own = state.integrated - state.settled
        log_return = state.log_return + root_or_zero(own) * draw(key, own.shape).normal - 0.5 * own
        state = state._replace(log_return=log_return, settled=state.integrated)
        return state, (log_return, floored(state.variance), state.integrated)


def lognormal_steps(process: Any) -> Advance:
    """Return the step of a `Linear` process with a constant inflow, which stays positive."""

    def advance(value: Array, length: Array, key: Array) -> Array:
        return process.advance((value, process.inflow), length, jax.random.split(key))[0]

    return advance
