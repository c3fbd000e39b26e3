"""The square-root variance process that the Heston family shares, with its transforms."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from dhjax.models import andersen, riccati
from dhjax.models.capabilities import Spread
from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex
from dhjax.numerics.elementary import decay_integral
from dhjax.numerics.quadrature import integrate
from dhjax.numerics.records import Real

_complex_exponent = cx.gradient_in_reverse(riccati.exponent)


class AffineVariance(NamedTuple):
    """`dV = (a(t) - kappa V) dt + sigma sqrt(V) dW`, started at `v0`.

    The inflow is `a(t) = kappa theta + excess (kappa - decay) exp(-decay t)`. It keeps a process
    that starts at `theta + excess` on the mean `theta + excess exp(-decay t)`. Heston has neither
    `excess` nor `decay`.
    """

    v0: Real
    kappa: Real
    theta: Real
    sigma: Real
    rho: Real
    excess: Real = None
    decay: Real = None

    def restarted(self, time: Array, variance: Array) -> Self:
        """Return the process as seen from `time`, when it stands at `variance`."""
        excess = None if self.excess is None else self.excess * jnp.exp(-self.decay * time)
        return self._replace(v0=variance, excess=excess)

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

    def log_laplace(self, z: Array, time: Array) -> Array:
        return riccati.exponent(self.kappa, 2 * z, *self._coefficients(time, jnp.asarray(True)))[0]

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        skew = self.rho * self.sigma
        b = Complex(jnp.full_like(v, self.kappa - 0.5 * skew), -skew * v)
        value, error = _complex_exponent(b, v * v + 0.25, *self._coefficients(time, precise))
        if self.excess is None:
            return value, error
        # Derivatives need the delay term to be right even where its coefficient vanishes.
        return value, (jnp.abs(self.excess) + 0.1 * self.v0) * self.kappa * error

    def spread(self, time: Array) -> Spread:
        variance = self.mean_integrated_variance(time)
        # At high frequency the exponent falls in proportion to v0 plus the integrated inflow.
        fuel = self.mean_variance(time) + self.kappa * variance
        return Spread(
            variance=variance,
            tail_length=self.sigma / (fuel * jnp.sqrt(jnp.maximum(1 - self.rho**2, 1e-3))),
            cancellation=1 + self.theta * time / variance,
        )

    def path_start(self, shape: tuple[int, int]) -> andersen.State:
        return andersen.State(jnp.full(shape, self.v0, float), *jnp.zeros((3, *shape)))

    def path_steps(self, start: Array, length: Array) -> andersen.Step:
        span, fading = decay_integral(self.kappa, length), jnp.exp(-self.kappa * length)
        empty = self.restarted(start, jnp.zeros(()))
        # The weight of either end in the integral of an Ornstein-Uhlenbeck bridge.
        bridge = span / (1 + fading)

        def line(constant: Array, slope: Array) -> andersen.Line:
            return andersen.Line(jnp.where(constant < 0, 0.0, constant), slope)

        return andersen.Step(
            mean=line(empty.mean_variance(length), fading),
            spread=line(empty._spread_of_variance(length), fading * span),
            integral=line(empty.mean_integrated_variance(length), span),
            bridge=bridge,
            loading=self.rho * (1 + (self.kappa - 0.5 * self.rho * self.sigma) * bridge),
            sigma=jnp.full_like(length, self.sigma),
        )

    def path_step(self, state: andersen.State, step: andersen.Step, key: Array) -> andersen.State:
        return andersen.advance(state, step, key)

    def path_point(self, state: andersen.State, key: Array) -> tuple[andersen.State, Any]:
        state = andersen.settle(state, self.rho, key)
        return state, (state.log_return, state.variance, state.integrated)

    def feller_ratio(self) -> Real:
        """Return `2 a(t) / sigma^2` at its lowest. At 1 or more, the variance stays above zero."""
        inflow = self.kappa * self.theta
        if self.excess is not None:
            inflow = inflow + jnp.minimum(self.excess * (self.kappa - self.decay), 0.0)
        return jnp.where(self.sigma > 0, 2 * inflow / self.sigma**2, jnp.inf)

    def _spread_of_variance(self, time: Array) -> Array:
        """Return the variance of `V` at `time`, over `sigma^2`."""
        return sum(
            size * jnp.exp(-rate * time) * decay_integral(2 * self.kappa - rate, time)
            for size, rate in [(self.theta, 0.0), *self._transients()]
        )

    def _transients(self) -> list[tuple[Real, Real]]:
        gap = self.v0 - self.theta
        if self.excess is None:
            return [(gap, self.kappa)]
        return [(gap - self.excess, self.kappa), (self.excess, self.decay)]

    def _coefficients(self, time: Array, precise: Array) -> tuple[Any, ...]:
        """Return the arguments of `riccati.exponent` that follow `b` and `q`."""
        plain = self.sigma * self.sigma, time, self.v0, self.kappa * self.theta
        if self.excess is None:
            return plain
        size, faded = self.excess * (self.kappa - self.decay), jnp.exp(-self.decay * time)
        return *plain, size, self.decay, faded, decay_integral(self.decay, time), precise
