"""The result of calibrating many dates at once."""

import dataclasses
import functools

import numpy as np

from dhjax.calibration.batch.fits import Fits, range_lines
from dhjax.calibration.fit import BASIS_POINT, Fit, parameter_rows
from dhjax.calibration.spaces.lookup import space_of
from dhjax.numerics.long_run import Overidentification
from dhjax.numerics.records import aside, field_values, record

METHODS = {"least_squares": "least squares", "gmm": "two-step GMM"}
# Fewer dates say nothing reliable of how their errors vary.
FEWEST_DATES = 10


@record
class Panel(Fits):
    """Fits to many dates that share some parameters: a `Fits`, with what is known of those.

    `calibrate_panel` returns one. `panel[date]` is that date's `Fit` with the shared parameters
    held, so its market vega and uncertainty move only the date's own. A slice or a mask gives
    plain `Fits`. The last four attributes are None after passing through `jit` or `vmap`.

    Attributes:
        model: One model with an array for each parameter, in which a shared one repeats.
        errors: A row a date of model less market vols, as decimals, padded with NaN.
        rmse: Each date's unweighted root mean square error, as a decimal vol.
        mae: Each date's unweighted mean absolute error, as a decimal vol.
        converged: Whether the one search ended at a minimum, repeated for each date not failed.
        status: A number for each `reason`. 0 is converged.
        iterations: How many times the search evaluated all the surfaces, repeated for each date.
        feller_ratio: Each model's, as in `Fit`.
        bound_sides: By parameter, -1 where it is on its lower bound, 1 on its upper, and else 0.
        other_errors: Empty, since a panel fits options alone.
        held: The parameters that no date fits for itself: those held, and those shared.
        data_warnings: Those of `warnings` that concern the whole panel.
        quotes: None, since each `panel[date]` has its own.
        objective: None, since each `panel[date]` has its own.
        sources: Each date's label, quotes, objective and warnings.
        method: `"least_squares"` or `"gmm"`.
        shared: The value of each fitted parameter that the dates share, by name.
        standard_errors: Those of `shared` and of the values derived from them alone, in their own
            units, allowing for errors that persist from date to date. One is NaN on a bound. All
            are with fewer than 10 dates, or if the fit is singular or has not converged.
        overidentification: For GMM, Hansen's J as `statistic`, `degrees` and `p_value`. A small
            p-value says that the model's mean errors are not noise. None for least squares.

    Examples:
        >>> quotes = dh.example_quotes()
        >>> panel = dh.calibrate_panel(dh.Heston, {"today": quotes, "again": quotes})
        >>> list(panel.shared), round(panel["today"].rmse * 1e4)
        (['kappa', 'theta', 'sigma', 'rho'], 96)
    """

    method: str = aside(default=None)
    shared: dict[str, float] = aside(default=None)
    standard_errors: dict[str, float] = aside(default=None)
    overidentification: Overidentification | None = aside(default=None)

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """How many dates failed or have warnings, and why the shared values may mislead."""
        return (*self._dates.warnings, *self.data_warnings)

    def __getitem__(self, key: object) -> Fit:
        return self._dates[key]

    @functools.cached_property
    def _dates(self) -> Fits:
        return dataclasses.replace(
            Fits(**field_values(self)), data_warnings=(), sources=self.sources
        )

    def __str__(self) -> str:
        if self.method is None:
            return super().__str__()
        return "\n".join([*summary_lines(self), *(f"Warning: {x}" for x in self.warnings)])


def summary_lines(panel: Panel) -> list[str]:
    """Describe a panel, without its warnings."""
    good, name = ~np.asarray(panel.failed), type(panel.model).__name__
    failures = "" if good.all() else f", of which {np.sum(~good)} failed"
    lines = [f"{name} panel by {METHODS[panel.method]}: {len(panel)} dates{failures}"]
    if not good.any():
        return lines
    first = panel.at(int(good.argmax()))
    lines += [f"  {'Shared':<15}{'value':>12}{'std error':>12}", *_shared_lines(panel, first)]
    own = [x for x in panel.parameters if x not in panel.held]
    lines += range_lines(panel, own, "Each date's")
    if good.sum() < FEWEST_DATES:
        lines.append(f"Standard errors need at least {FEWEST_DATES} dates")
    errors = np.asarray(panel.errors)[good] / BASIS_POINT
    rmse, mae = np.sqrt(np.nanmean(errors**2)), np.nanmean(np.abs(errors))
    lines.append(f"Vol error: {rmse:.1f} bp root mean square, {mae:.1f} bp mean absolute")
    if test := panel.overidentification:
        p_value = f", p-value {test.p_value:.2g}" if test.degrees else ""
        lines.append(f"Hansen's J: {test.statistic:.4g} on {test.degrees} degrees{p_value}")
    outcome = "Converged" if first.converged else "Not converged"
    return [*lines, f"{outcome} after {first.iterations} evaluations of each date: {first.reason}"]


def _shared_lines(panel: Panel, first: Fit) -> list[str]:
    lines, remarks = [], space_of(first.model).remarks()
    for name, value, note in parameter_rows(first):
        if name in panel.shared and name not in first.active_bounds:
            note = remarks.get(name, "")
        if name in panel.held or name in panel.standard_errors:
            error = panel.standard_errors.get(name, np.nan)
            shown = "" if np.isnan(error) else f"{error:.2g}"
            lines.append(f"  {name:<15}{value:>12.6g}{shown:>12}  {note}".rstrip())
    return lines
