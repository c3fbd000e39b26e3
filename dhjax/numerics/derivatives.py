"""A reverse mode for functions that contain a `while_loop`."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

R = TypeVar("R")


class Components(NamedTuple):
    """Many parameters of `fourier_integral` in one array, along its first axis."""

    values: Array


def elementwise_partials(function: Callable[..., R]) -> Callable[..., R]:
    """Make reverse mode work on `function`, which needs to support forward mode only.

    Arguments and results are pytrees of floats. Each argument leaf must broadcast against each
    result leaf, and a result element may depend only on the elements that broadcast to it. One
    tangent of ones per leaf then gives all partial derivatives, and the product with the real
    tangents happens outside the loop, where JAX can transpose it.
    """

    def wrapped(*arguments: object) -> R:
        leaves, structure = jax.tree.flatten(arguments)
        flat = _with_rule(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)))
        return flat(*map(jnp.asarray, leaves))

    return wrapped


def _with_rule(function: Callable[..., R]) -> Callable[..., R]:
    def rule(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[R, R]:
        moving = [i for i, x in enumerate(tangents) if not isinstance(x, SymbolicZero)]
        # The recursion is lazy: it gives the next order its rule only when that order is asked for.
        value, partials = _with_rule(_value_and_partials(function, moving))(*primals)

        def change(i: int, partial: Array) -> Array:
            return partial * jnp.broadcast_to(tangents[i], partial.shape)

        return value, jax.tree.map(lambda *each: sum(map(change, moving, each)), *partials)

    differentiable = jax.custom_jvp(function)
    differentiable.defjvp(rule, symbolic_zeros=True)
    return differentiable


def _value_and_partials(
    function: Callable[..., R], moving: list[int]
) -> Callable[..., tuple[R, list[R]]]:
    """Return a function that also gives its slopes in each argument that is `moving`."""

    def evaluate(*primals: Array) -> tuple[R, list[R]]:
        def restricted(*values: Array) -> R:
            replaced = dict(zip(moving, values, strict=True))
            return function(*(replaced.get(i, primal) for i, primal in enumerate(primals)))

        def along(direction: Array) -> tuple[R, R]:
            point = [primals[i] for i in moving]
            seeds = [jnp.broadcast_to(direction[n], x.shape) for n, x in enumerate(point)]
            return jax.jvp(restricted, point, seeds)

        value, rows = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(moving)))
        return value, [jax.tree.map(lambda x, n=n: x[n], rows) for n in range(len(moving))]

    return evaluate
