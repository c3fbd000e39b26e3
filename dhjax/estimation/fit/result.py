"""The result of fitting a model to one history."""

from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.estimation.dynamics import HistoryModel, RealWorld, parameter_names
from dhjax.estimation.forecasts.forecast import Forecast, checked_level, forecast_variance
from dhjax.estimation.history import History, checked_history
from dhjax.estimation.likelihood.inference import DelayTest
from dhjax.estimation.likelihood.scores import Likelihood
from dhjax.estimation.likelihood.search import coordinate, parameter, stretch
from dhjax.numerics.long_run import Overidentification
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import aside, record, static

if TYPE_CHECKING:
    import pandas


class FilteredHistory(NamedTuple):
    """The result of `HistoryFit.filter`. No entry depends on a later price.

    Attributes:
        log_densities: That of each log return given those before, or 0 for one that is left out.
        variance: The mean of the variance at each price, given the prices until then, a year.
        dates: The date of each price, or None.
    """

    log_densities: np.ndarray
    variance: np.ndarray
    dates: np.ndarray | None


@record
class HistoryFit:
    """A model fitted to a history of prices, with its errors, its variance and its forecasts.

    `fit_history` returns one, and `print` describes it. Its figures are Python numbers and NumPy
    arrays. The parameters are real-world ones, so prices made from `model` hold no risk premium.
    In those prices a shock to the variance fades at `kappa`; in the history it first fades at
    `kappa + alpha`, and then echoes through the delay.

    Attributes:
        model: The model, whose `v0` is the last day's variance. It can be priced and saved.
        drift: The price's expected return, a year. Through `rho` it also steers the variance, so on
            real prices it can be far from the sample's mean return, and the fit then warns.
        log_likelihood: That of the log returns, and of the variances if they were given.
        standard_errors: By the name of each fitted parameter, and `drift`. NaN where the history
            says nothing of one, as of `tau` when `alpha` is 0.
        covariance: That of the estimates, in the order of `standard_errors`.
        variance: The variance at each price, a year: as given, or else its mean given the prices
            until then.
        log_densities: Each step's share of `log_likelihood`, and 0 for one that is left out.
        law: The values that the last variance may have, and their probabilities.
        converged: Whether the search ended at an optimum, which may lie on a bound.
        delay_test: The `statistic` and the `p_value` of a test of `alpha = 0`, or None unless
            `alpha` was fitted. A small p-value is evidence against Heston.
        overidentification: For GMM, the `statistic`, `degrees` and `p_value` of Hansen's J test.
        grid_error: The change in `log_likelihood` on a finer grid, or NaN if that was not tried.
        periods: The count of steps in a year.
        method: `"likelihood"` or `"gmm"`.
        errors_from: The kind of the standard errors, in words.
        refine: The filter's nodes for each of its default ones.
        sides: The items of `active_bounds`.
        warnings: Why the figures may mislead.
        history: The returns that were fitted, with any dates. None after a JAX transformation.

    Examples:
        >>> truth = dh.Heston(v0=0.04, kappa=5, theta=0.04, sigma=0.5, rho=-0.7)
        >>> fit = dh.fit_history(dh.Heston, dh.simulate_history(truth, 1000, seed=0).prices)
        >>> low, high = fit.intervals()["sigma"]
        >>> low < truth.sigma < high, fit.variance.shape, fit.forecast([0.25, 1]).average.shape
        (True, (1001,), (2,))
    """

    model: HistoryModel
    drift: float
    log_likelihood: float
    standard_errors: dict[str, float]
    covariance: np.ndarray
    variance: np.ndarray
    log_densities: np.ndarray
    law: tuple[np.ndarray, np.ndarray]
    converged: bool
    delay_test: DelayTest | None = None
    overidentification: Overidentification | None = None
    grid_error: float = np.nan
    periods: float = static()
    method: str = static()
    errors_from: str = static(default="")
    refine: float = static(default=1.0)
    sides: tuple[tuple[str, str], ...] = static(default=())
    warnings: tuple[str, ...] = static(default=())
    history: History | None = aside(default=None)

    @property
    def world(self) -> RealWorld:
        """The drift and the model's parameters but `v0`, as a named tuple."""
        return RealWorld.from_model(self.model, self.drift)

    @property
    def parameters(self) -> dict[str, float]:
        """The drift and the model's parameters but `v0`, by name."""
        names = "drift", *parameter_names(type(self.model))
        return {name: float(self.world._asdict()[name]) for name in names}

    @property
    def active_bounds(self) -> dict[str, str]:
        """The fitted parameters that lie on a bound, each with `"lower"` or `"upper"`."""
        return dict(self.sides)

    @property
    def failed(self) -> bool:
        """Whether this series of a batch has no result, so that its figures are NaN."""
        return bool(np.isnan(self.drift))

    @property
    def dates(self) -> np.ndarray | None:
        """The date of each entry of `variance`, if the prices had dates."""
        return None if self.history is None else self.history.dates

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Return a confidence interval for each fitted parameter, by name.

        Estimates of positive parameters are skewed, so an interval is symmetric in the logarithm,
        and for `rho` in `atanh(rho)`. That of `alpha` is symmetric in `ln(kappa + alpha)` and is
        cut at 0. It does not allow for the choice of `tau`: to judge the delay use `delay_test`.

        Args:
            level: The probability that an interval holds the true value.

        Returns:
            Each interval's lower and upper end, which are NaN where the standard error is.
        """
        width, values = NormalDist().inv_cdf((1 + checked_level(level)) / 2), self.parameters

        def ends(name: str, error: float) -> tuple[float, float]:
            value = values[name]
            if np.isnan(error):
                return np.nan, np.nan
            if name == "alpha":
                kappa = values["kappa"]
                low, high = (ends_of("kappa", kappa + value, error)[n] - kappa for n in (0, 1))
                return max(low, 0.0), high
            return ends_of(name, value, error)

        def ends_of(name: str, value: float, error: float) -> tuple[float, float]:
            place, move = coordinate(name, value), width * error / stretch(name, value)
            return parameter(name, place - move), parameter(name, place + move)

        return {
            name: ends(name, self.standard_errors[name])
            for name in values
            if name in self.standard_errors
        }

    def forecast(self, horizon: ArrayLike, *, level: float = 0.9) -> Forecast:
        """Forecast the variance from the last price.

        Args:
            horizon: Years ahead, a number or an array: 21 / 252 is a month of trading days.
            level: The probability of each interval.

        Returns:
            The mean and an interval, of the variance at the horizon and of its average until then.
        """
        return forecast_variance(
            self.world, self.variance, self.law, horizon, periods=self.periods, level=level
        )

    def filter(self, prices: ArrayLike, *, variance: ArrayLike | None = None) -> FilteredHistory:
        """Run the fitted parameters over a history, such as the fitted one with later days.

        It starts from the stationary law, as the fit did. To score later days, give the whole
        history and sum `log_densities[len(fit.log_densities):]`.

        Args:
            prices: One series, with the spacing of the one that was fitted.
            variance: The variance at each price, a year, if it is observed.

        Returns:
            Each step's `log_densities`, and the `variance` and the `dates` at each price.
        """
        if self.failed:
            raise ValueError(f"there is no model to run: {self.warnings[-1]}")
        history = checked_history(prices, variance, periods=self.periods, fewest=1)
        history.warn()
        found = Likelihood(history, self.refine).at(self.world)
        return FilteredHistory(found.log_densities, found.variance, history.dates)

    def to_frame(self) -> "pandas.DataFrame":
        """Return a row a parameter: its `estimate`, `standard_error` and 95% `low` and `high`."""
        import pandas

        intervals, none = self.intervals(), (np.nan, np.nan)
        rows = {
            name: (x, self.standard_errors.get(name, np.nan), *intervals.get(name, none))
            for name, x in self.parameters.items()
        }
        columns = ["estimate", "standard_error", "low", "high"]
        return pandas.DataFrame.from_dict(rows, orient="index", columns=columns)

    def __str__(self) -> str:
        if is_traced(self) or np.ndim(self.drift):
            return repr(self)
        warned = [f"Warning: {line}" for line in self.warnings]
        if self.failed:
            return "\n".join([f"{type(self.model).__name__} fit that failed", *warned])
        return "\n".join([self._title(), *self._table(), *self._outcome(), *warned])

    def _title(self) -> str:
        count, dates = np.count_nonzero(self.log_densities), self.dates
        given = " and their variances" if len(self.law[0]) == 1 else ""
        span = "" if dates is None else f", {str(dates[0])[:10]} to {str(dates[-1])[:10]}"
        method = "GMM" if self.method == "gmm" else "maximum likelihood"
        return f"{type(self.model).__name__} fit by {method} to {count} returns{given}{span}"

    def _table(self) -> list[str]:
        lines, intervals = (
            [f"  {'':<6}{'estimate':>11}{'std. error':>12}   95% interval"],
            self.intervals(),
        )
        for name, value in self.parameters.items():
            if name not in intervals:
                rest = f"{'':>12}   held"
            elif np.isnan(error := self.standard_errors[name]):
                rest = f"{'':>12}   not identified"
            else:
                rest = f"{error:>12.3g}   {intervals[name][0]:.3g} to {intervals[name][1]:.3g}"
            side = (
                f", on its {self.active_bounds[name]} bound" if name in self.active_bounds else ""
            )
            lines.append(f"  {name:<6}{value:>11.4g}{rest}{side}")
        return lines

    def _outcome(self) -> list[str]:
        vols = np.sqrt([self.variance[-1], self.parameters["theta"]])
        lines = [f"Vol: {vols[0]:.1%} on the last day, {vols[1]:.1%} in the long run"]
        lines.append(f"Log likelihood: {self.log_likelihood:.1f}")
        if test := self.delay_test:
            lines.append(f"Test of the delay: statistic {test.statistic:.1f}, {_p(test.p_value)}")
        if fit := self.overidentification:
            degrees = f"{fit.degrees} degrees of freedom"
            lines.append(f"Hansen's J: {fit.statistic:.1f} on {degrees}, {_p(fit.p_value)}")
        if self.errors_from:
            lines.append(f"Standard errors: {self.errors_from}")
        if self.method == "likelihood" and len(self.law[0]) > 1 and self.world.alpha > 0:
            lines.append("The memory is of the filtered variance, which may bias rho towards 0")
        return [*lines, "Converged" if self.converged else "Not converged"]


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"
