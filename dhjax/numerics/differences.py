"""Derivatives in a record's numbers by wide differences, where exact ones would mislead.

By default a step is 10% of its number, and at least 0.0003, or 0.03 if the number may take either
sign. It is one-sided at a bound. A vector of over 32 numbers keeps its exact derivatives.
"""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jax.tree_util import PyTreeDef

from dhjax.numerics.records import sanitise
from dhjax.numerics.types import ArrayPair, PyTree

# A value, and anything else in floats, which has no derivatives.
Result = tuple[Array, PyTree]
_Function = Callable[..., Result]
# A step is this share of its number, but no less than a floor. The higher floor is for a number
# that may take either sign, such as a correlation, whose size says nothing of its scale.
_SHARE, _FLOOR, _SIGNED_FLOOR = 0.1, 3e-4, 0.03
# A longer vector would take too many runs, and keeps its exact derivatives.
LONGEST = 32


class Stencil(NamedTuple):
    """Which of a record's leaves take differences, and how far they move."""

    places: Collection[int]
    # `steps(places, record, *others)` gives two vectors, with an entry for each number there.
    steps: Callable[..., ArrayPair]

    def of_leaves(self, tree: PyTreeDef) -> "Stencil":
        """Return one whose `steps` takes the leaves of `(record, *others)`, and ignores more."""

        def steps(places: list[int], *leaves: Array) -> ArrayPair:
            return self.steps(
                places, *jax.tree.unflatten(tree, lax.stop_gradient(leaves[: tree.num_leaves]))
            )

        return self._replace(steps=steps)


def differenced(
    function: _Function, record: PyTree, *others: PyTree, stencil: Stencil | None = None
) -> Result:
    """Return `function(record, *others)`, whose slopes in `record` are differences.

    Each number that moves takes two runs, within its valid range. Slopes in `others` are exact.
    """
    leaves, tree = jax.tree.flatten((record, *others))
    short = [i for i, x in enumerate(jax.tree.leaves(record)) if jnp.size(x) <= LONGEST]
    stencil = (stencil or Stencil(short, _usual_steps)).of_leaves(tree)
    return _with_rule(lambda *x: function(*jax.tree.unflatten(tree, x)), stencil)(*leaves)


def differenced_if(
    is_needed: Array, function: _Function, record: PyTree, *others: PyTree, stencil: Stencil
) -> Result:
    """Do the same if `is_needed`, which may be traced. If not, every slope is exact.

    The function may close over traced values. A NaN in its value has differences of zero.
    """
    leaves, tree = jax.tree.flatten((record, *others))

    def of_leaves(*leaves: Array) -> Result:
        return function(*jax.tree.unflatten(tree, leaves))

    traced, shapes = jax.make_jaxpr(of_leaves, return_shape=True)(*leaves)
    program, count = traced.jaxpr, len(leaves)

    def flat(*given: Array) -> Result:
        found = jax.core.eval_jaxpr(program, given[count:-1], *given[:count])
        return jax.tree.unflatten(jax.tree.structure(shapes), found)

    return _with_choice(flat, stencil.of_leaves(tree))(*leaves, *traced.consts, is_needed)


def parabolas(values: Array, a: Array, b: Array) -> ArrayPair:
    """Return slopes and curvatures, from rows of values at each of `stencil_moves(a, b)`."""
    size = len(a)
    a, b = (jnp.expand_dims(x, range(1, values.ndim)) for x in (a, b))
    by_a, by_b = (values[1 : size + 1] - values[:1]) / a, (values[size + 1 :] - values[:1]) / b
    return (b * by_a - a * by_b) / (b - a), 2 * (by_a - by_b) / (a - b)


def stencil_moves(a: Array, b: Array) -> Array:
    """Return a row of no move, then one for each number's step in `a`, and then in `b`."""
    return jnp.vstack([jnp.zeros(len(a)), jnp.diag(a), jnp.diag(b)])


def of_vector(
    leaves: Sequence[Array], places: list[int]
) -> tuple[Array, Callable[[Array], list[Array]]]:
    """Return the leaves at `places` as one vector, and a function from such a vector to all."""
    vector, unravel = ravel_pytree([leaves[i] for i in places])

    def joined(vector: Array) -> list[Array]:
        moved = dict(zip(places, unravel(vector), strict=True))
        return [moved.get(i, leaf) for i, leaf in enumerate(leaves)]

    return vector.astype(float), joined  # an empty one has single precision


def _with_rule(function: _Function, stencil: Stencil) -> _Function:
    def rule(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Result, Result]:
        moving = [i for i, x in enumerate(tangents) if not isinstance(x, SymbolicZero)]
        wide = [i for i in moving if i in stencil.places]
        exact = [i for i in moving if i not in wide]
        found = []
        # The recursion is lazy: the next order gets its rule only when it is asked for.
        if wide:
            found += [(wide, _differences(differentiable, stencil, primals, wide))]
        if exact:
            found += [(exact, _with_rule(_exactly(function, exact), stencil)(*primals))]
        rows, extra = found[0][1]
        change = sum(_along(tangents, places, rows[1:]) for places, (rows, _) in found)
        return (rows[0], extra), (jnp.asarray(change), jax.tree.map(jnp.zeros_like, extra))

    differentiable = jax.custom_jvp(function)
    differentiable.defjvp(rule, symbolic_zeros=True)
    return differentiable


def _with_choice(function: _Function, stencil: Stencil) -> _Function:
    """Give a function a rule that takes differences if its last argument says so."""

    def rule(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Result, Result]:
        moving = {i: x for i, x in enumerate(tangents) if not isinstance(x, SymbolicZero)}
        wide, is_needed = [i for i in moving if i in stencil.places], primals[-1]

        def exactly(changes: dict[int, Array]) -> tuple[Array, Array, PyTree]:
            def at(moved: dict[int, Array]) -> Result:
                return function(*(moved.get(i, x) for i, x in enumerate(primals)))

            return jax.jvp(at, ({i: primals[i] for i in changes},), (changes,), has_aux=True)

        def widely() -> tuple[Array, Array, PyTree]:
            rows, extra = _differences(differentiable, stencil, primals, wide)
            is_used = is_needed & ~jnp.isnan(rows[:1])
            return rows[0], _along(tangents, wide, jnp.where(is_used, rows[1:], 0.0)), extra

        if not wide:
            value, change, extra = exactly(moving)
        elif len(wide) == len(moving):
            value, change, extra = lax.cond(is_needed, widely, functools.partial(exactly, moving))
        else:
            # One exact pass serves both cases, since a second would double the time to compile.
            held = {i: jnp.where(is_needed, 0.0, moving[i]) for i in wide}
            value, change, extra = exactly(moving | held)
            change += lax.cond(is_needed, lambda: widely()[1], lambda: jnp.zeros_like(value))
        return (value, extra), (change, jax.tree.map(jnp.zeros_like, extra))

    differentiable = jax.custom_jvp(function)
    differentiable.defjvp(rule, symbolic_zeros=True)
    return differentiable


def _along(tangents: Sequence[Array], places: list[int], slopes: Array) -> Array:
    return jnp.tensordot(ravel_pytree([tangents[i] for i in places])[0], slopes, 1)


def _exactly(function: _Function, places: list[int]) -> _Function:
    """Return a function that gives a row for the value, and then one for each slope."""

    def rows(*leaves: Array) -> Result:
        point, joined = of_vector(leaves, places)

        def at(vector: Array) -> tuple[Array, Result]:
            found = function(*joined(vector))
            return found[0], found

        slopes, (value, extra) = jax.jacrev(at, has_aux=True)(point)
        return jnp.concatenate([value[None], jnp.moveaxis(slopes, -1, 0)]), extra

    return rows


def _differences(
    function: _Function, stencil: Stencil, leaves: Sequence[Array], places: list[int]
) -> Result:
    """Return the same rows, each slope that of a parabola through three values."""
    (point, joined), (a, b) = of_vector(leaves, places), stencil.steps(places, *leaves)
    values, extra = lax.map(lambda move: function(*joined(point + move)), stencil_moves(a, b))
    rows = jnp.concatenate([values[:1], parabolas(values, a, b)[0]])
    return rows, jax.tree.map(lambda x: x[0], extra)


def _usual_steps(places: list[int], record: PyTree, *_: PyTree) -> ArrayPair:
    leaves, tree = jax.tree.flatten(record)
    point, joined = of_vector(leaves, places)

    def is_valid(step: Array) -> Array:
        return jnp.all(sanitise(jax.tree.unflatten(tree, joined(point + step)))[1])

    def allows(steps: Array) -> Array:
        return jax.vmap(is_valid)(jnp.diag(steps))

    is_signed = allows(-point - _SIGNED_FLOOR) & allows(-point + _SIGNED_FLOOR)
    step = jnp.maximum(_SHARE * jnp.abs(point), jnp.where(is_signed, _SIGNED_FLOOR, _FLOOR))
    step = jnp.where(allows(step) | allows(-step), step, 0.01 * step)
    return jnp.where(allows(step), step, -step / 2), jnp.where(allows(-step), -step, step / 2)
