"""A swap on realised variance as numbers, so that swaps of about one length share a program."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.contracts.base import Contract
from dhjax.contracts.inputs import Path, Prices
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.ranges import POSITIVE, is_traced
from dhjax.numerics.records import static, unchecked, within
from dhjax.numerics.types import Real


class Exposure(NamedTuple):
    """The mean of a swap's sum of squared returns to come, and the slopes of the swap's value.

    They are in that mean and in the mean of the sum's root, each with the other held.
    """

    to_come: Array
    variance_slope: Array
    vol_slope: Array


class Leg(Contract):
    """Realised variance, in squared vol points, is `realised + sum(weights * returns^2)`.

    The periods before a forward start have no weight, and those to spare at the end no length
    either. It is built unchecked, from a swap that has been checked.
    """

    times: np.ndarray
    weights: np.ndarray
    realised: Real
    last_fixing: Real  # 0 if the first is still to come
    is_root: Real
    ceiling: Real  # on the realised variance
    strike: Real  # in the unit of the leg
    notional: Real
    is_discounted: Real
    valid: Real = within(POSITIVE)
    is_linear: bool = static()  # in the variance to come, so that its mean is exact

    def replaced(self, **terms: Real) -> Self:
        return unchecked(type(self), vars(self) | terms)

    def schedule(self) -> tuple[float, float, int]:
        """Return the years to the first fixing and to the last, and the returns to come."""
        counted = np.flatnonzero(self.weights)
        start = self.times[counted[0] - 1] if counted.size and counted[0] else 0.0
        return float(start), float(self.times[-1]), counted.size

    def weighting(self) -> tuple[Real, Real, bool, Real]:
        """Return its corridor's ends, whether it is a gamma swap, and if so its first fixing."""
        return 0.0, math.inf, False, 0.0

    def observation_times(self) -> Real:
        return jnp.append(0.0, self.times) if is_traced(self.times) else np.append(0.0, self.times)

    def payoff(self, path: Path) -> Array:
        first = jnp.where(self.last_fixing > 0, self.last_fixing, path.spot[0])
        fixings, discount = path.spot.at[0].set(first), path.discount[-1]
        floating = self.floating(self.squares(fixings) @ self.weights + self.realised)
        return (floating - self.strike) * self.size(discount) / discount

    def squares(self, fixings: Array) -> Array:
        """Return what each return between the prices counts for."""
        return jnp.diff(jnp.log(fixings)) ** 2

    def closed_form(self, prices: Prices) -> Array:
        floating = self.floating(self.mean_variance(prices))
        return self.size(prices.discount(self.times[-1])) * (floating - self.strike)

    def offers(self, method: Callable[..., object]) -> bool:
        return self.is_linear if method is Contract.closed_form else Contract.offers(self, method)

    def variance_leg(self) -> "Leg | None":
        return self

    def mean_variance(self, prices: Prices) -> Array:
        return prices.squared_returns(self.times, self.last_fixing) @ self.weights + self.realised

    def floating(self, variance: Array) -> Array:
        capped = jnp.where(variance > self.ceiling, self.ceiling, variance)
        return jnp.where(self.is_root > 0, root_or_zero(capped), capped)

    def size(self, discount: Array) -> Array:
        """Return the value today of one unit of the floating leg."""
        return jnp.where(self.is_discounted > 0, discount, 1.0) * self.notional

    def exposure(
        self, mean_variance: Array, slopes: tuple[Real, Real], discount: Array
    ) -> Exposure:
        weight, size = jnp.max(self.weights), self.size(discount)
        to_come = (mean_variance - self.realised) / jnp.where(weight > 0, weight, 1.0)
        return Exposure(to_come, size * slopes[0] * weight, size * slopes[1] * jnp.sqrt(weight))


class WeightedLeg(Leg):
    """A leg whose squared returns count by the level of the price: a corridor's or a gamma swap's.

    The log contract does not replicate it, so it gives no `variance_leg`.
    """

    steps: np.ndarray  # `times` and more between them, so that simulations share a shape
    places: np.ndarray  # of `times` among the `observation_times`
    low: Real
    high: Real
    first_fixing: Real  # 0 if it is still to come
    is_gamma: bool = static()

    def weighting(self) -> tuple[Real, Real, bool, Real]:
        return self.low, self.high, self.is_gamma, self.first_fixing

    def observation_times(self) -> Real:
        return jnp.append(0.0, self.steps) if is_traced(self.steps) else np.append(0.0, self.steps)

    def payoff(self, path: Path) -> Array:
        places = jnp.append(0.0, self.places).astype(int)
        return Leg.payoff(self, Path(*(x[places] for x in path)))

    def squares(self, fixings: Array) -> Array:
        before, after = fixings[:-1], fixings[1:]
        first = fixings[jnp.argmax(self.weights > 0)]
        first = jnp.where(self.first_fixing > 0, self.first_fixing, first)
        squares = Leg.squares(self, fixings) * (after / first if self.is_gamma else 1.0)
        return jnp.where((before > self.low) & (before <= self.high), squares, 0.0)

    def mean_variance(self, prices: Prices) -> Array:
        """Return the mean of a gamma swap with no corridor, the only one that `is_linear`."""
        start = jnp.append(0.0, self.times)[jnp.argmax(self.weights > 0)]
        squares = prices.weighted_squared_returns(self.times, start, self.last_fixing)
        first = jnp.where(self.first_fixing > 0, self.first_fixing, prices.forward(0.0))
        return squares @ self.weights * prices.forward(0.0) / first + self.realised

    def control_variate(self) -> Leg:
        if self.is_gamma and not self.is_linear:
            whole = {"low": 0.0, "high": math.inf, "ceiling": math.inf, "is_linear": True}
            return self.replaced(**whole)
        terms = {field.name: vars(self)[field.name] for field in dataclasses.fields(Leg)}
        return unchecked(Leg, terms | {"ceiling": math.inf, "is_linear": True})

    def variance_leg(self) -> None:
        return None

    def swap_leg(self) -> Self:
        return self
