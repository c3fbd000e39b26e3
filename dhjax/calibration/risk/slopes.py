"""How a finished fit's parameters move with each of its quotes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.calibration.fit import Fit, fitted_quotes
from dhjax.calibration.grid import Column, QuoteTable, layout_of
from dhjax.calibration.implicit import OptimumSlopes
from dhjax.calibration.limits import default_limits
from dhjax.calibration.loss import Loss, Problem
from dhjax.calibration.objective import Objective
from dhjax.calibration.spaces.lookup import parameters_of, space_of
from dhjax.models.base import Model
from dhjax.models.offers import derived_values
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.records import field_values, unchecked
from dhjax.numerics.search import Limits
from dhjax.numerics.types import Values


class QuoteShifts(NamedTuple):
    """Something for each quote: its vol, the log of its strike, and the vol of any other quote."""

    vol: Column
    log_strike: Column
    others: dict[str, Column]


class Slopes(NamedTuple):
    """What the second derivatives of the loss say. Parameters include the derived ones."""

    parameters: dict[str, QuoteShifts]  # NaN if `singular`
    singular: bool | Array
    free: dict[str, Array]
    # By coordinate, in steps of its typical size:
    axes: dict[str, Array]  # each parameter's change
    stiffness: Array  # the Gauss-Newton matrix of the weighted mean square residual


def slopes_of(fit: Fit) -> Slopes:
    if not isinstance(fit, Fit) or np.ndim(fit.rmse):
        raise TypeError(f"expected one Fit, such as fits[0], got {type(fit).__name__}")
    if fit.failed:
        raise ValueError(f"the fit failed: {fit.reason}")
    quotes = fitted_quotes(fit)
    if fit.objective is None:
        raise ValueError("this fit has lost its objective in jit or vmap; calibrate outside them")
    layout, held = layout_of(quotes), {name: name in fit.held for name in fit.parameters}
    grid, outcome = layout.fill(quotes), (held, fit.bound_sides, fit.converged)
    found = jax.device_get(_slopes.plain_small(fit.model, grid, fit.objective, *outcome))
    by_quote = {
        name: QuoteShifts(vol[layout.cells], log_strike[layout.cells], others)
        for name, (vol, log_strike, others) in found.parameters.items()
    }
    return found._replace(parameters=by_quote, singular=bool(found.singular))


def singular_warning(fit: Fit) -> str:
    """Say why a fit's slopes are NaN."""
    if not fit.converged:
        return f"the fit has not converged, so it has no slopes: {fit.reason}"
    return (
        "the fit is singular: the quotes do not fix all its parameters; hold some with fixed=, "
        "as the flat directions of dh.uncertainty suggest"
    )


@Compiled
def _slopes(
    model: Model,
    grid: QuoteTable,
    objective: Objective,
    held: Values,
    sides: Values,
    converged: Array,
) -> Slopes:
    limits = _limits_reached(model, held, sides)

    def problem_at(moves: QuoteShifts) -> Problem:
        strike = grid.strike * jnp.exp(moves.log_strike)
        moved = grid._replace(vol=grid.vol + moves.vol, strike=strike)
        others = {
            name: unchecked(type(each), field_values(each) | {"vol": each.vol + moves.others[name]})
            for name, each in objective.other_quotes().items()
        }
        return Problem(moved, unchecked(Objective, field_values(objective) | others), limits, model)

    others = objective.other_quotes().items()
    unmoved = QuoteShifts(0 * grid.vol, 0 * grid.vol, {name: 0 * x.vol for name, x in others})
    loss = Loss(problem_at(unmoved))
    x = loss.point(loss.space.coordinates(limits))
    response = OptimumSlopes(problem_at, unmoved, x, loss.vector(sides), converged > 0)

    def parameters(x: Array) -> Values:
        there = loss.model_at(x)
        return parameters_of(there) | derived_values(there)

    # A held parameter's own slope is zero but for rounding.
    axes = {
        name: jnp.where(response.free & (held.get(name, 0.0) == 0), slope, 0.0)
        for name, slope in jax.jacfwd(parameters)(x).items()
    }
    by_quote = jax.jacrev(lambda moves: response(moves).x)(unmoved)
    size = loss.sizes / loss.unit
    jacobian = response.jacobian * size[None]
    return Slopes(
        parameters={name: jax.tree.map(slope.__matmul__, by_quote) for name, slope in axes.items()},
        singular=response.singular,
        free=dict(zip(loss.names, response.free, strict=True)),
        axes={name: slope * size for name, slope in axes.items()},
        stiffness=jacobian.T @ jacobian,
    )


def _limits_reached(model: Model, held: Values, sides: Values) -> Limits:
    """Return the limits that matter at a fit: the defaults, its holds and the bounds it lies on."""
    values, space = parameters_of(model), space_of(model)

    def with_holds(ends: Values) -> Values:
        return {name: jnp.where(held[name] > 0, values[name], end) for name, end in ends.items()}

    usual = Limits(*map(with_holds, default_limits(space, values)))
    coordinates = space.coordinates(usual)

    def reached(side: int, ends: Values, edges: Values) -> Values:
        # A default edge can be other than a bound on a parameter, as the delayed model's ridge is.
        own = {
            name: (sides[name] == side) & ~jnp.isclose(coordinates[name], edges[name], 1e-9, 0)
            for name in sides
        }
        return ends | {name: jnp.where(own[name], values[name], ends[name]) for name in sides}

    return Limits(*map(reached, (-1, 1), usual, space.box(usual)))
