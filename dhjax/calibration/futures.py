"""Fit a commodity model to a futures curve."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.calibration.minimise import Searches, Status, minimise, normal_matrix
from dhjax.core.errors import Unsupported
from dhjax.models.offers import dynamics_of, require_model, require_scalars
from dhjax.models.released import as_model
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.failures import with_nan_derivatives_where
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, is_traced
from dhjax.numerics.types import Real

if TYPE_CHECKING:
    import optax
from dhjax.numerics.records import (
    field_ranges,
    field_values,
    record,
    require_parameters,
    sanitise,
    unchecked,
)

# The errors can have a valley on each side of a speed, so it starts at each of these multiples.
_SPEEDS = 1.0, 0.4, 2.5, 0.1, 10.0
_MARGIN = 1e-6


@record
class FuturesFit:
    """A fitted model and spot. `errors` are the logs of the model's prices over the market's."""

    model: Any
    spot: Real
    errors: Real
    rmse: Real
    converged: Any


def calibrate_futures(
    model: Any,
    maturity: ArrayLike,
    price: ArrayLike,
    *,
    spot: Real = None,
    free: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
) -> FuturesFit:
    """Fit the `free` parameters by least squares in log prices, and the spot unless it is given.

    `model` gives the start and the other values. One curve says almost nothing of vols, so by
    default only the parameters that shape it are free. The fit can be differentiated in the prices;
    where it has not converged, the derivatives are NaN.

    >>> start = dh.MeanRevertingAsset(kappa=1, theta=100, sigma=0.3)
    >>> fit = dh.calibrate_futures(start, [1, 2, 3], [60, 70, 75])
    >>> [round(float(x), 4) for x in (fit.spot, fit.model.theta, fit.model.kappa)]
    [40.0, 80.0, 0.6931]
    """
    require_model(model)
    require_scalars(model)
    if not (usual := as_model(model).curve_parameters):
        raise Unsupported(
            f"{type(model).__name__} takes its forwards from the market, so has no curve to fit"
        )
    maturity, price = NON_NEGATIVE.check("maturity", maturity), POSITIVE.check("price", price)
    if np.ndim(price) != 1 or np.shape(price) != np.shape(maturity):
        shapes = np.shape(maturity), np.shape(price)
        raise ValueError(f"maturity and price must be lists of one length, got shapes {shapes}")
    names = tuple(
        dict.fromkeys(usual if free is None else [free] if isinstance(free, str) else free)
    )
    box = [_bounds(model, name, (bounds or {}).get(name, (None, None))) for name in names]
    if idle := set(bounds or ()) - set(names):
        raise ValueError(f"bounds has {min(idle)!r}, which is not a free parameter of the model")
    if spot is None:
        names, box = (*names, "spot"), [*box, (_MARGIN, np.inf)]
    else:
        spot = POSITIVE.check_one("spot", spot)
    if not 0 < len(names) <= len(price):
        raise ValueError(
            f"cannot fit {len(names)} values ({', '.join(names)}) to {len(price)} prices"
        )
    fit = _fit.plain_small(
        model, maturity, price, spot, np.array(box), names=names, optimizer=optimizer
    )
    if not is_traced(fit) and not fit.converged:
        warnings.warn(
            "the fit did not converge: try another start, or fewer free parameters", stacklevel=2
        )
    return fit


def _bounds(model: Any, name: str, given: tuple[Any, Any]) -> tuple[float, float]:
    require_parameters(type(model), [name])
    if field_values(model)[name] is None or name == "skew":
        raise ValueError(f"cannot fit {name}: it is a choice, or has no value to start from")
    if not (isinstance(given, tuple | list) and len(given) == 2):
        raise ValueError(f"the bounds on {name} must be (low, high), got {given!r}")
    family: Any = type(model)
    valid = field_ranges(family)[name]
    widest = valid.low + valid.strict * _MARGIN, valid.high
    low, high = (
        end if x is None or x == end else FINITE.check_one(f"a bound on {name}", x)
        for x, end in zip(given, widest, strict=True)
    )
    if (low := max(low, widest[0])) > (high := min(high, widest[1])):
        raise ValueError(f"the bounds on {name} leave nothing of its range, {valid}")
    return low, high


@Compiled
def _fit(
    model: Any, maturity: Array, price: Array, spot: Any, box: Array, *, names: Any, optimizer: Any
) -> FuturesFit:
    given = field_values(model) | {"spot": price[maturity.argmin()] if spot is None else spot}
    start = lax.stop_gradient(jnp.stack([given[name] for name in names]))
    unit = jnp.maximum(jnp.abs(start), 0.1)
    lower, upper = lax.stop_gradient(box.T / unit[None])

    def built(x: Array, given: dict[str, Any]) -> tuple[Any, Array]:
        values = given | dict(zip(names, x * unit, strict=True))
        spot = values.pop("spot")
        return unchecked(type(model), values), spot

    def errors(x: Array, given: dict[str, Any], maturity: Array, price: Array) -> Array:
        trial, spot = built(x, given)
        trial, valid = sanitise(trial)
        gaps = jnp.log(dynamics_of(trial).forward(spot, maturity) / price)
        return jnp.where(valid & (maturity >= 0), gaps, jnp.nan)

    inputs = given, maturity, price
    still = jax.tree.map(lambda x: lax.stop_gradient(x) if isinstance(x, Array) else x, inputs)
    starts: Any = np.array(
        [[x if name.endswith("kappa") else 1.0 for name in names] for x in _SPEEDS]
    )
    is_linear = np.array([not name.endswith("kappa") for name in names], float)

    def fit_linear(x: Array) -> Array:
        """Fit the rest at given speeds. Log prices are nearly linear in them."""
        slopes = jax.jacfwd(errors)(x, *still) * is_linear[None]
        moved = jnp.clip(x - jnp.linalg.lstsq(slopes, errors(x, *still))[0], lower, upper)
        return jnp.where(jnp.isfinite(errors(moved, *still)).all(), moved, x)

    starts = jax.vmap(fit_linear)(jnp.clip(starts * (start / unit)[None], lower[None], upper[None]))
    pinned, wanted = jnp.zeros(starts.shape, bool), jnp.ones(len(starts), bool)

    def linearised(x: Array, _: Array) -> tuple[Array, Any]:
        return normal_matrix(lambda x: (errors(x, *still) / len(price) ** 0.5, ()), x)

    searches = Searches(starts, pinned, wanted, (False,) * len(starts), lower, upper)
    outcome = minimise(linearised, (), searches, optimizer, jnp.asarray(3000 if optimizer else 500))
    best = outcome.x

    def balance(x: Array) -> Array:
        slopes = jax.grad(lambda x: jnp.sum(errors(x, *inputs) ** 2))(x)
        return jnp.where((best > lower) & (best < upper), slopes, x - best)

    def solve_linear(line: Any, y: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(line)(jnp.zeros_like(y)), y)

    x = lax.custom_root(balance, best, lambda _, x: x, solve_linear)
    converged = outcome.status == Status.CONVERGED
    # The implicit function theorem holds only at a minimum.
    x = with_nan_derivatives_where(x, ~converged, (inputs, box))
    x += jnp.where(jnp.isfinite(outcome.loss), 0.0, jnp.nan)
    gaps = errors(x, *inputs)
    fitted, spot = built(x, given)
    rmse = root_or_zero(jnp.mean(gaps**2)) + 0 * gaps.sum()
    return FuturesFit(model=fitted, spot=spot, errors=gaps, rmse=rmse, converged=converged)
