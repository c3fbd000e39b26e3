"""The losses of rival variance forecasts, and whether their differences are more than noise."""

import dataclasses
from typing import Literal, get_args

import numpy as np

from dhjax.numerics.long_run import long_run_covariance

Measure = Literal["log_likelihood", "qlike", "squared_error"]
# Fewer separate spans of the horizon than this cannot show their own noise.
_FEWEST_SPANS = 10


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class ForecastComparison:
    """The result of `compare_forecasts`.

    Its dictionaries are by model: `"delayed"`, `"heston"`, `"garch"`, `"gjr"` and `"har"`. Arrays
    have a row for each horizon and a column for each of the later days.

    Attributes:
        horizons: The years ahead, each rounded to a whole count of steps.
        steps: Those counts.
        dates: The date on which each forecast was made, or without dates that price's place.
        refits: The columns at which the models were fitted, starting with 0.
        forecasts: The forecast of the average annual variance over the horizon.
        realised: That average as it turned out, or NaN where the history ends first.
        log_densities: The log density of the next log return, for all but HAR, which has none.
        from_squared_returns: Whether squared returns stood in for a realised variance.
        warnings: The text of each warning that the comparison gave.

    Examples:
        A forecast of 0.04 where 0.05 came about has a squared error of 0.0001:

        >>> import numpy as np
        >>> found = dh.ForecastComparison(
        ...     horizons=np.array([1 / 252]), steps=np.array([1]), dates=np.array([300]),
        ...     refits=np.array([0]), forecasts={"garch": np.array([[0.04]])},
        ...     realised=np.array([[0.05]]), log_densities={}, from_squared_returns=True,
        ...     warnings=(),
        ... )
        >>> found.squared_error["garch"].round(6)
        array([0.0001])
    """

    horizons: np.ndarray
    steps: np.ndarray
    dates: np.ndarray = dataclasses.field(repr=False)
    refits: np.ndarray
    forecasts: dict[str, np.ndarray] = dataclasses.field(repr=False)
    realised: np.ndarray = dataclasses.field(repr=False)
    log_densities: dict[str, np.ndarray] = dataclasses.field(repr=False)
    from_squared_returns: bool
    warnings: tuple[str, ...]

    @property
    def log_likelihood(self) -> dict[str, float]:
        """The sum of the later days' log densities. Higher is better."""
        return {name: float(x.sum()) for name, x in self.log_densities.items()}

    @property
    def qlike(self) -> dict[str, np.ndarray]:
        """The mean of `ln(forecast) + realised / forecast` at each horizon. Lower is better.

        Only differences between models mean anything. It punishes a forecast that is too low most.
        """
        return {name: np.nanmean(self.losses("qlike", name), 1) for name in self.forecasts}

    @property
    def squared_error(self) -> dict[str, np.ndarray]:
        """The mean of `(forecast - realised)**2` at each horizon, which a few rough days decide."""
        return {name: np.nanmean(self.losses("squared_error", name), 1) for name in self.forecasts}

    def losses(self, measure: Measure, model: str) -> np.ndarray:
        """Return each day's loss.

        Args:
            measure: `"qlike"`, `"squared_error"`, or `"log_likelihood"` for minus the log density.
            model: A key of `forecasts`.

        Returns:
            A row for each horizon, or for the log likelihood one row.
        """
        if measure not in get_args(Measure):
            raise ValueError(f"measure must be one of {get_args(Measure)}, got {measure!r}")
        known = self.log_densities if measure == "log_likelihood" else self.forecasts
        if model not in known:
            raise ValueError(f"for {measure}, a model must be one of {tuple(known)}, got {model!r}")
        if measure == "log_likelihood":
            return -known[model][None]
        if measure == "qlike":
            return np.log(known[model]) + self.realised / known[model]
        return (known[model] - self.realised) ** 2

    def diebold_mariano(self, measure: Measure, rival: str, model: str = "delayed") -> np.ndarray:
        """Return the rival's mean loss less the model's, in standard errors.

        Above 2 the model did better, below -2 the rival did, and in between the difference may be
        noise. The standard error is Newey and West's, with lags for the overlap of the horizons.
        The threshold is rough for Heston against the delayed model, which contains it, and among
        many figures one will pass it by chance.

        Args:
            measure: As for `losses`.
            rival: A key of `forecasts`.
            model: Another.

        Returns:
            A figure for each horizon, or for the log likelihood one. It is NaN where the later
                days span the horizon fewer than 10 times.
        """
        own = self.losses(measure, model)
        steps = [1] if measure == "log_likelihood" else self.steps.tolist()
        rows = zip(own, self.losses(measure, rival), steps, strict=True)
        return np.array([_standardised(*row) for row in rows])


def _standardised(own: np.ndarray, other: np.ndarray, steps: int) -> float:
    known = ~np.isnan(own)
    own, gaps = own[known], (other - own)[known]
    if len(gaps) < _FEWEST_SPANS * steps:
        return np.nan
    # A delayed fit that ends at Heston differs from it only by the optimiser's tolerance.
    if gaps.std() <= 1e-3 * own.std() >= abs(gaps.mean()):
        return 0.0
    variance = long_run_covariance(gaps[:, None], overlap=steps - 1).item()
    return float(gaps.mean() / np.sqrt(variance / len(gaps)))
