"""Options on the mean of the price at a list of times."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.contracts.base import Contract, require_single
from dhjax.contracts.fixing_times import aged_fixings, on_steps, require_fixings
from dhjax.contracts.inputs import Fixings, Path, Prices
from dhjax.numerics.elementary import floored
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, is_traced
from dhjax.numerics.records import sanitise, static, unchecked, within
from dhjax.numerics.types import Real


class _Mean(Contract):
    """Pays `scale * weights @ spot - strike`, which any model values. It is built unchecked."""

    times: np.ndarray
    weights: np.ndarray
    scale: Real
    strike: Real
    quantity: Real

    def observation_times(self) -> Real:
        return self.times

    def payoff(self, path: Path) -> Array:
        return (self.scale * (path.spot @ self.weights) - self.strike) * self.quantity

    def closed_form(self, prices: Prices) -> Array:
        gain = self.scale * (prices.forward(self.times) @ self.weights) - self.strike
        return prices.discount(self.times[-1]) * gain * self.quantity


class _Average(Contract):
    """An Asian as numbers, so that many share a program. It is built unchecked.

    It is an option on `scale` times the weighted mean of the prices to come. Past prices are in
    `scale` and `strike`. If they have taken the strike to zero, the mean is arithmetic whatever
    `geometric` says, so that the control variate is then the contract itself.
    """

    times: np.ndarray
    weights: np.ndarray
    scale: Real
    strike: Real
    sign: Real  # 1 for a call and -1 for a put
    quantity: Real
    valid: Real = within(POSITIVE)
    geometric: bool = static()

    def observation_times(self) -> Real:
        return self.times

    def payoff(self, path: Path) -> Array:
        mean = path.spot @ self.weights
        if self.geometric:
            logs = jnp.log(jnp.where(self.weights > 0, path.spot, 1.0))
            mean = jnp.where(self.strike > 0, jnp.exp(logs @ self.weights), mean)
        return floored(self.sign * (self.scale * mean - self.strike)) * self.quantity

    def closed_form(self, prices: Prices) -> Array:
        is_open = self.strike > 0
        strike = jnp.where(is_open, self.strike / self.scale, prices.forward(self.times[-1]))
        option = prices.geometric_option(strike, self.times, self.weights, self.sign > 0)
        certain = self._if_exercised().closed_form(prices)
        return jnp.where(is_open, option * self.scale * self.quantity, certain)

    def offers(self, method: Callable[..., object]) -> bool:
        return self.geometric if method is Contract.closed_form else Contract.offers(self, method)

    def control_variate(self) -> Contract:
        if self.geometric:
            return self._if_exercised()
        return unchecked(_Average, vars(self) | {"geometric": True})

    def _if_exercised(self) -> _Mean:
        """Return what a call is once it is sure to be exercised. A put is then nothing."""
        terms = {name: vars(self)[name] for name in ("times", "weights", "scale", "strike")}
        return unchecked(_Mean, terms | {"quantity": self.quantity * (self.sign + 1) / 2})


class Asian(Contract):
    """Calls or puts on the mean of the prices in `past` and at `times`, paid at the last time.

    A geometric Asian is exact under `Heston`, `DelayedHeston`, `InflowHeston` with a `LevelCurve`,
    their Bates models and `GeometricBrownian`, by chaining the transform back from the last period.
    The tests hold it to 1e-7 of the spot from QuantLib's analytic Heston engine, and its limit to
    1e-6 from Kim and Wee's continuous averages, as QuantLib's tests quote them. Cash dividends rule
    that form out.

    Any other Asian is simulated. An arithmetic one has the same option on the geometric mean as its
    control variate, where that is exact. Otherwise a call has the forward on the arithmetic mean.
    If past prices make exercise certain, the control is the contract itself, and the standard error
    is 0.

    `times` cannot be traced, but the other terms can. They are filled out to 272 steps of at most
    1/64 of a year, or to twice as many and so on, so that a year of daily fixings and three years
    of monthly ones share a program.

    Args:
        strike: The strike, in the spot's currency.
        times: The rising times, in years, of the fixings to come. A time of 0 takes today's spot.
        call: True for a call, which pays `max(mean - strike, 0)`, and False for a put.
        geometric: True for the geometric mean, and False for the arithmetic.
        past: The prices that have fixed already. Each counts for as much as one to come.
        quantity: The number of options, each on one unit of the underlying; negative if short.

    Examples:
        One price has fixed at 121, and the other is today's, so their geometric mean is 110.

        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> asian = dh.Asian(strike=100, times=[0], past=[121], geometric=True)
        >>> round(float(dh.present_value(model, market, asian).value), 6)
        10.0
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
        return jnp.abs(self.quantity) * spot

    def aged(self, history: Fixings) -> Self:
        return unchecked(type(self), vars(self) | aged_fixings(self.times, self.past, history))

    def padded(self) -> Contract:
        return self._as_numbers(*on_steps(self.times))

    def _as_numbers(self, times: np.ndarray, places: np.ndarray) -> _Average:
        terms, valid = sanitise(self) if is_traced(self) else (self, True)
        past = np.ones(0) if terms.past is None else terms.past
        count, weights = len(past) + len(places), 1.0 * np.bincount(places, minlength=len(times))
        if self.geometric:
            weights, scale, strike = weights / count, (past ** (1 / count)).prod(), terms.strike
        else:
            weights, scale = weights / len(places), len(places) / count
            strike = terms.strike - past.sum() / count
        numbers = {
            "times": times,
            "weights": weights,
            "scale": scale,
            "strike": strike,
            "sign": 1.0 if self.call else -1.0,
            "quantity": terms.quantity,
            "valid": valid,
            "geometric": self.geometric,
        }
        return unchecked(_Average, numbers)
