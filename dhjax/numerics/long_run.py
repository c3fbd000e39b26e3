"""The covariance of a mean over time, for series that are serially correlated."""

from typing import NamedTuple

import numpy as np

# Andrews and Monahan's cap, which keeps the correction finite for a series near a unit root.
_MOST_PERSISTENT = 0.97


class Overidentification(NamedTuple):
    """Hansen's J, which is about chi-square with so many `degrees` if the model is right."""

    statistic: float
    degrees: int
    p_value: float


def long_run_covariance(series: np.ndarray, overlap: int = 0) -> np.ndarray:
    """Return the covariance of the columns' means, times their length. A row is a time.

    Newey and West's sum over a few lags misses most of a persistent series' variance. So it is
    taken after removing each column's first-order autoregression, which is then put back, as in
    Andrews and Monahan (1992). Rows that share data with the next `overlap` rows get more lags.
    """
    shocks, width = _shocks(series), _width(len(series)) + 2 * overlap
    total = shocks.T @ shocks
    for lag in range(1, width):
        product = shocks[lag:].T @ shocks[:-lag]
        total += (1 - lag / width) * (product + product.T)
    # Removing the mean takes about one window's worth from the sum.
    return total / (len(shocks) - width)


def _width(count: int) -> int:
    return round(count ** (1 / 3)) + 1


def equivalent_rows(count: int) -> float:
    """Return how many independent rows would fix a covariance as well as `long_run_covariance`."""
    return 1.5 * count / _width(count)


def independent_count(series: np.ndarray) -> np.ndarray:
    """Return how many independent rows would fix each column's mean as well as all of them do."""
    long_run = np.diag(long_run_covariance(series))
    share = np.divide(series.var(axis=0), long_run, out=np.ones(len(long_run)), where=long_run > 0)
    return len(series) * np.minimum(share, 1.0)


def shrunk_long_run_covariance(series: np.ndarray, least: float) -> np.ndarray:
    """Return a long-run covariance that can be inverted, with `least` added to each variance.

    With many columns, the inverse of `long_run_covariance` is mostly noise. This keeps its
    variances, but takes the correlations from the autoregressions' shocks, which use no lags. It
    then pulls those to zero by `columns / (columns + windows of independent rows)`.
    """
    shocks, columns = _shocks(series), series.shape[1]
    shocks = shocks / (np.linalg.norm(shocks, axis=0) + 1e-300)
    share = columns / (columns + np.median(independent_count(series)) / _width(len(series)))
    correlation = (1 - share) * shocks.T @ shocks
    np.fill_diagonal(correlation, 1.0)
    sizes = np.sqrt(np.diag(long_run_covariance(series)) + least)
    return correlation * np.outer(sizes, sizes)


def _shocks(series: np.ndarray) -> np.ndarray:
    """Return the shocks of each column's autoregression, each times its whole later effect."""
    count, centred = len(series), series - series.mean(axis=0)
    squares = np.sum(centred**2, axis=0)
    slope = np.sum(centred[1:] * centred[:-1], axis=0) / np.where(squares > 0, squares, 1.0)
    # A sample's autocorrelation is too low by about this much.
    slope = np.minimum(slope + (1 + 4 * slope) / count, _MOST_PERSISTENT)
    return (centred[1:] - slope * centred[:-1]) / (1 - slope)
