"""Fit a model to a surface of implied volatilities."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from dhjax.calibration.fit import Fit
from dhjax.calibration.levenberg_marquardt import levenberg_marquardt
from dhjax.calibration.limits import resolve_limits
from dhjax.calibration.minimise import Outcome, Searches, Status, minimise
from dhjax.calibration.objective import Target
from dhjax.market.quotes import Expiries, Quotes
from dhjax.models.capabilities import require_scalars
from dhjax.models.search import Calibratable, Limits, Start, Values, is_calibratable
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import NON_NEGATIVE, is_traced
from dhjax.numerics.records import field_values, screen, unchecked


def calibrate(
    model: Any,
    quotes: Quotes,
    *,
    optimizer: optax.GradientTransformation | None = None,
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    max_iterations: int | None = None,
) -> Fit:
    """Minimise the sum of `weight * (model vol - market vol)**2`, in one compiled loop.

    `model` is a class, to start from the data, or an instance, to start there. `optimizer` is any
    optax optimiser; the default is `levenberg_marquardt()`. `fixed` maps names to values, and adds
    to the model's own holds (`tau` and `excess_drift` for `DelayedHeston`). `bounds` maps names to
    `(low, high)`, where None keeps a default. `max_iterations` limits each start: by default 200,
    or 3000 with another optimiser.

    >>> fit = dh.calibrate(dh.DelayedHeston, dh.example_quotes())
    >>> fit.converged, round(fit.mae * 1e4), fit.active_bounds
    (True, 44, {'theta': 'lower'})
    """
    family: Any
    family, start = (model, None) if isinstance(model, type) else (type(model), model)
    if not is_calibratable(family):
        raise TypeError(
            f"cannot calibrate {family.__name__}: pass dh.Heston, dh.DelayedHeston or an instance"
        )
    if not isinstance(quotes, Quotes):
        raise TypeError(f"quotes must be dh.Quotes (see read_quotes), got {type(quotes).__name__}")
    if not (optimizer is None or isinstance(optimizer, optax.GradientTransformation)):
        raise TypeError(f"optimizer must be built by optax, as optax.lbfgs() is, got {optimizer!r}")
    if start is not None:
        require_scalars(start)
    if max_iterations is None:
        max_iterations = 200 if optimizer is None else 3000
    limits, held = resolve_limits(family, start, fixed or {}, bounds or {})
    doubts = _identification_warnings(quotes, len(limits.low) - len(held))

    # Another optimiser may make library calls, which the single CPU kernel cannot hold.
    run = _fit if optimizer is None else _fit.plain
    columns = quotes.strike, quotes.forward, quotes.implied_vol, quotes.weight
    steps = NON_NEGATIVE.check("max_iterations", max_iterations)
    fields = run(start, quotes.expiries, columns, limits, steps, family=family, optimizer=optimizer)
    if not is_traced(fields):
        fields = jax.tree.map(lambda x: x.item() if x.ndim == 0 else np.asarray(x), fields)
    fit = Fit(
        **fields, held=held, data_warnings=doubts, quotes=None if is_traced(quotes) else quotes
    )
    for doubt in doubts if is_traced(fit) else fit.warnings:
        warnings.warn(doubt, stacklevel=2)
    return fit


def _identification_warnings(quotes: Quotes, free: int) -> tuple[str, ...]:
    counted = (
        np.ones(len(quotes), bool) if is_traced(quotes.weight) else np.asarray(quotes.weight) > 0
    )
    if not counted.any():
        raise ValueError("weight must be positive for at least one quote, got all zeros")
    count, expiries = int(counted.sum()), len(np.unique(quotes.maturity[counted]))
    # One smile fixes no more than a level, a skew and a curvature.
    if min(count, 3 * expiries) >= free:
        return ()
    return (
        f"the parameters are not identified: {free} are fitted to {count} quotes at "
        f"{expiries} {'expiry' if expiries == 1 else 'expiries'}; hold some with fixed=",
    )


@jax.custom_jvp
def _opaque(inputs: Any) -> Any:
    return inputs


@_opaque.defjvp
def _refuse_derivative(*_: Any) -> Any:
    # Differentiating the iterations would give a plausible but inexact answer.
    raise NotImplementedError("calibrate is not differentiable; differentiate from fit.model on")


@Compiled
def _fit(
    start: Any,
    expiries: Expiries,
    columns: tuple[Array, ...],
    limits: Limits,
    max_iterations: Array,
    *,
    family: type[Calibratable],
    optimizer: optax.GradientTransformation | None,
) -> dict[str, Any]:
    start, columns, limits = _opaque((start, columns, limits))
    target, names = Target.build(expiries, *columns), list(family.default_bounds)

    def vector(values: Values) -> Array:
        return jnp.stack([jnp.asarray(values[name], float) for name in names])

    sketch = target.sketch()
    if start is None:
        starts = family.starts(sketch, limits)
    else:
        inside = jax.tree.map(jnp.clip, field_values(start), limits.low, limits.high)
        starts = [Start(unchecked(family, inside).coordinates(limits))]
    points = [vector((each.coordinates or starts[0].coordinates) or {}) for each in starts]
    # Optimisers other than the default need coordinates of order one. Powers of two are exact.
    typical = vector(family.coordinate_sizes(sketch))
    unit = jnp.ldexp(jnp.ones_like(typical), jnp.frexp(typical)[1])
    lower, upper = (vector(side) / unit for side in family.coordinate_limits(limits))
    searches = Searches(
        start=jnp.stack([point / unit for point in points]),
        resumes=jnp.array([each.coordinates is None for each in starts]),
        pinned=jnp.array([[name in each.pinned for name in names] for each in starts]),
        lower=lower,
        upper=upper,
    )

    def model_at(x: Array) -> Any:
        return family.from_coordinates(dict(zip(names, x * unit, strict=True)), limits)

    outcome = minimise(
        lambda x: target.errors(model_at(x).dynamics()),
        target.weight,
        searches,
        levenberg_marquardt() if optimizer is None else optimizer,
        max_iterations.astype(int),
        patience=10 if optimizer is None else 300,
    )
    x = outcome.best.x
    sides = jnp.where(lower < upper, (x >= upper).astype(int) - (x <= lower).astype(int), 0)
    return _summarise(outcome, model_at(x), dict(zip(names, sides, strict=True)), limits, target)


def _summarise(
    outcome: Outcome, model: Any, sides: Values, limits: Limits, target: Target
) -> Values:
    # The way back from coordinates must not move a held or bounded parameter, even by rounding.
    values = jax.tree.map(jnp.clip, field_values(model), limits.low, limits.high)
    for name, side in sides.items():
        bound = jnp.where(side < 0, limits.low[name], limits.high[name])
        values[name] = jnp.where((side != 0) & jnp.isfinite(bound), bound, values[name])
    model = unchecked(type(model), values)
    seen = jnp.sum(jnp.where(outcome.best.resolved, target.weight, 0.0))
    blind = (seen < 0.5) & (outcome.status != Status.NO_START)
    status = jnp.where(blind, Status.UNRESOLVED, outcome.status)
    status = jnp.where(target.valid & screen(model)[1], status, Status.BAD_INPUT)
    failed = status >= Status.NO_START
    errors = outcome.best.errors
    figures = {
        "model": model,
        "errors": jnp.where(outcome.best.resolved, errors, jnp.nan),
        "rmse": jnp.sqrt(jnp.mean(errors**2)),
        "mae": jnp.mean(jnp.abs(errors)),
        "feller_ratio": model.dynamics().feller_ratio(),
    }
    return jax.tree.map(lambda figure: jnp.where(failed, jnp.nan, figure), figures) | {
        "converged": status == Status.CONVERGED,
        "status": status,
        "iterations": outcome.iterations,
        "bound_sides": {name: jnp.where(failed, 0, side) for name, side in sides.items()},
    }
