"""Fit a commodity model to a futures curve."""

import warnings
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.calibration.limits import GivenBounds
from dhjax.calibration.minimise import Optimizer, Searches, Status, minimise, normal_matrix
from dhjax.core.errors import Unsupported
from dhjax.models.base import Model
from dhjax.models.offers import dynamics_of, require_scalars
from dhjax.models.released import as_model
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.failures import with_nan_derivatives_where
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, is_traced
from dhjax.numerics.records import field_values, record, require_parameters, sanitise, unchecked
from dhjax.numerics.types import Real

# The errors can have a valley on each side of a speed, so it starts at each of these multiples.
_SPEEDS = 1.0, 0.4, 2.5, 0.1, 10.0
_MARGIN = 1e-6


@record
class FuturesFit:
    """A commodity model and a spot price, as `calibrate_futures` fitted them to a futures curve.

    To keep the result, save its `model`. The spot belongs to the market.

    Attributes:
        model: The model, with the fitted values of its free parameters.
        spot: Today's price, as it was given or fitted.
        errors: The log of the model's price over the market's, for each future: 0.01 is about 1%.
        rmse: The root mean square of `errors`.
        converged: Whether the search ended at a minimum.

    Examples:
        Three parameters meet three prices exactly:

        >>> start = dh.MeanRevertingAsset(kappa=1, theta=100, sigma=0.3)
        >>> fit = dh.calibrate_futures(start, [1, 2, 3], [60, 70, 75])
        >>> bool(fit.converged), float(fit.rmse) < 1e-8
        (True, True)
    """

    model: Model
    spot: Array
    errors: Array
    rmse: Array
    converged: Array


def calibrate_futures(
    model: Model,
    maturity: ArrayLike,
    price: ArrayLike,
    *,
    spot: Real | None = None,
    free: Sequence[str] | None = None,
    bounds: GivenBounds | None = None,
    optimizer: Optimizer = None,
) -> FuturesFit:
    """Fit a commodity model to a futures curve, by least squares in log prices.

    The fit can be differentiated in the prices. Where it has not converged, the derivatives are
    NaN.

    Args:
        model: A model with futures of its own, such as `SchwartzSmith`. It gives the start, and the
            values that are not fitted.
        maturity: Each future's years to delivery.
        price: Each future's price.
        spot: Today's price. It is fitted too, unless it is given.
        free: The names of the parameters to fit. One curve says almost nothing of vols, so by
            default they are only those that shape it.
        bounds: `(low, high)` for free parameters by name, where None keeps the valid range's end.
        optimizer: An optax optimiser. The default is `levenberg_marquardt()`.

    Returns:
        The model, the spot and the errors, with a warning if the fit did not converge.

    Raises:
        Unsupported: If the model takes its forwards from the market.
        ValueError: If there are more values to fit than prices.

    Examples:
        The gap to 80 halves each year, so the speed is `ln 2` and the spot is 40:

        >>> start = dh.MeanRevertingAsset(kappa=1, theta=100, sigma=0.3)
        >>> fit = dh.calibrate_futures(start, [1, 2, 3], [60, 70, 75])
        >>> [round(float(x), 4) for x in (fit.spot, fit.model.theta, fit.model.kappa)]
        [40.0, 80.0, 0.6931]
    """
    usual = as_model(model).curve_parameters
    require_scalars(model)
    if not usual:
        raise Unsupported(
            f"{type(model).__name__} takes its forwards from the market, so has no curve to fit"
        )
    maturity, price = NON_NEGATIVE.check("maturity", maturity), POSITIVE.check("price", price)
    if np.ndim(price) != 1 or np.shape(price) != np.shape(maturity):
        shapes = np.shape(maturity), np.shape(price)
        raise ValueError(f"maturity and price must be lists of one length, got shapes {shapes}")
    listed = [free] if isinstance(free, str) else free
    names = tuple(dict.fromkeys(usual if listed is None else listed))
    box = [_bounds(model, name, (bounds or {}).get(name, (None, None))) for name in names]
    if idle := set(bounds or ()) - set(names):
        raise ValueError(f"bounds has {min(idle)!r}, which is not a free parameter of the model")
    if spot is None:
        names, box = (*names, "spot"), [*box, (_MARGIN, np.inf)]
    else:
        spot = POSITIVE.check_one("spot", spot)
    if (count := np.size(price)) < len(names) or not names:
        raise ValueError(f"cannot fit {len(names)} values ({', '.join(names)}) to {count} prices")
    fit = _fit.plain_small(
        model, maturity, price, spot, np.array(box), names=names, optimizer=optimizer
    )
    if not is_traced(fit) and not fit.converged:
        warnings.warn(
            "the fit did not converge: try another start, or fewer free parameters", stacklevel=2
        )
    return fit


def _bounds(model: Model, name: str, given: tuple[Real | None, Real | None]) -> tuple[Real, Real]:
    require_parameters(type(model), [name])
    if field_values(model)[name] is None or name == "skew":
        raise ValueError(f"cannot fit {name}: it is a choice, or has no value to start from")
    if not (isinstance(given, tuple | list) and len(given) == 2):
        raise ValueError(f"the bounds on {name} must be (low, high), got {given!r}")
    valid = as_model(model).flat_ranges()[name]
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
    model: Model,
    maturity: Array,
    price: Array,
    spot: Array | None,
    box: Array,
    *,
    names: tuple[str, ...],
    optimizer: Optimizer,
) -> FuturesFit:
    given = field_values(model) | {"spot": price[maturity.argmin()] if spot is None else spot}
    start = lax.stop_gradient(jnp.stack([given[name] for name in names]))
    unit = jnp.maximum(jnp.abs(start), 0.1)
    lower, upper = lax.stop_gradient(box.T / unit[None])

    def built(x: Array, given: dict[str, Array]) -> tuple[Model, Array]:
        values = given | dict(zip(names, x * unit, strict=True))
        spot = values.pop("spot")
        return unchecked(type(model), values), spot

    def errors(x: Array, given: dict[str, Array], maturity: Array, price: Array) -> Array:
        trial, spot = built(x, given)
        trial, valid = sanitise(trial)
        gaps = jnp.log(dynamics_of(trial).forward(spot, maturity) / price)
        return jnp.where(valid & (maturity >= 0), gaps, jnp.nan)

    inputs = given, maturity, price
    frozen = jax.tree.map(lambda x: lax.stop_gradient(x) if isinstance(x, Array) else x, inputs)
    is_linear = np.array([not name.endswith("kappa") for name in names], float)
    multiples = np.where(is_linear, 1.0, np.array(_SPEEDS)[:, None])

    def fit_linear(x: Array) -> Array:
        """Fit the rest at given speeds. Log prices are nearly linear in them."""
        slopes = jax.jacfwd(errors)(x, *frozen) * is_linear[None]
        moved = jnp.clip(x - jnp.linalg.lstsq(slopes, errors(x, *frozen))[0], lower, upper)
        return jnp.where(jnp.isfinite(errors(moved, *frozen)).all(), moved, x)

    guesses = jnp.clip((start / unit)[None] * multiples, lower[None], upper[None])
    starts = jax.vmap(fit_linear)(guesses)
    pinned, wanted = jnp.zeros(starts.shape, bool), jnp.ones(len(starts), bool)

    def linearised(x: Array, _: Array) -> tuple[Array, object]:
        return normal_matrix(lambda x: (errors(x, *frozen) / len(price) ** 0.5, ()), x)

    searches = Searches(starts, pinned, wanted, (False,) * len(starts), lower, upper)
    minimum = minimise(linearised, (), searches, optimizer, jnp.asarray(3000 if optimizer else 500))
    best = minimum.x

    def conditions(x: Array) -> Array:
        slopes = jax.grad(lambda x: jnp.sum(errors(x, *inputs) ** 2))(x)
        return jnp.where((best > lower) & (best < upper), slopes, x - best)

    def solve_linear(line: Callable[[Array], Array], y: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(line)(jnp.zeros_like(y)), y)

    x = lax.custom_root(conditions, best, lambda _, x: x, solve_linear)
    converged = minimum.status == Status.CONVERGED
    # The implicit function theorem holds only at a minimum.
    x = with_nan_derivatives_where(x, ~converged, (inputs, box))
    x += jnp.where(jnp.isfinite(minimum.loss), 0.0, jnp.nan)
    gaps = errors(x, *inputs)
    fitted, spot = built(x, given)
    rmse = root_or_zero(jnp.mean(gaps**2)) + 0 * gaps.sum()
    return FuturesFit(model=fitted, spot=spot, errors=gaps, rmse=rmse, converged=converged)
