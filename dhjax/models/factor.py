"""One factor with a linear drift, stepped as noise on a clock of its own (Swishchuk, 2012).

Without its drift the factor is a martingale `M` with `dM = b dL`, which is the driver itself at the
time `int |b|^stability`. The drift is put back after every step, so that nothing overflows.
"""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from dhjax.models.base import EULER, Model
from dhjax.models.dynamics import Resolution
from dhjax.models.linear import Linear
from dhjax.numerics.elementary import floored, power
from dhjax.numerics.noise import draw
from dhjax.numerics.stable import stable_draw
from dhjax.numerics.types import Real


class Driver(NamedTuple):
    """Stable noise, or with no `stability` a standard Brownian motion."""

    stability: Real | None = None
    skew: Real = 1.0

    @property
    def alpha(self) -> Real:
        """The stability, which for a Brownian motion is 2."""
        return 2.0 if self.stability is None else self.stability

    def increment(self, key: Array, shape: tuple[int, ...], time: Array) -> Array:
        if self.stability is None:
            return power(time, 0.5) * draw(key, shape).normal
        return power(time, 1 / self.alpha) * stable_draw(key, shape, self.stability, self.skew)


class Factor(NamedTuple):
    """`dX = (inflow - decay X) dt + scale X^exponent dL`, where no exponent means 1."""

    drift: Linear
    driver: Driver = Driver()
    exponent: Real | None = None

    def start(self, shape: tuple[int, ...]) -> Array:
        return jnp.full(shape, self.drift.start, float)

    def advance(self, value: Array, length: Array, key: Array) -> Array:
        """Take Euler's step, whose mean is exact until it is floored."""
        noise = self._loading(value) * self.driver.increment(key, value.shape, length)
        fading = jnp.exp(-0.5 * self.drift.decay * length)
        return self.drift._replace(start=value).mean(length) + fading * noise

    def advance_above_zero(self, value: Array, length: Array, key: Array) -> Array:
        """Take a step, floored unless downward jumps make the process itself change sign."""
        moved = self.advance(value, length, key)
        return jnp.where(self.driver.skew == 1, floored(moved), moved)

    def advance_truncated(self, value: Array, length: Array, key: Array) -> Array:
        """Take a step from the positive part, and keep the rest as a debt (Lord and others, 2010).

        A process that often touches zero would gain at every step if it were floored.
        """
        return self.advance(floored(value), length, key) + (value - floored(value))

    def clock_rate(self, value: Array, time: Array) -> Array:
        loading = jnp.abs(self._loading(value)) * jnp.exp(self.drift.decay * time)
        return power(loading, self.driver.alpha)

    def _loading(self, value: Array) -> Array:
        return (value if self.exponent is None else power(value, self.exponent)) * self.drift.scale


class TimeChange(NamedTuple):
    """The process that `simulate_clock` runs, and what makes it grow."""

    factor: Factor
    is_carried: bool = False  # whether it grows with the market's forward
    rate: Factor | None = None  # a random short rate, in place of the market's


class OneFactor(Model, abstract=True):
    """A model whose price, or else whose variance or vol, is one `Factor`."""

    is_carried: ClassVar[bool] = False

    def factor(self, spot: Real) -> Factor:
        """Return that process, for a price that starts at `spot`."""
        raise NotImplementedError

    def time_change(self, spot: Real) -> TimeChange:
        return TimeChange(self.factor(spot), self.is_carried)


class StableDriven(OneFactor, abstract=True):
    """A model whose factor has stable noise, and so takes Euler's steps."""

    def resolution(self) -> Resolution:
        return EULER
