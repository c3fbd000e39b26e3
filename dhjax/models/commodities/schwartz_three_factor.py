"""The three-factor futures curve of Schwartz (1997), with stable noise in the yield.

With no `stability` it is the classical model. At 2, `L` is `sqrt(2)` times a Brownian motion.
"""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from dhjax.models.base import Model
from dhjax.models.commodities.log_price import NO_VARIANCE, moment_growth, or_zero, require_skew
from dhjax.models.dynamics import Dynamics
from dhjax.models.factor import Driver
from dhjax.models.schemes import AssetScheme, from_log
from dhjax.numerics import threefry
from dhjax.numerics.elementary import decay_integral, double_decay_integral, root_or_zero
from dhjax.numerics.quadrature import integrate
from dhjax.numerics.ranges import CORRELATION, FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import Rule, Rules, within
from dhjax.numerics.stable import SKEW, STABILITY
from dhjax.numerics.types import Real


class SchwartzThreeFactor(Model):
    """A commodity with a random convenience yield `q` and a random short rate `r`.

        dS/S = (r - q) dt + sigma dW
        dq = yield_kappa (yield_theta - q) dt + yield_sigma dL
        dr = rate_kappa (rate_theta - r) dt + rate_sigma dZ

    With no `stability`, `L` is a Brownian motion and the model is that of Schwartz (1997). A stable
    `L` jumps only up, or futures would be infinite. Rates and yields are annual decimals.

    Args:
        sigma: The price's annual vol.
        q0: Today's convenience yield.
        yield_kappa: The speed at which the yield reverts, a year.
        yield_theta: The long-run yield.
        yield_sigma: The size of the yield's noise over a year.
        r0: Today's short rate.
        rate_kappa: The speed at which the rate reverts, a year.
        rate_theta: The long-run rate.
        rate_sigma: The size of the rate's noise over a year.
        rho: The correlation of `W` with `Z`.
        yield_rho: The correlation of `L` with `W`, which needs a Brownian `L`.
        yield_rate_rho: The correlation of `L` with `Z`, likewise.
        stability: The index of a stable `L`. At 2, `L` is `sqrt(2)` times a Brownian motion.
        skew: It can only confirm the side of the jumps: 1.

    Examples:
        With a steady rate and yield, the future is `100 * exp(0.05 - 0.02)`.

        >>> model = dh.SchwartzThreeFactor(
        ...     sigma=0.3, q0=0.02, yield_kappa=1, yield_theta=0.02, yield_sigma=0,
        ...     r0=0.05, rate_kappa=1, rate_theta=0.05, rate_sigma=0,
        ... )
        >>> round(float(dh.futures_price(model, dh.Market(spot=100), 1.0)), 4)
        103.0455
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
    yield_rho: Real | None = within(CORRELATION, default=None)
    yield_rate_rho: Real | None = within(CORRELATION, default=None)
    stability: Real | None = within(STABILITY, default=None)
    skew: float | None = within(SKEW, default=None, is_static=True)

    curve_parameters = "q0", "yield_kappa", "yield_theta"
    lacks: ClassVar = {object: NO_VARIANCE}
    has_random_rate = True

    def __post_init__(self) -> None:
        if self.stability is not None and not (self.yield_rho is self.yield_rate_rho is None):
            raise ValueError(
                "stable noise cannot be correlated with a Brownian motion: "
                "leave out yield_rho and yield_rate_rho"
            )
        require_skew(
            self.skew, self.stability, 1, "downward jumps in the yield make futures infinite"
        )

    def rules(self) -> Rules:
        x, (y, z) = self.rho, _yield_correlations(self)
        determinant = 1 - x**2 - y**2 - z**2 + 2 * x * y * z
        yield Rule("the determinant of the correlations", determinant + 1e-12, NON_NEGATIVE)

    def dynamics(self) -> "_ThreeFactors":
        return _ThreeFactors(self)


def _yield_correlations(model: SchwartzThreeFactor) -> tuple[Real, Real]:
    return or_zero(model.yield_rho), or_zero(model.yield_rate_rho)


class _ThreeFactors(Dynamics):
    model: SchwartzThreeFactor

    def forward(self, spot: Array, time: Array) -> Array:
        m, (with_price, with_rate) = self.model, _yield_correlations(self.model)

        def growth(s: Array, _: Array) -> Array:
            rate = m.rate_sigma * decay_integral(m.rate_kappa, s)
            payout = m.yield_sigma * decay_integral(m.yield_kappa, s)
            shared = m.sigma * (m.rho * rate - with_price * payout) - with_rate * rate * payout
            return shared + rate**2 / 2 + moment_growth(payout, m.stability)

        earned = _mean_integral(m.r0, m.rate_kappa, m.rate_theta, time)
        paid = _mean_integral(m.q0, m.yield_kappa, m.yield_theta, time)
        return spot * jnp.exp(earned - paid + integrate(growth, time))

    def scheme(self, cells: int, spot: Array) -> AssetScheme:
        m, (with_price, with_rate) = self.model, _yield_correlations(self.model)
        apart = root_or_zero(1 - m.rho**2)
        second = (with_rate - m.rho * with_price) / jnp.where(apart > 0, apart, jnp.inf)
        own = root_or_zero(1 - with_price**2 - second**2)

        def advance(state: tuple[Array, ...], length: Array, key: Array) -> tuple[Real, ...]:
            keys = threefry.split(key, 3)
            log_spot, rate, payout = state
            w, other = (Driver().increment(each, rate.shape, length) for each in keys[:2])
            jump = Driver(m.stability).increment(keys[2], rate.shape, length)
            in_rate = m.rate_sigma * (m.rho * w + apart * other)
            in_yield = m.yield_sigma * (with_price * w + second * other + own * jump)
            rate, earned = _reverted(rate, m.rate_kappa, m.rate_theta, length, in_rate)
            payout, paid = _reverted(payout, m.yield_kappa, m.yield_theta, length, in_yield)
            return log_spot + earned - paid + m.sigma * (w - m.sigma * length / 2), rate, payout

        return AssetScheme((jnp.log(spot), m.r0, m.q0), advance, m.sigma**2, price=from_log)


def _mean_integral(start: Real, kappa: Real, theta: Real, time: Array) -> Real:
    return theta * time + (start - theta) * decay_integral(kappa, time)


def _reverted(
    start: Array, kappa: Real, theta: Real, length: Array, noise: Real
) -> tuple[Array, Array]:
    """Return a factor after a step and its integral, with the noise spread evenly over the step."""
    x = kappa * length
    value = theta + (start - theta) * jnp.exp(-x) + noise * decay_integral(x, 1.0)
    added = noise * length * double_decay_integral(x, 1.0)
    return value, _mean_integral(start, kappa, theta, length) + added
