"""Fit a model to a surface of implied volatilities."""

import dataclasses
import warnings
from collections.abc import Mapping

import jax
import numpy as np

from dhjax.calibration.alone import solve_alone
from dhjax.calibration.fit import Fit, on_host
from dhjax.calibration.grid import layout_of
from dhjax.calibration.limits import GivenBounds
from dhjax.calibration.minimise import Optimizer
from dhjax.calibration.settings import Settings, require_quotes
from dhjax.calibration.solve import solve
from dhjax.market.quotes import Quotes
from dhjax.market.variance_quotes import VarianceSwapQuotes, VixFutureQuotes, VixOptionQuotes
from dhjax.models.base import Model
from dhjax.models.offers import require_scalars
from dhjax.numerics.dispatch import Compiled, eager_device
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.types import Real

_solve = Compiled(solve)


def calibrate(
    model: Model | type[Model],
    quotes: Quotes,
    *,
    optimizer: Optimizer = None,
    fixed: Mapping[str, Real] | None = None,
    bounds: GivenBounds | None = None,
    max_iterations: int | None = None,
    loss: str = "vol",
    robust: float | None = None,
    penalty: float | Mapping[str, float] | None = None,
    smoothness: float | None = None,
    variance_swaps: VarianceSwapQuotes | None = None,
    vix_futures: VixFutureQuotes | None = None,
    vix_options: VixOptionQuotes | None = None,
) -> Fit:
    """Fit a model to a surface of implied vols, in one compiled loop.

    It minimises the sum of `weight * (model vol - market vol)**2`. The result is differentiable in
    the quotes and the settings. Where the fit is singular or has not converged, the derivatives
    are NaN.

    The loss is a weighted mean of squared errors, in which a swap, a future or a VIX option of
    weight 1 counts as one option does. The keywords change it as follows.

    - `loss="price"` divides each price error by the market's Black vega. Beyond five standard
      deviations from the money, the vega stays at its value there.
    - `robust=r` turns a square `e^2` into `2 r^2 (sqrt(1 + (e/r)^2) - 1)`.
    - `penalty` adds `(penalty * move / size)^2` for each parameter. With `L` the mean of the first
      and last expiries' variances at the money, the typical size is `L` for `v0`,
      `kappa_tau * theta` and `jump_variance`; 3 for `kappa`; `3 sqrt(L)` for `sigma`; 0.5 for
      `rho`; 0.25 for `1 - kappa_tau / kappa` and `jump_intensity`; and `sqrt(L)` for `jump_mean`.
    - `smoothness` adds `smoothness^2 int (d^2 ln level / d (ln t)^2)^2 d ln t`. Without it the
      levels zig-zag, since a high one and a low one beside it nearly cancel.
    - A model with jumps adds `(0.001 ln(K / 3))^2` where `K = jump_intensity E[J^4] / L^2` is over
      3. `K` is about the kurtosis that jumps add to a year's return, so ordinary jumps cost
      nothing, while huge and rare ones, which would inflate variance swaps, do. Naming `jump_mean`
      or `jump_variance` in `fixed` or `bounds` turns this off, and
      `bounds={"jump_mean": (None, None)}` does nothing else.

    From a class, a delayed fit repeats Heston's search and a fit with jumps repeats those without,
    so neither ends with a higher loss than the simpler model. The search goes on past `converged`,
    so that fits to quotes a basis point apart can be subtracted.

    No quote ever leaves the loss, and a step that cannot be priced is rejected. A model price too
    small to imply a vol counts as the smallest that does, or as a match if the market's is as
    small. If that is still so at the end, its error is NaN. The fit fails if it is so for most
    quotes, or if no start can be priced. Under `vmap`, a surface that fails changes no other.

    Args:
        model: A class, to start from the data, or an instance, to start there. It is a Heston or
            Bates model, or a `Model` of your own with a `log_characteristic`.
        quotes: The surface, with each quote's weight.
        optimizer: An optax optimiser, such as `optax.lbfgs()`. The default is
            `levenberg_marquardt()`, which is faster. Another sees the parameters scaled to order
            one, and is projected onto the bounds. Each new object compiles, so build it once.
        fixed: Values to hold, by name. They add to the model's own holds (`tau` and
            `excess_drift` for `DelayedHeston`).
        bounds: `(low, high)` by name, where None keeps that end's default. Equal ends hold the
            parameter.
        max_iterations: The most steps from each start: by default 200, or 3000 with another
            optimiser.
        loss: `"vol"` for errors in implied vol, or `"price"` for price errors over the market's
            vega.
        robust: A decimal vol, such as 0.005. An error beyond it counts linearly (pseudo-Huber).
        penalty: A decimal vol, or one for each name. A parameter that moves from the instance by
            its typical size costs as much as that root mean square error.
        smoothness: The decimal vol error that a unit of roughness in a `LevelCurve` costs: by
            default 0.001, and 0 for none.
        variance_swaps: Quotes of variance swaps, to fit with the options.
        vix_futures: Quotes of futures on a volatility index, to fit with the options.
        vix_options: Implied vols of options on that index, to fit with the options.

    Returns:
        The model, its errors and how the search ended. A fit that failed is NaN, with a warning.

    Raises:
        Unsupported: If the model has no parameters to fit, or no characteristic function.
        ValueError: If a setting is out of range, or names a parameter that the model lacks.

    Examples:
        Swishchuk and Vadori, "Smiling for the Delayed Volatility Swaps", report a mean absolute
        error of 81 bp for Heston on this surface. The delay nearly halves it:

        >>> round(dh.calibrate(dh.Heston, dh.example_quotes()).mae * 1e4)
        81
        >>> fit = dh.calibrate(dh.DelayedHeston, dh.example_quotes())
        >>> fit.converged, round(fit.mae * 1e4), fit.active_bounds
        (True, 44, {'theta': 'lower'})
    """
    require_quotes("quotes", quotes)
    terms = optimizer, fixed, bounds, max_iterations, loss, robust, penalty, smoothness
    others = variance_swaps, vix_futures, vix_options
    settings = Settings.of(model, quotes.maturity, *terms, *others)
    if not settings.from_data:
        require_scalars(settings.start)
    elif penalty is not None:
        raise ValueError("penalty needs the previous fit: pass its model in place of the class")
    if not is_traced(quotes.weight) and not np.any(quotes.weight):
        raise ValueError("weight must be positive for at least one quote, got all zeros")

    task, device = settings.task(), eager_device()
    if device and device.platform == "cpu" and not is_traced(task, quotes):
        fit = solve_alone(task, quotes, optimizer, device)
    else:
        layout = layout_of(quotes)
        fit = _solve.plain_small(settings.task(layout.fill(quotes)), optimizer=optimizer)
        fit = fit if is_traced(fit) else jax.device_get(fit)
        fit = dataclasses.replace(fit, errors=fit.errors[layout.cells])
    traced = is_traced(fit)
    fit = dataclasses.replace(
        fit if traced else jax.tree.map(on_host, fit),
        held=settings.held,
        data_warnings=settings.data_warnings(quotes),
        quotes=None if traced and is_traced(quotes) else quotes,
        objective=None if traced and is_traced(settings.objective) else settings.objective,
    )
    for message in fit.data_warnings if traced else fit.warnings:
        warnings.warn(message, stacklevel=2)
    return fit
