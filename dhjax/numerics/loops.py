"""A loop that ends early where that is free, and runs a fixed count where it is not."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

T = TypeVar("T")


def iterate(step: Callable[[T], tuple[T, Array]], start: T, most: int) -> T:
    """Apply `step`, which also says whether to go on, until it says no or `most` times.

    An accelerator would ask its host at every step whether to go on, which costs more than a small
    step does. It takes them all, and discards those after the end.
    """
    step = jax.jit(step)  # so that both loops share one trace

    def until_done(start: T) -> T:
        def counted(state: tuple[Array, T, Array]) -> tuple[Array, T, Array]:
            value, going = step(state[1])
            return state[0] + 1, value, going

        first = jnp.int32(0), start, jnp.asarray(True)
        return lax.while_loop(lambda state: state[2] & (state[0] < most), counted, first)[1]

    def every_step(start: T) -> T:
        def guarded(state: tuple[T, Array], _: None) -> tuple[tuple[T, Array], None]:
            return choose(state[1], step(state[0]), state), None

        return lax.scan(guarded, (start, jnp.asarray(True)), length=most)[0][0]

    return lax.platform_dependent(start, cpu=until_done, default=every_step)


def choose(condition: Array, chosen: T, other: T) -> T:
    """Select one of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)
