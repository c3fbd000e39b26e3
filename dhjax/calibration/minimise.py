"""Bounded least squares from several starts, as one compiled loop around any optax optimiser."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

Errors = Callable[[Array], tuple[Array, Array]]


class Status(enum.IntEnum):
    """Why a fit stopped."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    STALLED = 2
    NO_START = 3
    BAD_INPUT = 4
    UNRESOLVED = 5


class Searches(NamedTuple):
    """Local searches, one a row, in a shared box."""

    start: Array
    resumes: Array  # from the best point so far, in place of `start`
    pinned: Array  # coordinates kept on the lower bound
    lower: Array
    upper: Array


class Point(NamedTuple):
    """A visited point."""

    x: Array
    loss: Array
    errors: Array
    resolved: Array
    slopes: Array  # the projected gradient, as the part of the errors that each coordinate explains

    def is_stationary(self, looseness: float = 1.0, ignoring: Array | bool = False) -> Array:
        """The second term is the pricer's noise, which is all that a perfect fit leaves."""
        return jnp.all(ignoring | (self.slopes <= looseness * (1e-5 * jnp.sqrt(self.loss) + 2e-9)))


class Outcome(NamedTuple):
    best: Point
    status: Array
    iterations: Array


class _State(NamedTuple):
    x: Array
    optimizer: Any
    best: Point
    steps: Array
    idle: Array


def minimise(
    errors_at: Errors,
    weight: Array,
    searches: Searches,
    optimizer: optax.GradientTransformation,
    max_iterations: Array,
    patience: int,
) -> Outcome:
    """Minimise `sum(weight * errors**2)`. A search ends after `patience` steps without gain."""
    optimizer = optax.with_extra_args_support(optimizer)
    lower = searches.lower

    def weighted(errors: Array) -> Array:
        return jnp.where(weight > 0, jnp.sqrt(weight) * errors, 0.0)

    def with_copy(x: Array) -> tuple[Array, tuple[Array, Array]]:
        errors, resolved = errors_at(x)
        return weighted(errors), (errors, resolved)

    def iterate(state: _State, upper: Array) -> _State:
        x = state.x
        jacobian, (errors, resolved) = jax.jacfwd(with_copy, has_aux=True)(x)
        residuals = weighted(errors)
        loss, grad = residuals @ residuals, 2 * residuals @ jacobian
        curvature = 2 * jacobian.T @ jacobian
        finite = jnp.isfinite(loss + jnp.trace(curvature))
        slopes = _projected_slopes(x, grad, curvature, lower, searches.upper)
        better = finite & (loss < state.best.loss)
        best = _choose(better, Point(x, loss, errors, resolved, slopes), state.best)

        # A line search refuses keywords that its `value_fn` does not name.
        def boxed_loss(x: Array, lower: Array, upper: Array, curvature: Array) -> Array:
            inside = jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))
            value = jnp.sum(with_copy(jnp.where(lower < upper, inside, lower))[0] ** 2)
            return jnp.where(jnp.isnan(value), jnp.inf, value)

        pressed = ((x <= lower) & (grad > 0)) | ((x >= upper) & (grad < 0))
        projected = jnp.where(pressed, 0.0, grad)
        extras = {"value": loss, "value_fn": boxed_loss, "curvature": curvature}
        update, moved = optimizer.update(
            projected, state.optimizer, x, grad=projected, lower=lower, upper=upper, **extras
        )
        # Adding the update can miss a bound by rounding.
        onward = x + update
        onward = jnp.where(
            onward < lower + 1e-13, lower, jnp.where(onward > upper - 1e-13, upper, onward)
        )
        # From a point that cannot be priced, fall back towards the best and forget the step.
        x, moved = _choose(finite, (onward, moved), (best.x + (x - best.x) / 4, state.optimizer))
        return _State(x, moved, best, state.steps + 1, jnp.where(better, 0, state.idle + 1))

    def search(outcome: Outcome, row: tuple[Array, Array, Array]) -> tuple[Outcome, None]:
        start, resumes, pinned = row
        upper = jnp.where(pinned, lower, searches.upper)
        x = jnp.clip(jnp.where(resumes, outcome.best.x, start), lower, upper)

        def unfinished(state: _State) -> Array:
            started = jnp.isfinite(state.best.loss)
            # One step is always taken, so that a resumed search can only improve on the last.
            done = state.best.is_stationary(ignoring=pinned) & (state.steps > 1)
            going = started & ~done & (state.idle < patience) & (state.steps <= max_iterations)
            return going | (state.steps == 0)

        first = _State(x, optimizer.init(x), nowhere._replace(x=x), zero, zero)
        last = lax.while_loop(unfinished, lambda state: iterate(state, upper), first)
        status = jnp.where(last.idle < patience, Status.ITERATION_LIMIT, Status.STALLED)
        better = last.best.loss < outcome.best.loss
        best, status = _choose(better, (last.best, status), (outcome.best, outcome.status))
        return Outcome(best, status, outcome.iterations + last.steps), None

    zero, unknown = jnp.zeros((), int), jnp.full_like(weight, jnp.nan)
    far = jnp.full_like(lower, jnp.inf)
    nowhere = Point(searches.start[0], far[0], unknown, jnp.zeros_like(weight, bool), far)
    outcome, _ = lax.scan(search, Outcome(nowhere, zero + Status.NO_START, zero), searches[:3])
    converged = jnp.isfinite(outcome.best.loss) & outcome.best.is_stationary(looseness=30.0)
    return outcome._replace(status=jnp.where(converged, Status.CONVERGED, outcome.status))


def _projected_slopes(x: Array, grad: Array, curvature: Array, lower: Array, upper: Array) -> Array:
    # Each coordinate's own Gauss-Newton step, cut at the box, in units of the residuals.
    stiffness = jnp.diag(curvature)
    step = jnp.clip(-grad / jnp.where(stiffness > 0, stiffness, 1.0), lower - x, upper - x)
    return jnp.abs(step) * jnp.sqrt(stiffness / 2)


def _choose(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)
