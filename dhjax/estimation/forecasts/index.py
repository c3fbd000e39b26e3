"""From a volatility index, such as the VIX, to the variance that it stands for."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.estimation.history import History, checked_history, positive_series
from dhjax.estimation.statistics import TRADING_DAYS

if TYPE_CHECKING:
    import pandas

# The intercept may cancel no more than this share of the lowest squared index.
_MOST_CANCELLED = 0.9
_FAR = 3.0


class IndexVariance(NamedTuple):
    """The result of `variance_from_index`: `variance = intercept + slope * index**2`.

    Attributes:
        variance: The annual variance for each entry of the index, by date if that was.
        intercept: An annual variance.
        slope: The weight of the squared index, as a decimal: an index of 20 points counts as 0.04.
        in_points: Whether the index was taken to be in vol points, and not a decimal.

    Examples:
        >>> dh.IndexVariance._fields
        ('variance', 'intercept', 'slope', 'in_points')
    """

    variance: "np.ndarray | pandas.Series"
    intercept: float
    slope: float
    in_points: bool


def variance_from_index(
    prices: ArrayLike, index: ArrayLike, *, periods: float | None = TRADING_DAYS
) -> IndexVariance:
    """Turn a volatility index into a variance that `fit_history` can take as observed.

    A squared index is not the variance `V`. It is a risk-neutral mean of `V` over a month, so it
    holds a premium and moves less. In Heston's model it is affine in `V`, and that is assumed here;
    with a delay it is an approximation. The intercept and the slope are those that make the next
    step's return likeliest, as a normal draw with that variance. `fit_history` then takes the
    result as exact, so its standard errors leave out the error of these two.

    Args:
        prices: At least 251 prices: a list with the oldest first, or a pandas Series by date.
        index: The index at each price, in vol points or as a decimal. If both have dates, the two
            numbers are estimated on the dates that they share.
        periods: The count of prices in a year, or None to take it from the dates.

    Returns:
        The variance, with the intercept and the slope.

    Raises:
        ValueError: If the index is far from the returns' vol in either unit, or on other dates.

    Examples:
        An index that is always a quarter above the vol has a slope near `1 / 1.25**2`:

        >>> model = dh.Heston(v0=0.04, kappa=5, theta=0.04, sigma=0.5, rho=-0.7)
        >>> prices, variance = dh.simulate_history(model, 20_000, seed=0)
        >>> found = dh.variance_from_index(prices, 125 * variance**0.5)
        >>> round(found.slope, 1), found.in_points
        (0.6, True)
    """
    history, unit = with_squared_index(prices, index, periods)
    intercept, slope = affine_map(history)
    values, dates = positive_series("index", index)
    variance = mapped((values / unit) ** 2, intercept, slope)
    if dates is not None:
        import pandas

        variance = pandas.Series(variance, pandas.Series(index).index, name="variance")
    # What is left out is told by the fit that takes this variance.
    return IndexVariance(variance, intercept, slope, unit > 1)


def with_squared_index(
    prices: ArrayLike, index: ArrayLike, periods: float | None
) -> tuple[History, float]:
    """Return a history whose variance is the squared index as a decimal, and the index's unit."""
    history = checked_history(prices, index, periods=periods, name="index", check_units=False)
    assert history.variance is not None
    level, vol = np.mean(history.variance**2) ** 0.5, history.realised_variance**0.5
    unit = 100.0 if level > 10 * vol else 1.0
    if not 1 / _FAR < level / unit / vol < _FAR:
        raise ValueError(
            f"the index must be a vol, in points or as a decimal, but its typical level is "
            f"{level:.4g} where the returns' vol is {vol:.1%}"
        )
    return history._replace(variance=(history.variance / unit) ** 2), unit


def affine_map(history: History) -> tuple[float, float]:
    """Return the intercept and the slope, from a history `with_squared_index`."""
    from scipy import optimize

    assert history.variance is not None
    index, lowest = history.variance[:-1][history.counted], history.variance.min()
    squares = history.returns[history.counted] ** 2 * history.periods

    def slope(share: float) -> float:
        return float(np.mean(squares / (index - share * lowest)))

    def loss(share: float) -> float:
        return float(np.log(slope(share) * (index - share * lowest)).mean())

    share = optimize.minimize_scalar(loss, bounds=(-20, _MOST_CANCELLED)).x
    return float(-share * lowest * slope(share)), slope(share)


def mapped(squares: np.ndarray, intercept: float, slope: float) -> np.ndarray:
    """Return the variance, kept positive at an index below any that the map was fitted to."""
    return np.maximum(intercept + slope * squares, (1 - _MOST_CANCELLED) * slope * squares)
