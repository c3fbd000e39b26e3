"""The fit of one checked history, by maximum likelihood or by GMM. It issues no warnings."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dhjax.estimation.dynamics import HistoryModel, RealWorld, parameter_names
from dhjax.estimation.fit.profile import widened_in_tau
from dhjax.estimation.fit.result import HistoryFit
from dhjax.estimation.gmm.moments import fit_moments
from dhjax.estimation.history import History
from dhjax.estimation.likelihood.filter import GridError
from dhjax.estimation.likelihood.inference import DelayScan, DelayTest, covariance, profile_loss
from dhjax.estimation.likelihood.log_likelihood import grid_warnings, sample_drift
from dhjax.estimation.likelihood.scores import Likelihood
from dhjax.estimation.likelihood.search import (
    Bounds,
    Point,
    bound_sides,
    default_bounds,
    maximise,
    rough_estimate,
    stretch,
)
from dhjax.numerics.long_run import Overidentification

_TAUS = 16
# A standard error of a logarithm at which the 95% interval spans a factor of 350.
_VAGUE = 1.5
_ROBUST = "robust to a wrong law (White's sandwich)"
_OUTER = "from the outer product of the scores, which trusts the model's law"
_NEWEY_WEST = "robust to a wrong law and to serial correlation (Newey and West)"


class _Estimate(NamedTuple):
    point: Point
    covariance: np.ndarray
    errors_from: str
    problem: str
    warnings: Sequence[str]
    delay_test: DelayTest | None = None
    overidentification: Overidentification | None = None


def fit_checked(
    kind: type[HistoryModel],
    history: History,
    *,
    method: str = "likelihood",
    fixed: Mapping[str, float] | None = None,
    refine: float = 1.0,
    start: RealWorld | None = None,
    quick: bool = False,
) -> HistoryFit:
    """Fit as `fit_history` does, with arguments that have been checked.

    Args:
        kind: `Heston` or `DelayedHeston`.
        history: The returns and any variance.
        method: `"likelihood"` or `"gmm"`.
        fixed: Values to hold, by the names of `RealWorld`.
        refine: The filter's nodes for each of its default ones.
        start: The likelihood's only start, such as the fit to fewer days. There is then no search
            over `tau` for other maxima, and no test of the delay, unless its `alpha` is 0.
        quick: Whether to do without robust errors and the check on a finer grid.
    """
    fixed, bounds, likelihood = (
        dict(fixed or {}),
        default_bounds(history),
        Likelihood(history, refine),
    )
    if 0 in (fixed.get("alpha"), fixed.get("tau")):  # which is Heston
        fixed = {"alpha": 0.0, "tau": 1.0} | fixed
    free = [name for name in ("drift", *parameter_names(kind)) if name not in fixed]
    if method == "gmm":
        found = _by_moments(kind, likelihood, fixed, bounds)
    else:
        found = _by_likelihood(likelihood, free, fixed, bounds, start, quick)
    world, filtered = found.point
    try:
        error = math.nan if quick else likelihood.error(world, filtered)
    except GridError:
        error = math.nan
    sides = bound_sides(world, [x for x in free if x != "tau" or world.alpha], bounds)
    cautions = [*history.warnings, *found.warnings, *grid_warnings(error, history, refine)]
    cautions += _drift_warnings(float(world.drift), history) if "drift" in free else []
    cautions += _held_tau_warnings(fixed, history)
    cautions += [_on_bound(name, side, world) for name, side in sides.items()]
    cautions += [f"the fit did not converge: {found.problem}"] if found.problem else []
    return HistoryFit(
        model=world.to_model(kind, float(filtered.variance[-1])),
        drift=float(world.drift),
        log_likelihood=found.point.total,
        standard_errors=dict(zip(free, np.sqrt(np.diag(found.covariance)).tolist(), strict=True)),
        covariance=found.covariance,
        variance=filtered.variance,
        log_densities=filtered.log_densities,
        law=filtered.law,
        converged=not found.problem,
        delay_test=found.delay_test,
        overidentification=found.overidentification,
        grid_error=error,
        periods=history.periods,
        method=method,
        errors_from=found.errors_from if free else "",
        refine=refine,
        sides=tuple(sides.items()),
        warnings=tuple(cautions),
        history=history,
    )


def _by_moments(
    kind: type, likelihood: Likelihood, fixed: Mapping[str, float], bounds: Bounds
) -> _Estimate:
    history = likelihood.history
    data = history.returns, history.variance, history.counted, 1 / history.periods
    fit = fit_moments(kind, *data, fixed=fixed, bounds=bounds)
    try:
        point = Point(fit.world, likelihood.at(fit.world))
    except GridError as error:
        raise GridError(
            f"GMM's estimates cannot be filtered, so try the likelihood: {error}"
        ) from None
    problem = "" if fit.converged else "the search ran out of steps"
    tests = fit.delay, fit.overidentification
    return _Estimate(point, fit.covariance, _NEWEY_WEST, problem, fit.warnings, *tests)


def _by_likelihood(
    likelihood: Likelihood,
    free: list[str],
    fixed: Mapping[str, float],
    bounds: Bounds,
    start: RealWorld | None,
    quick: bool,
) -> _Estimate:
    def at(world: RealWorld) -> Point:
        inside = {name: float(np.clip(world._asdict()[name], *bounds[name])) for name in free}
        world = world._replace(**inside, **fixed)
        return Point(world, likelihood.at(world))

    test, others = None, [name for name in free if name not in ("alpha", "tau")]
    first = at(start or rough_estimate(likelihood.history))
    if "alpha" in free and not first.world.alpha:
        null = maximise(likelihood, [first], others, bounds)
        taus = np.geomspace(*bounds["tau"], _TAUS) if "tau" in free else np.array([fixed["tau"]])
        scan = DelayScan.at(likelihood, null.point, others, taus)
        starts = [at(null.point.world._replace(tau=tau)) for tau in scan.starts()]
        outcome = maximise(likelihood, starts, free, bounds)
        test = scan.test(outcome.point.total - null.point.total if outcome.point.world.alpha else 0)
    elif "tau" in free and start is None:
        starts = [at(first.world._replace(tau=tau)) for tau in np.geomspace(*bounds["tau"], 3)]
        outcome = maximise(likelihood, starts, free, bounds)
    else:
        outcome = maximise(likelihood, [first], free, bounds)

    world = outcome.point.world
    known = [name for name in free if name != "tau" or world.alpha]
    rough = [x for x in known if quick or x == "tau" or bound_sides(world, [x], bounds)]
    smooth = [name for name in known if name not in rough]
    found, is_robust = covariance(likelihood, outcome.point, smooth, rough)
    places, whole = [free.index(x) for x in smooth + rough], np.full((len(free),) * 2, np.nan)
    whole[np.ix_(places, places)] = found
    if "tau" in known and not quick:
        loss = functools.partial(profile_loss, likelihood, outcome.point, known)
        whole = widened_in_tau(whole, free, float(world.tau), bounds["tau"], loss)
    values, errors = world._asdict(), np.sqrt(np.diag(whole))
    vague = [
        name
        for name, error in zip(free, errors, strict=True)
        if name not in ("drift", "alpha") and error > _VAGUE * stretch(name, float(values[name]))
    ]
    advice = (
        "the estimates of the rest may shift with them; hold them with fixed=, or give more days"
    )
    cautions = [f"the history barely identifies {', '.join(vague)}, and {advice}"] if vague else []
    kind = _ROBUST if is_robust else _OUTER
    return _Estimate(outcome.point, whole, kind, outcome.problem, cautions, test)


def _drift_warnings(drift: float, history: History) -> list[str]:
    sample, years = sample_drift(history), history.counted.sum() / history.periods
    if abs(drift - sample) <= 2 * math.sqrt(history.realised_variance / years):
        return []
    return [
        f"the fitted drift of {drift:.1%} is far from the sample's {sample:.1%}, so do not read it "
        "as the expected return: through rho it also steers the variance. To hold it, give "
        f'fixed={{"drift": {sample:.3f}}} (--fix drift={sample:.3f})'
    ]


def _held_tau_warnings(fixed: Mapping[str, float], history: History) -> list[str]:
    years = len(history.returns) / history.periods
    if fixed.get("alpha") == 0 or fixed.get("tau", 0.0) <= years:
        return []
    return [
        f"tau is held at {fixed['tau']:g} years, but the history spans only {years:.3g}, so the "
        f"memory never fills; for so many steps, give {fixed['tau'] / history.periods:.3g}"
    ]


def _on_bound(name: str, side: str, world: RealWorld) -> str:
    if (name, side) == ("alpha", "lower"):
        return (
            "alpha is on its lower bound of 0, so the fit is Heston's and tau means nothing; the "
            "standard errors allow for a positive alpha at that tau"
        )
    return (
        f"{name} is on its {side} bound of {world._asdict()[name]:.4g}, so the history wants a "
        "value beyond it, or another model. The standard errors take no account of the bound: they "
        "show how flat the fit is there, and their intervals may not cover as stated"
    )
