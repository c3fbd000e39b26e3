"""The fractional Riccati equation `y = I^a (noise y^2 / 2 - b y - q / 2)` on (0, 1).

It is solved at all the nodes of a mesh at once by Newton's method, so no stiffness limits a step.
Arrays hold many equations along their last axis. JAX differentiates none of the iterations: the
first derivatives come from one adjoint equation, and higher ones from the implicit function.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex
from dhjax.numerics.fractional_rules import CollocationMesh, CollocationRule, rule_of
from dhjax.numerics.materialise import materialise
from dhjax.numerics.types import PyTree

COARSE, FINE, FINEST = CollocationMesh(14, 3.0), CollocationMesh(28, 4.0), CollocationMesh(48, 7.0)
# One inverse serves so many steps, which is nearly always enough.
_STEPS, _INVERSES = 12, 4
# Against far finer meshes, the error of random equations was at most 3.2 times the bare estimate.
_SAFETY = 8.0
_ROUNDING = 1e-14


class RiccatiEquation(NamedTuple):
    """An equation, and the result to find: `whole I^1 y + complement I^(1 - a) y + end y`, at 1.

    `b` and `q` are vectors, and the rest are scalars.
    """

    b: Complex
    q: Complex
    noise: Array
    order: Array
    whole: Array
    complement: Array
    end: Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def solve(mesh: CollocationMesh, equation: RiccatiEquation) -> tuple[Complex, Array]:
    """Return each equation's result, and an estimate of its error."""
    y, error = _solution(mesh, equation)
    return _times(_wanted(rule_of(mesh, equation.order), equation), y), error


def _solve_jvp(mesh: CollocationMesh, primals: PyTree, tangents: PyTree) -> PyTree:
    def is_moving(x: object) -> bool:
        return not isinstance(x, SymbolicZero)

    (value, error, slopes), change = _with_slopes(mesh, *primals), tangents[0]
    pairs = [
        *zip(jax.tree.leaves(change.b), (slopes[0], _turned(slopes[0])), strict=True),
        *zip(jax.tree.leaves(change.q), (slopes[1], _turned(slopes[1])), strict=True),
        *zip(change[2:], slopes[2:], strict=True),
    ]
    zero = jnp.zeros_like(error)
    total = sum((slope * x for x, slope in pairs if is_moving(x)), Complex(zero, zero))
    return (value, error), (total, zero)


solve.defjvp(_solve_jvp, symbolic_zeros=True)


@functools.partial(jax.jit, static_argnums=0)
def _with_slopes(
    mesh: CollocationMesh, equation: RiccatiEquation
) -> tuple[Complex, Array, list[Complex]]:
    y, error = _solution(mesh, equation)
    rule, moved = jax.jvp(lambda x: rule_of(mesh, x), (equation.order,), (jnp.ones(()),))
    wanted = jnp.broadcast_to(_wanted(rule, equation)[:, None], y.real.shape)
    inverse = _inverse(_jacobian(rule, equation, y, transposed=False))
    adjoint = _combined(inverse, Complex(wanted, jnp.zeros_like(wanted)))
    # How the result responds to the right-hand side at each node.
    response, ones = _times(rule.integral.T, adjoint), np.ones(mesh.nodes)
    by_order = adjoint * _times(moved.integral, _right_side(equation, y))
    slopes = [
        _times(-ones, response * y),
        _times(-0.5 * ones, response),
        _times(0.5 * ones, response * y * y),
        _times(ones, by_order) + _times(_wanted(moved, equation._replace(end=jnp.zeros(()))), y),
        _times(rule.whole, y),
        _times(rule.complement, y),
        Complex(y.real[-1], y.imag[-1]),
    ]
    return _times(_wanted(rule, equation), y), error, materialise(slopes)


class _Iterate(NamedTuple):
    steps: Array
    y: Complex
    error: Array
    is_going: Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)
def _solution(mesh: CollocationMesh, equation: RiccatiEquation) -> tuple[Complex, Array]:
    """Return `y` at the nodes, and the error that it leaves in the result."""
    rule = rule_of(mesh, equation.order)
    sizes = jnp.abs(_wanted(rule, equation))
    # What the result feels of the highest terms: more, the nearer `I^(1 - a)` is to a point value.
    felt = jnp.exp((2 * equation.order - 1) * math.log(mesh.nodes)) * jnp.abs(equation.complement)
    felt = (felt + jnp.abs(equation.whole)) * (_SAFETY / mesh.nodes**2)

    def with_new_inverse(start: _Iterate) -> _Iterate:
        inverse = _inverse(_jacobian(rule, equation, start.y, transposed=True))

        def step(state: _Iterate) -> _Iterate:
            change = _combined(inverse, _image(rule, equation, state.y) - state.y)
            y = materialise(state.y + change)
            last = jnp.sqrt(cx.norm(_times(rule.last_terms, y)))
            truncation, unsettled = felt * (last[0] + last[1]), sizes @ _size(change)
            enough = 0.2 * truncation + _ROUNDING * sizes.sum() * _size(y)[-1]
            return _Iterate(state.steps + 1, y, truncation + unsettled, jnp.any(unsettled > enough))

        return lax.while_loop(lambda x: x.is_going & (x.steps < start.steps + _STEPS), step, start)

    guess = _first_guess(rule, equation)
    start = _Iterate(jnp.int32(0), guess, jnp.zeros_like(equation.q.real), jnp.asarray(True))
    most = _STEPS * _INVERSES
    end = lax.while_loop(lambda x: x.is_going & (x.steps < most), with_new_inverse, start)
    return end.y, end.error


@_solution.defjvp
def _solution_jvp(mesh: CollocationMesh, primals: PyTree, tangents: PyTree) -> PyTree:
    (equation,), (y, error) = primals, _solution(mesh, *primals)
    pushed = jax.jvp(lambda x: _image(rule_of(mesh, x.order), x, y), primals, tangents)[1]
    inverse = _inverse(_jacobian(rule_of(mesh, equation.order), equation, y, transposed=True))
    # As a plain sum, which reverse mode can transpose.
    terms = inverse * jax.tree.map(lambda x: x[:, None], pushed)
    return (y, error), (jax.tree.map(lambda x: x.sum(0), terms), jnp.zeros_like(error))


def _first_guess(rule: CollocationRule, equation: RiccatiEquation) -> Complex:
    """Take one implicit step from zero to each node, which is right both early and late."""
    span = rule.of_one[:, None]
    b, q = _row(equation.b) * span + 1.0, _row(equation.q) * span
    total = b + cx.sqrt(materialise(b * b + q * (span * equation.noise)))
    return materialise(-q * cx.reciprocal(cx.where(cx.norm(total) > 0, total, 1.0)))


def _right_side(equation: RiccatiEquation, y: Complex) -> Complex:
    return materialise((y * (0.5 * equation.noise) - _row(equation.b)) * y - _row(equation.q) * 0.5)


def _image(rule: CollocationRule, equation: RiccatiEquation, y: Complex) -> Complex:
    return _times(rule.integral, _right_side(equation, y))


def _wanted(rule: CollocationRule, equation: RiccatiEquation) -> Array:
    end = equation.end * np.eye(len(rule.whole))[-1]
    return equation.whole * rule.whole + equation.complement * rule.complement + end


def _jacobian(
    rule: CollocationRule, equation: RiccatiEquation, y: Complex, *, transposed: bool
) -> Complex:
    """Return the slopes of `y - _image(y)`."""
    decay = materialise(_row(equation.b) - y * equation.noise)
    decay = jax.tree.map(lambda x: jnp.expand_dims(x, int(transposed)), decay)
    weights = rule.integral.T if transposed else rule.integral
    return decay * weights[:, :, None] + jnp.eye(len(weights))[:, :, None]


def _inverse(matrix: Complex) -> Complex:
    """Invert by Gauss and Jordan's method. The matrix is nearly triangular, and needs no pivoting.

    A library would take the small matrices one by one, and cannot be called inside a kernel.
    """
    places = np.arange(len(matrix.real), dtype=np.int32)[:, None]

    def eliminate(k: Array, matrix: Complex) -> Complex:
        row, column, is_own = _entry(matrix, k), materialise(_entry(matrix, k, 1)), places == k
        scale = materialise(cx.reciprocal(_entry(row, k)))
        row = _row(materialise(cx.where(~is_own, row, 1.0) * _row(scale)))
        rest = (
            cx.where(~is_own[None], matrix, 0.0) - jax.tree.map(lambda x: x[:, None], column) * row
        )
        return cx.where(is_own[:, None], row, rest)

    return lax.fori_loop(np.int32(0), np.int32(len(places)), eliminate, matrix)


def _combined(rows: Complex, weights: Complex) -> Complex:
    """Return the weighted sum of a matrix's rows. XLA vectorises this loop, and not a reduction."""
    weights = materialise(weights)

    def add(k: Array, total: Complex) -> Complex:
        return total + _entry(rows, k) * _row(_entry(weights, k))

    zero = jax.tree.map(jnp.zeros_like, weights)
    return lax.fori_loop(np.int32(0), np.int32(len(weights.real)), add, zero)


def _times(weights: Array | np.ndarray, y: Complex) -> Complex:
    return Complex(jnp.matmul(weights, y.real), jnp.matmul(weights, y.imag))


def _entry(z: Complex, index: Array, axis: int = 0) -> Complex:
    def at(x: Array) -> Array:
        return lax.dynamic_index_in_dim(x, index, axis, False, allow_negative_indices=False)

    return Complex(at(z.real), at(z.imag))


def _row(z: Complex) -> Complex:
    return Complex(z.real[None], z.imag[None])


def _turned(z: Complex) -> Complex:
    return Complex(-z.imag, z.real)


def _size(z: Complex) -> Array:
    return jnp.abs(z.real) + jnp.abs(z.imag)
