"""Continuous-time GARCH with delay and jumps. Swishchuk and Xu (2011), and Swishchuk (2007)."""

import math
from dataclasses import replace
from typing import ClassVar, Literal, Self, get_args

import jax.numpy as jnp
from jax import Array

from dhjax.models.base import Model, VarianceModel
from dhjax.models.delay import OneDelay, long_run_variance, mean_speed, stiffness_rule
from dhjax.models.delay_garch.levels import LEVELS, Level
from dhjax.models.delay_garch.past import History, MemoryKernel, Past, as_history, covers_delay
from dhjax.models.delay_garch.process import DelayVariance
from dhjax.models.dynamics import Dynamics, Resolution
from dhjax.models.jumps import Jumps, VaryingJumps
from dhjax.models.rolled import informed
from dhjax.numerics.delay import ImpulseResponse
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, concrete
from dhjax.numerics.records import Rules, nested, static, within
from dhjax.numerics.types import Real

Solution = Literal["exact", "published", "dominant_root"]
SOLUTIONS = get_args(Solution)
_STEPS_IN_A_DELAY, _MOST_DECAY_IN_A_STEP = 25, 0.2


class DelayGarch(VarianceModel):
    """Continuous-time GARCH: a variance that the square of the latest returns drives.

        dS/S = (r - q) dt + sqrt(V) dW
        V' = kappa (theta - V) + alpha (R^2 / tau - V)

    `R` is the sum over the last `tau` years of the shocks `sqrt(V) dW` and any `jumps`, less
    `excess_drift * tau`. Variance swaps are exact, and options and volatility swaps simulated. See
    Swishchuk and Xu (2011), and Swishchuk (2007).

    `(kappa + alpha) tau` may be at most 250. Jumps are risk-neutral. A longer delay raises the
    long-run level, so it does not lower risk. The `"published"` mean reverts at `kappa`, and is
    exact only if `alpha tau` is 0. The `"dominant_root"` reverts at `kappa_tau`, as delayed Heston
    does, and is exact only if the past followed the same exponential.

    A running swap's `SwapState.history` ends now, and replaces the model's. Without one, the
    variance is taken to have stood at `state.variance` since the model's date. A random level is
    then at its mean; if you know it, build the model afresh.

    Each simulated path draws its own past shocks, unless they were observed. By default there are
    at least 25 steps in the shortest delay, so a one-day delay takes 6,300 steps a year. Under
    `jit` or `vmap` over the model, give such a `step` yourself. Longer steps bias a volatility
    strike down, and warn. A step longer than the delay or with over six jumps expected gives NaN,
    and so do over 192 jumps in one delay.

    The variance has a heavy tail, since large shocks breed larger ones. A simulated mean of an
    unbounded payoff is therefore usually low, by more than its standard error says. That holds for
    the spot itself, which is why calls are priced from puts.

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

    kappa: Real = within(POSITIVE)
    theta: Real | Level = within(NON_NEGATIVE, or_nested=LEVELS)
    alpha: Real = within(NON_NEGATIVE)
    tau: Real | MemoryKernel = within(POSITIVE, or_nested=MemoryKernel)
    excess_drift: Real = within(FINITE, default=0.0)
    jumps: Jumps | VaryingJumps | None = nested(Jumps, VaryingJumps, default=None)
    history: History | None = nested(default=None)
    solution: Solution = static(default="exact")

    draws_path_by_path = True
    lacks: ClassVar = {
        Dynamics.variance_of_integrated_variance: (
            "its realised variance is too skewed for Brockhaus-Long"
        ),
        object: "its variance depends on the path, and has no transform",
    }
    instead_of_a_batch = "; for several delays in one, tau takes a dh.MemoryKernel"

    def __post_init__(self) -> None:
        if self.solution not in SOLUTIONS:
            known = ", ".join(map(repr, SOLUTIONS))
            raise ValueError(f"solution must be one of {known}, got {self.solution!r}")
        vars(self)["history"] = as_history(self.history)
        if self.history is not None and self.solution != "exact":
            raise ValueError(f"solution={self.solution!r} takes no history: use 'exact'")

    def rules(self) -> Rules:
        yield stiffness_rule(self.kappa, self.alpha, self._delay.longest())
        yield from covers_delay(self.history, self._delay.longest())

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
        excess_drift: Real = 0.0,
        jumps: Jumps | VaryingJumps | None = None,
        history: History | None = None,
        solution: Solution = "exact",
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
        v0, kappa, theta = variance / step, pull / step, omega / (pull * step)
        model = cls(v0=v0, kappa=kappa, theta=theta, alpha=a / step, tau=lag * step, jumps=jumps)
        return replace(model, excess_drift=excess_drift, history=history, solution=solution)

    @property
    def kappa_tau(self) -> Array:
        """The speed at which the mean variance reverts in the long run, a year."""
        return mean_speed(self.kappa, self.alpha, self._delay)

    @property
    def theta_tau(self) -> Real:
        """The mean variance in the long run, without the squares of any jumps in the price."""
        theta, squares, drift = self._constants("theta_tau")
        return long_run_variance(self.kappa, theta, self.alpha, self._delay.mean(), drift, squares)

    @property
    def critical_delay(self) -> Array:
        """The delay above which `v0` is below `theta_tau`: at most 0 if all are, inf if none."""
        theta, squares, drift = self._constants("critical_delay")
        gap, slope = self.kappa * (self.v0 - theta) - self.alpha * squares, self.alpha * drift**2
        unmoved = jnp.where(gap < 0, -math.inf, math.inf)
        return jnp.where(slope > 0, gap / jnp.where(slope > 0, slope, 1.0), unmoved)

    @property
    def has_steady_mean(self) -> bool:
        """Whether simulated variance averages to the formula's mean, as it may not if floored."""
        return not (isinstance(self.theta, Level) and self.theta.can_turn_negative)

    def dynamics(self, history_end: Real = 0.0) -> DelayVariance:
        alphas, delays = self._delay.windows(self.alpha)
        if self.solution == "exact":
            response = ImpulseResponse.solved(self.kappa, alphas, delays)
        else:
            rate = self.kappa if self.solution == "published" else self.kappa_tau
            response = ImpulseResponse.exponential(rate / self.kappa, rate)
        level = self.theta.process() if isinstance(self.theta, Level) else self.theta
        past = Past(self.history, history_end, delays.max()) if self.history else None
        terms = alphas, delays, self.excess_drift, self.jumps, past, response
        return DelayVariance(self.v0, self.kappa, level, *terms)

    def with_history(self, history: object, time: Real) -> Model:
        return informed(replace(self, history=as_history(history)), time)

    def resolution(self) -> Resolution:
        delays = concrete(self._delay.delays)
        speed = concrete(self.kappa + self.alpha)
        intensity = concrete(self.jumps.intensity if self.jumps else 0.0)
        if delays is None or speed is None or intensity is None:
            return Resolution(None, None if delays is None else delays.max())
        seen = math.inf
        if self.history and self.history.has_shocks:
            step = None if self.history.step is None else concrete(self.history.step)
            seen = delays.max() / self.history.cells() if step is None else step.min()
        rate = max(speed.max() / _MOST_DECAY_IN_A_STEP, intensity.max(), 2 / seen)
        return Resolution(min(delays.min() / _STEPS_IN_A_DELAY, 1 / rate), delays.max())

    @property
    def _delay(self) -> MemoryKernel | OneDelay:
        return self.tau if isinstance(self.tau, MemoryKernel) else OneDelay(self.tau)

    def _constants(self, name: str) -> tuple[Real, Real, Real]:
        """Return `theta`, the variance that jumps add to a year's shocks, and the shocks' mean."""
        theta, jumps = self.theta, self.jumps
        if isinstance(theta, Level) or (jumps is not None and not jumps.is_constant):
            raise ValueError(f"{name} needs a constant theta and constant jumps")
        if jumps is None:
            return theta, 0.0, -self.excess_drift
        return theta, jumps.variance_rate, jumps.intensity * jumps.mean - self.excess_drift
