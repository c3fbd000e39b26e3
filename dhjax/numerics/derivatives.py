"""Derivative rules: for functions that contain a `while_loop`, and for results that failed."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero


def elementwise_partials(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make reverse mode work on `function`, which needs to support forward mode only.

    Arguments and results are pytrees of floats. Each argument leaf must broadcast against each
    result leaf, and a result element may depend only on the elements that broadcast to it. One
    tangent of ones per leaf then gives all partial derivatives, and the product with the real
    tangents happens outside the loop, where JAX can transpose it.
    """

    def wrapped(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        flat = _with_rule(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)))
        return flat(*map(jnp.asarray, leaves))

    return wrapped


def with_nan_derivatives(result: jax.Array, valid: jax.Array, inputs: Any) -> jax.Array:
    """Give a scalar that is NaN in spite of `valid` inputs a NaN derivative in each of them.

    In an array a NaN keeps its zero derivatives, or reverse mode would spread it to its neighbours.
    """
    if result.ndim:
        return result
    failure = jnp.where(valid & jnp.isnan(result), jnp.nan, 0.0)
    total = sum(jnp.sum(jnp.where(valid, leaf, 0.0)) for leaf in jax.tree.leaves(inputs))
    return result + failure * jnp.exp(0 * total)


def _with_rule(function: Callable[..., Any]) -> Callable[..., Any]:
    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        # The recursion is lazy: it gives the next order its rule only when that order is asked for.
        value, partials = _with_rule(_value_and_partials(function, moving))(*primals)

        def contract(*columns: jax.Array) -> Any:
            return sum(
                column * jnp.broadcast_to(tangents[i], column.shape)
                for i, column in zip(moving, columns, strict=True)
            )

        return value, jax.tree.map(contract, *partials)

    differentiable = jax.custom_jvp(function)
    differentiable.defjvp(rule, symbolic_zeros=True)
    return differentiable


def _value_and_partials(function: Callable[..., Any], moving: list[int]) -> Callable[..., Any]:
    def evaluate(*primals: Any) -> tuple[Any, list[Any]]:
        def restricted(*values: Any) -> Any:
            replaced = dict(zip(moving, values, strict=True))
            return function(*(replaced.get(i, primal) for i, primal in enumerate(primals)))

        def along(direction: jax.Array) -> Any:
            point = [primals[i] for i in moving]
            seeds = [jnp.full_like(x, direction[n]) for n, x in enumerate(point)]
            return jax.jvp(restricted, point, seeds)

        value, stacked = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(moving)))
        return value, [jax.tree.map(lambda x, n=n: x[n], stacked) for n in range(len(moving))]

    return evaluate
