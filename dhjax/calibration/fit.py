"""The result of a calibration."""

import dataclasses
import functools
from typing import TYPE_CHECKING

import jax
import numpy as np

from dhjax.calibration.grid import Column
from dhjax.calibration.minimise import Status
from dhjax.calibration.objective import Objective
from dhjax.calibration.replication_check import replication_warnings
from dhjax.calibration.spaces.lookup import parameters_of, space_of
from dhjax.market.quotes import Quotes, is_inside, quote_columns, share_inside, spread_widths
from dhjax.models.base import Model
from dhjax.models.offers import derived_values
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import aside, record, static
from dhjax.numerics.types import Real, Values

if TYPE_CHECKING:
    import pandas

BASIS_POINT = 1e-4
OUTCOME_COLUMNS = ["rmse", "mae", "feller_ratio", "converged", "iterations", "reason"]
OUTCOME_COLUMNS += ["active_bounds", "warnings"]

REASONS = {
    Status.CONVERGED: "the projected gradient is small",
    Status.ITERATION_LIMIT: "it reached max_iterations; raise that, or start again from fit.model",
    Status.STALLED: "no step lowered the loss; try another start or narrower bounds",
    Status.NO_START: "no start could be priced; try another, or leave out the shortest expiries",
    Status.BAD_INPUT: "a quote, a weight or a limit is invalid",
    Status.UNRESOLVED: "most prices are too small to imply a vol; check the strikes and the holds",
}


@record
class Fit:
    """A fitted model, how well it fits, and how the search ended.

    `calibrate` returns one, and `print` describes it. Its figures are Python numbers and NumPy
    arrays, or JAX's arrays under `jit`, `vmap` and `grad`.

    Attributes:
        model: The model at the best point visited.
        errors: Model less market vols, as decimals in the quotes' order. One is NaN where the
            model's price is too small to imply a vol.
        rmse: The unweighted root mean square of `errors`: 0.0096 is 96 bp of vol.
        mae: The unweighted mean of their sizes.
        converged: Whether the search ended at a minimum, which may lie on a bound. That is, no
            parameter that is free to move explains over 3e-4 of the weighted error.
        status: A number for `reason`, which survives `jit` and `vmap`. 0 is converged.
        iterations: The count of evaluations of the surface, over all starts.
        feller_ratio: `2 kappa theta / sigma^2`, with the lowest inflow in place of `kappa theta`
            for a delayed model. Below 1 the variance can touch zero. It is the smaller of two
            factors', and NaN if the model has none.
        bound_sides: For each fitted parameter, -1 on its lower bound, 1 on its upper, and else 0.
        other_errors: The errors of any `variance_swaps`, `vix_futures` and `vix_options`, by name.
        held: The names of the parameters that were not fitted.
        data_warnings: Those of `warnings` that follow from the quotes alone.
        quotes: The quotes fitted, with their `origin`. None after passing through `jit` or `vmap`.
        objective: The choice of loss. None after passing through `jit` or `vmap`.

    Examples:
        >>> fit = dh.calibrate(dh.Heston, dh.example_quotes())
        >>> fit.errors.shape, round(fit.rmse * 1e4), fit.reason
        ((70,), 96, 'the projected gradient is small')
        >>> list(fit.parameters)
        ['v0', 'kappa', 'theta', 'sigma', 'rho']
    """

    model: Model
    errors: Column
    rmse: Real
    mae: Real
    converged: bool | Column
    status: int | Column
    iterations: int | Column
    feller_ratio: Real
    bound_sides: Values
    other_errors: dict[str, Column] = dataclasses.field(default_factory=dict)
    held: tuple[str, ...] = static(default=())
    data_warnings: tuple[str, ...] = static(default=())
    quotes: Quotes | None = aside(default=None)
    objective: Objective | None = aside(default=None)

    @property
    def failed(self) -> bool | Column:
        """Whether there is no result at all, so that the model and every figure are NaN."""
        return self.status >= int(Status.NO_START)

    @property
    def inside(self) -> float | None:
        """The share of quotes whose model vol is within their bid and ask, of those with both.

        Weights do not count, and a quote whose error is NaN is outside. The share is None if no
        quote has both or the fit is traced, and NaN if the fit failed.
        """
        if self.quotes is None or self.quotes.bid_vol is None or is_traced(self.errors):
            return None
        share = share_inside(fitted_quotes(self), self.errors)
        return np.nan if share is not None and self.failed else share

    @property
    def reason(self) -> str:
        """Why the search stopped, in words, with what to try if it did not converge."""
        return REASONS[Status(int(self.status))]

    @property
    def parameters(self) -> Values:
        """The model's parameters by name."""
        return parameters_of(self.model)

    @property
    def active_bounds(self) -> dict[str, str]:
        """The fitted parameters that lie on a bound, each with `"lower"` or `"upper"`."""
        sides = {name: self.bound_sides.get(name, 0) for name in self.parameters}
        return {name: "lower" if side < 0 else "upper" for name, side in sides.items() if side}

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """Why the parameters or the error figures may mislead, such as too few quotes."""
        if self.failed:
            return (*self.data_warnings, f"the fit failed: {self.reason}")
        messages = list(self.data_warnings)
        if self.quotes is not None:
            with jax.enable_x64():  # a loaded fit may be read in any mode
                messages += replication_warnings(self.model, self.quotes, self.objective)
        if (unresolved := np.flatnonzero(np.isnan(self.errors))).size:
            messages.append(
                f"the model's price for {unresolved.size} of the quotes (first at index "
                f"{unresolved[0]}) implies no vol: their errors are NaN, and rmse and mae are at "
                "best lower bounds"
            )
        return (*messages, *_floor_warnings(self))

    def parallel_slopes(self) -> dict[str, float]:
        """Return each fitted parameter's slope in a move of every quoted vol at once.

        Raises:
            ValueError: If the fit is singular or has not converged.
        """
        from dhjax.calibration.risk.parallel import parallel_slopes

        return parallel_slopes(self)

    def refitted(self, shift: float) -> "Fit":
        """Fit again from here, with the same loss and holds, and the bounds that were reached.

        Args:
            shift: What is added to every quoted vol, at fixed strikes: 0.01 for one point.

        Returns:
            The fit to the shifted quotes.
        """
        from dhjax.calibration.risk.parallel import refitted

        return refitted(self, shift)

    def to_frame(self) -> "pandas.DataFrame":
        """Return the quotes, a row each, with `model_vol` and `error` beside them.

        With bids and asks, `inside` is 1 or 0 for each quote that has both.
        """
        import pandas

        return pandas.DataFrame(fit_columns(self))

    def __str__(self) -> str:
        if is_traced(self) or np.ndim(self.rmse):
            return repr(self)
        origin = None if self.quotes is None else self.quotes.origin
        lines = [f"{type(self.model).__name__} fit to {len(self.errors)} quotes"]
        rows = parameter_rows(self)
        width = max([14, *(len(name) for name, *_ in rows)])
        for name, value, note in rows:
            lines.append(f"  {name:<{width}} {value:<12.6g} {note}".rstrip())
        lines += [*outcome_lines(self), *(origin.lines() if origin else ())]
        messages = (*(origin.warnings if origin else ()), *self.warnings)
        return "\n".join([*lines, *(f"Warning: {message}" for message in messages)])


def on_host(value: Real) -> Real:
    """Return a concrete array as a NumPy array, or as a Python number if it has no axis."""
    if isinstance(value, jax.core.Tracer):
        return value
    array = np.asarray(value)
    return array if array.ndim else array.item()


def summary_row(fit: Fit) -> dict[str, Real | str]:
    """Return a single fit's parameters, errors and outcome, as one row of a table."""
    derived = {name: float(x) for name, x in derived_values(fit.model).items()}
    bounds = ", ".join(f"{name} {side}" for name, side in fit.active_bounds.items())
    notes = {"active_bounds": bounds, "warnings": "; ".join(fit.warnings)}
    outcome = {name: getattr(fit, name) for name in OUTCOME_COLUMNS}
    row: dict[str, Real | str] = {**fit.parameters, **derived, **outcome, **notes}
    return row if (inside := fit.inside) is None else row | {"inside": inside}


def parameter_rows(fit: Fit) -> list[tuple[str, float, str]]:
    """Return each parameter, and each value derived from them, with any remark on it."""
    notes = dict.fromkeys(fit.held, "held")
    notes |= {name: f"on its {side} bound" for name, side in fit.active_bounds.items()}
    derived = derived_values(fit.model)
    notes |= dict.fromkeys(derived, "derived")
    if derived.get("kappa_tau", np.inf) < 1e-3 * fit.parameters.get("kappa", 0.0):
        notes["kappa_tau"] = "derived; so near 0, the quotes fix only kappa_tau * theta_tau"
    for name, remark in space_of(fit.model).remarks().items():
        notes[name] = f"{remark}; {notes[name]}" if name in notes else remark
    return [(name, float(x), notes.get(name, "")) for name, x in (fit.parameters | derived).items()]


def outcome_lines(fit: Fit) -> list[str]:
    rmse, mae = fit.rmse / BASIS_POINT, fit.mae / BASIS_POINT
    lines = [f"Vol error: {rmse:.1f} bp root mean square, {mae:.1f} bp mean absolute"]
    lines += _spread_lines(fit)
    for name, errors in fit.other_errors.items():
        lines.append(f"Errors of {name}: {_listed(errors / BASIS_POINT, name == 'vix_options')}")
    if not np.isnan(fit.feller_ratio):
        remark = "" if fit.feller_ratio >= 1 else " (below 1: the variance can touch zero)"
        lines.append(f"Feller's ratio: {fit.feller_ratio:.3g}{remark}")
    outcome = "Converged" if fit.converged else "Not converged"
    return [*lines, f"{outcome} after {fit.iterations} evaluations: {fit.reason}"]


def _listed(errors: Column, in_brief: bool) -> str:
    if not in_brief:
        return f"{', '.join(f'{x:.1f}' for x in errors)} bp"
    rmse, largest = np.sqrt(np.mean(errors**2)), np.abs(errors).max()
    return f"{rmse:.1f} bp root mean square and at most {largest:.1f} bp, over {len(errors)} quotes"


def _floor_warnings(fit: Fit) -> list[str]:
    if fit.objective is None or (options := fit.objective.vix_options) is None:
        return []
    below = np.asarray(
        (fit.other_errors["vix_options"] + options.vol < 1e-9) & (options.weight > 0)
    )
    if not below.any():
        return []
    return [
        f"the model's index cannot fall below the strikes of {below.sum()} of the vix_options, up "
        f"to {options.strike[below].max():.4g}: its vols there are 0, and do not steer the fit"
    ]


def percent(share: float) -> str:
    """Format a share so that only none is 0% and only all is 100%."""
    if np.isnan(share):
        return "n/a"
    return f"{min(max(share, 0.01), 0.99) if 0 < share < 1 else share:.0%}"


def _spread_lines(fit: Fit) -> list[str]:
    if (share := fit.inside) is None or np.isnan(share):
        return []
    quotes = fitted_quotes(fit)
    widths = spread_widths(quotes)
    count = np.isfinite(widths).sum()
    which = "quotes" if count == len(quotes) else "quotes that have both"
    return [
        f"Inside the bid and ask: {percent(share)}, or {round(share * count):,} of {count:,} "
        f"{which}; the median spread is {np.nanmedian(widths) / BASIS_POINT:.1f} bp"
    ]


def fitted_quotes(fit: Fit) -> Quotes:
    """Return the quotes behind a single fit."""
    if hasattr(fit, "sources"):
        raise ValueError("expected one Fit, but got a batch of them; choose one, as fits[0]")
    if (quotes := fit.quotes) is None:
        raise ValueError(
            "this fit has lost its quotes in jit or vmap; restore them with "
            "dataclasses.replace(fit, quotes=quotes)"
        )
    if np.shape(fit.errors) != (len(quotes),):
        raise ValueError(f"errors of shape {np.shape(fit.errors)} are not one fit's to {quotes!r}")
    return quotes


def fit_columns(fit: Fit) -> dict[str, list[str] | np.ndarray]:
    return error_columns(fitted_quotes(fit), np.asarray(fit.errors))


def error_columns(quotes: Quotes, errors: np.ndarray) -> dict[str, list[str] | np.ndarray]:
    columns = quote_columns(quotes)
    columns |= {"model_vol": errors + quotes.implied_vol, "error": errors}
    return columns if quotes.bid_vol is None else columns | {"inside": is_inside(quotes, errors)}
