"""Bounded least squares from several starts, as one compiled loop around any optax optimiser."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from dhjax.calibration.levenberg_marquardt import fall_in_loss
from dhjax.numerics.complex import keep

# Returns the residuals at a point, and any pytree of errors to keep with the best. The flag is off
# for a search that has ended, but which `vmap` evaluates for as long as any other goes on.
Residuals = Callable[[Array, Array], tuple[Array, Any]]


# Polishing aims for slopes this small, against both the error and the search's first slopes.
_OF_ERROR, _OF_FIRST = 1e-8, 1e-7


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
    pinned: Array  # coordinates kept on the lower bound
    wanted: Array
    resumes: tuple[bool, ...]  # from the best point so far, in place of `start`
    lower: Array
    upper: Array


class Point(NamedTuple):
    """A visited point."""

    x: Array
    loss: Array
    errors: Any
    grad: Array
    jacobian: Array
    slopes: Array  # the projected gradient, as the part of the errors that each coordinate explains

    def is_stationary(
        self, looseness: Array | float = 1.0, ignoring: Array | bool = False
    ) -> Array:
        """The second term is the pricer's noise, which is all that a perfect fit leaves."""
        return jnp.all(ignoring | (self.slopes <= looseness * (1e-5 * jnp.sqrt(self.loss) + 2e-9)))


class Outcome(NamedTuple):
    best: Point
    status: Array
    iterations: Array
    final: Array  # whether `best` ended a search that was free and converged


class _State(NamedTuple):
    x: Array
    optimizer: Any
    best: Point
    steps: Array
    idle: Array
    goal: Array  # for the slopes
    polished: Array  # steps since the point became stationary


def minimise(
    residuals_at: Residuals,
    no_errors: Any,
    weight: Array,
    searches: Searches,
    optimizer: optax.GradientTransformation,
    max_iterations: Array,
    *,
    patience: int,
    polish: int,
    together: bool,
) -> Outcome:
    """Minimise `sum(weight * residuals**2)`. A search ends after `patience` steps without gain.

    Once stationary, a search that may win takes up to `polish` more steps. That changes no error,
    but lets fits to quotes that differ by a small bump be subtracted. With `together`, searches
    that do not wait for one another run as a vector.
    """
    optimizer = optax.with_extra_args_support(optimizer)
    lower = searches.lower

    def weighted(x: Array, live: Array) -> tuple[Array, tuple[Array, Any]]:
        residuals, errors = residuals_at(x, live)
        residuals = jnp.where(weight > 0, jnp.sqrt(weight) * residuals, 0.0)
        return residuals, (residuals, errors)

    def iterate(state: _State, upper: Array, live: Array) -> _State:
        x = state.x
        jacobian, (residuals, errors) = jax.jacfwd(weighted, has_aux=True)(x, live)
        jacobian = keep(jacobian)
        loss, grad = residuals @ residuals, 2 * residuals @ jacobian
        curvature = 2 * jacobian.T @ jacobian
        finite = jnp.isfinite(loss + jnp.trace(curvature))
        slopes = _projected_slopes(x, grad, curvature, lower, searches.upper)
        old = state.best
        better = finite & (fall_in_loss(old.loss, loss, x - old.x, grad + old.grad) > 0)
        best = _choose(better, Point(x, loss, errors, grad, jacobian, slopes), old)

        # A line search refuses keywords that its `value_fn` does not name.
        def boxed_loss(x: Array, lower: Array, upper: Array, curvature: Array) -> Array:
            inside = jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))
            value = jnp.sum(weighted(jnp.where(lower < upper, inside, lower), live)[0] ** 2)
            return jnp.where(jnp.isnan(value), jnp.inf, value)

        pressed = ((x <= lower) & (grad > 0)) | ((x >= upper) & (grad < 0))
        projected = jnp.where(pressed, 0.0, grad)
        curvature = _with_secant(curvature, residuals, best, old)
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
        goal = _OF_FIRST * slopes.max()
        return _State(
            *(x, moved, best, state.steps + 1),
            idle=jnp.where(better, 0, state.idle + 1),
            goal=jnp.where(state.steps == 0, goal, state.goal),
            polished=state.polished + best.is_stationary().astype(int),
        )

    def search(so_far: Outcome, row: tuple[Array, ...]) -> Outcome:
        start, pinned, wanted, resumes = row
        wanted &= ~(resumes & so_far.final)
        upper = jnp.where(pinned, lower, searches.upper)
        x = jnp.clip(jnp.where(resumes, so_far.best.x, start), lower, upper)

        def unfinished(state: _State) -> Array:
            started = jnp.isfinite(state.best.loss)
            # A pinned search is resumed if it wins, so it can stop short.
            done = state.best.is_stationary(jnp.where(pinned.any(), 10.0, 1.0), ignoring=pinned)
            goal = jnp.minimum(_OF_ERROR * jnp.sqrt(state.best.loss), state.goal)
            sharp = (state.best.slopes.max() <= goal + 1e-15) | (state.polished > polish)
            done &= sharp | (state.idle > 1) | pinned.any() | (state.best.loss > so_far.best.loss)
            going = started & ~done & (state.idle < patience) & (state.steps <= max_iterations)
            return wanted & (going | (state.steps == 0))

        first = _State(x, optimizer.init(x), nowhere._replace(x=x), zero, zero, far[0], zero)
        last = lax.while_loop(
            unfinished, lambda state: iterate(state, upper, unfinished(state)), first
        )
        status = jnp.where(last.idle < patience, Status.ITERATION_LIMIT, Status.STALLED)
        final = wanted & last.best.is_stationary() & ~pinned.any()
        return Outcome(last.best, status, last.steps, final)

    def run_round(so_far: Outcome, rows: tuple[Array, ...]) -> tuple[Outcome, None]:
        if not together:
            return _better(so_far, search(so_far, rows)), None
        found = jax.vmap(search, (None, 0))(so_far, rows)
        return lax.scan(lambda best, new: (_better(best, new), None), so_far, found)[0], None

    zero, far = jnp.zeros((), int), jnp.full_like(lower, jnp.inf)
    flat = jnp.zeros((len(weight), len(lower)))
    nowhere = Point(
        jnp.clip(searches.start[0], lower, searches.upper), far[0], no_errors, far, flat, far
    )
    rows = (*searches[:3], jnp.array(searches.resumes))
    if together:
        order, used = _rounds(searches.resumes)
        start, pinned, wanted, resumes = (column[order] for column in rows)
        rows = start, pinned, wanted & used, resumes
    nothing = Outcome(nowhere, zero + Status.NO_START, zero, jnp.asarray(False))
    outcome, _ = lax.scan(run_round, nothing, rows)
    converged = jnp.isfinite(outcome.best.loss) & outcome.best.is_stationary(looseness=30.0)
    return outcome._replace(status=jnp.where(converged, Status.CONVERGED, outcome.status))


def _rounds(resumes: tuple[bool, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the searches in rows that can run at once, padded, and which entries are real."""
    rounds = np.split(np.arange(len(resumes)), np.flatnonzero(resumes))
    lanes = np.arange(max(map(len, rounds)))
    order = np.array([each[np.minimum(lanes, len(each) - 1)] for each in rounds])
    return order, np.array([lanes < len(each) for each in rounds])


def _better(old: Outcome, new: Outcome) -> Outcome:
    chosen = _choose(new.best.loss < old.best.loss, new, old)
    return chosen._replace(iterations=old.iterations + new.iterations)


def _with_secant(curvature: Array, residuals: Array, new: Point, old: Point) -> Array:
    """Add the residuals' own curvature along the last step, by a BFGS update.

    Near a minimum with large errors, Gauss-Newton's steps are too short and it converges linearly.
    This is the structured secant of Dennis, Gay and Welsch (1981), used only to lengthen them.
    """
    step = new.x - old.x
    expected = curvature @ step
    seen = expected + 2 * residuals @ (new.jacobian - old.jacobian)
    modelled, found = step @ expected, step @ seen
    near = (old.loss - new.loss < 0.01 * new.loss) & (found > 0.05 * modelled) & (found < modelled)
    change = jnp.outer(seen, seen) / found - jnp.outer(expected, expected) / modelled
    return jnp.where(near, curvature + change, curvature)


def _projected_slopes(x: Array, grad: Array, curvature: Array, lower: Array, upper: Array) -> Array:
    # Each coordinate's own Gauss-Newton step, cut at the box, in units of the residuals.
    stiffness = jnp.diag(curvature)
    step = jnp.clip(-grad / jnp.where(stiffness > 0, stiffness, 1.0), lower - x, upper - x)
    return jnp.abs(step) * jnp.sqrt(stiffness / 2)


def _choose(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)
