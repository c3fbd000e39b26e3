"""Three-point differences, and many tridiagonal systems solved side by side.

A solve is a loop along the first axis with a vector across the others, which suits a CPU and a GPU
alike. It does not pivot, which the implicit steps of a diffusion do not need.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Bands(NamedTuple):
    """The weights of a node's lower neighbour, of itself and of its upper neighbour."""

    below: Array
    centre: Array
    above: Array

    def times(self, values: Array, axis: int = 0) -> Array:
        lower, upper = _shifted(values, axis, 1), _shifted(values, axis, -1)
        return self.below * lower + self.centre * values + self.above * upper

    def each(self, change: Callable[[Array], Array]) -> "Bands":
        return Bands(*map(change, self))

    def transposed(self, axis: int = 0) -> "Bands":
        return Bands(_shifted(self.above, axis, 1), self.centre, _shifted(self.below, axis, -1))

    def plus(self, other: "Bands") -> "Bands":
        return Bands(*map(jnp.add, self, other))


def differences(nodes: Array) -> tuple[Bands, Bands]:
    """Return the first and the second derivative, exact for a parabola, with zeros at both ends."""
    gaps = jnp.diff(nodes)
    back, ahead = gaps[:-1], gaps[1:]

    def bands(below: Array, above: Array) -> Bands:
        below, above = (jnp.pad(x / (back + ahead), 1) for x in (below, above))
        return Bands(below, -below - above, above)

    return bands(-ahead / back, back / ahead), bands(2 / back, 2 / ahead)


def implicit_step(operator: Bands, length: Array) -> Callable[[Array], Array]:
    """Factor `1 - length operator` once, and return the function that solves it."""
    matrix = Bands(-length * operator.below, 1 - length * operator.centre, -length * operator.above)
    known = lax.stop_gradient(matrix)

    def eliminate(ratio: Array, row: Bands) -> tuple[Array, Array]:
        inverse = 1 / (row.centre - row.below * ratio)
        return row.above * inverse, inverse

    inverse = lax.scan(eliminate, jnp.zeros_like(known.centre[0]), known)[1]
    below, above = known.below * inverse, known.above * inverse

    def solve(_: object, right: Array) -> Array:
        return _sweep(above, _sweep(below, right * inverse, reverse=False), reverse=True)

    def solve_transposed(_: object, right: Array) -> Array:
        down = _sweep(_shifted(above, 0, 1), right, reverse=False)
        return inverse * _sweep(_shifted(below, 0, -1), down, reverse=True)

    # A derivative is then one more solve, and JAX never differentiates the loops.
    return lambda right: lax.custom_linear_solve(matrix.times, right, solve, solve_transposed)


def _sweep(weights: Array, right: Array, *, reverse: bool) -> Array:
    def substitute(last: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] - row[0] * last
        return value, value

    return lax.scan(substitute, jnp.zeros_like(right[0]), (weights, right), reverse=reverse)[1]


def _shifted(values: Array, axis: int, by: int) -> Array:
    return lax.pad(
        values, 0.0, [(by * (n == axis), -by * (n == axis), 0) for n in range(values.ndim)]
    )
