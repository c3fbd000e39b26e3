"""The public verb that fits a model to one history or to many."""

import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import jax
import numpy as np

from dhjax.core.host import cores
from dhjax.estimation.dynamics import HistoryModel, parameter_names
from dhjax.estimation.fit.batch_result import HistoryFits
from dhjax.estimation.fit.estimators import fit_checked
from dhjax.estimation.fit.result import HistoryFit
from dhjax.estimation.fit.series import Batch, Series, split_batch
from dhjax.estimation.history import checked_history
from dhjax.estimation.likelihood.log_likelihood import RANGES, REFINEMENTS
from dhjax.models.base import Model
from dhjax.numerics.dispatch import is_under_transformation, require_x64
from dhjax.numerics.ranges import POSITIVE, is_traced
from dhjax.numerics.records import field_ranges, require_parameters, unchecked


def fit_history(
    kind: type[HistoryModel],
    prices: Batch,
    *,
    variance: Batch | None = None,
    method: Literal["likelihood", "gmm"] = "likelihood",
    fixed: Mapping[str, float] | None = None,
    periods: float = 252,
    refine: float = 1.0,
) -> HistoryFit | HistoryFits:
    """Estimate Heston or the delayed model, and the drift, from a history of prices.

    `log_likelihood` gives the real-world equations. The filter here starts from the stationary law,
    which is a gamma law with the variance's long-run mean and variance. `excess_drift` is held at
    0. The delayed model's likelihood has several maxima in `tau`, so its search starts from the
    Heston fit, at those of 16 values of `tau` where `alpha` has the steepest slope.

    The likelihood's standard errors are White's sandwich, which allows for a wrong law, such as
    tails that are too thin. GMM's are Newey and West's. The error of `tau` is raised, where
    needed, until its 95% interval reaches the values that the profile of the fit rejects.

    With `variance`, GMM matches the conditional means, variances and covariance of the variance and
    the return, with the variance's trailing means as instruments. From prices alone it matches the
    mean and the variance of returns, their leverage effect and the clustering of their squares. It
    is less precise than the likelihood, and warns of a parameter that it cannot tell from 0.

    The bounds are wide. `kappa` is from 0.01 and `alpha` from 0, each up to `periods` or 50 if that
    is more. `theta` is from 1/1000 to 100 times the returns' variance, and `sigma` from 1/50 to 100
    times their vol. `|rho|` is at most 0.99, or 0.999 with `variance`. `tau` is from 5 steps to two
    years or a quarter of the history.

    Args:
        kind: `dh.Heston` or `dh.DelayedHeston`.
        prices: One series with the oldest first and at least 250 returns, or a pandas Series by
            date. Or a batch: a list or a dict of those, a DataFrame with a column a series, or an
            array with a row a series. NaN may pad a column or a row at either end. The series of a
            batch are fitted apart, on all the CPU's cores.
        variance: The instantaneous variance at each price, a year, in the same form. It is taken to
            have no error, so a squared volatility index or a realised variance is only a proxy.
            Where NaN pads a row of either table, the places that both have are used.
        method: `"likelihood"`, or `"gmm"` for the two-step generalised method of moments.
        fixed: Values to hold, by the name of a parameter or `"drift"`, as `{"tau": 0.25}`.
        periods: The count of prices in a year.
        refine: The filter's nodes for each of its default ones, from 0.5 to 8. A fit warns if a
            finer grid changes its log likelihood by more than 1.

    Returns:
        A `HistoryFit`, or for a batch `HistoryFits`, in which a series that cannot be fitted is NaN
        and does not stop the others. Stale prices, gaps, an estimate on a bound and a search that
        did not converge each give a warning.

    Raises:
        Unsupported: If the model is of another class.
        ValueError: If a setting is invalid, or a single history is too short, or has a price that
            is missing or not positive. Also inside `jit`, `vmap` or `grad`.

    Examples:
        >>> truth = dh.Heston(v0=0.04, kappa=5, theta=0.04, sigma=0.5, rho=-0.7)
        >>> prices = dh.simulate_history(truth, 1000, seed=0).prices
        >>> fit = dh.fit_history(dh.Heston, prices, fixed={"drift": 0.0})
        >>> fit.converged, list(fit.standard_errors)
        (True, ['kappa', 'theta', 'sigma', 'rho'])
        >>> abs(fit.model.rho - truth.rho) < 2 * fit.standard_errors["rho"]
        True
    """
    require_x64()
    if isinstance(kind, Model):
        raise TypeError(
            f"kind must be a class, as dh.Heston, got a {type(kind).__name__} with values"
        )
    if is_under_transformation() or is_traced(prices, variance):
        raise ValueError("fit_history cannot run inside jit, vmap or grad; give it a whole batch")
    if method not in ("likelihood", "gmm"):
        raise ValueError(f"method must be 'likelihood' or 'gmm', got {method!r}")
    held = checked_holds(kind, fixed or {})
    periods = POSITIVE.check_one("periods", periods)
    refine = REFINEMENTS.check_one("refine", refine)

    def fit(series: Series) -> HistoryFit:
        history = checked_history(series.prices, series.variance, periods=periods)
        return fit_checked(kind, history, method=method, fixed=held, refine=refine)

    def fit_or_fail(series: Series) -> HistoryFit:
        try:
            with jax.enable_x64(True):  # which a new thread does not inherit
                return fit(series)
        except ValueError as error:
            return _failure(kind, f"the fit failed: {error}", method, periods)

    found: HistoryFit | HistoryFits
    if (batch := split_batch(prices, variance)) is None:
        found = fit(Series(None, prices, variance))  # type: ignore[arg-type]
    else:
        # The first goes alone, so that only one thread compiles.
        first = fit_or_fail(batch[0])
        pool = ThreadPoolExecutor(cores())
        try:
            fits = first, *pool.map(fit_or_fail, batch[1:])
        finally:
            pool.shutdown(cancel_futures=True)
        found = HistoryFits(fits=fits, labels=tuple(series.label for series in batch))
    for line in found.warnings:
        warnings.warn(line, stacklevel=2)
    return found


def checked_holds(kind: type, fixed: Mapping[str, float]) -> dict[str, float]:
    names = "drift", *parameter_names(kind)
    if "v0" in fixed:
        raise ValueError(
            "v0 cannot be held: a fit starts from the stationary law, and its v0 is the "
            "last day's variance"
        )
    if "tau" in names and "excess_drift" in fixed:
        if fixed["excess_drift"] != 0:
            raise ValueError(
                f"excess_drift is held at 0, since a history cannot tell it from theta, got "
                f"{fixed['excess_drift']!r}"
            )
        fixed = {name: x for name, x in fixed.items() if name != "excess_drift"}
    require_parameters(kind, fixed, names)
    held = {name: RANGES[name].check_one(name, x) for name, x in fixed.items()}
    if held.get("tau") == 0 and held.get("alpha"):
        raise ValueError(f"tau must be in {POSITIVE} if alpha is held above 0, got 0.0")
    return held


def _failure(kind: type[HistoryModel], reason: str, method: str, periods: float) -> HistoryFit:
    none = np.full(1, np.nan)
    return HistoryFit(
        model=unchecked(kind, dict.fromkeys(field_ranges(kind), np.nan)),
        drift=np.nan,
        log_likelihood=np.nan,
        standard_errors={},
        covariance=np.zeros((0, 0)),
        variance=none,
        log_densities=none[:0],
        law=(none, none),
        converged=False,
        periods=periods,
        method=method,
        warnings=(reason,),
    )
