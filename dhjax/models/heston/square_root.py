"""What follows from the moments and transforms of a square-root variance, whatever its inflow."""

from abc import abstractmethod
from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from dhjax.models.dynamics import (
    Affine,
    Coefficients,
    Dynamics,
    Point,
    ReturnLaw,
    ReturnScales,
    Scheme,
)
from dhjax.models.heston import andersen, riccati
from dhjax.models.heston.andersen import VarianceState, VarianceStep
from dhjax.numerics.complex import Complex
from dhjax.numerics.elementary import decay_integral, floored
from dhjax.numerics.noise import draw
from dhjax.numerics.types import Real


class SquareRoot(Dynamics, Scheme):
    """`dV = (a(t) - kappa V) dt + sigma sqrt(V) dW`, started at `v0`."""

    v0: Real
    kappa: Real
    sigma: Real
    rho: Real

    @abstractmethod
    def variance_of_variance(self, time: Array) -> Array:
        """Return the variance of `V` at `time`, over `sigma^2`."""

    @abstractmethod
    def noise_in_return(self, time: Array) -> Array:
        """Return what the variance's own noise adds to the variance of the log return."""

    @abstractmethod
    def largest_level(self, time: Array) -> Real:
        """Return the size of the terms that cancel in the transform's exponent, as a variance."""

    @abstractmethod
    def lowest_inflow(self) -> Real: ...

    @abstractmethod
    def solved(
        self, b: Complex, q: Complex, time: Array, by_quadrature: bool
    ) -> tuple[Complex, Array]:
        """Return the exponent of a `riccati.Riccati` with this `b` and `q`, and its error."""

    def log_laplace(self, z: Array, time: Array) -> Array:
        return self.complex_log_laplace(z, time)

    def variance_moment_limit(self, time: Array) -> Real:
        return 2 / (self.sigma * self.sigma * decay_integral(self.kappa, time))

    def variance_beta(self) -> Real:
        return self.rho * self.sigma

    def feller_ratio(self) -> Real:
        return jnp.where(self.sigma > 0, 2 * self.lowest_inflow() / self.sigma**2, jnp.inf)

    def return_moments(self, start: Array, length: Array) -> tuple[Array, Array]:
        # The return is M - I / 2, for a martingale M whose variance is the mean of the integral I.
        later = self.restarted(start, self.mean_variance(start))
        mean, span = later.mean_integrated_variance(length), decay_integral(self.kappa, length)
        inherited = (0.5 * self.sigma * span) ** 2 * self.variance_of_variance(start)
        return -0.5 * mean, mean + later.noise_in_return(length) + inherited

    def return_from(self, start: Array) -> "_LaterReturn":
        return _LaterReturn(self, start)

    def affine_step(
        self, z: Complex, loading: Complex, start: Array, length: Array, is_near_real: bool
    ) -> Affine:
        # `D` less its first value, `loading`, solves a like equation from zero.
        noise, b = self.sigma * self.sigma, self.kappa - z * (self.rho * self.sigma)
        b, q = b - loading * noise, z - z * z + loading * (b * 2.0 - loading * noise)
        empty = self.restarted(start, jnp.zeros(()))
        rest, error = empty.solved(b, q, length, by_quadrature=is_near_real)
        inflow = empty.mean_variance(length) + self.kappa * empty.mean_integrated_variance(length)
        return Affine(
            rest + loading * inflow, loading + riccati.loading(b, q, noise, length), error
        )

    def scales(self, time: Array) -> ReturnScales:
        variance = self.mean_integrated_variance(time)
        # At high frequency the exponent falls in proportion to v0 plus the integrated inflow.
        inflow = self.mean_variance(time) + self.kappa * variance
        tail_length = jnp.divide(self.sigma, inflow * jnp.sqrt(jnp.maximum(1 - self.rho**2, 1e-3)))
        return ReturnScales(variance, tail_length, 1 + self.largest_level(time) * time / variance)

    def coefficients(self) -> Coefficients:
        def mean_inflow(start: Array, length: Array) -> Array:
            filled = self.restarted(start, jnp.zeros(())).mean_variance(length)
            return floored(filled / decay_integral(self.kappa, length))

        return Coefficients(self.kappa, self.sigma, self.rho, mean_inflow)

    def scheme(self, cells: int, spot: Array) -> Scheme:
        return self

    def path_start(self, shape: tuple[int, int], key: Array) -> VarianceState:
        return VarianceState(jnp.full(shape, self.v0, float), *jnp.zeros((3, *shape)))

    def path_steps(self, start: Array, length: Array) -> VarianceStep:
        span, fading = decay_integral(self.kappa, length), jnp.exp(-self.kappa * length)
        empty = self.restarted(start, jnp.zeros(()))
        # The weight of either end in the integral of an Ornstein-Uhlenbeck bridge.
        bridge = span / (1 + fading)

        def line(constant: Real, slope: Array) -> andersen.Line:
            return andersen.Line(floored(constant), slope)

        return VarianceStep(
            mean=line(empty.mean_variance(length), fading),
            variance=line(empty.variance_of_variance(length), fading * span),
            integral=line(empty.mean_integrated_variance(length), span),
            bridge=bridge,
            loading=self.rho * (1 + (self.kappa - 0.5 * self.rho * self.sigma) * bridge),
            sigma=jnp.full_like(length, self.sigma),
        )

    def path_step(self, state: VarianceState, step: VarianceStep, key: Array) -> VarianceState:
        return andersen.advance(state, step, draw(key, state.variance.shape))

    def path_point(self, state: VarianceState, key: Array) -> tuple[VarianceState, Point]:
        state = andersen.add_price_noise(state, self.rho, key)
        return state, (state.log_return, state.variance, state.integrated)

    def independent_variance(self, state: VarianceState) -> Array:
        return state.integrated * (1 - self.rho * self.rho)


def return_equation(process: SquareRoot, v: Array, *terms: Real) -> riccati.Riccati:
    """Return the equation of the log return's transform at `1/2 + iv`. `terms` follow `noise`."""
    skew = process.rho * process.sigma
    b = Complex(jnp.full_like(v, process.kappa - 0.5 * skew), v * -skew)
    return riccati.Riccati(b, v * v + 0.25, process.sigma * process.sigma, *terms)


class _LaterReturn(Dynamics):
    """The return from `start` on. Its exponent is affine in the variance at `start`."""

    process: SquareRoot
    start: Array
    empty: ReturnLaw | None = None  # `_empty`, if `at_maturities` has worked it out

    def at_maturities(self, time: Array) -> Self:
        if not self.process.offers(Dynamics.at_maturities):
            return self
        now, empty = self.process.at_maturities(self.start), self._empty().at_maturities(time)
        return replace(self, process=now, empty=empty)  # type: ignore[arg-type]

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        loading = riccati.exponent(return_equation(self.process, v, time, 1.0, 0.0), precise)[0]
        rest, error = self._empty().log_characteristic(v, time, precise)
        return rest + self.process.log_laplace_of_variance(-loading, self.start), error

    def scales(self, time: Array) -> ReturnScales:
        mean = self.process.mean_variance(self.start)
        return self.process.restarted(self.start, mean).scales(time)

    def _empty(self) -> ReturnLaw:
        return self.empty or self.process.restarted(self.start, jnp.zeros(()))
