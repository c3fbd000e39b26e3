"""Simulation schemes for models of a price, or of a price's variance."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.models.dynamics import Point, Scheme, Span
from dhjax.models.heston.andersen import VarianceState, add_price_noise
from dhjax.models.linear import Linear
from dhjax.numerics import threefry
from dhjax.numerics.elementary import decay_integral, double_decay_integral, floored
from dhjax.numerics.types import PyTree, Real

# Takes the values, the length of a step and a key to the next values.
Advance = Callable[[PyTree, Array, Array], PyTree]


def _as_is(value: Array, forward: Array) -> Array:
    return value


def from_ratio(ratio: Array, forward: Array) -> Array:
    return ratio * forward


def from_log(log_spot: Array, forward: Array) -> Array:
    return jnp.exp(log_spot)


@dataclass(frozen=True)
class AssetScheme(Scheme):
    """Steps one factor, or a tuple of them. `price` makes the price from the first.

    Under stable noise a price has no `variance`.
    """

    start: Real | tuple[Real, ...]
    advance: Advance
    variance: Real = jnp.nan
    price: Callable[[Array, Array], Array] = _as_is

    def spot(self, first: Array, forward: Array) -> Array:
        return self.price(first, forward)

    def path_start(self, shape: tuple[int, int], key: Array) -> tuple[PyTree, Array]:
        return jax.tree.map(lambda x: jnp.full(shape, x, float), self.start), jnp.zeros(shape)

    def path_step(self, state: PyTree, step: Span, key: Array) -> tuple[PyTree, Array]:
        return self.advance(state[0], step.length, key), state[1] + step.length

    def path_point(self, state: PyTree, key: Array) -> tuple[PyTree, Point]:
        first, time = jax.tree.leaves(state[0])[0], state[1]
        return state, (first, jnp.full_like(time, self.variance), self.variance * time)


@dataclass(frozen=True)
class VarianceScheme(Scheme):
    """A variance that is the process's positive part, and a price with independent noise."""

    start: Real
    advance: Advance
    decay: Real

    def path_start(self, shape: tuple[int, int], key: Array) -> VarianceState:
        return VarianceState(jnp.full(shape, self.start, float), *jnp.zeros((3, *shape)))

    def path_step(self, state: VarianceState, step: Span, key: Array) -> VarianceState:
        variance = self.advance(state.variance, step.length, key)
        # The trapezoid rule, with the weights that are exact for the mean.
        x = self.decay * step.length
        share = double_decay_integral(x, 1.0) / decay_integral(x, 1.0)
        added = step.length * ((1 - share) * floored(state.variance) + share * floored(variance))
        return state._replace(variance=variance, integrated=state.integrated + added)

    def path_point(self, state: VarianceState, key: Array) -> tuple[VarianceState, Point]:
        state = add_price_noise(state, jnp.zeros(()), key)
        return state, (state.log_return, floored(state.variance), state.integrated)

    def independent_variance(self, state: VarianceState) -> Array:
        return state.integrated


def lognormal_steps(process: Linear) -> Advance:
    """Return the step of a `Linear` process with a constant inflow, which stays positive."""

    def advance(value: Array, length: Array, key: Array) -> Array:
        return process.advance((value, jnp.asarray(process.inflow)), length, threefry.split(key))[0]

    return advance
