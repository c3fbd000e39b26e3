"""The variance to come, given the recent past and what is known of today's.

The inflow is held over each step, as in the likelihood. Since it is linear in the past variances,
the mean follows the same steps with the noise left out. As the steps shorten, that is the paper's
delay equation (10), started from the recent past:

    v' = kappa theta + (alpha / tau) (integral of v over the last tau years) - (kappa + alpha) v

All of it is NumPy, so nothing compiles.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.estimation.dynamics import RealWorld
from dhjax.numerics.ranges import Range

HORIZONS = Range(0.0, 30.0)
_PATHS = 10_000

# From the variance, the inflow and a time of at most one step, to the variance then and its
# average until then.
_Advance = Callable[[np.ndarray, np.ndarray, float], tuple[np.ndarray, np.ndarray]]


class Forecast(NamedTuple):
    """The variance to come, as `HistoryFit.forecast` gives it, with the shape of the horizon.

    Variances are annual: 0.04 is a vol of 20%. The root of `average` is the usual "vol forecast".

    An interval has equal tails. It holds the variance's own shocks, their echo through the delay,
    and the filter's uncertainty about today's variance. It leaves out the error of the estimated
    parameters and of the model itself, which has no jumps. A variance realised from squared returns
    also has their sampling noise, so over a few days it is often outside the interval of `average`.

    The means are exact. The intervals come from 10,000 paths with a fixed seed. On those paths the
    delay remembers the future variance itself, where a filter would remember its estimate.

    Attributes:
        horizon: The years from the last price.
        variance: The mean of the instantaneous variance at the horizon.
        variance_low: The lower end of its interval.
        variance_high: The upper end.
        average: The mean of the average variance from now to the horizon.
        average_low: The lower end of its interval.
        average_high: The upper end.
        level: The probability of each interval.

    Examples:
        >>> dh.Forecast._fields[:2]
        ('horizon', 'variance')
    """

    horizon: np.ndarray
    variance: np.ndarray
    variance_low: np.ndarray
    variance_high: np.ndarray
    average: np.ndarray
    average_low: np.ndarray
    average_high: np.ndarray
    level: float


def forecast_variance(
    world: RealWorld,
    recent: ArrayLike,
    law: tuple[ArrayLike, ArrayLike] | None,
    horizon: ArrayLike,
    *,
    periods: float,
    level: float = 0.9,
) -> Forecast:
    """Forecast one series.

    Args:
        world: The parameters.
        recent: The variance as known at each price so far, with today's last.
        law: Values of today's variance and their probabilities, or None if it is observed.
        horizon: Years from today, of any shape.
        periods: The count of steps in a year.
        level: The probability of each interval.
    """
    years, level = checked_horizon(horizon), checked_level(level)
    world, recent = RealWorld(*map(float, world)), np.asarray(recent, float)
    found = np.full((2, 3, years.size), np.nan)
    if np.isfinite(np.array([*world, recent[-1]])).all():
        flat, today = years.ravel(), np.array([len(recent) - 1])
        found[:, 0] = mean_variances(world, recent, today, flat, periods)[..., 0]
        start = np.full(_PATHS, recent[-1]) if law is None else _stratified(*law)
        tails = (1 - level) / 2, (1 + level) / 2
        for place, paths in _simulated(world, recent, start, flat, periods):
            found[:, 1:, place] = np.quantile(paths, tails, axis=1).T
    columns = (x[()] for x in (years, *found.reshape(6, *years.shape)))
    return Forecast._make((*columns, level))


def checked_horizon(horizon: ArrayLike) -> np.ndarray:
    return np.asarray(HORIZONS.check("horizon, in years,", horizon))


def checked_level(level: float) -> float:
    return Range(0.0, 0.999, strict=True).check_one("level", level)


def mean_variances(
    world: RealWorld, known: np.ndarray, origins: np.ndarray, horizons: np.ndarray, periods: float
) -> np.ndarray:
    """Return the mean variance and the mean average variance, by horizon and then by origin.

    An origin is a place in `known`, and its forecast reads nothing after that place.
    """

    def advance(now: np.ndarray, inflow: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        target, decay = inflow / world.speed, float(world.speed) * time
        gap = now - target
        return target + gap * np.exp(-decay), target - gap * np.expm1(-decay) / decay

    found = np.empty((2, len(horizons), len(origins)))
    walk = _walk(world, known, origins, known[origins], horizons, periods, advance, advance)
    for place, pair in walk:
        found[:, place] = pair
    return found


def _simulated(
    world: RealWorld, recent: np.ndarray, start: np.ndarray, horizons: np.ndarray, periods: float
) -> Iterator[tuple[int, np.ndarray]]:
    def draw(
        random: np.random.Generator, now: np.ndarray, inflow: np.ndarray, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        fade, scale = map(float, world.transition(time))
        degrees = np.maximum(4 * inflow / float(world.sigma) ** 2, 1e-12)
        then = scale * random.noncentral_chisquare(degrees, now * fade / scale)
        return then, (now + then) / 2

    # A last step has its own stream, so that one horizon's result does not depend on the others.
    stream, today = np.random.default_rng(0), np.array([len(recent) - 1])
    return _walk(
        world,
        recent,
        today,
        start,
        horizons,
        periods,
        lambda now, inflow, time: draw(stream, now, inflow, time),
        lambda now, inflow, time: draw(np.random.default_rng(1), now, inflow, time),
    )


def _walk(
    world: RealWorld,
    known: np.ndarray,
    origins: np.ndarray,
    now: np.ndarray,
    horizons: np.ndarray,
    periods: float,
    advance: _Advance,
    finish: _Advance,
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each horizon's place, with the variance then and its average until then."""
    window, step = max(float(world.tau) * periods, 1.0), 1 / periods
    whole = int(window)
    # The variances of `window_weights`, with the fractional one first and zeros before the history.
    padded = np.append(np.zeros(whole), known)
    held = deque(padded[origins + back] for back in range(whole + 1))
    total = sum(itertools.islice(held, 1, None), np.zeros(1))
    integral, taken = np.zeros_like(now), 0

    def inflow() -> np.ndarray:
        mean = (total + (window - whole) * held[0]) / np.minimum(window, origins + 1 + taken)
        return np.asarray(world.inflow(mean))

    for place in np.argsort(horizons).tolist():
        horizon = float(horizons[place])
        if horizon * periods < 1e-9:
            yield place, np.stack([now, now])
            continue
        while horizon * periods - taken > 1 + 1e-9:
            now, average = advance(now, inflow(), step)
            held.popleft()
            total = total + now - held[0]
            held.append(now)
            integral, taken = integral + step * average, taken + 1
        rest = horizon - taken * step
        then, average = finish(now, inflow(), rest)
        yield place, np.stack([then, (integral + rest * average) / horizon])


def _stratified(values: ArrayLike, probabilities: ArrayLike) -> np.ndarray:
    totals = np.cumsum(np.asarray(probabilities, float))
    shares = (np.arange(_PATHS) + 0.5) / _PATHS
    return np.asarray(values, float)[np.searchsorted(totals, shares * totals[-1])]
