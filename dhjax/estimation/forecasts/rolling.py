"""Forecasts made day by day from the past alone, by our two models and their rivals."""

import datetime as dt
import itertools
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from dhjax.estimation.dynamics import HistoryModel, RealWorld, parameter_names, trailing_mean
from dhjax.estimation.fit.estimators import fit_checked
from dhjax.estimation.fit.fit_history import checked_holds
from dhjax.estimation.fit.result import HistoryFit
from dhjax.estimation.forecasts.comparison import ForecastComparison
from dhjax.estimation.forecasts.forecast import checked_horizon, mean_variances
from dhjax.estimation.forecasts.index import affine_map, mapped, with_squared_index
from dhjax.estimation.forecasts.rivals import garch_forecasts, har_forecasts
from dhjax.estimation.garch import import_arch
from dhjax.estimation.history import History, checked_history
from dhjax.estimation.likelihood.scores import Likelihood
from dhjax.estimation.statistics import FEWEST_RETURNS, TRADING_DAYS
from dhjax.models.heston.delayed import DelayedHeston
from dhjax.models.heston.model import Heston
from dhjax.numerics.counts import whole
from dhjax.numerics.dispatch import require_x64
from dhjax.numerics.ranges import POSITIVE

Start = int | str | dt.date | np.datetime64 | None
_KINDS: dict[str, type[HistoryModel]] = {"delayed": DelayedHeston, "heston": Heston}
_HORIZONS = 1 / 252, 1 / 52, 1 / 12, 1 / 4
_FITTED_SHARE = 0.7
_FEWEST_LATER = 20


def compare_forecasts(
    prices: ArrayLike,
    *,
    start: Start = None,
    refit: float | None = 2.0,
    horizons: ArrayLike | None = None,
    variance: ArrayLike | None = None,
    index: ArrayLike | None = None,
    realised: ArrayLike | None = None,
    fixed: Mapping[str, float] | None = None,
    periods: float | None = TRADING_DAYS,
    progress: Callable[[int, int], None] | None = None,
) -> ForecastComparison:
    """Compare the delayed model's and Heston's variance forecasts with GARCH, GJR and HAR.

    Every model is fitted to the returns before `start`, and then forecasts from each later day with
    the prices up to that day and none after. Each refit uses all the returns until then.

    The rivals are fitted by the `arch` package: GARCH(1,1) with normal shocks, GJR-GARCH with
    Student's, and Corsi's HAR regression on the last 1, 5 and 22 steps, held above a twentieth of
    the mean variance. HAR is made for realised variance. Without `realised` it regresses squared
    returns, which handicaps it. Steps over a gap or at stale prices are skipped by all alike.

    Args:
        prices: A list with the oldest first, or a pandas Series by date.
        start: The first date to forecast, or the count of returns before it. There must be 250
            before it and 20 from it on. By default the last 30% are forecast.
        refit: The years between fits, or None to fit once. The time taken grows with their count.
        horizons: The years over which to forecast the average variance, each rounded to whole
            steps. By default one step, a week, a month and a quarter.
        variance: An annual variance at each price, which our two models then take as observed. The
            rivals do not see it. The log likelihood is still that of the returns alone.
        index: A volatility index to use in its place, as in `variance_from_index`. Each fit
            estimates the index's intercept and slope afresh.
        realised: The annual variance realised over the step up to each price, as from intraday
            returns. HAR regresses it, and all are scored on it. By default it is the squared
            return times `periods`.
        fixed: Parameters to hold, as for `fit_history`. Heston ignores `alpha` and `tau`.
        periods: The count of prices in a year, or None to take it from the dates.
        progress: A function to call before each round of fits, with its number and their count.

    Returns:
        Each day's forecasts and log densities, with their losses.

    Raises:
        ImportError: If the `arch` package is not installed.
        ValueError: If the history is unusable, or too short on either side of `start`.

    Examples:
        >>> from arch.data import sp500
        >>> found = dh.compare_forecasts(sp500.load()["Adj Close"]["2014":], start="2018-01-01")
        >>> found.steps.tolist(), found.realised.shape
        ([1, 5, 21, 63], (4, 251))
        >>> found.log_likelihood["delayed"] > found.log_likelihood["garch"]
        True
    """
    require_x64()
    import_arch()
    held = checked_holds(DelayedHeston, fixed or {})
    history, outcomes = _inputs(prices, variance, index, realised, periods)
    # The rivals and the losses count only these steps.
    places = np.flatnonzero(history.counted)
    returns, outcomes = history.returns[places], outcomes[places]
    first = _first_later(start, history, places)
    steps = _steps(horizons, history.periods, len(places) - first)
    every = len(places) if refit is None else POSITIVE.check_one("refit", refit) * history.periods
    edges = [*range(first, len(places), max(round(every), 1)), len(places)]
    # A last few days do not repay a fit of their own.
    if len(edges) > 2 and edges[-1] - edges[-2] < every / 4:
        del edges[-2]

    forecasts: dict[str, list[np.ndarray]] = {}
    densities: dict[str, list[np.ndarray]] = {}
    fits: dict[str, list[HistoryFit]] = {name: [] for name in _KINDS}
    for count, (begin, end) in enumerate(itertools.pairwise(edges), 1):
        if progress:
            progress(count, len(edges) - 1)
        origins, seen = places[begin:end], history.first(places[end - 1] + 1)
        if index is not None and seen.variance is not None:
            terms = affine_map(seen.first(origins[0]))
            seen = seen._replace(variance=mapped(seen.variance, *terms))
        rounds = {}
        for name, kind in _KINDS.items():
            last = fits[name][-1].world if fits[name] else None
            own = {key: x for key, x in held.items() if key in ("drift", *parameter_names(kind))}
            fit = fit_checked(kind, seen.first(origins[0]), fixed=own, start=last, quick=True)
            fits[name].append(fit)
            rounds[name] = _ours(fit.world, seen, origins, steps)
        for name in "garch", "gjr":
            means, logs = garch_forecasts(returns[:end], begin, steps, gjr=name == "gjr")
            rounds[name] = means * history.periods, logs
        for name, (means, logs) in rounds.items():
            forecasts.setdefault(name, []).append(means)
            densities.setdefault(name, []).append(logs)
        forecasts.setdefault("har", []).append(har_forecasts(outcomes[:end], begin, steps))

    cautions = (*history.warnings, *_troubles(fits))
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    return ForecastComparison(
        horizons=steps / history.periods,
        steps=steps,
        dates=places[first:] if history.dates is None else history.dates[places[first:]],
        refits=np.array(edges[:-1]) - first,
        forecasts={name: np.hstack(x) for name, x in forecasts.items()},
        realised=_averages_ahead(outcomes[first:], steps),
        log_densities={name: np.hstack(x) for name, x in densities.items()},
        from_squared_returns=realised is None,
        warnings=cautions,
    )


def _inputs(
    prices: ArrayLike,
    variance: ArrayLike | None,
    index: ArrayLike | None,
    realised: ArrayLike | None,
    periods: float | None,
) -> tuple[History, np.ndarray]:
    """Return the history, and the annual variance realised over each of its steps."""
    if index is None:
        history = checked_history(prices, variance, periods=periods)
    elif variance is None:
        history, _ = with_squared_index(prices, index, periods)
    else:
        raise ValueError("give a variance or an index, not both")
    if realised is None:
        return history, history.returns**2 * history.periods
    other = checked_history(prices, realised, periods=periods, name="realised variance")
    assert other.variance is not None
    if history.variance is None:
        return other._replace(variance=None), other.variance[1:]
    if not np.array_equal(history.returns, other.returns):
        raise ValueError("the realised variance must be on the dates of the variance or the index")
    cautions = tuple(dict.fromkeys(history.warnings + other.warnings))
    return history._replace(warnings=cautions), other.variance[1:]


def _first_later(start: Start, history: History, places: np.ndarray) -> int:
    """Return the count of usable returns before `start`."""
    if start is None:
        first = max(round(_FITTED_SHARE * len(places)), FEWEST_RETURNS)
    elif isinstance(start, str | dt.date | np.datetime64):
        if history.dates is None:
            raise ValueError("the prices have no dates, so start must be a count of returns")
        import pandas

        try:
            day = pandas.to_datetime(str(start)[:10], format="ISO8601").to_datetime64()
        except ValueError:
            raise ValueError(f"start must be a date such as 2013-01-01, got {start!r}") from None
        first = int(np.sum(history.dates[1:][places] < day))
    else:
        first = int(np.sum(places < whole("start", start)))
    if first < FEWEST_RETURNS or len(places) - first < _FEWEST_LATER:
        raise ValueError(
            f"the history is too short to compare forecasts: it has {first} returns before the "
            f"start and {len(places) - first} after, and needs {FEWEST_RETURNS} and {_FEWEST_LATER}"
        )
    return first


def _steps(horizons: ArrayLike | None, periods: float, later: int) -> np.ndarray:
    years = checked_horizon((1 / periods, *_HORIZONS) if horizons is None else horizons).ravel()
    steps = np.maximum(np.round(POSITIVE.check("horizons", years) * np.array(periods)), 1)
    if horizons is None:
        return np.unique(steps[steps <= later]).astype(int)
    if not 0 < steps.max(initial=0) <= later:
        raise ValueError(
            f"horizons must be in (0, {later / periods:.3g}], the years after the start, got "
            f"{years.tolist()}"
        )
    return steps.astype(int)


def _troubles(fits: dict[str, list[HistoryFit]]) -> Iterator[str]:
    for name, each in fits.items():
        found = ["did not converge" for fit in each if not fit.converged]
        found += [f"had {x} on its {side} bound" for fit in each for x, side in fit.sides]
        for trouble, count in Counter(found).items():
            which = f"{count} of the {len(each)} {name} fits" if each[1:] else f"the {name} fit"
            yield f"in the comparison, {which} {trouble}"


def _ours(
    world: RealWorld, history: History, origins: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the forecasts from these prices, and the log densities of the returns after them."""
    if history.variance is None:
        found = Likelihood(history).at(world)
        known, densities = found.variance, found.log_densities[origins]
    else:
        known = history.variance
        inflow = world.inflow(trailing_mean(known, world.tau * history.periods))
        given = known[origins], np.asarray(inflow)[origins], history.returns[origins]
        densities = _of_returns_alone(world, *given, 1 / history.periods)
    _, means = mean_variances(world, known, origins, steps / history.periods, history.periods)
    return means, densities


def _of_returns_alone(
    world: RealWorld, before: np.ndarray, inflow: np.ndarray, returns: np.ndarray, step: float
) -> np.ndarray:
    """Sum the next variance out of a step's density, so that it compares with GARCH's."""
    from scipy import special, stats

    fade, scale = world.transition(step)
    degrees, shift = 4 * inflow / world.sigma**2, before * fade / scale
    # The root of a noncentral chi-square has a deviation of at most 1.
    centre = np.sqrt(shift + degrees)
    low, shares = np.maximum(centre - 10, 0), (np.arange(100)[:, None] + 0.5) / 100
    roots = low + (centre + 10 - low) * shares
    weights = special.log_softmax(stats.ncx2.logpdf(roots**2, degrees, shift) + np.log(roots), 0)
    mean, variance = world.log_return(before, scale * roots**2, inflow, step)
    return special.logsumexp(weights + stats.norm.logpdf(returns, mean, np.sqrt(variance)), 0)


def _averages_ahead(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    totals = np.pad(np.append(0.0, np.cumsum(values)), (0, steps.max()), constant_values=np.nan)
    days = np.arange(len(values))
    return (totals[days + steps[:, None]] - totals[days]) / steps[:, None]
