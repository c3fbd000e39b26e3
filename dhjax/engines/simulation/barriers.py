"""The chance that one path has met no barrier, and what its rebate is worth."""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.boundaries import Boundaries
from dhjax.engines.simulation.engine import Paths
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.elementary import floored, log
from dhjax.numerics.smoothing import step_slope, step_width
from dhjax.numerics.types import ArrayPair, PyTree, Real

_TINY, _HUGE = 1e-300, 1e300
# The steps on each side whose returns estimate a variance that the model does not give.
_WINDOW = 16
# In years. The return of a shorter step says nothing of the variance.
_SHORTEST = 1e-8


class PathStart(NamedTuple):
    """Where every path begins."""

    spot: Array
    dividends: Real  # the value of the cash dividends to come, which has no vol
    variance: Array  # NaN if the paths have none


class Schedule(NamedTuple):
    """The times at which paths are seen, up to expiry, with an entry for each."""

    years: Array
    forward: Array
    discount: Array
    dividends: Array


class Skews(NamedTuple):
    """How the variance moves with the log price, for each step, at the lower and upper barrier."""

    beta: Array  # whatever the variance
    share: Array | None = None  # and in proportion to it

    @classmethod
    def of(
        cls, dynamics: Dynamics, terms: Boundaries, start: PathStart, schedule: Schedule
    ) -> Self:
        beta = jnp.nan_to_num(dynamics.unlevered().variance_beta())
        lengths = jnp.diff(schedule.years, prepend=0.0)
        if not dynamics.offers(Dynamics.squared_leverage):
            return cls(jnp.full((len(lengths), 2), beta))
        levels = jnp.array([terms.lower, terms.upper], float)
        levels = jnp.where((levels > 0) & (levels < _HUGE), levels, start.spot)
        # Only the side on which paths survive counts, and a leverage may have no other.
        reach = jnp.sqrt(start.variance * lengths.max() + 1e-12) * np.array([1.0, -1.0])
        spots = jnp.stack([levels, levels * jnp.exp(reach)])

        def at(end: Array, length: Array) -> Array:
            return dynamics.squared_leverage(end - length, length)(spots)

        # A barrier may lie where no path goes, and the leverage is not a number.
        squares = jnp.nan_to_num(jax.vmap(at, out_axes=1)(schedule.years, lengths))
        on, inside = jnp.clip(squares, 1e-12, 1e12)
        return cls(beta * jnp.sqrt(on), jnp.log(inside / on) / reach[None])


def between_steps(
    path: Paths,
    terms: Boundaries,
    start: PathStart,
    schedule: Schedule,
    skews: Skews,
    *,
    is_even: bool,
) -> ArrayPair:
    """Watch at all times. Return the chance of no hit, and the value of 1 paid at a hit.

    Over a step the log price is a Brownian bridge with the instantaneous variance, which leaves
    jumps out. With a skew, the variance that counts is that halfway to the barrier. A barrier is
    straight over a step, so the schedule needs a time just before each ex-date and one on it.
    """
    lengths = jnp.diff(schedule.years, prepend=0.0)

    def log_net(price: Real, dividends: Real) -> Array:
        return log(jnp.clip(price - dividends, _TINY, _HUGE))

    first, prices = log_net(start.spot, start.dividends), log_net(path.spot, schedule.dividends)
    variance = lax.cond(
        jnp.isnan(start.variance),
        lambda: _estimated_variance(jnp.diff(prices, prepend=first), None if is_even else lengths),
        lambda: 0.5 * lengths * (path.variance + jnp.append(start.variance, path.variance[:-1])),
    )
    dividends = jnp.append(start.dividends, schedule.dividends)
    lower, upper = (log_net(x, dividends) for x in (terms.lower, terms.upper))
    # A price that is ruined must not meet a barrier that is not there.
    lower -= jnp.where(terms.lower > 0, 0.0, 1e3)
    skew = 0.25 * skews.beta * lengths[:, None]
    share = None if skews.share is None else 0.25 * skews.share

    def missed(before: Array, after: Array, variance: Array, skew: Array) -> Array:
        before, after = floored(before), floored(after)
        variance = jnp.maximum(variance + skew * (before + after), 0.25 * variance + 1e-30)
        return 1 - jnp.exp(-2 * before * after / variance)

    def step(state: tuple[Array, ...], row: PyTree) -> tuple[tuple[Array, ...], None]:
        (alive, paid, above, below), (price, variance, lower, upper, discount, *slopes) = state, row
        skew, share = slopes
        falling, rising = (skew[n] + (0 if share is None else share[n] * variance) for n in (0, 1))
        # A step that could reach both barriers leaves no survivors, so the two are independent.
        kept = missed(above, price - lower, variance, -falling)
        kept *= alive * missed(below, upper - price, variance, rising)
        return (kept, paid + (alive - kept) * discount, price - lower, upper - price), None

    midway = 0.5 * (schedule.discount + jnp.append(1.0, schedule.discount[:-1]))
    state: tuple[Array, ...] = jnp.ones(()), jnp.zeros(()), first - lower[0], upper[0] - first
    rows = prices, variance, lower[1:], upper[1:], midway, skew, share
    alive, paid, *_ = lax.scan(step, state, rows)[0]
    return alive, paid


def on_dates(path: Paths, terms: Boundaries, schedule: Schedule) -> ArrayPair:
    """Do the same at each time after today but the last, with a hit's jump in the derivatives."""
    gaps = jnp.diff(schedule.years, prepend=0.0)
    nearest = jnp.minimum(gaps[:-1], jnp.where(gaps[1:] > 0, gaps[1:], jnp.inf))
    is_upper = terms.upper < _HUGE
    upper = jnp.where(is_upper, terms.upper, 1.0)

    def step(state: ArrayPair, row: tuple[Array, ...]) -> tuple[ArrayPair, None]:
        (alive, paid), (spot, years, discount) = state, row
        width = jump_width(path, schedule, years)
        inside = ((spot > terms.lower) & (spot < terms.upper)) | (years <= 0)
        slope = step_slope(spot - terms.lower, width * terms.lower)
        slope += step_slope(upper - spot, jnp.where(is_upper, width * upper, 0.0))
        kept = alive * (inside.astype(float) + slope)
        return (kept, paid + (alive - kept) * discount), None

    rows = path.spot[:-1], nearest, schedule.discount[:-1]
    return lax.scan(step, (jnp.ones(()), jnp.zeros(())), rows)[0]


def jump_width(path: Paths, schedule: Schedule, years: Array) -> Array:
    """Return the share of the price over which to spread a jump that is `years` from the last."""
    return step_width(path.integrated_variance[-1] * years / schedule.years[-1], years)


def _estimated_variance(returns: Array, lengths: Array | None) -> Array:
    """Return each step's variance from the smaller of neighbouring returns, which is no jump."""
    if lengths is not None:
        is_step = lengths > _SHORTEST
        returns = jnp.where(is_step, returns, 0.0) / jnp.sqrt(jnp.where(is_step, lengths, 1.0))
    squares = math.pi / (math.pi - 2) * jnp.minimum(returns[1:] ** 2, returns[:-1] ** 2)
    totals, places = jnp.append(0.0, jnp.cumsum(squares)), np.arange(len(returns))
    first, last = (np.clip(places + x, 0, len(squares)) for x in (-_WINDOW, _WINDOW))
    if lengths is None:
        return floored(totals[last] - totals[first]) / (last - first).astype(float)
    counts = jnp.append(0.0, jnp.cumsum((is_step[1:] & is_step[:-1]).astype(float)))
    rate = floored(totals[last] - totals[first]) / jnp.maximum(counts[last] - counts[first], 1)
    return rate * lengths
