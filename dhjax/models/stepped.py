"""The scheme of a model that says how to `step` one path."""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.models.dynamics import Point, Scheme
from dhjax.numerics import threefry
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.noise import draw
from dhjax.numerics.types import PyTree, Real
from dhjax.numerics.user_code import plain_arithmetic

if TYPE_CHECKING:
    from dhjax.models.base import Model


class _SteppedSpan(NamedTuple):
    start: Array
    length: Array
    forward: Array
    drift: Array


class _SteppedState(NamedTuple):
    own: PyTree  # the model's, with a first axis over all paths
    log_return: Array
    squares: Array


@dataclasses.dataclass(frozen=True)
class SteppedScheme(Scheme):
    """Integrated variance is the sum of the steps' squared log returns, so jumps count in it."""

    model: "Model"
    drift: Callable[[Array], Array]
    added: Real  # the annual variance of independent noise
    forward: Callable[[Array], Array]

    checks_growth = squares_returns = True

    def with_forward(self, forward: Callable[[Array], Array]) -> Self:
        return dataclasses.replace(self, forward=forward)

    def path_start(self, shape: tuple[int, int], key: Array) -> _SteppedState:
        def for_each_path(leaf: Real) -> Array:
            leaf = jnp.asarray(leaf, float if type(leaf) is int else None)
            return jnp.broadcast_to(leaf, (math.prod(shape), *leaf.shape)).astype(leaf.dtype)

        with plain_arithmetic():
            own = jax.tree.map(for_each_path, self.model.initial_state())
        return _SteppedState(own, jnp.zeros(shape), jnp.zeros(shape))

    def path_steps(self, start: Array, length: Array) -> _SteppedSpan:
        times = jnp.stack([start, start + length])
        before, after = jnp.where(times > 0, self.drift(jnp.where(times > 0, times, 1.0)), 0.0)
        return _SteppedSpan(start, length, self.forward(start), after - before)

    def path_step(self, state: _SteppedState, step: _SteppedSpan, key: Array) -> _SteppedState:
        shape, (own_key, added_key) = state.squares.shape, threefry.split(key)
        dt = jnp.where(step.length > 0, step.length, 1.0)

        def one(before: PyTree, key: Array) -> tuple[PyTree, Array]:
            with plain_arithmetic():
                after = self.model.local_step(before, step.start, dt, key, step.forward)
                old, new = (jax.tree.map(jnp.shape, x) for x in (before, after))
                if old != new:
                    raise ValueError(
                        f"step must return a state like that of initial_state, whose shapes are "
                        f"{old}, but gave {new}"
                    )
                return after, self.model.log_return(after) - self.model.log_return(before)

        def moved() -> _SteppedState:
            own, change = jax.vmap(one)(state.own, threefry.split(own_key, math.prod(shape)))
            noise = root_or_zero(self.added * dt) * draw(added_key, shape).normal
            change = change.reshape(shape) + noise - (step.drift + 0.5 * self.added * dt)
            return _SteppedState(own, state.log_return + change, state.squares + change**2)

        return lax.cond(step.length > 0, moved, lambda: state)

    def path_point(self, state: _SteppedState, key: Array) -> tuple[_SteppedState, Point]:
        with plain_arithmetic():
            variance = jnp.add(jax.vmap(self.model.instantaneous_variance)(state.own), self.added)
        return state, (state.log_return, variance.reshape(state.squares.shape), state.squares)
