"""From a history of prices to a delay GARCH model."""

import dataclasses
import warnings

import numpy as np
from numpy.typing import ArrayLike

from dhjax.estimation import statistics
from dhjax.estimation.garch import GarchFit, constant_fit, fit_beside_jumps, fit_garch, variances
from dhjax.estimation.history import checked_history
from dhjax.estimation.statistics import ReturnStatistics, Sizes
from dhjax.models.delay_garch.model import DelayGarch
from dhjax.models.delay_garch.past import ShockHistory
from dhjax.models.jumps import Jumps
from dhjax.numerics.counts import whole
from dhjax.numerics.flags import require_flag
from dhjax.numerics.ranges import FINITE, POSITIVE

# Chance alone seldom raises the likelihood of GARCH so far above that of a constant variance.
_CLEAR_GAIN = 5.0
_FAR_FROM_SAMPLE = 1.5


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Estimation:
    """The result of `estimate_model`: a model, and the steps that led to it.

    Attributes:
        model: The estimated `DelayGarch`, in annual units.
        garch: The GARCH fit that was chosen from `fits`, or a constant variance if none was better.
        fits: The GARCH fit at each lag that was tried, by that lag.
        statistics: The moments of all the returns.
        flagged: A flag for each return, true if it was taken for a jump.
        periods_per_year: The count of returns in a year.
        warnings: The text of each warning that the estimate gave.

    Examples:
        >>> from arch.data import sp500
        >>> found = dh.estimate_model(sp500.load()["Adj Close"], jumps=False, max_lag=1)
        >>> found.periods_per_year, list(found.fits), round(found.realised_variance**0.5, 2)
        (252.0, [1], 0.19)
    """

    model: DelayGarch
    garch: GarchFit
    fits: dict[int, GarchFit]
    statistics: ReturnStatistics
    flagged: np.ndarray = dataclasses.field(repr=False)
    periods_per_year: float
    warnings: tuple[str, ...]

    @property
    def realised_variance(self) -> float:
        """The annual variance of all the returns."""
        return self.statistics.deviation**2 * self.periods_per_year

    @property
    def long_run_variance(self) -> float:
        """The model's variance strike for a very long swap, as an annual variance."""
        squares = self.model.jumps.variance_rate if isinstance(self.model.jumps, Jumps) else 0.0
        return float(self.model.theta_tau + squares)


def estimate_model(
    prices: ArrayLike,
    *,
    rate: float = 0.0,
    jumps: bool = True,
    sizes: Sizes = "excess",
    lag: int | None = None,
    max_lag: int = 21,
    observed: bool = False,
    periods_per_year: float | None = None,
) -> Estimation:
    """Estimate a `DelayGarch` from a history of prices, with no option quotes.

    It follows Swishchuk and Xu (2011), and needs the `arch` package. The model's strikes are
    forecasts, with no premium for risk. The steps are:

    1. A return is a jump if it is beyond three of its own day's deviations, by a GARCH(1,1) fit.
       The published rule of `estimate_jumps` uses one deviation for the whole history, and so takes
       the ordinary days of a crisis for jumps.
    2. GARCH is fitted at each lag to the other days. A jump still feeds the variance after it, as
       in the model, and the long-run variance, jumps included, is held at the history's own.
       Without jumps, this step is `fit_garch`.
    3. `DelayGarch.from_garch` annualises the likeliest fit. If none beats a constant variance by 5
       in log likelihood, that is used, with a warning.

    Args:
        prices: Over 250 prices: a list with the oldest first, or a series by date as from
            `read_prices`. Returns over a long gap or at stale prices are left out, with a warning.
        rate: The interest rate less any yield, as a continuously compounded decimal.
        jumps: Whether returns beyond three deviations become jumps in the price. If not, GARCH is
            fitted to them too.
        sizes: Whether a jump's size is the return's `"excess"` over the mean, or its
            `"difference"` from the return before.
        lag: The delay, as a count of returns. By default the likeliest.
        max_lag: The longest delay to try, as a count of returns.
        observed: Whether the model remembers the last returns, in place of a flat variance. `v0`
            then loses what they would add twice.
        periods_per_year: The count of returns in a year. By default from the dates, or else 252.

    Returns:
        The model, with what each step found.

    Raises:
        ValueError: If the history is too short, or its variance has no long-run level, which is
            when `1 / (1 - a - b)` exceeds the count of returns.

    Examples:
        The S&P 500 from 1999 to 2018, which comes with `arch`, had a vol of 19%.

        >>> from arch.data import sp500
        >>> found = dh.estimate_model(sp500.load()["Adj Close"], lag=1)
        >>> round(found.long_run_variance**0.5, 2)
        0.19
    """
    jumps, observed = require_flag("jumps", jumps), require_flag("observed", observed)
    history = checked_history(prices, periods=None)
    returns, cautions = history.returns[history.counted], list(history.warnings)
    if periods_per_year is None:
        periods_per_year = history.periods
    step = 1 / POSITIVE.check_one("periods_per_year", periods_per_year)
    rate = FINITE.check_one("rate", rate)
    longest = min(whole("max_lag", max_lag), len(returns) // 10)
    lags = range(1, longest + 1) if lag is None else [whole("lag", lag)]

    statistics.require_sizes(sizes)
    found, flagged = _jumps(returns, step, sizes) if jumps else (None, np.zeros(len(returns), bool))
    if found:
        added = float(found.variance_rate) * step
        fits = {each: fit_beside_jumps(returns, flagged, added, each) for each in lags}
    else:
        fits = {each: fit_garch(returns, each) for each in lags}
    if jumps and not found:
        cautions.append("fewer than 2 returns are beyond 3 deviations, so the model has no jumps")
    garch = _choose(fits, returns[~flagged], not jumps, cautions)
    if lag is None and garch.lag == longest > 1:
        cautions.append(f"the likeliest lag is the longest that was tried, {longest}")

    variance, recent = garch.next_variance(returns), returns[-garch.lag :] - garch.mean
    model = DelayGarch.from_garch(
        *garch[:3],
        variance=_less_overlap(variance, garch.a, recent) if observed else variance,
        step=step,
        lag=garch.lag,
        excess_drift=(returns.mean() + returns.var() / 2) / step - rate,
        jumps=found,
        history=ShockHistory(shocks=recent) if observed else None,
    )
    result = Estimation(
        model=model,
        garch=garch,
        fits=fits,
        statistics=statistics.return_statistics(returns),
        flagged=flagged,
        periods_per_year=periods_per_year,
        warnings=(),
    )
    cautions += _far_from_sample(result)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    return dataclasses.replace(result, warnings=tuple(cautions))


def _jumps(returns: np.ndarray, step: float, sizes: Sizes) -> tuple[Jumps | None, np.ndarray]:
    """Find the returns that are far out for their own day, and not just in a rough spell."""
    deviations = np.sqrt(variances(fit_garch(returns), returns)[:-1])
    flagged, found = statistics.flag_jumps(returns, sizes, deviations)
    if len(found) < 2:
        return None, np.zeros_like(flagged)
    return dataclasses.replace(statistics.jumps_of(flagged, found, step), in_price=True), flagged


def _choose(
    fits: dict[int, GarchFit], returns: np.ndarray, has_jumps: bool, cautions: list[str]
) -> GarchFit:
    """Return the likeliest fit of these returns, and add to the `cautions`."""
    best, constant = max(fits.values(), key=lambda x: x.log_likelihood), constant_fit(returns)
    if best.log_likelihood < constant.log_likelihood + _CLEAR_GAIN:
        cautions.append("the returns show no clustering, so the variance is taken to be constant")
        return constant
    # A variance that takes longer than the whole history to revert has no level to estimate.
    if (1 - best.a - best.b) * len(returns) < 1:
        remedy = "take the jumps out, or " if has_jumps else ""
        raise ValueError(
            f"the GARCH fit is not stationary: a + b is {best.a + best.b:.4f} at lag {best.lag}, "
            f"so the variance has no long-run level; {remedy}try another period"
        )
    return best


def _less_overlap(variance: float, a: float, shocks: np.ndarray) -> float:
    """Take from the next variance what observed shocks would feed in for a second time.

    A sliding window has more of them still to come than the recursion has. The steady state's own
    share of that is `a / 2` of the variance.
    """
    sums = np.append(0.0, np.cumsum(shocks[::-1]))
    sliding = np.sum(sums[:-1] ** 2 + sums[:-1] * sums[1:] + sums[1:] ** 2) / 3
    return max(variance * (1 + a / 2) - a * (sliding - np.sum(sums[:-1] ** 2)) / len(shocks), 0.0)


def _far_from_sample(result: Estimation) -> list[str]:
    ours, theirs = result.long_run_variance**0.5, result.realised_variance**0.5
    if 1 / _FAR_FROM_SAMPLE < ours / theirs < _FAR_FROM_SAMPLE:
        return []
    return [f"the model's long-run vol is {ours:.1%}, against {theirs:.1%} in the history"]
