"""Derivatives in a record's numbers by wide differences, where exact ones would mislead."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from dhjax.numerics.records import sanitise
from dhjax.numerics.types import PyTree

# A value, and anything else, which has no derivatives.
_Result = tuple[Array, PyTree]
_Function = Callable[..., _Result]
# A step is this share of its number, but no less than a floor. The higher floor is for a number
# that may take either sign, such as a correlation, whose size says nothing of its scale.
_SHARE, _FLOOR, _SIGNED_FLOOR = 0.1, 3e-4, 0.03
# A longer vector would take too many runs, and keeps its exact derivatives.
_LONGEST = 32


def differenced(function: _Function, record: PyTree, *others: PyTree) -> _Result:
    """Return `function(record, *others)`, whose slopes in `record` are differences.

    Each number that moves takes two runs, within its valid range. Slopes in `others` are exact.
    """
    leaves, tree = jax.tree.flatten((record, *others))

    def is_valid(*leaves: Array) -> Array:
        return jnp.all(sanitise(jax.tree.unflatten(tree, leaves)[0])[1])

    count = len(jax.tree.leaves(record))
    return _with_rule(lambda *x: function(*jax.tree.unflatten(tree, x)), is_valid, count)(*leaves)


def _with_rule(function: _Function, is_valid: Callable[..., Array], count: int) -> _Function:
    def rule(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[_Result, _Result]:
        moving = [i for i, x in enumerate(tangents) if not isinstance(x, SymbolicZero)]
        wide = [i for i in moving if i < count and jnp.size(primals[i]) <= _LONGEST]
        exact = [i for i in moving if i not in wide]
        found = []
        # The recursion is lazy: the next order gets its rule only when it is asked for.
        if wide:
            found += [(wide, _differences(differentiable, is_valid, primals, wide))]
        if exact:
            found += [(exact, _with_rule(_exactly(function, exact), is_valid, count)(*primals))]
        rows, extra = found[0][1]
        change = sum(
            jnp.tensordot(ravel_pytree([tangents[i] for i in places])[0], rows[1:], 1)
            for places, (rows, _) in found
        )
        return (rows[0], extra), (jnp.asarray(change), jax.tree.map(jnp.zeros_like, extra))

    differentiable = jax.custom_jvp(function)
    differentiable.defjvp(rule, symbolic_zeros=True)
    return differentiable


def _of_vector(
    leaves: Sequence[Array], places: list[int]
) -> tuple[Array, Callable[[Array], list[Array]]]:
    """Return the leaves at `places` as one vector, and a function from such a vector to all."""
    vector, unravel = ravel_pytree([leaves[i] for i in places])

    def joined(vector: Array) -> list[Array]:
        moved = dict(zip(places, unravel(vector), strict=True))
        return [moved.get(i, leaf) for i, leaf in enumerate(leaves)]

    return vector, joined


def _exactly(function: _Function, places: list[int]) -> _Function:
    """Return a function that gives a row for the value, and then one for each slope."""

    def rows(*leaves: Array) -> _Result:
        point, joined = _of_vector(leaves, places)

        def at(vector: Array) -> tuple[Array, _Result]:
            found = function(*joined(vector))
            return found[0], found

        slopes, (value, extra) = jax.jacrev(at, has_aux=True)(point)
        return jnp.concatenate([value[None], jnp.moveaxis(slopes, -1, 0)]), extra

    return rows


def _differences(
    function: _Function, is_valid: Callable[..., Array], leaves: Sequence[Array], places: list[int]
) -> _Result:
    """Return the same rows, each slope that of a parabola through three values."""
    point, joined = _of_vector(leaves, places)
    fixed, size = lax.stop_gradient(point), len(point)

    def allows(steps: Array) -> Array:
        return jax.vmap(lambda step: is_valid(*joined(fixed + step)))(jnp.diag(steps))

    is_signed = allows(-fixed - _SIGNED_FLOOR) & allows(-fixed + _SIGNED_FLOOR)
    step = jnp.maximum(_SHARE * jnp.abs(fixed), jnp.where(is_signed, _SIGNED_FLOOR, _FLOOR))
    step = jnp.where(allows(step) | allows(-step), step, 0.01 * step)
    a, b = jnp.where(allows(step), step, -step / 2), jnp.where(allows(-step), -step, step / 2)
    moves = jnp.vstack([jnp.zeros(size), jnp.diag(a), jnp.diag(b)])
    values, extra = lax.map(lambda move: function(*joined(point + move)), moves)
    a, b = (jnp.expand_dims(x, range(1, values.ndim)) for x in (a, b))
    by_a, by_b = (values[1 : size + 1] - values[:1]) / a, (values[size + 1 :] - values[:1]) / b
    rows = jnp.concatenate([values[:1], (b * by_a - a * by_b) / (b - a)])
    return rows, jax.tree.map(lambda x: x[0], extra)
