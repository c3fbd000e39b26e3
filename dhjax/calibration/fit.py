"""The result of a calibration."""

from typing import Any

import numpy as np

from dhjax.calibration.minimise import Status
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import Real, field_values, record, static

BASIS_POINT = 1e-4

_REASONS = {
    Status.CONVERGED: "the projected gradient is small",
    Status.ITERATION_LIMIT: "it reached max_iterations; raise that, or start again from fit.model",
    Status.STALLED: "no step lowered the loss; try another start or narrower bounds",
    Status.NO_START: "no start could be priced; try another start or narrower bounds",
    Status.BAD_INPUT: "a quote, a weight or a limit is invalid",
    Status.UNRESOLVED: "most prices are too small to imply a vol; check the strikes and the holds",
}


@record
class Fit:
    """A fitted model, how well it fits, and how the search ended.

    `errors` are model less market vols in the quotes' order, NaN where the model's price is too
    small to imply a vol. `rmse` and `mae` are unweighted decimals. `iterations` counts evaluations
    of the surface over all starts. `feller_ratio` is `2 kappa theta / sigma^2`, with the lowest
    inflow for a delayed model. `held` names the parameters that were not fitted.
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
    held: tuple[str, ...] = static()
    data_warnings: tuple[str, ...] = static()

    @property
    def reason(self) -> str:
        """Why the search stopped."""
        return _REASONS[Status(int(self.status))]

    @property
    def parameters(self) -> dict[str, Real]:
        """The model's parameters by name."""
        return field_values(self.model)

    @property
    def active_bounds(self) -> dict[str, str]:
        """The fitted parameters that lie on a bound, each with `"lower"` or `"upper"`."""
        sides = {name: self.bound_sides.get(name, 0) for name in self.parameters}
        return {name: "lower" if side < 0 else "upper" for name, side in sides.items() if side}

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the parameters or the error figures."""
        if self.status >= Status.NO_START:
            return (*self.data_warnings, f"the fit failed: {self.reason}")
        unresolved = np.flatnonzero(np.isnan(self.errors))
        if not unresolved.size:
            return self.data_warnings
        return (
            *self.data_warnings,
            f"the model's price for {unresolved.size} of the quotes (first at index "
            f"{unresolved[0]}) implies no vol: their errors are NaN, and rmse and mae are at best "
            "lower bounds",
        )

    def __str__(self) -> str:
        if is_traced(self) or np.ndim(self.rmse):
            return repr(self)
        notes = dict.fromkeys(self.held, "held")
        notes |= {name: f"on its {side} bound" for name, side in self.active_bounds.items()}
        derived = {
            name: getattr(self.model, name)
            for name in ("kappa_tau", "theta_tau")
            if hasattr(type(self.model), name)
        }
        notes |= dict.fromkeys(derived, "derived")
        if derived and derived["kappa_tau"] < 1e-3 * self.model.kappa:
            notes["kappa_tau"] = "derived; so near 0, the quotes fix only kappa_tau * theta_tau"
        outcome = "Converged" if self.converged else "Not converged"
        feller = "" if self.feller_ratio >= 1 else " (below 1: the variance can touch zero)"
        return "\n".join(
            [
                f"{type(self.model).__name__} fit to {len(self.errors)} quotes",
                *(
                    f"  {name:<13}{float(value):<12.6g} {notes.get(name, '')}".rstrip()
                    for name, value in (self.parameters | derived).items()
                ),
                f"Vol error: {self.rmse / BASIS_POINT:.1f} bp root mean square, "
                f"{self.mae / BASIS_POINT:.1f} bp mean absolute",
                f"Feller's ratio: {self.feller_ratio:.3g}{feller}",
                f"{outcome} after {self.iterations} evaluations: {self.reason}",
                *(f"Warning: {warning}" for warning in self.warnings),
            ]
        )
