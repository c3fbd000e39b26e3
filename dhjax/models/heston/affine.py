"""The variance of Heston and of delayed Heston, whose transforms have a closed form."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.models.dynamics import FarMoment
from dhjax.models.heston import far_moments, riccati
from dhjax.models.heston.square_root import SquareRoot, return_equation
from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex, Z
from dhjax.numerics.elementary import decay_integral
from dhjax.numerics.quadrature import integrate
from dhjax.numerics.types import Real


class AffineVariance(SquareRoot):
    """The inflow is `a(t) = kappa theta + excess (kappa - decay) exp(-decay t)`.

    It keeps a process that starts at `theta + excess` on the mean `theta + excess exp(-decay t)`.
    `fading` holds `excess` and `decay`. Heston has neither.
    """

    theta: Real
    fading: tuple[Real, Real] | None = None

    def restarted(self, time: Real, variance: Real) -> Self:
        fading = self.fading and (self.fading[0] * jnp.exp(-self.fading[1] * time), self.fading[1])
        return dataclasses.replace(self, v0=variance, fading=fading)

    def mean_variance(self, time: Array) -> Array:
        transients = sum(size * jnp.exp(-rate * time) for size, rate in self._transients())
        return jnp.add(self.theta, transients)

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

    def complex_log_laplace(self, z: Z, time: Array) -> Z:
        equation = riccati.Riccati(self.kappa, 2 * z, self.sigma * self.sigma, *self._terms(time))
        return riccati.exponent(equation, jnp.asarray(True))[0]

    def log_laplace_of_variance(self, z: Z, time: Array) -> Z:
        def loading(s: Array) -> Z:
            damping = 1 + z * (0.5 * self.sigma**2 * decay_integral(self.kappa, s))
            return z * cx.reciprocal(damping) * jnp.exp(-self.kappa * s)

        span = decay_integral(self.kappa, time)
        summed = z * cx.log1p_ratio(z * (0.5 * self.sigma**2 * span)) * span
        if self.fading is None:
            return -(self.v0 * loading(time) + self.kappa * self.theta * summed)
        # With the inflow's last value taken out, the rest vanishes where the loading is steep.
        size, decay = self._fading_inflow()
        earlier = integrate(
            lambda s, left: loading(s) * (-jnp.exp(-decay * left) * jnp.expm1(-decay * s)), time
        )
        last = self.kappa * self.theta + size * jnp.exp(-decay * time)
        return -(self.v0 * loading(time) + summed * last + size * earlier)

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        value, error = riccati.exponent(return_equation(self, v, *self._terms(time)), precise)
        if self.fading is None:
            return value, error
        # Derivatives need the delay term to be right even where its coefficient vanishes.
        return value, (jnp.abs(self.fading[0]) + 0.1 * self.v0) * self.kappa * error

    def log_moment(self, z: Complex, time: Array) -> Complex:
        terms = self.kappa - z * (self.rho * self.sigma), z - z * z, self.sigma * self.sigma
        return riccati.exponent(riccati.Riccati(*terms, *self._terms(time)), jnp.asarray(True))[0]

    def moment_strip(self, time: Array) -> tuple[Real, Real]:
        return far_moments.strip(self.kappa, self.sigma, self.rho, time)

    def far_log_moment(self, z: Complex, time: Array) -> FarMoment:
        solution = far_moments.Solution(self.kappa, self.sigma, self.rho, z)
        if self.fading is None:
            return solution.moment(self.v0, self.kappa * self.theta, time)
        # The Lerch sums cross their cut out here, so the fading inflow is integrated by a rule.
        size, decay = self._fading_inflow()
        last = self.kappa * self.theta + size * jnp.exp(-decay * time)
        earlier = solution.of_inflow(
            lambda s, left: jnp.exp(-decay * left) * jnp.expm1(-decay * s) * -size, time
        )
        return jax.tree.map(jnp.add, solution.moment(self.v0, last, time), earlier)

    def solved(
        self, b: Complex, q: Complex, time: Array, by_quadrature: bool
    ) -> tuple[Complex, Array]:
        noise, (size, decay) = self.sigma * self.sigma, self._fading_inflow() or (0.0, 0.0)
        if not by_quadrature:
            equation = riccati.Riccati(b, q, noise, *self._terms(time))
            value, error = riccati.exponent(equation, jnp.asarray(True))
            return value, jnp.abs(size) * error

        # The closed form fails where the variance does not revert in the measure that `b` gives.
        def term(s: Array, left: Array) -> Complex:
            inflow = self.kappa * self.theta + size * jnp.exp(-decay * left)
            return riccati.loading(b, q, noise, s) * inflow

        return riccati.loading(b, q, noise, time) * self.v0 + integrate(term, time), jnp.zeros(())

    def largest_level(self, time: Array) -> Real:
        return self.theta

    def lowest_inflow(self) -> Real:
        if self.fading is None:
            return self.kappa * self.theta
        return self.kappa * self.theta + jnp.minimum(self._fading_inflow()[0], 0.0)

    def variance_of_variance(self, time: Array) -> Array:
        terms = (
            size * jnp.exp(-rate * time) * decay_integral(2 * self.kappa - rate, time)
            for size, rate in [(self.theta, 0.0), *self._transients()]
        )
        return jnp.asarray(sum(terms))

    def _transients(self) -> list[tuple[Real, Real]]:
        gap = self.v0 - self.theta
        if self.fading is None:
            return [(gap, self.kappa)]
        return [(gap - self.fading[0], self.kappa), self.fading]

    def _terms(self, time: Array) -> tuple[Real, ...]:
        """Return the fields of a `riccati.Riccati` that follow its `noise`."""
        return time, self.v0, self.kappa * self.theta, *self._fading_inflow()

    def _fading_inflow(self) -> tuple[Real, ...]:
        """Return the size and the decay of the part of the inflow that fades, if any does."""
        if self.fading is None:
            return ()
        excess, decay = self.fading
        return excess * (self.kappa - decay), decay
