"""Futures curves of Schwartz and Smith (2000) and Schwartz (1997), with stable noise in one factor.

With no `stability` that noise is a standard Brownian motion, and the models are the classical ones.
At a stability of 2 it is `sqrt(2)` times one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.capabilities import Unsupported
from dhjax.models.factor import Driver
from dhjax.models.schemes import Markov, Span
from dhjax.numerics.elementary import decay_integral, double_decay_integral, root_or_zero
from dhjax.numerics.noise import draw
from dhjax.numerics.quadrature import integrate
from dhjax.numerics.ranges import CORRELATION, FINITE, NON_NEGATIVE, POSITIVE, concrete
from dhjax.numerics.records import Real, Rule, Rules, record, within
from dhjax.numerics.stable import SKEW, STABILITY, cumulant

_NO_VARIANCE = "it is a model of the futures curve, with no random variance and no transform"


@record
class SchwartzSmith:
    """The log price is a short-term `deviation` plus a long-term level:

    `d deviation = -(kappa deviation + risk_premium) dt + sigma dL`, and
    `d level = drift dt + level_sigma dW`, both risk-neutral. The market's spot gives their sum.

    A stable `L` jumps only down, or futures would be infinite. With `tempering` it jumps only up,
    and jumps of size `x` are rarer by `exp(-tempering x)`. `skew` can only confirm that. `rho`
    correlates `L` with `W`, which needs a Brownian `L`.
    """

    deviation: Real = within(FINITE)
    kappa: Real = within(POSITIVE)
    sigma: Real = within(NON_NEGATIVE)
    drift: Real = within(FINITE)
    level_sigma: Real = within(NON_NEGATIVE)
    risk_premium: Real = within(FINITE, default=0.0)
    rho: Real = within(CORRELATION, default=None)
    stability: Real = within(STABILITY, default=None)
    tempering: Real = within(POSITIVE, default=None)
    skew: float | None = within(SKEW, default=None, is_static=True)

    curve_parameters: ClassVar[tuple[str, ...]] = "deviation", "kappa", "drift"
    lacks: ClassVar[Mapping[type, str]] = {object: _NO_VARIANCE}

    def __post_init__(self) -> None:
        if self.stability is None and self.tempering is not None:
            raise ValueError("tempering is of stable jumps, so it needs a stability")
        if self.stability is not None and self.rho is not None:
            raise ValueError("stable noise cannot be correlated with a Brownian motion: omit rho")
        if self.tempering is None:
            _require_skew(self, -1, "upward jumps make futures infinite without tempering")
        else:
            _require_skew(self, 1, "tempering is offered for upward jumps alone")

    def rules(self) -> Rules:
        if self.tempering is not None:
            yield Rule(
                "tempering - sigma, for finite futures,", self.tempering - self.sigma, POSITIVE
            )

    def dynamics(self) -> "_TwoFactors":
        return _TwoFactors(self)


@record
class SchwartzThreeFactor:
    """`dS/S = (r - q) dt + sigma dW`, with a random convenience yield `q` and short rate `r`:

    `dq = yield_kappa (yield_theta - q) dt + yield_sigma dL` from `q0`, and
    `dr = rate_kappa (rate_theta - r) dt + rate_sigma dZ` from `r0`. `rho` correlates `W` with `Z`.
    Only a Brownian `L` can have correlations, `yield_rho` with `W` and `yield_rate_rho` with `Z`.
    A stable `L` jumps only up, or futures would be infinite; `skew` can only confirm that.
    """

    sigma: Real = within(NON_NEGATIVE)
    q0: Real = within(FINITE)
    yield_kappa: Real = within(POSITIVE)
    yield_theta: Real = within(FINITE)
    yield_sigma: Real = within(NON_NEGATIVE)
    r0: Real = within(FINITE)
    rate_kappa: Real = within(POSITIVE)
    rate_theta: Real = within(FINITE)
    rate_sigma: Real = within(NON_NEGATIVE)
    rho: Real = within(CORRELATION, default=0.0)
    yield_rho: Real = within(CORRELATION, default=None)
    yield_rate_rho: Real = within(CORRELATION, default=None)
    stability: Real = within(STABILITY, default=None)
    skew: float | None = within(SKEW, default=None, is_static=True)

    curve_parameters: ClassVar[tuple[str, ...]] = "q0", "yield_kappa", "yield_theta"
    lacks: ClassVar[Mapping[type, str]] = {object: _NO_VARIANCE}
    has_random_rate: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.stability is not None and not (self.yield_rho is self.yield_rate_rho is None):
            raise ValueError(
                "stable noise cannot be correlated with a Brownian motion: "
                "leave out yield_rho and yield_rate_rho"
            )
        _require_skew(self, 1, "downward jumps in the yield make futures infinite")

    def rules(self) -> Rules:
        x, (y, z) = self.rho, _yield_correlations(self)
        determinant = 1 - x**2 - y**2 - z**2 + 2 * x * y * z
        yield Rule("the determinant of the correlations", determinant + 1e-12, NON_NEGATIVE)

    def dynamics(self) -> "_ThreeFactors":
        return _ThreeFactors(self)


def _require_skew(model: Any, only: int, reason: str) -> None:
    if model.skew is None or model.stability is None or model.skew == only:
        return
    if (stability := concrete(model.stability)) is None or np.any(stability < 2):
        raise ValueError(f"skew must be {only}, got {model.skew:g}: {reason}")


def _yield_correlations(model: SchwartzThreeFactor) -> tuple[Real, Real]:
    return _or_zero(model.yield_rho), _or_zero(model.yield_rate_rho)


def _or_zero(value: Real) -> Real:
    return 0.0 if value is None else value


def _growth(u: Array, stability: Real) -> Array:
    """Return a year's growth in `E exp(u L)`, with any jumps pointing down."""
    return u * u / 2 if stability is None else cumulant(u, stability)


class _TwoFactors(NamedTuple):
    model: SchwartzSmith

    def forward(self, spot: Array, time: Array) -> Array:
        m = self.model
        span, index = decay_integral(m.kappa, time), Driver(m.stability).index
        if m.tempering is None:
            noise = _growth(m.sigma, m.stability) * decay_integral(index * m.kappa, time)
        else:
            noise = integrate(lambda s, _: self._tempered(m.sigma * jnp.exp(-m.kappa * s)), time)
        shared = _or_zero(m.rho) * m.sigma * m.level_sigma
        short = (shared - m.risk_premium - m.kappa * m.deviation) * span + noise
        return spot * jnp.exp(short + (m.drift + m.level_sigma**2 / 2) * time)

    def scheme(self, cells: int, spot: Array) -> "_Scheme":
        m = self.model
        if m.tempering is not None:
            raise Unsupported("tempered stable noise cannot be simulated; its futures are exact")
        driver, rho = Driver(m.stability, -1.0), _or_zero(m.rho)

        def advance(state: Any, length: Array, keys: Array) -> Any:
            (log_spot, deviation), span = state, decay_integral(m.kappa, length)
            clock = decay_integral(driver.index * m.kappa, length)
            shock = driver.increment(keys[0], deviation.shape, clock)
            change = m.sigma * shock - (m.kappa * deviation + m.risk_premium) * span
            beta = rho * span / jnp.where(clock > 0, clock, 1.0)
            own = root_or_zero(length - beta * rho * span) * draw(keys[1], shock.shape).normal
            level = m.drift * length + m.level_sigma * (beta * shock + own)
            return log_spot + change + level, deviation + change

        variance = m.sigma**2 + m.level_sigma**2 + 2 * rho * m.sigma * m.level_sigma
        variance = variance if m.stability is None else math.nan
        return _Scheme((jnp.log(spot), m.deviation), advance, variance)

    def _tempered(self, u: Array) -> Array:
        index, rate = self.model.stability, self.model.tempering
        excess = jnp.expm1(index * jnp.log1p(-u / rate)) + index * u / rate
        return cumulant(rate, index) * excess


class _ThreeFactors(NamedTuple):
    model: SchwartzThreeFactor

    def forward(self, spot: Array, time: Array) -> Array:
        m, (with_price, with_rate) = self.model, _yield_correlations(self.model)

        def growth(s: Array, _: Array) -> Array:
            rate = m.rate_sigma * decay_integral(m.rate_kappa, s)
            payout = m.yield_sigma * decay_integral(m.yield_kappa, s)
            shared = m.sigma * (m.rho * rate - with_price * payout) - with_rate * rate * payout
            return shared + rate**2 / 2 + _growth(payout, m.stability)

        earned = _mean_integral(m.r0, m.rate_kappa, m.rate_theta, time)
        paid = _mean_integral(m.q0, m.yield_kappa, m.yield_theta, time)
        return spot * jnp.exp(earned - paid + integrate(growth, time))

    def scheme(self, cells: int, spot: Array) -> "_Scheme":
        m, (with_price, with_rate) = self.model, _yield_correlations(self.model)
        apart = root_or_zero(1 - m.rho**2)
        second = (with_rate - m.rho * with_price) / jnp.where(apart > 0, apart, jnp.inf)
        own = root_or_zero(1 - with_price**2 - second**2)

        def advance(state: Any, length: Array, keys: Array) -> Any:
            log_spot, rate, payout = state
            w, other = (Driver().increment(key, rate.shape, length) for key in keys[:2])
            jump = Driver(m.stability).increment(keys[2], rate.shape, length)
            in_rate = m.rate_sigma * (m.rho * w + apart * other)
            in_yield = m.yield_sigma * (with_price * w + second * other + own * jump)
            rate, earned = _reverted(rate, m.rate_kappa, m.rate_theta, length, in_rate)
            payout, paid = _reverted(payout, m.yield_kappa, m.yield_theta, length, in_yield)
            return log_spot + earned - paid + m.sigma * (w - m.sigma * length / 2), rate, payout

        return _Scheme((jnp.log(spot), m.r0, m.q0), advance, m.sigma**2)


def _mean_integral(start: Real, kappa: Real, theta: Real, time: Array) -> Array:
    return theta * time + (start - theta) * decay_integral(kappa, time)


def _reverted(start: Array, kappa: Real, theta: Real, length: Array, noise: Array) -> Any:
    """Return a factor after a step and its integral, with the noise spread evenly over the step."""
    x = kappa * length
    value = theta + (start - theta) * jnp.exp(-x) + noise * decay_integral(x, 1.0)
    added = noise * length * double_decay_integral(x, 1.0)
    return value, _mean_integral(start, kappa, theta, length) + added


@dataclass(frozen=True)
class _Scheme(Markov):
    """Steps factors, of which the first is the log price."""

    start: tuple[Real, ...]
    advance: Any
    variance: Real

    def path_start(self, shape: tuple[int, int], key: Array) -> Any:
        return tuple(jnp.full(shape, x, float) for x in self.start), jnp.zeros(shape)

    def path_step(self, state: Any, step: Span, key: Array) -> Any:
        return self.advance(state[0], step.length, jax.random.split(key, 3)), state[1] + step.length

    def path_point(self, state: Any, key: Array) -> Any:
        (log_spot, *_), time = state
        return state, (log_spot, jnp.full_like(time, self.variance), self.variance * time)

    def spot(self, log_spot: Array, forward: Array) -> Array:
        return jnp.exp(log_spot)
