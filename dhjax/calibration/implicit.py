"""Derivatives of the best fit, by the implicit function theorem.

At a minimum the loss has no slope in the free coordinates, and the others lie on their bounds.
Both stay true as the problem changes, so `H dx = -d(gradient)` on the free ones. `H` is the whole
Hessian: the Gauss-Newton matrix would be right only for a fit with no error.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from dhjax.calibration.loss import Errors, Loss, Problem
from dhjax.numerics.types import PyTree

# The least ratio of the Hessian's eigenvalues at which the pricer's noise does not decide dx.
_LEAST_CURVATURE = 1e-11


class Optimum(NamedTuple):
    """What moves with the problem."""

    x: Array
    options: Array
    others: dict[str, Array]


class _Conditions(NamedTuple):
    gradient: Array
    bound: Array
    residuals: Array
    optimum: Optimum


class OptimumSlopes:
    """How an optimum moves with `inputs`, from which `problem_at` builds the problem.

    `sides` is -1 for a coordinate on its lower bound, 1 on its upper, and else 0.
    """

    def __init__(
        self,
        problem_at: Callable[[PyTree], Problem],
        inputs: PyTree,
        x: Array,
        sides: Array,
        converged: Array,
    ) -> None:
        def conditions(x: Array, inputs: PyTree) -> _Conditions:
            loss = Loss(problem_at(inputs))

            def value(x: Array) -> tuple[Array, tuple[Array, Errors]]:
                residuals, weight, errors = loss.residuals(x)
                weighted = residuals * lax.stop_gradient(jnp.sqrt(weight))
                return weight @ residuals**2, (weighted, errors)

            gradient, (residuals, errors) = jax.grad(value, has_aux=True)(x)
            bound = jnp.where(sides > 0, loss.upper, loss.lower)
            return _Conditions(
                gradient, bound, residuals, Optimum(x, errors.options, errors.others)
            )

        self._linear = jax.linearize(conditions, x, inputs)[1]
        no_change, identity = jax.tree.map(jnp.zeros_like, inputs), jnp.eye(len(x))
        slopes = jax.vmap(lambda step: self._linear(step, no_change))(identity)
        loss = Loss(problem_at(inputs))
        self.free = (sides == 0) & (loss.lower < loss.upper)
        self.jacobian = slopes.residuals.T  # weighted

        both = self.free[:, None] & self.free[None, :]
        # The other coordinates get a curvature that is neither the largest nor the least.
        typical = jnp.where(self.free, jnp.abs(jnp.diag(slopes.gradient)), 0.0).max() + 1e-100
        self._hessian = jnp.where(both, slopes.gradient, lax.stop_gradient(typical) * identity)
        known = lax.stop_gradient(jnp.nan_to_num(self._hessian))
        curvatures, axes = jnp.linalg.eigh(known)
        self.singular = ~converged | (curvatures[0] <= _LEAST_CURVATURE * curvatures[-1])
        self._inverse = (axes / jnp.where(self.singular, 1.0, curvatures)[None]) @ axes.T

    def __call__(self, change: PyTree) -> Optimum:
        """Return the optimum's change for a change in the inputs: NaN, if it is `singular`."""
        carried = jnp.where(self.free, 0.0, self._linear(jnp.zeros(len(self.free)), change).bound)
        push = jnp.where(self.free, self._linear(carried, change).gradient, 0.0)

        def solve(_: object, right: Array) -> Array:
            # Zero stays zero both ways, so that a bad fit in a batch poisons no other's gradient.
            unknown = jnp.where(jnp.any(self.free & (right != 0)), jnp.nan, 0.0)
            return jnp.where(self.singular, unknown, self._inverse @ right)

        step = lax.custom_linear_solve(lambda v: self._hessian @ v, -push, solve, symmetric=True)
        return self._linear(jnp.where(self.free, step, carried), change).optimum


@jax.custom_jvp
def as_minimum(problem: Problem, found: Optimum, sides: Array, converged: Array) -> Optimum:
    """Return what a search has `found`, with the derivatives that it has as a minimum."""
    return found


def _as_minimum_jvp(primals: PyTree, tangents: PyTree) -> tuple[Optimum, Optimum]:
    found, (problem, _, sides, converged) = as_minimum(*primals), primals
    (leaves, tree), changes = jax.tree.flatten(problem), jax.tree.leaves(tangents[0])
    # What does not move is left out, which spares its second derivatives from being compiled.
    moving = {i: x for i, x in enumerate(changes) if not isinstance(x, SymbolicZero)}

    def problem_at(values: dict[int, Array]) -> Problem:
        return jax.tree.unflatten(tree, [values.get(i, leaf) for i, leaf in enumerate(leaves)])

    inputs = {i: leaves[i] for i in moving}
    return found, OptimumSlopes(problem_at, inputs, found.x, sides, converged)(moving)


as_minimum.defjvp(_as_minimum_jvp, symbolic_zeros=True)
