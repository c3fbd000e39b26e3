"""A reverse mode for functions that contain a `while_loop`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero


class Components(NamedTuple):
    """Many arguments of `elementwise_partials` in one array, along its first axis."""

    values: jax.Array


def elementwise_partials(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make reverse mode work on `function`, which needs to support forward mode only.

    Arguments and results are pytrees of floats. Each argument leaf must broadcast against each
    result leaf, and a result element may depend only on the elements that broadcast to it. One
    tangent of ones per leaf then gives all partial derivatives, and the product with the real
    tangents happens outside the loop, where JAX can transpose it.
    """

    def wrapped(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        nodes = jax.tree.leaves(arguments, is_leaf=lambda x: isinstance(x, Components))
        stacked = [isinstance(node, Components) for node in nodes]
        flat = _with_rule(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)), stacked)
        return flat(*map(jnp.asarray, leaves))

    return wrapped


def _with_rule(function: Callable[..., Any], stacked: list[bool]) -> Callable[..., Any]:
    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = {
            i: len(primals[i]) if stacked[i] else None
            for i, tangent in enumerate(tangents)
            if not isinstance(tangent, SymbolicZero)
        }
        # The recursion is lazy: it gives the next order its rule only when that order is asked for.
        value, partials = _with_rule(_value_and_partials(function, moving), stacked)(*primals)

        def change(i: int, partial: jax.Array) -> jax.Array:
            if not stacked[i]:
                return partial * jnp.broadcast_to(tangents[i], partial.shape)
            between = range(1, 1 + partial.ndim - tangents[i].ndim)
            return (partial * jnp.expand_dims(tangents[i], between)).sum(axis=0)

        return value, jax.tree.map(lambda *each: sum(map(change, moving, each)), *partials)

    differentiable = jax.custom_jvp(function)
    differentiable.defjvp(rule, symbolic_zeros=True)
    return differentiable


def _value_and_partials(
    function: Callable[..., Any], moving: dict[int, int | None]
) -> Callable[..., Any]:
    """`moving` maps each argument's place to its count of components, or to None."""
    ends = np.cumsum([count or 1 for count in moving.values()]).tolist()
    places: list[Any] = [
        end - 1 if count is None else slice(end - count, end)
        for count, end in zip(moving.values(), ends, strict=True)
    ]

    def evaluate(*primals: Any) -> tuple[Any, list[Any]]:
        def restricted(*values: Any) -> Any:
            replaced = dict(zip(moving, values, strict=True))
            return function(*(replaced.get(i, primal) for i, primal in enumerate(primals)))

        def along(direction: jax.Array) -> Any:
            def seed(x: jax.Array, place: Any) -> jax.Array:
                own = direction[place]
                return jnp.broadcast_to(jnp.expand_dims(own, range(own.ndim, x.ndim)), x.shape)

            point = [primals[i] for i in moving]
            return jax.jvp(restricted, point, list(map(seed, point, places)))

        value, rows = jax.vmap(along, out_axes=(None, 0))(jnp.eye(ends[-1]))
        return value, [jax.tree.map(lambda x, place=place: x[place], rows) for place in places]

    return evaluate
