"""Bounded least squares from several starts, as one compiled loop around any optax optimiser.

The loop evaluates one point a pass, and moves on to the next start by itself. Under `vmap` no fit
therefore waits for another's search to end.
"""

import enum
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.calibration.levenberg_marquardt import DEFAULT_OPTIMIZER, fall_in_loss
from dhjax.numerics.loops import choose
from dhjax.numerics.materialise import materialise
from dhjax.numerics.types import PyTree, Real

if TYPE_CHECKING:
    import optax

# None stands for the default, which needs no import of optax.
Optimizer: TypeAlias = "optax.GradientTransformation | None"
# Returns the `normal_matrix` at a point, and any pytree of errors. The flag is off for a fit that
# has ended, but which `vmap` evaluates for as long as any other goes on.
Linearisation = Callable[[Array, Array], tuple[Array, PyTree]]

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
    grad: Array
    slopes: Array  # the projected gradient, as the part of the errors that each coordinate explains

    def is_stationary(self, looseness: Real = 1.0, ignoring: Array | bool = False) -> Array:
        limit = looseness * stationary_slope(jnp.sqrt(self.loss))
        return jnp.all(ignoring | (self.slopes <= limit))


class Minimum(NamedTuple):
    """The best point of all searches, with its errors."""

    x: Array
    loss: Array
    errors: PyTree
    status: Array
    iterations: Array


class _Winner(NamedTuple):
    x: Array
    loss: Array
    status: Array
    final: Array  # whether it ended a search that was free and converged


class _Search(NamedTuple):
    x: Array
    optimizer_state: PyTree
    best: Point
    steps: Array
    idle: Array
    goal: Array  # for the slopes
    polished: Array  # steps since the point became stationary


class _Loop(NamedTuple):
    going: Array
    number: Array  # of the search; one past the last goes back to the winner for its errors
    search: _Search
    winner: _Winner
    errors: PyTree
    iterations: Array


def stationary_slope(error: Real) -> Real:
    """The second term is the pricer's noise, which is all that a perfect fit leaves."""
    return 1e-5 * error + 2e-9


def normal_matrix(
    residuals_at: Callable[[Array], tuple[Array, PyTree]], x: Array
) -> tuple[Array, PyTree]:
    """Return `[J r]' [J r]` for residuals `r` with Jacobian `J`, and the function's other part."""
    rows, other = linearised_rows(residuals_at, x)
    return rows @ rows.T, other


def linearised_rows(
    residuals_at: Callable[[Array], tuple[Array, PyTree]], x: Array
) -> tuple[Array, PyTree]:
    """Return `[J r]'`, and the function's other part."""

    def along(direction: np.ndarray) -> tuple[Array, Array, PyTree]:
        return jax.jvp(residuals_at, (x,), (direction,), has_aux=True)

    residuals, slopes, other = jax.vmap(along, out_axes=(None, 0, None))(np.eye(len(x)))
    return jnp.vstack([materialise(slopes), residuals[None]]), other


def minimise(
    linearised: Linearisation,
    no_errors: PyTree,
    searches: Searches,
    optimizer: Optimizer,
    max_iterations: Array,
) -> Minimum:
    """Minimise a sum of squares, by an optax optimiser or by default Levenberg-Marquardt.

    A search ends when it is stationary, or after some steps without gain. By default, one that may
    win is then polished. That changes no error, but lets fits to quotes that differ by a small bump
    be subtracted.
    """
    patience, polish = (10, 12) if optimizer is None else (300, 0)
    method = DEFAULT_OPTIMIZER if optimizer is None else _with_extra_arguments(optimizer)
    lower, count = searches.lower, len(searches.resumes)
    numbers, resumes = np.arange(count), np.array([*searches.resumes, True])
    zero, far = jnp.zeros((), int), jnp.full_like(lower, jnp.inf)

    def pinned_in(number: Array) -> Array:
        return ((numbers == number)[:, None] & searches.pinned).any(axis=0)

    def following(number: Array, winner: _Winner) -> Array:
        wanted = searches.wanted & (numbers > number) & ~(resumes[:-1] & winner.final)
        return jnp.where(wanted, numbers, count).min()

    def begun(number: Array, winner: _Winner) -> _Search:
        start = lax.dynamic_index_in_dim(searches.start, number, keepdims=False)
        x = jnp.where(jnp.asarray(resumes)[number], winner.x, start)
        x = jnp.where(pinned_in(number), lower, jnp.clip(x, lower, searches.upper))
        return _Search(x, method.init(x), Point(x, far[0], far, far), zero, zero, far[0], zero)

    def stepped(search: _Search, normal: Array, upper: Array, live: Array) -> _Search:
        x, old, before = search.x, search.best, search.optimizer_state
        loss, grad, curvature = normal[-1, -1], 2 * normal[-1, :-1], 2 * normal[:-1, :-1]
        finite = jnp.isfinite(normal).all()
        slopes = _projected_slopes(x, grad, curvature, lower, searches.upper)
        better = finite & (fall_in_loss(old.loss, loss, x - old.x, grad + old.grad) > 0)
        best = choose(better, Point(x, loss, grad, slopes), old)

        # A line search refuses keywords that its `value_fn` does not name.
        def boxed_loss(x: Array, lower: Array, upper: Array, curvature: Array) -> Array:
            inside = jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))
            inside = jnp.where(lower < upper, inside, lower)
            frozen = lax.stop_gradient(inside)
            last = linearised(frozen, live)[0][-1]
            slope = 2 * jnp.where(jnp.isfinite(last[:-1]), last[:-1], 0.0)
            return jnp.where(jnp.isnan(last[-1]), jnp.inf, last[-1]) + slope @ (inside - frozen)

        pressed = ((x <= lower) & (grad > 0)) | ((x >= upper) & (grad < 0))
        projected = jnp.where(pressed, 0.0, grad)
        curvature = _with_secant(curvature, best, old)
        extras = {"grad": projected, "value": loss, "curvature": curvature}
        extras |= {"lower": lower, "upper": upper}
        update, moved = method.update(projected, before, x, value_fn=boxed_loss, **extras)
        # Adding the update can miss a bound by rounding.
        onward = x + update
        below, above = onward < lower + 1e-13, onward > upper - 1e-13
        onward = jnp.where(below, lower, jnp.where(above, upper, onward))
        # From a point that cannot be priced, fall back towards the best and forget the step.
        x, moved = choose(finite, (onward, moved), (best.x + (x - best.x) / 4, before))
        return _Search(
            *(x, moved, best, search.steps + 1),
            idle=jnp.where(better, 0, search.idle + 1),
            goal=jnp.where(search.steps == 0, _OF_FIRST * slopes.max(), search.goal),
            polished=search.polished + best.is_stationary().astype(int),
        )

    def has_ended(search: _Search, pinned: Array, winner: _Winner) -> Array:
        best = search.best
        # A pinned search is resumed if it wins, so it can stop short.
        done = best.is_stationary(jnp.where(pinned.any(), 10.0, 1.0), ignoring=pinned)
        goal = jnp.minimum(_OF_ERROR * jnp.sqrt(best.loss), search.goal)
        precise = (best.slopes.max() <= goal + 1e-15) | (search.polished > polish)
        done &= precise | (search.idle > 1) | pinned.any() | (best.loss > winner.loss)
        exhausted = (search.idle >= patience) | (search.steps > max_iterations)
        return done | exhausted | ~jnp.isfinite(best.loss)

    def advance(state: _Loop) -> _Loop:
        x, winner, searching = state.search.x, state.winner, state.number < count
        pinned = pinned_in(state.number)
        normal, errors = linearised(x, state.going)
        upper = jnp.where(pinned, lower, searches.upper)
        search = stepped(state.search, normal, upper, state.going)
        best, ended = search.best, searching & has_ended(search, pinned, winner)

        status = jnp.where(search.idle < patience, Status.ITERATION_LIMIT, Status.STALLED)
        status = jnp.where(best.is_stationary(looseness=30.0), Status.CONVERGED, status)
        found = _Winner(best.x, best.loss, status, best.is_stationary() & ~pinned.any())
        winner = choose(ended & (best.loss < winner.loss), found, winner)
        number = jnp.where(ended, following(state.number, winner), state.number)
        goes_back = (x != winner.x).any() & jnp.isfinite(winner.loss)
        return _Loop(
            going=searching & ((number < count) | goes_back),
            number=number,
            search=choose(ended, begun(number, winner), search),
            winner=winner,
            errors=errors,
            iterations=state.iterations + searching.astype(int),
        )

    origin = jnp.clip(searches.start[0], lower, searches.upper)
    no_winner = _Winner(origin, far[0], zero + Status.NO_START, jnp.asarray(False))
    number = following(zero - 1, no_winner)
    first = _Loop(number < count, number, begun(number, no_winner), no_winner, no_errors, zero)
    last = lax.while_loop(lambda state: state.going, advance, first)
    x, loss, status, _ = last.winner
    return Minimum(x, loss, last.errors, status, last.iterations)


def _with_extra_arguments(optimizer: Optimizer) -> "optax.GradientTransformationExtraArgs":
    import optax

    return optax.with_extra_args_support(optimizer)


def _with_secant(curvature: Array, new: Point, old: Point) -> Array:
    """Add the residuals' own curvature along the last step, by a BFGS update.

    Near a minimum with large errors, Gauss-Newton's steps are too short and it converges linearly.
    The update is used only to lengthen them, as in Fletcher and Xu's hybrid method (1987).
    """
    step, seen = new.x - old.x, new.grad - old.grad
    expected = curvature @ step
    modelled, found = step @ expected, step @ seen
    near = (old.loss - new.loss < 0.01 * new.loss) & (found > 0.05 * modelled) & (found < modelled)
    change = jnp.outer(seen, seen) / found - jnp.outer(expected, expected) / modelled
    return jnp.where(near, curvature + change, curvature)


def _projected_slopes(x: Array, grad: Array, curvature: Array, lower: Array, upper: Array) -> Array:
    # Each coordinate's own Gauss-Newton step, cut at the box, in units of the residuals.
    stiffness = jnp.diag(curvature)
    step = jnp.clip(-grad / jnp.where(stiffness > 0, stiffness, 1.0), lower - x, upper - x)
    return jnp.abs(step) * jnp.sqrt(stiffness / 2)
