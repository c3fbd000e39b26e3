"""The variance of Heston and of delayed Heston, whose transforms have a closed form."""

import dataclasses
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from dhjax.models.heston import riccati
from dhjax.models.heston.square_root import SquareRoot, return_equation
from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex, Number
from dhjax.numerics.elementary import decay_integral
from dhjax.numerics.quadrature import integrate
from dhjax.numerics.types import Real


class AffineVariance(SquareRoot):
    """The inflow is `a(t) = kappa theta + excess (kappa - decay) exp(-decay t)`.

    It keeps a process that starts at `theta + excess` on the mean `theta + excess exp(-decay t)`.
    Heston has neither `excess` nor `decay`.
    """

    theta: Real
    excess: Real | None = None
    decay: Real | None = None

    def restarted(self, time: Array, variance: Array) -> Self:
        excess = None if self.excess is None else self.excess * jnp.exp(-self.decay * time)
        return dataclasses.replace(self, v0=variance, excess=excess)

    def mean_variance(self, time: Array) -> Array:
        return self.theta + sum(size * jnp.exp(-rate * time) for size, rate in self._transients())

    def mean_integrated_variance(self, time: Array) -> Array:
        transients = sum(size * decay_integral(rate, time) for size, rate in self._transients())
        return self.theta * time + transients

    def variance_of_integrated_variance(self, time: Array) -> Array:
        # The closed form divides by kappa - decay and cancels at short times; this does neither.
        return self.sigma**2 * integrate(
            lambda s, left: self.mean_variance(s) * decay_integral(self.kappa, left) ** 2, time
        )

    def noise_in_return(self, time: Array) -> Array:
        def noise(s: Array, left: Array) -> Array:
            reach = self.sigma * decay_integral(self.kappa, left)
            return self.mean_variance(s) * reach * (0.25 * reach - self.rho)

        return integrate(noise, time)

    def log_laplace(self, z: Number, time: Array) -> Number:
        equation = riccati.Equation(self.kappa, 2 * z, self.sigma * self.sigma, *self._terms(time))
        return riccati.exponent(equation, jnp.asarray(True))[0]

    def log_laplace_of_variance(self, z: Number, time: Array) -> Number:
        def loading(s: Array) -> Number:
            damping = 1 + z * (0.5 * self.sigma**2 * decay_integral(self.kappa, s))
            return z * cx.reciprocal(damping) * jnp.exp(-self.kappa * s)

        span = decay_integral(self.kappa, time)
        summed = z * cx.log1p_ratio(z * (0.5 * self.sigma**2 * span)) * span
        if self.excess is None:
            return -(self.v0 * loading(time) + self.kappa * self.theta * summed)
        # With the inflow's last value taken out, the rest vanishes where the loading is steep.
        size = self.excess * (self.kappa - self.decay)
        earlier = integrate(
            lambda s, left: (
                loading(s) * (-jnp.exp(-self.decay * left) * jnp.expm1(-self.decay * s))
            ),
            time,
        )
        last = self.kappa * self.theta + size * jnp.exp(-self.decay * time)
        return -(self.v0 * loading(time) + summed * last + size * earlier)

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        value, error = riccati.exponent(return_equation(self, v, *self._terms(time)), precise)
        if self.excess is None:
            return value, error
        # Derivatives need the delay term to be right even where its coefficient vanishes.
        return value, (jnp.abs(self.excess) + 0.1 * self.v0) * self.kappa * error

    def log_moment(self, z: Complex, time: Array) -> Complex:
        terms = self.kappa - z * (self.rho * self.sigma), z - z * z, self.sigma * self.sigma
        return riccati.exponent(riccati.Equation(*terms, *self._terms(time)), jnp.asarray(True))[0]

    def largest_level(self, time: Array) -> Real:
        return self.theta

    def lowest_inflow(self) -> Real:
        if self.excess is None:
            return self.kappa * self.theta
        return self.kappa * self.theta + jnp.minimum(self.excess * (self.kappa - self.decay), 0.0)

    def spread_of_variance(self, time: Array) -> Real:
        return sum(
            size * jnp.exp(-rate * time) * decay_integral(2 * self.kappa - rate, time)
            for size, rate in [(self.theta, 0.0), *self._transients()]
        )

    def _transients(self) -> list[tuple[Real, Real]]:
        gap = self.v0 - self.theta
        if self.excess is None:
            return [(gap, self.kappa)]
        return [(gap - self.excess, self.kappa), (self.excess, self.decay)]

    def _terms(self, time: Array) -> tuple[Any, ...]:
        """Return the fields of a `riccati.Equation` that follow its `noise`."""
        plain = time, self.v0, self.kappa * self.theta
        if self.excess is None:
            return plain
        return *plain, self.excess * (self.kappa - self.decay), self.decay
