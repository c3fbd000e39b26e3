"""A square-root variance that stable noise drives: the Levy-Heston model of Swishchuk (2012)."""

from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from dhjax.models.base import VarianceModel
from dhjax.models.dynamics import Dynamics, ReturnScales
from dhjax.models.factor import Driver, Factor, StableDriven
from dhjax.models.linear import Linear, LinearVariance
from dhjax.models.schemes import VarianceScheme
from dhjax.numerics.complex import Complex
from dhjax.numerics.quadrature import gauss_rule
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import static, within
from dhjax.numerics.stable import STABILITY, cumulant
from dhjax.numerics.types import Real

_NEWTON_STEPS = 5
# After so many e-folds the Riccati equation's solution has reached its limit.
_CONVERGED = 36.0
# The fourth power smooths the equation's fractional power at the start.
_X, _W = gauss_rule(40)
_NODES, _WEIGHTS = _X**4, 4 * _X**3 * _W


class StableHeston(VarianceModel, StableDriven):
    """Heston with stable noise in the variance: the Levy-Heston model of Swishchuk (2012).

        dV = kappa (theta - V) dt + sigma V^p dL

    `L` jumps only up, or the variance would turn negative, and the price's own noise is
    independent. At a `stability` of 2 this is Heston with `sqrt(2) sigma` and no correlation.

    Args:
        v0: Today's instantaneous variance, a year: 0.04 is a vol of 20%.
        kappa: The speed at which a shock to the variance fades, a year.
        theta: The long-run variance, a year.
        sigma: The scale of the variance's noise.
        stability: The index of the stable noise, above 1 and at most 2. Less is heavier-tailed.
        affine: Whether `p` is `1 / stability`, which makes volatility swaps and options exact.
            Otherwise it is 1/2, as published, and they are simulated.

    Examples:
        >>> model = dh.StableHeston(v0=0.06, kappa=2, theta=0.04, sigma=0.3, stability=1.7)
        >>> round(float(dh.volatility_strike(model, 1.0)), 6)
        0.2118
    """

    kappa: Real = within(POSITIVE)
    theta: Real = within(NON_NEGATIVE)
    sigma: Real = within(NON_NEGATIVE)
    stability: Real = within(STABILITY)
    affine: bool = static(default=True)

    lacks: ClassVar = {
        Dynamics.variance_of_integrated_variance: "under stable noise the variance of realised "
        "variance is infinite, so there is no Brockhaus-Long expansion",
        Dynamics.complex_log_laplace: "its transform is known only on the real line",
        **dict.fromkeys((Dynamics.log_laplace, Dynamics.log_characteristic), "it is not affine"),
    }

    def __post_init__(self) -> None:
        if not isinstance(self.affine, bool):
            raise ValueError(f"affine must be True or False, got {self.affine!r}")

    @property
    def has_steady_mean(self) -> bool:
        return False

    def factor(self, spot: Real) -> Factor:
        drift = Linear(self.v0, self.kappa * self.theta, self.kappa, self.sigma)
        return Factor(drift, Driver(self.stability), 1 / self.stability if self.affine else 0.5)

    def dynamics(self) -> Dynamics:
        return (_Affine if self.affine else _StableVariance)(*self.factor(1.0))


class _StableVariance(LinearVariance):
    driver: Driver
    exponent: Real | None

    def scheme(self, cells: int, spot: Array) -> VarianceScheme:
        factor = Factor(self.process, self.driver, self.exponent)
        return VarianceScheme(self.v0, factor.advance_truncated, self.process.decay)


class _Affine(_StableVariance):
    def log_laplace(self, z: Array, time: Array) -> Array:
        start, inflow, decay, scale, *_ = self.process
        index, (z, time) = self.driver.alpha, jnp.broadcast_arrays(z, time)
        last, total = _riccati(z, time, decay, cumulant(scale, index), index)
        return -(start * last + inflow * total)

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        exponent = self.log_laplace(0.5 * v * v + 0.125, time)
        return Complex(exponent, jnp.zeros_like(exponent)), jnp.zeros(())

    def scales(self, time: Array) -> ReturnScales:
        variance = -8 * self.log_laplace(jnp.full_like(time, 0.125), time)
        # At high frequency the exponent falls in proportion to v0 plus the integrated inflow.
        drift, index = self.process, self.driver.alpha
        inflow = jnp.maximum(drift.start + drift.inflow * time, 1e-100)
        tail = jnp.sqrt(2 * cumulant(drift.scale, index) * (20 / inflow) ** index) / 20
        return ReturnScales(variance, tail, jnp.full_like(time, 8.0))


def _riccati(z: Array, time: Array, kappa: Real, noise: Real, index: Real) -> tuple[Array, Array]:
    """Return the solution of `y' = z - kappa y - noise y^index` from 0, and its integral.

    That is stiff, but in `y = limit (1 - exp(-u))` the speed of `u` changes by a factor of `index`
    at most. So the time is an integral in `u`, which Newton's method inverts.
    """

    def nearer_limit(_: int, y: Array) -> Array:
        pull = noise * y ** (index - 1)
        return y * (z / (y * (kappa + pull))) ** ((kappa + pull) / (kappa + index * pull))

    guess = lax.stop_gradient(jnp.minimum(z / kappa, (z / noise) ** (1 / index)))
    limit = lax.fori_loop(0, _NEWTON_STEPS, nearer_limit, guess)
    pull = noise * limit ** (index - 1)

    def slowness(u: Array) -> Array:
        u = jnp.clip(u, 1e-100, _CONVERGED)
        left = jnp.exp(-u)
        filled = jnp.where(u < 1, jnp.log(-jnp.expm1(-u)), jnp.log1p(-jnp.minimum(left, 0.5)))
        return 1 / (kappa - jnp.broadcast_to(pull, u.shape) * jnp.expm1(index * filled) / left)

    def integral(end: Array, weight: Callable[[Array], Array]) -> Array:
        near = jnp.minimum(end, _CONVERGED)
        u = jnp.tensordot(_NODES, near, 0)
        early = near * jnp.tensordot(_WEIGHTS, weight(u) * slowness(u), 1)
        return early + (end - near) / (kappa + index * pull)

    def nearer_time(_: int, u: Array) -> Array:
        return u - (integral(u, jnp.ones_like) - time) / slowness(u)

    u = lax.fori_loop(0, _NEWTON_STEPS - 1, nearer_time, (kappa + pull) * time)
    return -limit * jnp.expm1(-u), limit * integral(u, lambda u: -jnp.expm1(-u))
