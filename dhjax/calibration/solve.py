"""One calibration as a pure function, from its starts to a `Fit`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.calibration.fit import Fit
from dhjax.calibration.grid import QuoteTable
from dhjax.calibration.implicit import Optimum, as_minimum
from dhjax.calibration.loss import Loss, Problem
from dhjax.calibration.minimise import Minimum, Optimizer, Searches, Status, minimise
from dhjax.calibration.spaces.lookup import parameters_of, space_of, with_parameters
from dhjax.models.base import Model
from dhjax.models.offers import dynamics_of
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.records import sanitise
from dhjax.numerics.types import Real, Values


class Task(NamedTuple):
    """A problem, and how to go about it."""

    problem: Problem
    from_data: Real  # 1 for the model's own starts in place of the problem's
    max_iterations: Real  # negative to skip a task that only pads a batch


def solve(task: Task, *, optimizer: Optimizer) -> Fit:
    """Return a `Fit` with an error a cell. It is differentiable if the grid is a `QuoteTable`."""
    frozen = lax.stop_gradient(task)
    loss = Loss(frozen.problem)
    searches, steps = searches_of(loss, frozen), jnp.asarray(frozen.max_iterations, int)
    # A line search evaluates points of its own, and should not trace the pricer again.
    linearised = loss.linearised if optimizer is None else jax.jit(loss.linearised)
    minimum = minimise(linearised, loss.no_errors(), searches, optimizer, steps)
    x, errors, sides = minimum.x, minimum.errors, sides_of(loss, minimum.x)
    status = _status(loss, minimum)
    found = Optimum(x, errors.options, errors.others)
    if isinstance(task.problem.grid, QuoteTable):
        found = as_minimum(task.problem, found, sides, status == Status.CONVERGED)
        loss = Loss(task.problem)
    named_sides: Values = dict(zip(loss.names, jnp.unstack(sides), strict=True))

    model = on_its_bounds(loss, found.x, named_sides)
    status = jnp.where(sanitise(model)[1], status, Status.BAD_INPUT)
    failed, present = status >= Status.NO_START, jnp.asarray(loss.grid.present)
    figures = {
        "model": model,
        "errors": jnp.where(errors.resolved, found.options, jnp.nan),
        "rmse": root_or_zero(jnp.sum(present * found.options**2) / present.sum()),
        "mae": jnp.sum(present * jnp.abs(found.options)) / present.sum(),
        "feller_ratio": dynamics_of(model).feller_ratio(),
        "other_errors": found.others,
    }
    # A sum, and not a choice, so that the derivatives of a failure are NaN too.
    return Fit(
        **jax.tree.map(lambda figure: figure + jnp.where(failed, jnp.nan, 0.0), figures),
        converged=status == Status.CONVERGED,
        status=status,
        iterations=minimum.iterations,
        bound_sides={name: jnp.where(failed, 0, side) for name, side in named_sides.items()},
    )


def searches_of(loss: Loss, task: Task) -> Searches:
    model, limits, from_data = loss.template, loss.limits, task.from_data > 0
    starts = loss.space.starts(loss.features, limits)
    points = [loss.point((each.coordinates or starts[0].coordinates) or {}) for each in starts]
    inside = jax.tree.map(jnp.clip, parameters_of(model), limits.low, limits.high)
    given = loss.point(space_of(with_parameters(model, inside)).coordinates(limits))
    pinned = jnp.array([[name in each.pinned for name in loss.names] for each in starts])
    wanted = loss.valid & (task.max_iterations >= 0)
    return Searches(
        start=jnp.where(from_data, jnp.stack(points), given[None]),
        pinned=pinned & from_data,
        wanted=wanted & (from_data | (jnp.arange(len(starts)) == 0)),
        resumes=tuple(each.coordinates is None for each in starts),
        lower=loss.lower,
        upper=loss.upper,
    )


def _status(loss: Loss, minimum: Minimum) -> Array:
    weight = loss.grid.weight
    seen = jnp.sum(jnp.where(minimum.errors.resolved, weight, 0.0))
    unresolved = (seen < 0.5 * weight.sum()) & (minimum.status != Status.NO_START)
    status = jnp.where(unresolved, Status.UNRESOLVED, minimum.status)
    return jnp.where(loss.valid, status, Status.BAD_INPUT)


def sides_of(loss: Loss, x: Array) -> Array:
    """Return -1 for a fitted coordinate on its lower bound, 1 on its upper, and else 0."""
    lower, upper = loss.lower, loss.upper
    return jnp.where(lower < upper, (x >= upper).astype(int) - (x <= lower).astype(int), 0)


def on_its_bounds(loss: Loss, x: Array, sides: Values) -> Model:
    """Return the model at `x`. Rounding must not move a held or bounded parameter."""
    low, high = loss.limits

    def exact(name: str, value: Real) -> Array:
        side = sides.get(name, 0)
        bound = jnp.where(side < 0, low[name], high[name])
        kept = jnp.where((side != 0) & jnp.isfinite(bound), bound, value)
        kept = lax.stop_gradient(jnp.clip(kept, low[name], high[name]))
        return kept + (value - lax.stop_gradient(value))

    values = parameters_of(loss.model_at(x))
    return with_parameters(loss.template, {name: exact(name, x) for name, x in values.items()})
