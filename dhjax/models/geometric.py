"""Geometric Brownian motion."""

from dataclasses import replace
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from dhjax.models.dynamics import Affine, Coefficients, Dynamics, FarMoment, ReturnScales
from dhjax.models.factor import Factor, OneFactor
from dhjax.models.linear import Linear
from dhjax.models.schemes import AssetScheme, from_ratio, lognormal_steps
from dhjax.numerics.complex import Complex, modulus
from dhjax.numerics.elementary import EPSILON, root_or_zero
from dhjax.numerics.ranges import NON_NEGATIVE
from dhjax.numerics.records import within
from dhjax.numerics.types import Real


class GeometricBrownian(OneFactor):
    """The model of Black and Scholes: a price with a constant vol.

        dS/S = (r - q) dt + sigma dW

    Args:
        sigma: The annual vol, as a decimal.

    Examples:
        >>> round(float(dh.variance_strike(dh.GeometricBrownian(sigma=0.2), 1.0)), 9)
        0.04
    """

    sigma: Real = within(NON_NEGATIVE)

    draws_path_by_path = True
    is_carried = True
    lacks: ClassVar = {object: "its variance is not random"}

    def dynamics(self) -> "_Lognormal":
        return _Lognormal(self.sigma, self.sigma**2)

    def factor(self, spot: Real) -> Factor:
        return Factor(Linear(spot, 0.0, 0.0, self.sigma))


class _Lognormal(Dynamics):
    """The variance `v0` stays where it is put. Only paths take its root, `sigma`."""

    sigma: Real
    v0: Real

    def mean_variance(self, time: Array) -> Array:
        return jnp.ones_like(time) * self.v0

    def mean_integrated_variance(self, time: Array) -> Array:
        return time * self.v0

    def restarted(self, time: Real, variance: Real) -> Self:
        return replace(self, sigma=root_or_zero(variance), v0=variance)

    def return_moments(self, start: Array, length: Array) -> tuple[Array, Array]:
        return length * (-0.5 * self.v0), length * self.v0

    def variance_beta(self) -> Array:
        return jnp.zeros(())

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        exponent = time * (-0.5 * self.v0) * (v * v + 0.25)
        return Complex(exponent, jnp.zeros_like(exponent)), jnp.zeros(())

    def log_moment(self, z: Complex, time: Array) -> Complex:
        return (z * z - z) * (0.5 * self.v0 * time)

    def moment_strip(self, time: Array) -> tuple[Real, Real]:
        return -jnp.inf, jnp.inf

    def far_log_moment(self, z: Complex, time: Array) -> FarMoment:
        value = z * (z - 1) * (0.5 * self.v0 * time)
        return FarMoment(value, 4 * EPSILON * modulus(value), value.real)

    def return_from(self, start: Array) -> Self:
        return self

    def affine_step(
        self, z: Complex, loading: Complex, start: Array, length: Array, is_near_real: bool
    ) -> Affine:
        return Affine(self.log_moment(z, length), loading, jnp.zeros(()))

    def scales(self, time: Array) -> ReturnScales:
        return ReturnScales(time * self.v0, jnp.zeros_like(time), jnp.ones_like(time))

    def coefficients(self) -> Coefficients:
        return Coefficients(0.0, 0.0, 0.0, lambda start, _: jnp.zeros_like(start), is_random=False)

    def scheme(self, cells: int, spot: Array) -> AssetScheme:
        advance = lognormal_steps(Linear(1.0, 0.0, 0.0, self.sigma))
        return AssetScheme(1.0, advance, self.v0, price=from_ratio)
