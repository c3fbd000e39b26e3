"""Poisson jumps: their moments over a period, and their draws for one step of a path."""

from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.models.parameters import Part
from dhjax.numerics.elementary import double_decay_integral, root_or_zero
from dhjax.numerics.fusion import computed_once
from dhjax.numerics.noise import draw
from dhjax.numerics.quadrature import integrate_smooth
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE
from dhjax.numerics.records import function_or_vector, static, within
from dhjax.numerics.types import Real

# A step counts up to so many jumps, which leaves out a mass of 2e-8 at the highest mean count.
_MOST_JUMPS, _HIGHEST_RATE = 24, 6.0
# Sizes this many memories apart are independent, to 1e-13.
_FORGOTTEN = 30.0
# A function of time, or the coefficients of a polynomial.
Curve = Real | Callable[[Array], Array]


class JumpStep(NamedTuple):
    rate: Array  # the mean count
    mean: Array
    deviation: Array
    within: Array  # the correlation of two sizes in this step
    carried: Array  # and of a size with one in the step before


class Jumped(NamedTuple):
    total: Array
    squares: Array
    score: Array  # the log likelihood of the count, whose slopes a path cannot show
    normal: Array


class Jumps(Part):
    """Poisson jumps with independent normal sizes. A `DelayGarch` feels them as shocks.

    Args:
        intensity: The mean number of jumps in a year.
        mean: The mean size, as a log return.
        variance: The variance of one size.
        in_price: Whether each also multiplies the price by `exp(size)`, so that its square counts
            in realised variance.

    Examples:
        >>> jumps = dh.Jumps(intensity=2, mean=-0.1, variance=0.01)
        >>> round(jumps.variance_rate, 6)  # 2 * (0.1**2 + 0.01)
        0.04
    """

    intensity: Real = within(NON_NEGATIVE)
    mean: Real = within(FINITE)
    variance: Real = within(NON_NEGATIVE)
    in_price: bool = static(default=False)

    is_constant: ClassVar[Literal[True]] = True

    def __post_init__(self) -> None:
        if not isinstance(self.in_price, bool):
            raise ValueError(f"in_price must be True or False, got {self.in_price!r}")

    @classmethod
    def unit(cls, intensity: Real) -> Self:
        """Return the jumps of a plain Poisson process, each of size 1.

        Args:
            intensity: The mean number of jumps in a year.
        """
        return cls(intensity=intensity, mean=1.0, variance=0.0)

    @property
    def variance_rate(self) -> Real:
        """The mean sum of squared sizes in a year."""
        return self.intensity * (self.mean**2 + self.variance)

    @property
    def fourth_cumulant(self) -> Real:
        """The fourth cumulant of a year's sum of jumps: the variance of their sum of squares."""
        square = self.mean**2
        return self.intensity * (square**2 + 6 * square * self.variance + 3 * self.variance**2)

    @property
    def compensator(self) -> Array:
        """The growth rate that the jumps would add to a price."""
        return jnp.expm1(self.mean + self.variance / 2) * self.intensity

    @property
    def log_contract_excess(self) -> Array:
        """How far, in a price, they lift the log contract's variance above the realised one."""
        return 2 * (self.compensator - self.intensity * self.mean) - self.variance_rate

    def mean_over(self, start: Array, length: Array) -> Array:
        """Return the mean of the sum of the jumps in `length` years from `start`."""
        return length * (self.intensity * self.mean)

    def variance_over(self, start: Array, length: Array) -> Array:
        """Return the variance of the sum of the jumps in `length` years from `start`."""
        return length * self.variance_rate

    def steps(self, middle: Array, length: Array) -> JumpStep:
        """Return the jumps' law in each step of a simulation, from its middle and length."""
        mean, deviation = (jnp.full_like(length, x) for x in (self.mean, self.variance))
        none = jnp.zeros_like(length)
        return JumpStep(length * self.intensity, mean, root_or_zero(deviation), none, none)


class VaryingJumps(Part):
    """A `DelayGarch`'s jumps whose sizes change with time, and may depend on one another.

    `mean` and `variance` are each a number, the coefficients of a polynomial in years from the
    constant up, or a smooth elementwise function. They are also needed over the past delay, where
    the time is negative.

    Args:
        intensity: The mean number of jumps in a year.
        mean: The mean size, as a log return.
        variance: The variance of one size.
        memory: Years. Sizes at `s < t` have the correlation `exp((s - t) / memory)`.
        correlation: A function of `s` and `t` to use in place of that. It cannot be simulated.

    Examples:
        A mean size of -0.1 today, which rises by 0.02 a year:

        >>> dh.VaryingJumps(intensity=2, mean=[-0.1, 0.02], variance=0.01).mean.tolist()
        [-0.1, 0.02]
    """

    intensity: Real = within(NON_NEGATIVE)
    mean: Curve = within(FINITE, unless=Callable)
    variance: Curve = within(FINITE, unless=Callable)
    memory: Real = within(NON_NEGATIVE, default=0.0)
    correlation: Callable[[Array, Array], Array] | None = static(default=None)

    in_price: ClassVar[Literal[False]] = False
    is_constant: ClassVar[Literal[False]] = False
    holds_vectors = True

    def __post_init__(self) -> None:
        if not callable(self.variance) and np.size(self.variance) == 1:
            NON_NEGATIVE.check("variance", self.variance)
        for name in ("intensity", "memory"):
            NON_NEGATIVE.check_one(name, vars(self)[name])
        for name in ("mean", "variance"):
            function_or_vector(self, name)
        if not (self.correlation is None or callable(self.correlation)):
            raise ValueError("correlation must be a function of two times; a number goes in memory")

    def mean_over(self, start: Array, length: Array) -> Array:
        """Return the mean of the sum of the jumps in `length` years from `start`."""
        return integrate_smooth(lambda s: _at(self.mean, s), start, length) * self.intensity

    def variance_over(self, start: Array, length: Array) -> Array:
        """Return the variance of the sum of the jumps in `length` years from `start`."""

        def pairs(lag: Array) -> Array:
            def covariance(s: Array) -> Array:
                later = s + lag[..., None]
                first, second = self._variance(s), self._variance(later)
                # Where they are equal, as at zero, this form has the right slope.
                equal, apart = (first + second) / 2, root_or_zero(first * second)
                return jnp.where(first == second, equal, apart) * self._correlation(s, later)

            return integrate_smooth(covariance, start[..., None], length[..., None] - lag)

        reach = length if self.correlation else jnp.minimum(length, _FORGOTTEN * self.memory)
        means = integrate_smooth(lambda s: _at(self.mean, s) ** 2, start, length)
        variances = integrate_smooth(self._variance, start, length)
        together = integrate_smooth(pairs, jnp.zeros_like(reach), reach)
        if not self.correlation:  # this adds nothing but the slope at a memory of zero
            together += jnp.where(self.memory > 0, 0.0, self.memory) * variances
        return self.intensity * (means + variances) + 2 * self.intensity**2 * together

    def steps(self, middle: Array, length: Array) -> JumpStep:
        """Return the jumps' law in each step of a simulation, from its middle and length."""
        if self.correlation:
            raise ValueError("cannot simulate jumps with a correlation function: give a memory")
        memories = length / jnp.where(self.memory > 0, self.memory, 1.0)
        within = jnp.where(self.memory > 0, 2 * double_decay_integral(memories, 1.0), 0.0)
        carried = jnp.append(0.0, self._correlation(middle[:-1], middle[1:]))
        variance = self._variance(middle)
        sizes = _at(self.mean, middle), root_or_zero(variance) + 0 * variance
        return JumpStep(length * self.intensity, *sizes, within, carried)

    def _variance(self, time: Array) -> Array:
        variance = _at(self.variance, time)
        return jnp.where(variance < 0, jnp.nan, variance)

    def _correlation(self, earlier: Array, later: Array) -> Array:
        if self.correlation:
            return self.correlation(earlier, later)
        safe = jnp.where(self.memory > 0, self.memory, 1.0)
        return jnp.where(self.memory > 0, jnp.exp(-jnp.abs(later - earlier) / safe), 0.0)


def _at(curve: Curve, time: Array) -> Array:
    if callable(curve):
        return curve(time) + jnp.zeros_like(time)
    return jnp.polyval(jnp.flip(curve), time)


def jump(step: JumpStep, last_normal: Array, keys: Array) -> Jumped:
    """Draw one step's jumps with two keys. They are NaN if more than six are expected."""
    uniform, fresh = draw(keys[0], last_normal.shape).uniform, draw(keys[1], last_normal.shape)
    count = computed_once(_count, uniform, lax.stop_gradient(step.rate))

    normal = step.carried * last_normal + root_or_zero(1 - step.carried**2) * fresh.normal
    others = jnp.maximum(count - 1, 0.0)
    scale = root_or_zero(count * (1 + others * step.within))
    total = count * step.mean + scale * step.deviation * normal
    # Several sizes' scatter about their own average takes its mean.
    squares = total**2 / (1 + others) + others * step.deviation**2 * (1 - step.within)
    score = count * jnp.log(jnp.where(step.rate > 0, step.rate, 1.0)) - step.rate
    return Jumped(total, squares, score, normal)


@jax.jit
def _count(uniform: Array, rate: Array) -> Array:
    """Invert Poisson's distribution."""
    chance, below, count = jnp.exp(-rate), jnp.zeros(()), jnp.zeros_like(uniform)
    for n in range(1, _MOST_JUMPS + 1):
        below, chance = below + chance, chance * (rate * (1 / n))
        count += (uniform > below).astype(float)
    return jnp.where(rate <= _HIGHEST_RATE, count, jnp.nan)
