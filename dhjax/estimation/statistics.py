"""What a history of returns shows with no model: its moments, its spacing and its jumps."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.models.jumps import Jumps
from dhjax.numerics.ranges import FINITE, POSITIVE

Sizes = Literal["excess", "difference"]
TRADING_DAYS = 252
FEWEST_RETURNS = 250
_USUAL_COUNTS = np.array([1, 4, 12, 52, TRADING_DAYS, 260, 365])
_DEVIATIONS = 3


class ReturnStatistics(NamedTuple):
    """The sample moments of one period's log returns, as `return_statistics` gives them.

    Attributes:
        size: The count of returns.
        mean: Their mean, as a decimal for one period.
        deviation: Their standard deviation for one period, with `size - 1` as the divisor.
        skewness: The third central moment over the second to the power 1.5.
        kurtosis: The fourth central moment over the square of the second. A normal law has 3.
        least: The lowest return.
        most: The highest return.

    Examples:
        >>> found = dh.return_statistics([-0.02, 0.0, 0.02])
        >>> found.size, found.mean, round(found.deviation, 6), found.most
        (3, 0.0, 0.02, 0.02)
    """

    size: int
    mean: float
    deviation: float
    skewness: float
    kurtosis: float
    least: float
    most: float


class JumpEstimate(NamedTuple):
    """The result of `estimate_jumps`.

    Attributes:
        jumps: Their count in a year and the moments of their size, to give to a `DelayGarch`.
        flagged: A flag for each return, true if it was taken for a jump.

    Examples:
        >>> jumps, flagged = dh.estimate_jumps([0.01, -0.01] * 125 + [0.1, -0.1])
        >>> flagged.nonzero()[0].tolist()
        [250, 251]
    """

    jumps: Jumps
    flagged: np.ndarray


def return_statistics(returns: ArrayLike) -> ReturnStatistics:
    """Return the sample moments of log returns.

    Args:
        returns: At least 3 log returns over equal periods, as decimals, not all the same.

    Returns:
        Their count, mean, deviation, skewness, kurtosis and range. None is annualised.

    Examples:
        >>> dh.return_statistics([0.01, -0.01, 0.01, -0.01]).kurtosis
        1.0
    """
    x = checked_returns(returns, 3)
    standard = (x - x.mean()) / x.std()
    figures = x.mean(), x.std(ddof=1), np.mean(standard**3), np.mean(standard**4), x.min(), x.max()
    return ReturnStatistics(len(x), *map(float, figures))


def estimate_jumps(
    returns: ArrayLike, step: float = 1 / TRADING_DAYS, *, sizes: Sizes = "excess"
) -> JumpEstimate:
    """Take each log return that is over three deviations from the mean for a jump.

    The intensity is their count over the years that the returns span. Normal noise alone gives
    0.7 such days a year. This is the published rule. Where the variance clusters, it also flags
    the ordinary days of a rough spell, so `estimate_model` holds each day to its own deviation.

    Args:
        returns: Log returns as decimals, the oldest first.
        step: The years from one return to the next. By default a trading day, 1/252.
        sizes: A jump's size is the return's `"excess"` over the mean, or as published its
            `"difference"` from the return before, which adds an ordinary day's variance.

    Returns:
        The `Jumps`, and which returns were taken for them.

    Raises:
        ValueError: If fewer than 2 returns are that far out, too few for a variance of sizes.

    Examples:
        A year of quiet days, with one jump up and one down:

        >>> jumps = dh.estimate_jumps([0.01, -0.01] * 125 + [0.1, -0.1]).jumps
        >>> round(float(jumps.intensity), 6), round(float(jumps.variance), 6)
        (2.0, 0.02)
    """
    x, step = checked_returns(returns, 3), POSITIVE.check_one("step", step)
    require_sizes(sizes)
    flagged, found = flag_jumps(x, sizes, x.std(ddof=1))
    if len(found) < 2:
        raise ValueError(f"the sizes of jumps need 2 returns beyond 3 deviations, got {len(found)}")
    return JumpEstimate(jumps_of(flagged, found, step), flagged)


def require_sizes(sizes: Sizes) -> None:
    if sizes not in ("excess", "difference"):
        raise ValueError(f"sizes must be 'excess' or 'difference', got {sizes!r}")


def flag_jumps(
    returns: np.ndarray, sizes: Sizes, deviation: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return which returns are jumps, and the sizes that are known."""
    excess = returns - returns.mean()
    flagged = np.abs(excess) > _DEVIATIONS * deviation
    return flagged, excess[flagged] if sizes == "excess" else np.diff(returns)[flagged[1:]]


def jumps_of(flagged: np.ndarray, sizes: np.ndarray, step: float) -> Jumps:
    return Jumps(intensity=flagged.mean() / step, mean=sizes.mean(), variance=sizes.var(ddof=1))


def checked_returns(returns: ArrayLike, fewest: int) -> np.ndarray:
    x = np.asarray(FINITE.check("returns", returns))
    if x.ndim != 1:
        raise ValueError(f"returns must be one series, got shape {x.shape}")
    if len(x) < fewest:
        raise ValueError(f"the history is too short: it has {len(x)} returns, and needs {fewest}")
    if x.std() <= 1e-9 * np.abs(x).max():
        raise ValueError("the returns never change, so they have no variance to estimate")
    return x


def gaps(prices: ArrayLike) -> np.ndarray:
    """Say which returns span a hole in the dates: over ten days, and ten usual spacings."""
    if (dates := dates_of(prices)) is None:
        return np.zeros(np.size(prices) - 1, bool)
    days = np.diff(dates) / np.timedelta64(1, "D")
    return days > 10 * max(np.median(days), 1)


def periods_in_a_year(prices: ArrayLike) -> float:
    """Return the usual count that the dates are nearest to, or their own; without dates, 252."""
    if (dates := dates_of(prices)) is None:
        return TRADING_DAYS
    count = 365.25 / np.mean(np.diff(dates)[~gaps(prices)] / np.timedelta64(1, "D"))
    misses = np.abs(_USUAL_COUNTS / count - 1)
    return float(_USUAL_COUNTS[misses.argmin()] if misses.min() < 0.05 else count)


def dates_of(series: ArrayLike, name: str = "prices") -> np.ndarray | None:
    """Return the rising dates of a pandas Series, by its own clock, or None if it has none."""
    if isinstance(series, (np.ndarray, list, tuple)):  # spares them the import
        return None
    import pandas

    if not isinstance(series, pandas.Series) or pandas.api.types.is_numeric_dtype(series.index):
        return None
    index = series.index
    if isinstance(index, pandas.PeriodIndex):
        # A week's or a month's close is on its last day.
        starts, last_days = index.to_timestamp(), index.to_timestamp(how="end").normalize()
        index = starts.where(starts > last_days, last_days)
    try:
        if not isinstance(index, pandas.DatetimeIndex):
            index = pandas.to_datetime(index, utc=True, format="ISO8601")
    except (TypeError, ValueError):
        raise ValueError(
            f"the index of the {name} must be dates, got {index[0]!r}; see dh.read_prices"
        ) from None
    if not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError(f"the dates of the {name} must rise: sort them, and drop any repeats")
    return index.tz_localize(None).to_numpy()
