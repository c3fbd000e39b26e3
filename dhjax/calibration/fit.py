"""The result of a calibration."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from dhjax.calibration.minimise import Status
from dhjax.calibration.objective import Objective
from dhjax.calibration.replication_check import replication_warnings
from dhjax.calibration.spaces.lookup import parameters_of, space_of
from dhjax.market.quotes import Quotes, is_inside, quote_columns, share_inside, spread_widths
from dhjax.models.offers import derived_values
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import aside, record, static
from dhjax.numerics.types import Real

if TYPE_CHECKING:
    import pandas

BASIS_POINT = 1e-4
OUTCOME_COLUMNS = ["rmse", "mae", "feller_ratio", "converged", "iterations", "reason"]
OUTCOME_COLUMNS += ["active_bounds", "warnings"]

_REASONS = {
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

    `errors` are model less market vols in the quotes' order, NaN where the model's price is too
    small to imply a vol. `rmse` and `mae` are unweighted decimals. `iterations` counts evaluations
    of the surface over all starts. `feller_ratio` is `2 kappa theta / sigma^2`, with the lowest
    inflow for a delayed model. `held` names the parameters that were not fitted. `other_errors`
    holds those of any `variance_swaps` and `vix_futures`. `quotes` are those fitted, with their
    `origin`, and `objective` the loss; a fit that has passed through `jit` or `vmap` has neither.
    """

    model: Any
    errors: Real
    rmse: Real
    mae: Real
    converged: Any
    status: Any  # a number for `reason`, which survives `jit` and `vmap`
    iterations: Any
    feller_ratio: Real
    bound_sides: dict[str, Any]  # -1 on the lower bound, 1 on the upper, else 0
    other_errors: dict[str, Real] = dataclasses.field(default_factory=dict)
    held: tuple[str, ...] = static()
    data_warnings: tuple[str, ...] = static()
    quotes: Quotes | None = aside(default=None)
    objective: Objective | None = aside(default=None)

    @property
    def failed(self) -> Any:
        """Whether there is no result at all, so that the model and every figure are NaN."""
        return self.status >= int(Status.NO_START)

    @property
    def inside(self) -> float | None:
        """The share of quotes whose model vol is within their bid and ask, of those with both.

        It is None if no quote has both or the fit is traced, and NaN if the fit failed.
        """
        if self.quotes is None or self.quotes.bid_vol is None or is_traced(self.errors):
            return None
        share = share_inside(fitted_quotes(self), self.errors)
        return np.nan if share is not None and self.failed else share

    @property
    def reason(self) -> str:
        """Why the search stopped."""
        return _REASONS[Status(int(self.status))]

    @property
    def parameters(self) -> dict[str, Real]:
        """The model's parameters by name."""
        return parameters_of(self.model)

    @property
    def active_bounds(self) -> dict[str, str]:
        """The fitted parameters that lie on a bound, each with `"lower"` or `"upper"`."""
        sides = {name: self.bound_sides.get(name, 0) for name in self.parameters}
        return {name: "lower" if side < 0 else "upper" for name, side in sides.items() if side}

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the parameters or the error figures."""
        if self.failed:
            return (*self.data_warnings, f"the fit failed: {self.reason}")
        doubts = self.data_warnings
        if self.quotes is not None:
            with jax.enable_x64():  # a loaded fit may be read in any mode
                doubts += replication_warnings(self.model, self.quotes, self.objective)
        unresolved = np.flatnonzero(np.isnan(self.errors))
        if not unresolved.size:
            return doubts
        return (
            *doubts,
            f"the model's price for {unresolved.size} of the quotes (first at index "
            f"{unresolved[0]}) implies no vol: their errors are NaN, and rmse and mae are at best "
            "lower bounds",
        )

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
        doubts = (*(origin.warnings if origin else ()), *self.warnings)
        return "\n".join(
            [
                f"{type(self.model).__name__} fit to {len(self.errors)} quotes",
                *(
                    f"  {name:<15}{value:<12.6g} {note}".rstrip()
                    for name, value, note in parameter_rows(self)
                ),
                *outcome_lines(self),
                *(origin.lines() if origin else ()),
                *(f"Warning: {doubt}" for doubt in doubts),
            ]
        )


def on_host(value: Any) -> Any:
    """Return a concrete array as a NumPy array, or as a Python number if it has no axis."""
    if isinstance(value, jax.core.Tracer):
        return value
    array = np.asarray(value)
    return array if array.ndim else array.item()


def summary_row(fit: Fit) -> dict[str, Any]:
    """Return a single fit's parameters, errors and outcome, as one row of a table."""
    derived = {name: float(x) for name, x in derived_values(fit.model).items()}
    bounds = ", ".join(f"{name} {side}" for name, side in fit.active_bounds.items())
    notes = {"active_bounds": bounds, "warnings": "; ".join(fit.warnings)}
    row = fit.parameters | derived | {name: getattr(fit, name) for name in OUTCOME_COLUMNS} | notes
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
    outcome = "Converged" if fit.converged else "Not converged"
    feller = "" if fit.feller_ratio >= 1 else " (below 1: the variance can touch zero)"
    return [
        f"Vol error: {fit.rmse / BASIS_POINT:.1f} bp root mean square, "
        f"{fit.mae / BASIS_POINT:.1f} bp mean absolute",
        *_spread_lines(fit),
        *(
            f"Errors of {name}: {', '.join(f'{x / BASIS_POINT:.1f}' for x in errors)} bp"
            for name, errors in fit.other_errors.items()
        ),
        *(
            []
            if np.isnan(fit.feller_ratio)
            else [f"Feller's ratio: {fit.feller_ratio:.3g}{feller}"]
        ),
        f"{outcome} after {fit.iterations} evaluations: {fit.reason}",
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


def fit_columns(fit: Fit) -> dict[str, Any]:
    quotes, errors = fitted_quotes(fit), np.asarray(fit.errors)
    columns = quote_columns(quotes)
    columns |= {"model_vol": columns["implied_vol"] + errors, "error": errors}
    return columns if quotes.bid_vol is None else columns | {"inside": is_inside(quotes, errors)}
