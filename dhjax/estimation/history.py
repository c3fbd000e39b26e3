"""A history of prices, checked once for everything that fits or forecasts from it."""

import warnings
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from dhjax.estimation import statistics
from dhjax.estimation.statistics import FEWEST_RETURNS, TRADING_DAYS
from dhjax.numerics.ranges import POSITIVE, is_traced
from dhjax.numerics.types import Real

# A coarse tick can leave a price where it was twice running, but seldom three times.
_STALE_STEPS = 3
_MANY_UNCHANGED = 0.05
# Fewer returns than this say little of their own variance or spacing.
_ENOUGH_TO_JUDGE = 30
# Weekends and holidays do not move the median spacing of that many steps by this factor.
_UNEVEN = 3.0


class History(NamedTuple):
    """The result of `checked_history`, with the oldest first.

    Attributes:
        returns: The log return of each step, or 0 where the step is not `counted`.
        counted: False for a step over a gap, in a run of stale prices, or that ends such a run.
        variance: The annual variance at each price, so one more than the returns, or None.
        dates: The `datetime64` of each price, or None.
        periods: The count of steps in a year.
        warnings: What the user should be told, which `warn` issues.
    """

    returns: np.ndarray
    counted: np.ndarray
    variance: np.ndarray | None
    dates: np.ndarray | None
    periods: float
    warnings: tuple[str, ...]

    @property
    def realised_variance(self) -> float:
        """The annual variance of the returns that count."""
        return float(self.returns[self.counted].var() * self.periods)

    def first(self, steps: int) -> "History":
        """Return the history as it stood after so many steps, with no warnings."""
        variance, dates = (x if x is None else x[: steps + 1] for x in (self.variance, self.dates))
        return History(
            self.returns[:steps], self.counted[:steps], variance, dates, self.periods, ()
        )

    def warn(self, stacklevel: int = 2) -> None:
        """Issue the warnings. `stacklevel` is what the caller would give `warnings.warn`."""
        for line in self.warnings:
            warnings.warn(line, stacklevel=stacklevel + 1)


def checked_history(
    prices: ArrayLike,
    variance: ArrayLike | None = None,
    *,
    periods: float | None = TRADING_DAYS,
    fewest: int = FEWEST_RETURNS,
    name: str = "variance",
    check_units: bool = True,
) -> History:
    """Check one concrete series of prices, and line any variance up with it.

    Args:
        prices: A list with the oldest first, or a pandas Series by date.
        variance: An annual variance for each price. If both have dates, those that they share are
            used.
        periods: The count of steps in a year, or None to take it from the dates.
        fewest: The least count of usable returns.
        name: What messages call the variance.
        check_units: Whether to hold the variance against the returns' own.

    Raises:
        ValueError: If a value is missing or not positive, the history is too short, the dates are
            out of order or far from `periods`, or the variance is in other units.
    """
    values, dates = positive_series("prices", prices)
    _require_enough(max(len(values) - 1, 0), 0, fewest)
    cautions: list[str] = []
    periods = _checked_periods(prices, periods, dated=dates is not None, cautions=cautions)
    holes, stale = statistics.gaps(prices), stale_steps(values)
    if holes.any():
        first = _place(holes.argmax(), dates)
        cautions.append(
            f"left out {holes.sum()} returns over gaps in the dates, the first after {first}"
        )
    cautions += _stale_warnings(values, stale, dates) + _spacing_warnings(dates, holes)
    returns, counted, observed = np.diff(np.log(values)), ~holes & ~stale, None

    if variance is not None:
        observed, kept = _lined_up(name, variance, len(values), dates, cautions)
        if len(kept) <= fewest:
            raise ValueError(
                f"the history is too short: the prices and the {name} share {len(kept)} dates, "
                f"and need {fewest + 1}"
            )
        returns, counted = returns[kept[:-1]], counted[kept[:-1]] & (np.diff(kept) == 1)
        dates = None if dates is None else dates[kept]
    if len(returns) >= _STALE_STEPS and np.ptp(values) == 0:
        raise ValueError("the prices never change, so they have no variance to estimate")
    _require_enough(int(counted.sum()), int((~counted).sum()), fewest)
    if counted.sum() >= _ENOUGH_TO_JUDGE:
        statistics.checked_returns(returns[counted], fewest)
    if observed is not None:
        if check_units:
            cautions += _units_warnings(name, observed, returns[counted], periods)
        if (repeated := stale_steps(observed)).any():
            cautions.append(
                f"the {name} is stale over {repeated.sum()} steps, the first after "
                f"{_place(repeated.argmax(), dates)}; they are used, and understate its moves"
            )
    returns = np.where(counted, returns, 0.0)
    return History(returns, counted, observed, dates, periods, tuple(cautions))


def positive_series(name: str, series: ArrayLike) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the values of one series and any dates, or name the first that is unusable."""
    dates = statistics.dates_of(series, name)
    values = np.asarray(series)
    if values.ndim != 1:
        raise ValueError(f"{name} must be one series, got shape {values.shape}")
    if values.dtype.kind == "f" or values.dtype.kind == "i":
        for at in np.flatnonzero(~((values > 0) & np.isfinite(values)))[:1]:
            where = f"{name}[{at}]" + ("" if dates is None else f", on {_place(at, dates)},")
            problem = f"{where} must be in {POSITIVE}, got {float(values[at])!r}"
            if np.isnan(values[at]):
                problem += "; drop what is missing, and do not fill it in"
            elif name == "prices" and np.mean(values < 0) > 0.25:
                problem += "; these look like returns, so give np.exp(np.cumsum(returns))"
            else:
                problem += ", which is not positive"
            raise ValueError(problem)
    return np.asarray(POSITIVE.check(name, values)), dates


def _place(at: int | np.integer, dates: np.ndarray | None) -> str:
    return f"entry {at}" if dates is None else str(dates[at])[:10]


def _require_enough(usable: int, unusable: int, fewest: int) -> None:
    if usable < fewest:
        rest = f" besides {unusable} over gaps or stale prices" if unusable else ""
        raise ValueError(
            f"the history is too short: it has {usable} returns{rest}, and needs {fewest}"
        )


def _checked_periods(
    prices: ArrayLike, periods: float | None, *, dated: bool, cautions: list[str]
) -> float:
    if periods is None:
        return statistics.periods_in_a_year(prices)
    periods = POSITIVE.check_one("periods", periods)
    if dated and np.size(prices) > _ENOUGH_TO_JUDGE:
        found = statistics.periods_in_a_year(prices)
        problem = (
            f"periods is {periods:g}, but the dates have about {found:.0f} prices a year, so every "
            f"annual figure would be off by that ratio; give periods={found:.0f}"
        )
        ratio = max(found / periods, periods / found)
        if ratio > 2:
            raise ValueError(problem)
        if ratio > 1.15:
            cautions.append(problem)
    return periods


def _spacing_warnings(dates: np.ndarray | None, holes: np.ndarray) -> list[str]:
    """Warn of a history that changes its frequency, as from weekly prices to daily ones."""
    places = np.flatnonzero(~holes)
    if dates is None or len(places) < 2 * _ENOUGH_TO_JUDGE:
        return []
    days = np.diff(dates) / np.timedelta64(1, "D")
    spans = np.array_split(places, len(places) // _ENOUGH_TO_JUDGE)
    usual = np.array([np.median(days[span]) for span in spans])
    if usual.max() <= _UNEVEN * usual.min():
        return []
    wide, close = (
        f"{usual[n]:.3g} around {_place(spans[n][len(spans[n]) // 2], dates)}"
        for n in (usual.argmax(), usual.argmin())
    )
    return [
        f"the usual count of days between prices is {wide} but {close}, and every step counts as "
        "the same time, so the variances are distorted; use a part with one spacing"
    ]


def stale_steps(values: Real) -> np.ndarray:
    """Flag the steps of each long run of one value, and the step that then catches up."""
    xp = jnp if is_traced(values) else np
    still = (xp.diff(values) == 0).astype(float)
    ends = xp.convolve(still, np.ones(_STALE_STEPS)) == _STALE_STEPS
    near = xp.convolve(ends.astype(float), np.ones(_STALE_STEPS + 1))
    return near[_STALE_STEPS - 1 :][: len(still)] > 0


def _stale_warnings(values: np.ndarray, stale: np.ndarray, dates: np.ndarray | None) -> list[str]:
    lines = []
    if stale.any():
        lines.append(
            f"left out {stale.sum()} returns at stale prices, which stood still for {_STALE_STEPS} "
            f"steps or more, the first after {_place(stale.argmax(), dates)}"
        )
    unchanged = np.diff(values)[~stale] == 0
    if len(unchanged) >= _ENOUGH_TO_JUDGE and unchanged.mean() > _MANY_UNCHANGED:
        lines.append(
            f"{unchanged.mean():.0%} of the returns are exactly 0, as from stale prices or a "
            "coarse tick; a fit reads them as a very low variance"
        )
    return lines


def _lined_up(
    name: str, variance: ArrayLike, count: int, dates: np.ndarray | None, cautions: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance at the prices that have one, and those prices' places."""
    values, own = positive_series(name, variance)
    if dates is None or own is None:
        if len(values) != count:
            raise ValueError(
                f"{name} must have an entry for each of the {count} prices, got {len(values)}; "
                "or give both as pandas Series by date"
            )
        return values, np.arange(count)
    days = [x.astype("datetime64[D]") for x in (dates, own)]
    # Two closes of one day need not carry the same time.
    keys = days if all(len(np.unique(x)) == len(x) for x in days) else [dates, own]
    _, kept, theirs = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
    span = f"from {_place(0, own)} to {_place(-1, own)}" if len(own) else "empty"
    if not (np.diff(kept) == 1).any():
        raise ValueError(
            f"the {name} is on other dates than the prices: it is {span}, they are from "
            f"{_place(0, dates)} to {_place(-1, dates)}, and no step has it at both ends"
        )
    if len(kept) < count:
        first = np.setdiff1d(np.arange(count), kept)[0]
        end = f", so the history ends on {_place(kept[-1], dates)}" if kept[-1] < count - 1 else ""
        cautions.append(
            f"left out {count - len(kept)} of the prices, on dates with no {name}, the first on "
            f"{_place(first, dates)}{end}"
        )
    return values[theirs], kept


def _units_warnings(
    name: str, variance: np.ndarray, returns: np.ndarray, periods: float
) -> list[str]:
    """Hold the variance against the returns' own, and say which units it seems to be in."""
    realised, mean = float(np.mean(returns**2)) * periods, float(variance.mean())
    if realised == 0 or (len(returns) < _ENOUGH_TO_JUDGE and mean < 5):
        return []
    if (ratio := max(mean / realised, realised / mean)) < 2.5:
        return []
    readings = {
        "": mean,
        "; it looks like vol points, so give (x / 100)**2": np.mean((variance / 100) ** 2),
        "; it looks like a vol, so give its square": np.mean(variance**2),
        "; it looks like squared vol points, so divide it by 10,000": mean / 1e4,
        f"; it looks like one step's variance, so multiply it by {periods:g}": mean * periods,
    }
    remedy = min(readings, key=lambda x: abs(np.log(readings[x] / realised)))
    problem = (
        f"{name} must be an annual variance, as 0.04 for a vol of 20%, but its mean is {mean:.3g} "
        f"where the returns' is {realised:.3g}{remedy}"
    )
    if ratio > 20:
        raise ValueError(problem)
    return [problem]
