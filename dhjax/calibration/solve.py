"""One calibration as a pure function, from its starts to the figures of a `Fit`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.calibration.grid import QuoteTable
from dhjax.calibration.implicit import Optimum, tied
from dhjax.calibration.loss import Loss, Problem
from dhjax.calibration.minimise import Outcome, Searches, Status, minimise
from dhjax.calibration.spaces.lookup import parameters_of, space_of, with_parameters
from dhjax.models.offers import dynamics_of
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.records import sanitise
from dhjax.numerics.types import Values


class Task(NamedTuple):
    """A problem, and how to go about it."""

    problem: Problem
    from_data: Any  # 1 for the model's own starts in place of the problem's
    max_iterations: Any  # negative to skip a task that only pads a batch


def solve(task: Task, *, optimizer: Any) -> Values:
    """Return the fields of a `Fit`. They are differentiable if the quotes are a `QuoteTable`."""
    still = lax.stop_gradient(task)
    landscape = Loss(still.problem)
    searches, steps = _searches(landscape, still), still.max_iterations.astype(int)
    # A line search evaluates points of its own, and should not trace the pricer again.
    linearised = landscape.linearised if optimizer is None else jax.jit(landscape.linearised)
    outcome = minimise(linearised, landscape.no_errors(), searches, optimizer, steps)
    x, errors, lower, upper = outcome.x, outcome.errors, landscape.lower, landscape.upper
    sides = jnp.where(lower < upper, (x >= upper).astype(int) - (x <= lower).astype(int), 0)
    status = _status(landscape, outcome)
    found = Optimum(x, errors.options, errors.others)
    if isinstance(task.problem.grid, QuoteTable):
        found = tied(task.problem, found, sides, status == Status.CONVERGED)
        landscape = Loss(task.problem)
    named_sides = dict(zip(landscape.names, jnp.unstack(sides), strict=True))

    model = _on_its_bounds(landscape, found.x, named_sides)
    status = jnp.where(sanitise(model)[1], status, Status.BAD_INPUT)
    failed, present = status >= Status.NO_START, still.problem.grid.present
    figures = {
        "model": model,
        "errors": jnp.where(errors.resolved, found.options, jnp.nan),
        "rmse": root_or_zero(jnp.sum(present * found.options**2) / present.sum()),
        "mae": jnp.sum(present * jnp.abs(found.options)) / present.sum(),
        "feller_ratio": dynamics_of(model).feller_ratio(),
        "other_errors": found.others,
    }
    # A sum, and not a choice, so that the derivatives of a failure are NaN too.
    return jax.tree.map(lambda figure: figure + jnp.where(failed, jnp.nan, 0.0), figures) | {
        "converged": status == Status.CONVERGED,
        "status": status,
        "iterations": outcome.iterations,
        "bound_sides": {name: jnp.where(failed, 0, side) for name, side in named_sides.items()},
    }


def _searches(landscape: Loss, task: Task) -> Searches:
    model, limits, from_data = landscape.template, landscape.limits, task.from_data > 0
    starts = landscape.space.starts(landscape.features, limits)
    points = [landscape.point((each.coordinates or starts[0].coordinates) or {}) for each in starts]
    inside = jax.tree.map(jnp.clip, parameters_of(model), limits.low, limits.high)
    given = landscape.point(space_of(with_parameters(model, inside)).coordinates(limits))
    pinned = jnp.array([[name in each.pinned for name in landscape.names] for each in starts])
    wanted = landscape.valid & (task.max_iterations >= 0)
    return Searches(
        start=jnp.where(from_data, jnp.stack(points), given[None]),
        pinned=pinned & from_data,
        wanted=wanted & (from_data | (jnp.arange(len(starts)) == 0)),
        resumes=tuple(each.coordinates is None for each in starts),
        lower=landscape.lower,
        upper=landscape.upper,
    )


def _status(landscape: Loss, outcome: Outcome) -> Array:
    weight = landscape.grid.weight
    seen = jnp.sum(jnp.where(outcome.errors.resolved, weight, 0.0))
    blind = (seen < 0.5 * weight.sum()) & (outcome.status != Status.NO_START)
    status = jnp.where(blind, Status.UNRESOLVED, outcome.status)
    return jnp.where(landscape.valid, status, Status.BAD_INPUT)


def _on_its_bounds(landscape: Loss, x: Array, sides: Values) -> Any:
    """Return the model at `x`. Rounding must not move a held or bounded parameter."""
    low, high = landscape.limits

    def exact(name: str, value: Array) -> Array:
        side = sides.get(name, 0)
        bound = jnp.where(side < 0, low[name], high[name])
        kept = jnp.where((side != 0) & jnp.isfinite(bound), bound, value)
        kept = lax.stop_gradient(jnp.clip(kept, low[name], high[name]))
        return kept + (value - lax.stop_gradient(value))

    values = parameters_of(landscape.model_at(x))
    return with_parameters(landscape.template, {name: exact(name, x) for name, x in values.items()})
