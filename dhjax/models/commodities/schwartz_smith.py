"""The futures curve of Schwartz and Smith (2000), with stable noise in the short term.

With no `stability` it is the classical model. At 2, `L` is `sqrt(2)` times a Brownian motion.
"""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from dhjax.core.errors import Unsupported
from dhjax.models.base import Model
from dhjax.models.commodities.log_price import NO_VARIANCE, moment_growth, or_zero, require_skew
from dhjax.models.dynamics import Dynamics
from dhjax.models.factor import Driver
from dhjax.models.schemes import AssetScheme, from_log
from dhjax.numerics import threefry
from dhjax.numerics.elementary import decay_integral, root_or_zero
from dhjax.numerics.noise import draw
from dhjax.numerics.quadrature import integrate
from dhjax.numerics.ranges import CORRELATION, FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import Rule, Rules, within
from dhjax.numerics.stable import SKEW, STABILITY, cumulant
from dhjax.numerics.types import Real

# The side on which the noise may jump, and why.
_UNTEMPERED = -1, "upward jumps make futures infinite without tempering"
_TEMPERED = 1, "tempering is offered for upward jumps alone"


class SchwartzSmith(Model):
    """A commodity whose log price is a short-term deviation plus a long-term level.

        d deviation = -(kappa deviation + risk_premium) dt + sigma dL
        d level = drift dt + level_sigma dW

    Both are risk-neutral, and the market's spot gives their sum. With no `stability`, `L` is a
    Brownian motion and the model is that of Schwartz and Smith (2000). A stable `L` jumps only
    down, or futures would be infinite, unless it is tempered.

    Args:
        deviation: Today's log price less its long-term level.
        kappa: The speed at which the deviation fades, a year.
        sigma: The deviation's annual vol, or its scale under stable noise.
        drift: The level's risk-neutral growth, a year.
        level_sigma: The level's annual vol.
        risk_premium: What pricing takes off the deviation's drift, a year.
        rho: The correlation of `L` with `W`, which needs a Brownian `L`.
        stability: The index of a stable `L`. At 2, `L` is `sqrt(2)` times a Brownian motion.
        tempering: With it `L` jumps only up, and jumps of size `x` are rarer by
            `exp(-tempering x)`. It must exceed `sigma`. Such a model cannot be simulated.
        skew: It can only confirm the side of the jumps: -1, or with `tempering` 1.

    Examples:
        With no noise and no deviation, futures grow at the drift: `100 * exp(0.05)`.

        >>> model = dh.SchwartzSmith(deviation=0, kappa=1, sigma=0, drift=0.05, level_sigma=0)
        >>> round(float(dh.futures_price(model, dh.Market(spot=100), 1.0)), 4)
        105.1271
    """

    deviation: Real = within(FINITE)
    kappa: Real = within(POSITIVE)
    sigma: Real = within(NON_NEGATIVE)
    drift: Real = within(FINITE)
    level_sigma: Real = within(NON_NEGATIVE)
    risk_premium: Real = within(FINITE, default=0.0)
    rho: Real | None = within(CORRELATION, default=None)
    stability: Real | None = within(STABILITY, default=None)
    tempering: Real | None = within(POSITIVE, default=None)
    skew: float | None = within(SKEW, default=None, is_static=True)

    curve_parameters = "deviation", "kappa", "drift"
    lacks: ClassVar = {object: NO_VARIANCE}

    def __post_init__(self) -> None:
        if self.stability is None and self.tempering is not None:
            raise ValueError("tempering is of stable jumps, so it needs a stability")
        if self.stability is not None and self.rho is not None:
            raise ValueError("stable noise cannot be correlated with a Brownian motion: omit rho")
        only, reason = _UNTEMPERED if self.tempering is None else _TEMPERED
        require_skew(self.skew, self.stability, only, reason)

    def rules(self) -> Rules:
        if self.tempering is not None:
            margin = self.tempering - self.sigma
            yield Rule("tempering - sigma, for finite futures,", margin, POSITIVE)

    def dynamics(self) -> "_TwoFactors":
        return _TwoFactors(self)


class _TwoFactors(Dynamics):
    model: SchwartzSmith

    def forward(self, spot: Array, time: Array) -> Array:
        m = self.model
        span, index = decay_integral(m.kappa, time), Driver(m.stability).alpha
        if (rate := m.tempering) is None:
            noise = moment_growth(m.sigma, m.stability) * decay_integral(index * m.kappa, time)
        else:
            noise = integrate(
                lambda s, _: _tempered(m.sigma * jnp.exp(-m.kappa * s), index, rate), time
            )
        shared = or_zero(m.rho) * m.sigma * m.level_sigma
        short = (shared - m.risk_premium - m.kappa * m.deviation) * span + noise
        return spot * jnp.exp(short + (m.drift + m.level_sigma**2 / 2) * time)

    def scheme(self, cells: int, spot: Array) -> AssetScheme:
        m = self.model
        if m.tempering is not None:
            raise Unsupported("tempered stable noise cannot be simulated; its futures are exact")
        driver, rho = Driver(m.stability, -1.0), or_zero(m.rho)

        def advance(state: tuple[Array, Array], length: Array, key: Array) -> tuple[Real, Real]:
            keys = threefry.split(key, 3)
            (log_spot, deviation), span = state, decay_integral(m.kappa, length)
            clock = decay_integral(driver.alpha * m.kappa, length)
            shock = driver.increment(keys[0], deviation.shape, clock)
            change = m.sigma * shock - (m.kappa * deviation + m.risk_premium) * span
            beta = rho * span / jnp.where(clock > 0, clock, 1.0)
            own = root_or_zero(length - beta * rho * span) * draw(keys[1], shock.shape).normal
            level = m.drift * length + m.level_sigma * (beta * shock + own)
            return log_spot + change + level, deviation + change

        variance = m.sigma**2 + m.level_sigma**2 + 2 * rho * m.sigma * m.level_sigma
        variance = variance if m.stability is None else math.nan
        return AssetScheme((jnp.log(spot), m.deviation), advance, variance, price=from_log)


def _tempered(u: Real, index: Real, rate: Real) -> Array:
    excess = jnp.expm1(index * jnp.log1p(-u / rate)) + index * u / rate
    return cumulant(rate, index) * excess
