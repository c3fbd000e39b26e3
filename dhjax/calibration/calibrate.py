"""Fit a model to a surface of implied volatilities."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from dhjax.calibration.alone import solve_alone
from dhjax.calibration.fit import Fit, on_host
from dhjax.calibration.grid import layout_of
from dhjax.calibration.settings import Settings, require_quotes
from dhjax.calibration.solve import solve
from dhjax.market.quotes import Quotes
from dhjax.market.variance_quotes import VarianceSwapQuotes, VixFutureQuotes
from dhjax.models.offers import require_scalars
from dhjax.numerics.dispatch import Compiled, eager_device
from dhjax.numerics.ranges import is_traced

if TYPE_CHECKING:
    import optax
_solve = Compiled(solve)


def calibrate(
    model: Any,
    quotes: Quotes,
    *,
    optimizer: "optax.GradientTransformation | None" = None,
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    max_iterations: int | None = None,
    loss: str = "vol",
    robust: float | None = None,
    penalty: float | Mapping[str, float] | None = None,
    smoothness: float | None = None,
    variance_swaps: VarianceSwapQuotes | None = None,
    vix_futures: VixFutureQuotes | None = None,
) -> Fit:
    """Minimise the sum of `weight * (model vol - market vol)**2`, in one compiled loop.

    `model` is a class, to start from the data, or an instance, to start there. `optimizer` is any
    optax optimiser; the default is `levenberg_marquardt()`. `fixed` maps names to values, and adds
    to the model's own holds (`tau` and `excess_drift` for `DelayedHeston`). `bounds` maps names to
    `(low, high)`, where None keeps a default. `max_iterations` limits each start: by default 200,
    or 3000 with another optimiser.

    `loss="price"` takes price errors over the market's vega. An error beyond `robust`, a vol,
    counts linearly. With `penalty`, a parameter that moves from the instance by its typical size
    costs as much as that root mean square error. `smoothness` is the error that a unit of
    roughness in a `LevelCurve` costs. `variance_swaps` and `vix_futures` are fitted with the
    options.

    The result is differentiable in the quotes and the settings. Where the fit is singular or has
    not converged, the derivatives are NaN.

    >>> fit = dh.calibrate(dh.DelayedHeston, dh.example_quotes())
    >>> fit.converged, round(fit.mae * 1e4), fit.active_bounds
    (True, 44, {'theta': 'lower'})
    """
    require_quotes("quotes", quotes)
    settings = Settings.of(
        *(model, quotes.maturity, optimizer, fixed, bounds, max_iterations, penalty, smoothness),
        loss=loss,
        robust=robust,
        variance_swaps=variance_swaps,
        vix_futures=vix_futures,
    )
    if not settings.from_data:
        require_scalars(settings.start)
    elif penalty is not None:
        raise ValueError("penalty needs the previous fit: pass its model in place of the class")
    if not is_traced(quotes.weight) and not np.any(quotes.weight):
        raise ValueError("weight must be positive for at least one quote, got all zeros")

    task, device = settings.task(None), eager_device()
    if device and device.platform == "cpu" and not is_traced(task, quotes):
        fields = solve_alone(task, quotes, optimizer, device)
    else:
        layout = layout_of(quotes)
        fields = _solve.plain_small(settings.task(layout.fill(quotes)), optimizer=optimizer)
        if not is_traced(fields):
            fields = jax.device_get(fields)
        fields["errors"] = fields["errors"][layout.cells]
    if not (traced := is_traced(fields)):
        fields = jax.tree.map(on_host, fields)
    doubts = settings.doubts(quotes)
    fit = Fit(
        **fields,
        held=settings.held,
        data_warnings=doubts,
        quotes=None if traced and is_traced(quotes) else quotes,
        objective=None if traced and is_traced(settings.objective) else settings.objective,
    )
    for doubt in doubts if traced else fit.warnings:
        warnings.warn(doubt, stacklevel=2)
    return fit
