"""How well the quotes fix a fit's parameters."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from dhjax.calibration.fit import BASIS_POINT, Fit, fitted_quotes
from dhjax.calibration.risk.slopes import Slopes, singular_warning, slopes_of
from dhjax.calibration.spaces.lookup import space_of
from dhjax.models.offers import derived_values
from dhjax.numerics.ranges import NON_NEGATIVE

_MEDIAN_TO_DEVIATION = 1.4826  # of a normal variable's size


class FlatDirection(NamedTuple):
    """A `change` in the parameters, of their typical size, that hardly moves the fitted vols."""

    change: dict[str, float]
    vol_change: float  # a weighted root mean square, to first order


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Uncertainty:
    """The scatter of a fit's parameters if each quote had independent noise, to first order.

    `uncertainty` returns one, and `print` shows it as a table.

    Attributes:
        values: The parameters and the values derived from them, by name.
        standard_errors: In each parameter's own unit, for those that are neither held nor on a
            bound, and then for the derived ones. NaN if the fit is `singular`.
        correlations: A matrix in the order of `standard_errors`. NaN if the fit is `singular`.
        noise: The standard deviation of a quote of average weight, as a decimal vol.
        flat_directions: Each is a `change` in the parameters, of their typical size, and the small
            root mean square `vol_change` that it makes.
        singular: Whether the quotes do not fix all the parameters, or the fit has not converged.
        warnings: The reason, if it is `singular`.

    Examples:
        >>> found = dh.uncertainty(dh.calibrate(dh.Heston, dh.example_quotes()))
        >>> list(found.standard_errors), found.correlations.shape, found.singular
        (['v0', 'kappa', 'theta', 'sigma', 'rho'], (5, 5), False)
    """

    values: dict[str, float]
    standard_errors: dict[str, float]
    correlations: np.ndarray
    noise: float
    flat_directions: tuple[FlatDirection, ...]
    singular: bool
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        noise = self.noise / BASIS_POINT
        lines = [f"Standard errors for {noise:.3g} bp of noise a quote, and correlations"]
        for n, (name, error) in enumerate(self.standard_errors.items()):
            row = "".join(f"{x:>6.2f}" for x in self.correlations[n, : n + 1])
            lines.append(f"  {name:<15}{self.values[name]:<11.5g}± {error:<9.2g}{row}")
        for change, vol_change in self.flat_directions:
            moves = ", ".join(f"{name} {x:+.2g}" for name, x in change.items())
            lines.append(f"Flat: {moves} moves the vols by {vol_change / BASIS_POINT:.2g} bp")
        return "\n".join([*lines, *(f"Warning: {each}" for each in self.warnings)])


def uncertainty(fit: Fit, noise: float | None = None) -> Uncertainty:
    """Return the standard errors and correlations of a fit's parameters, and its flat directions.

    The covariance is `noise^2 S W^-1 S'`, where `S` holds the parameters' slopes in the quoted
    vols, and `W` the weights over their mean. A direction is flat if a step of typical size along
    it moves the vols by under 1 bp, or by less than `noise` over the root of the number of quotes.

    Args:
        fit: One result of `calibrate`, made outside `jit` and `vmap`.
        noise: The standard deviation of a vol of average weight, as a decimal: 0.001 for 10 bp.
            By default it is that of the fit's errors, corrected for the number of parameters, or
            for a `robust` fit 1.48 times their median size.

    Returns:
        The standard errors and correlations, which are NaN if the fit is singular.

    Raises:
        ValueError: If the fit failed, or has lost its quotes in `jit` or `vmap`.

    Examples:
        Twice the noise gives twice the standard error:

        >>> fit = dh.calibrate(dh.Heston, dh.example_quotes())
        >>> low, high = (dh.uncertainty(fit, x).standard_errors["rho"] for x in (0.001, 0.002))
        >>> round(high / low, 6)
        2.0
    """
    slopes = slopes_of(fit)
    others = fit.objective.other_quotes() if fit.objective else {}
    weight = np.concatenate([fitted_quotes(fit).weight, *(x.weight for x in others.values())])
    counted = weight > 0
    weight, count = weight[counted] / weight[counted].mean(), int(counted.sum())
    free = [name for name in fit.parameters if slopes.free.get(name)]
    if noise is None:
        errors = np.concatenate([fit.errors, *(fit.other_errors[name] for name in others)])[counted]
        spare = np.isfinite(errors).sum() - len(free)
        noise = math.sqrt(np.nansum(weight * errors**2) / spare) if spare > 0 else math.nan
        if spare > 0 and fit.objective and fit.objective.robust is not None:
            noise = _MEDIAN_TO_DEVIATION * float(np.nanmedian(np.sqrt(weight) * np.abs(errors)))
    else:
        noise = NON_NEGATIVE.check_one("noise", noise)

    derived = {name: float(x) for name, x in derived_values(fit.model).items()}
    names = [*free, *(name for name in derived if slopes.axes[name].any())]
    rows = [slopes.parameters[name] for name in names]
    effects = np.array([np.concatenate([x.vol, *(x.others[k] for k in others)]) for x in rows])
    effects = effects.reshape(len(names), len(counted))[:, counted]
    covariance = (effects / weight) @ effects.T
    sizes = np.sqrt(np.diag(covariance))
    with np.errstate(invalid="ignore"):
        correlations = covariance / np.outer(sizes, sizes)
    return Uncertainty(
        values={name: float(x) for name, x in fit.parameters.items()} | derived,
        standard_errors=dict(zip(names, (noise * sizes).tolist(), strict=True)),
        correlations=correlations,
        noise=noise,
        flat_directions=_flat(fit, slopes, free, np.fmax(BASIS_POINT, noise / math.sqrt(count))),
        singular=bool(slopes.singular),
        warnings=(singular_warning(fit),) if slopes.singular else (),
    )


def _flat(fit: Fit, slopes: Slopes, names: list[str], limit: float) -> tuple[FlatDirection, ...]:
    free = np.array([slopes.free[name] for name in space_of(fit.model).bounds])
    squares, directions = np.linalg.eigh(slopes.stiffness[np.ix_(free, free)])
    found = []
    for size, direction in zip(np.sqrt(np.abs(squares)), directions.T, strict=True):
        direction = direction * np.sign(direction[np.abs(direction).argmax()])
        change = {name: float(slopes.axes[name][free] @ direction) for name in names}
        if size < limit:
            found.append(FlatDirection(change, float(size)))
    return tuple(found)
