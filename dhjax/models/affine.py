"""The square-root variance process that the Heston family shares, with its transforms."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from dhjax.models import andersen, riccati
from dhjax.models.capabilities import Spread
from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex, Number
from dhjax.numerics.elementary import decay_integral, floored
from dhjax.numerics.noise import draw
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

    def return_moments(self, start: Array, length: Array) -> tuple[Array, Array]:
        # The return is M - I / 2, for a martingale M whose variance is the mean of the integral I.
        later = self.restarted(start, self.mean_variance(start))
        mean, span = later.mean_integrated_variance(length), decay_integral(self.kappa, length)

        def noise(s: Array, left: Array) -> Array:
            reach = self.sigma * decay_integral(self.kappa, left)
            return later.mean_variance(s) * reach * (0.25 * reach - self.rho)

        inherited = (0.5 * self.sigma * span) ** 2 * self._spread_of_variance(start)
        return -0.5 * mean, mean + integrate(noise, length) + inherited

    def variance_beta(self) -> Array:
        return self.rho * self.sigma

    @property
    def takes_complex_z(self) -> bool:
        return True

    def log_laplace(self, z: Number, time: Array) -> Number:
        coefficients = self._coefficients(time, jnp.asarray(True))
        if isinstance(z, Complex):
            return _complex_exponent(self.kappa, 2 * z, *coefficients)[0]
        return riccati.exponent(self.kappa, 2 * z, *coefficients)[0]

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

    def return_from(self, start: Array) -> "_LaterReturn":
        return _LaterReturn(self, start)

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

    def path_start(self, shape: tuple[int, int], key: Array) -> andersen.State:
        return andersen.State(jnp.full(shape, self.v0, float), *jnp.zeros((3, *shape)))

    def path_steps(self, start: Array, length: Array) -> andersen.Step:
        span, fading = decay_integral(self.kappa, length), jnp.exp(-self.kappa * length)
        empty = self.restarted(start, jnp.zeros(()))
        # The weight of either end in the integral of an Ornstein-Uhlenbeck bridge.
        bridge = span / (1 + fading)

        def line(constant: Array, slope: Array) -> andersen.Line:
            return andersen.Line(floored(constant), slope)

        return andersen.Step(
            mean=line(empty.mean_variance(length), fading),
            spread=line(empty._spread_of_variance(length), fading * span),
            integral=line(empty.mean_integrated_variance(length), span),
            bridge=bridge,
            loading=self.rho * (1 + (self.kappa - 0.5 * self.rho * self.sigma) * bridge),
            sigma=jnp.full_like(length, self.sigma),
        )

    def path_step(self, state: andersen.State, step: andersen.Step, key: Array) -> andersen.State:
        return andersen.advance(state, step, draw(key, state.variance.shape))

    def path_point(self, state: andersen.State, key: Array) -> tuple[andersen.State, Any]:
        state = andersen.settle(state, self.rho, key)
        return state, (state.log_return, state.variance, state.integrated)

    def feller_ratio(self) -> Real:
        """Return `2 a(t) / sigma^2` at its lowest. At 1 or more, the variance stays above zero."""
        inflow = self.kappa * self.theta
        if self.excess is not None:
            inflow = inflow + jnp.minimum(self.excess * (self.kappa - self.decay), 0.0)
        return jnp.where(self.sigma > 0, 2 * inflow / self.sigma**2, jnp.inf)

    def _spread_of_variance(self, time: Array) -> Real:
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


class _LaterReturn(NamedTuple):
    """The return from `start` on. Its exponent is affine in the variance at `start`."""

    process: AffineVariance
    start: Array

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        process = self.process
        alone = AffineVariance(1.0, process.kappa, 0.0, process.sigma, process.rho)
        loading = alone.log_characteristic(v, time, precise)[0]
        rest, error = process.restarted(self.start, jnp.zeros(())).log_characteristic(
            v, time, precise
        )
        return rest + process.log_laplace_of_variance(-loading, self.start), error

    def spread(self, time: Array) -> Spread:
        mean = self.process.mean_variance(self.start)
        return self.process.restarted(self.start, mean).spread(time)
