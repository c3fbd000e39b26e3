"""The Lerch sum `M(z, p) = sum of z^(n+1) / (n + p)`, continued to the plane cut along `[1, inf)`.

The defining series is useless near `|z| = 1`. Gauss's continued fraction gives `M = z / u_0`:

    u_j = p + 2j - (p + j)^2 z / (p + 2j + 1 - (j + 1)^2 z / u_(j+1))

The map `z = -4 w / (1 - w)^2` takes the cut plane to the unit disc, and each level of the fraction
divides the error by `|w|^2`.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Number
from dhjax.numerics.derivatives import elementwise_partials
from dhjax.numerics.elementary import EPSILON
from dhjax.numerics.materialise import materialise
from dhjax.numerics.types import PyTree

_LEVELS = 5
# Beyond the first |w| a short fraction may have a pole nearby. Beyond the second a long one would
# need over 700 levels.
_TAME_RADIUS, _LARGEST_RADIUS = 0.7, 0.97


def lerch_sums(points: list[Number], p: Number, precise: Array) -> tuple[list[Number], Array]:
    """Return `M(z, p)` for each `z` in `points`, and a bound on the error of any one of them.

    `Re p` must exceed 1/2. A `precise` sum goes on to rounding; the other has a fixed depth.
    """
    z, p, levels, error = _prepared(points, p, precise)
    return _rows(z * cx.reciprocal(_fraction(z, p, levels, with_slope=False))), error


def lerch_sums_and_slopes(
    points: list[Number], p: Number, precise: Array
) -> tuple[list[Number], list[Number], list[Number], Array]:
    """Like `lerch_sums`, with the slopes in `z` and in `p`. All three are differentiable."""
    z, p, levels, error = _prepared(points, p, precise)
    u, slope = _fraction_and_slope(z, p, levels)
    quotient = cx.reciprocal(u)
    value = z * quotient
    # The sum solves `z M' + (p - 1) M = z / (1 - z)`, so the fraction carries one slope only.
    in_z = cx.reciprocal(1 - z) - (p - 1) * quotient
    return _rows(value), _rows(in_z), _rows(-(value * quotient * slope)), error


def _prepared(
    points: list[Number], p: Number, precise: Array
) -> tuple[Number, Number, Array, Array]:
    """Return the points in one array, `p` to match, the depth beyond the usual and the error."""
    shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves((points, p))))
    z = jax.tree.map(lambda *parts: jnp.stack([jnp.broadcast_to(x, shape) for x in parts]), *points)
    z, p = materialise(z), jax.tree.map(lambda x: jnp.broadcast_to(x, shape)[None], p)
    radius = _radius(lax.stop_gradient(z))
    # The factors are the largest found among 200,000 random arguments, with a margin.
    factor = jnp.where(radius < _TAME_RADIUS, 12.0, 1e4)
    error = jnp.where(
        precise,
        jnp.where(radius < _LARGEST_RADIUS, EPSILON, 1 / EPSILON),
        factor * radius ** (2 * _LEVELS + 2) / (1 - radius),
    )
    slowest = jnp.max(jnp.where(radius < _LARGEST_RADIUS, radius, 0.0), initial=0.0)
    return z, p, jnp.where(precise, jnp.ceil(-21 / jnp.log(slowest)), 0.0), error


def _rows(z: Number) -> list[Number]:
    return [jax.tree.map(lambda x, n=n: x[n], z) for n in range(len(jax.tree.leaves(z)[0]))]


def _radius(z: Number) -> Array:
    """Return the largest `|w|` along the first axis, from the ellipse through `1 / z`."""
    square, axis = cx.norm(z), 1 + jnp.sqrt(cx.norm(1 - z))
    radii = jnp.sqrt(square) / (axis + jnp.sqrt(jnp.abs(axis * axis - square)))
    # XLA would hand a reduction, and all that feeds it, to a slower library.
    return functools.reduce(jnp.maximum, jnp.unstack(radii))


def _level(u: Number, j: Array, z: Number, p: Number) -> Number:
    below = (p + (2 * j + 1)) * u - z * ((j + 1) * (j + 1))
    return (p + 2 * j) - ((p + j) * (p + j) * z) * (u * cx.reciprocal(below))


def _fraction(z: Number, p: Number, levels: Array, with_slope: bool) -> PyTree:
    """Return `u_0`, or that and its slope in `p`."""
    zero, one = jax.tree.map(jnp.zeros_like, z), jax.tree.map(jnp.zeros_like, p) + 1

    @jax.jit
    def climb(u: PyTree, j: Array) -> PyTree:
        if not with_slope:
            return _level(u, j, z, p)
        return jax.jvp(lambda u, p: _level(u, j, z, p), (u[0], p), (u[1], one))

    def climb_deep(state: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        return state[0] - 1, climb(state[1], state[0] - 1)

    depth = jnp.fmax(levels, _LEVELS)
    u = zero + (p + 2 * depth)
    start = depth, (u, zero + 1) if with_slope else u
    u = lax.while_loop(lambda state: state[0] > _LEVELS, climb_deep, start)[1]
    return lax.scan(lambda u, j: (climb(u, j), None), u, np.arange(_LEVELS - 1.0, -1, -1))[0]


@elementwise_partials
def _fraction_and_slope(z: Number, p: Number, levels: Array) -> tuple[Number, Number]:
    return _fraction(z, p, levels, with_slope=True)
