"""Continuous-time GARCH with delay and jumps. Swishchuk and Xu (2011), and Swishchuk (2007)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import jax.numpy as jnp
from jax import Array

from dhjax.models.base import Model
from dhjax.models.delay import long_run_variance, stiffness_rule
from dhjax.models.delay_garch.levels import LEVELS, OrnsteinUhlenbeckLevel
from dhjax.models.delay_garch.past import MemoryKernel, Past, ShockHistory, as_history, covers_delay
from dhjax.models.delay_garch.process import DelayVariance
from dhjax.models.dynamics import Dynamics, Resolution
from dhjax.models.jumps import Jumps, VaryingJumps
from dhjax.models.rolled import informed
from dhjax.numerics.delay import ImpulseResponse, dominant_rate
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, concrete
from dhjax.numerics.records import Rules, nested, static, within
from dhjax.numerics.types import Real

SOLUTIONS = "exact", "published", "dominant_root"
_STEPS_IN_A_DELAY, _MOST_DECAY_IN_A_STEP = 25, 0.2


class DelayGarch(Model):
    """Continuous-time GARCH: a variance that the square of the latest returns drives.

        dS/S = (r - q) dt + sqrt(V) dW
        V' = kappa (theta - V) + alpha (R^2 / tau - V)

    `R` is the sum over the last `tau` years of the shocks `sqrt(V) dW` and any `jumps`, less
    `excess_drift * tau`. Variance swaps are exact, and options and volatility swaps simulated. See
    Swishchuk and Xu (2011), and Swishchuk (2007).

    Args:
        v0: Today's instantaneous variance, a year: 0.04 is a vol of 20%.
        kappa: The speed at which the variance reverts to `theta`, a year.
        theta: The long-run variance, a year, or a random level such as a `PilipovicLevel`.
        alpha: The strength of the memory, as a speed a year.
        tau: The length of the memory in years, or a `MemoryKernel` of several.
        excess_drift: The price's physical drift less the rate, a year.
        jumps: Any `Jumps` or `VaryingJumps` among the shocks.
        history: A `VarianceHistory` or a `ShockHistory`. By default it is flat at the variance now.
        solution: How the mean is found: `"exact"`, from the delay equation, or by one of two
            approximations that take no history, `"published"` and `"dominant_root"`.

    Examples:
        >>> model = dh.DelayGarch(v0=0.09, kappa=2, theta=0.04, alpha=6, tau=0.25, excess_drift=0.1)
        >>> round(float(dh.variance_strike(model, 1.0)), 6)
        0.072283
    """

    v0: Real = within(NON_NEGATIVE)
    kappa: Real = within(POSITIVE)
    theta: Any = within(NON_NEGATIVE, or_nested=LEVELS)
    alpha: Real = within(NON_NEGATIVE)
    tau: Any = within(POSITIVE, or_nested=MemoryKernel)
    excess_drift: Real = within(FINITE, default=0.0)
    jumps: Jumps | VaryingJumps | None = nested(Jumps, VaryingJumps, default=None)
    history: Any = nested(default=None)
    solution: Literal["exact", "published", "dominant_root"] = static(default="exact")

    draws_path_by_path: ClassVar[bool] = True
    lacks: ClassVar[Mapping[object, str]] = {
        Dynamics.variance_of_integrated_variance: (
            "its realised variance is too skewed for Brockhaus-Long"
        ),
        object: "its variance depends on the path, and has no transform",
    }
    instead_of_a_batch: ClassVar[str] = "; for several delays in one, tau takes a dh.MemoryKernel"

    def __post_init__(self) -> None:
        if self.solution not in SOLUTIONS:
            known = ", ".join(map(repr, SOLUTIONS))
            raise ValueError(f"solution must be one of {known}, got {self.solution!r}")
        vars(self)["history"] = as_history(self.history)
        if self.history is not None and self.solution != "exact":
            raise ValueError(f"solution={self.solution!r} takes no history: use 'exact'")

    def rules(self) -> Rules:
        yield stiffness_rule(self.kappa, self.alpha, self._longest_delay())
        yield from covers_delay(self.history, self._longest_delay())

    @classmethod
    def from_garch(
        cls,
        omega: Real,
        a: Real,
        b: Real,
        *,
        variance: Real,
        step: Real,
        lag: Real = 1,
        **rest: Any,
    ) -> Self:
        """Annualise the discrete GARCH model `h' = omega + a x^2 + b h`.

        Args:
            omega: The constant, as a variance a period.
            a: The weight of the last squared return.
            b: The weight of the last variance. `a + b` must be below 1.
            variance: Today's `h`, as a variance a period.
            step: The years between returns: 1/252 for daily ones.
            lag: The delay, in periods.
            excess_drift: The model's field, which is annual already.
            jumps: The model's field, likewise.
            history: The model's field, likewise.
            solution: The model's field.

        Returns:
            The model with `kappa = (1 - a - b) / step` and `alpha = a / step`.

        Examples:
            >>> model = dh.DelayGarch.from_garch(2e-6, 0.08, 0.9, variance=1e-4, step=1 / 250)
            >>> round(model.v0, 6), round(model.kappa, 6), round(model.alpha, 6)
            (0.025, 5.0, 20.0)
        """
        step, pull = POSITIVE.check("step", step), 1 - a - b
        pull = POSITIVE.check("1 - a - b, for a stationary GARCH,", pull)
        annual = {"v0": variance / step, "kappa": pull / step, "theta": omega / (pull * step)}
        return cls(**annual, alpha=a / step, tau=lag * step, **rest)

    @property
    def kappa_tau(self) -> Array:
        """The speed at which the mean variance reverts in the long run."""
        return _kappa_tau(self.kappa, self.alpha, self.tau)

    @property
    def theta_tau(self) -> Real:
        """The mean variance in the long run, without the squares of any jumps in the price."""
        squares, drift = self._steady_shocks("theta_tau")
        delay = self.tau
        if isinstance(delay, MemoryKernel):
            delay = (delay.weights * delay.delays).sum() / delay.weights.sum()
        return long_run_variance(self.kappa, self.theta, self.alpha, delay, drift, squares)

    @property
    def critical_delay(self) -> Array:
        """The delay above which `v0` is below `theta_tau`: at most 0 if all are, inf if none."""
        squares, drift = self._steady_shocks("critical_delay")
        gap, slope = (
            self.kappa * (self.v0 - self.theta) - self.alpha * squares,
            self.alpha * drift**2,
        )
        unmoved = jnp.where(gap < 0, -math.inf, math.inf)
        return jnp.where(slope > 0, gap / jnp.where(slope > 0, slope, 1.0), unmoved)

    @property
    def has_steady_mean(self) -> bool:
        """Whether simulated variance averages to the formula's mean, as it may not if floored."""
        return not isinstance(self.theta, OrnsteinUhlenbeckLevel)

    def dynamics(self, history_end: Real = 0.0) -> DelayVariance:
        alphas, delays = _windows(self.alpha, self.tau)
        if self.solution == "exact":
            response = ImpulseResponse.solved(self.kappa, alphas, delays)
        else:
            rate = self.kappa if self.solution == "published" else self.kappa_tau
            response = ImpulseResponse.exponential(rate / self.kappa, rate)
        level = self.theta.process() if isinstance(self.theta, LEVELS) else self.theta
        past = self.history and Past(self.history, history_end, delays.max())
        terms = alphas, delays, self.excess_drift, self.jumps, past, response
        return DelayVariance(self.v0, self.kappa, level, *terms)

    def with_history(self, history: object, time: Real) -> Model:
        return informed(replace(self, history=history), time)

    def resolution(self) -> Resolution:
        delays = concrete(self.tau.delays if isinstance(self.tau, MemoryKernel) else self.tau)
        speed = concrete(self.kappa + self.alpha)
        intensity = concrete(self.jumps.intensity if self.jumps else 0.0)
        if delays is None or speed is None or intensity is None:
            return Resolution(None, None if delays is None else delays.max())
        cells = self.history.cells() if isinstance(self.history, ShockHistory) else 0
        step = concrete(self.history.step) if cells and self.history.step is not None else None
        seen = math.inf if not cells else delays.max() / cells if step is None else step
        rate = max(speed.max() / _MOST_DECAY_IN_A_STEP, intensity.max(), 2 / seen)
        return Resolution(min(delays.min() / _STEPS_IN_A_DELAY, 1 / rate), delays.max())

    def _longest_delay(self) -> Real:
        return self.tau.delays.max() if isinstance(self.tau, MemoryKernel) else self.tau

    def _steady_shocks(self, name: str) -> tuple[Real, Real]:
        """Return the variance that jumps add to a year's shocks, and the shocks' mean."""
        if isinstance(self.theta, LEVELS) or isinstance(self.jumps, VaryingJumps):
            raise ValueError(f"{name} needs a constant theta and constant jumps")
        if self.jumps is None:
            return 0.0, -self.excess_drift
        return self.jumps.variance_rate, self.jumps.intensity * self.jumps.mean - self.excess_drift


def _windows(alpha: Real, tau: Any) -> tuple[Array, Array]:
    """Return the strength and the delay of each window."""
    if isinstance(tau, MemoryKernel):
        return alpha * tau.weights / tau.weights.sum(), jnp.asarray(tau.delays)
    return jnp.reshape(alpha, 1), jnp.reshape(tau, 1)


@Compiled
def _kappa_tau(kappa: Array, alpha: Array, tau: Any) -> Array:
    if isinstance(tau, MemoryKernel):
        return dominant_rate(kappa, *_windows(alpha, tau), several=True)
    return dominant_rate(*jnp.broadcast_arrays(kappa, alpha, tau))
