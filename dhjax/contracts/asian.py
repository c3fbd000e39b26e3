"""Options on the mean of the price at a list of times."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.contracts.base import Contract, require_single
from dhjax.contracts.fixing_times import aged_fixings, on_steps, require_fixings
from dhjax.contracts.inputs import Fixings, Path
from dhjax.numerics.elementary import floored
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, is_traced
from dhjax.numerics.records import sanitise, static, unchecked, within
from dhjax.numerics.types import Real


class _Average(Contract):
    """An Asian as numbers, so that many share a program. It is built unchecked.

    The mean is `known + weights @ spot`, or if geometric the same in logarithms.
    """

    times: np.ndarray
    weights: np.ndarray
    known: Real
    strike: Real
    sign: Real  # 1 for a call and -1 for a put
    quantity: Real
    valid: Real = within(POSITIVE)
    geometric: bool = static()

    def observation_times(self) -> Real:
        return self.times

    def payoff(self, path: Path) -> Array:
        if self.geometric:
            mean = jnp.exp(self.known + jnp.log(path.spot) @ self.weights)
        else:
            mean = self.known + path.spot @ self.weights
        return floored(self.sign * (mean - self.strike)) * self.quantity


class Asian(Contract):
    """Calls or puts on the mean of the prices in `past` and at `times`, paid at the last time.

    Args:
        strike: The strike, in the spot's currency.
        times: The rising times, in years, of the fixings to come. A time of 0 takes today's spot.
        call: True for a call, which pays `max(mean - strike, 0)`, and False for a put.
        geometric: True for the geometric mean, and False for the arithmetic.
        past: The prices that have fixed already. Each counts for as much as one to come.
        quantity: The number of options, each on one unit of the underlying; negative if short.

    Examples:
        One price has fixed at 110, and the other is today's.

        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> asian = dh.Asian(strike=100, times=[0], past=[110])
        >>> round(float(dh.present_value(model, market, asian, paths=1000).value), 6)
        5.0
    """

    strike: Real = within(POSITIVE)
    times: np.ndarray = within(NON_NEGATIVE, is_static=True)
    call: bool = static(default=True)
    geometric: bool = static(default=False)
    past: np.ndarray | None = within(POSITIVE, default=None)
    quantity: Real = within(FINITE, default=1.0)

    def __post_init__(self) -> None:
        require_single(self)
        require_fixings(self, self.times, self.past)

    def observation_times(self) -> Real:
        return self.times

    def payoff(self, path: Path) -> Array:
        return self._as_numbers(self.times, np.arange(len(self.times))).payoff(path)

    def size_at(self, spot: Real) -> Real:
        return abs(self.quantity) * spot

    def aged(self, history: Fixings) -> Self:
        return unchecked(type(self), vars(self) | aged_fixings(self.times, self.past, history))

    def padded(self) -> Contract:
        return self._as_numbers(*on_steps(self.times))

    def _as_numbers(self, times: np.ndarray, places: np.ndarray) -> _Average:
        terms, valid = sanitise(self) if is_traced(self) else (self, True)
        past = np.ones(0) if terms.past is None else terms.past
        count, log = len(past) + len(places), jnp.log if is_traced(past) else np.log
        numbers = {
            "times": times,
            "weights": np.bincount(places, minlength=len(times)) / count,
            "known": (log(past) if self.geometric else past).sum() / count,
            "strike": terms.strike,
            "sign": 1.0 if self.call else -1.0,
            "quantity": terms.quantity,
            "valid": valid,
            "geometric": self.geometric,
        }
        return unchecked(_Average, numbers)
