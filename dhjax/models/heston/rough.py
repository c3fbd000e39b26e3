"""Rough Heston: a square-root variance that remembers its past through a power law."""

import dataclasses
import math
from collections.abc import Callable
from typing import ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.models.base import VarianceModel
from dhjax.models.dynamics import Dynamics, Resolution, ReturnScales, Scheme
from dhjax.models.heston.model import Heston
from dhjax.models.heston.rough_paths import RoughScheme
from dhjax.numerics import fractional
from dhjax.numerics.complex import Complex, Z
from dhjax.numerics.elementary import floored, power
from dhjax.numerics.fractional_rules import CollocationMesh
from dhjax.numerics.mittag_leffler import mittag_leffler
from dhjax.numerics.quadrature import integrate
from dhjax.numerics.ranges import CORRELATION, NON_NEGATIVE, POSITIVE, Range
from dhjax.numerics.records import within
from dhjax.numerics.types import Real

# Where the fine mesh may move a price by about this share of the forward, the finest takes over.
_FINE_ENOUGH = 3e-11
# A transform is NaN where it could move a result by this share of its scale.
_TRANSFORM_LIMIT = 1e-8
# The matrices of so many equations stay in a processor's cache.
_GROUP = 24
# Swaps take so many years for a maturity of zero.
_INSTANT = 1e-12

_Exponent = tuple[Complex, Array]
R = TypeVar("R")


class RoughHeston(VarianceModel):
    """El Euch and Rosenbaum's rough Heston model, whose skew is steep at short maturities.

        V_t = v0 + int_0^t K(t - s) [kappa (theta - V_s) ds + sigma sqrt(V_s) dW_s]
        K(t) = t^(hurst - 1/2) / Gamma(hurst + 1/2)

    Today's variance is not its whole state, so `roll`, swaps with a state and VIX products are
    refused. Vega is the slope in the root of `v0`, and theta holds all six parameters as the
    maturity shortens.

    - `hedge_ratio`, `hedge_backtest` and `forward_start_call` are refused too.
    - `v0` moves the whole curve of mean variance, whose gap to `theta` fades as a Mittag-Leffler
      function. `minimum_variance_delta` moves that curve as a return predicts, and is NaN for a
      contract that is simulated or marked on a surface.
    - Barriers, touches, Americans, Asians and cliquets are simulated. An American's exercise rule
      does not see the variance's past, so its value is a lower bound.
    - Options on variance are within 1e-6 of the strike, or NaN. Far wings are only within
      `tolerance`, so an implied vol far from the money may be NaN.
    - Feller's ratio is 0 for a `hurst` below 0.5, since the variance can always touch zero.

    The transform solves a fractional Riccati equation by collocation on 14, 28 or 48 times, and the
    solver's error counts towards `tolerance`. A `tolerance` of 1e-6 usually needs only the smallest
    mesh, and is much faster than the default. A large `sigma` with a `rho` near -1 is the slowest.

    On paths the forward and the mean variance are exact, and other values have a bias of first
    order in the step. That is by default at most 1/128 of a year, and 1/128 of the next time to
    report. A path's `variance` is smoothed over about one step.

    Args:
        v0: Today's instantaneous variance, a year: 0.04 is a vol of 20%.
        kappa: The strength of the pull to `theta`, in years to the power `-(hurst + 1/2)`.
        theta: The long-run variance, a year.
        sigma: The volatility of the variance. Some papers write it as `kappa nu`.
        rho: The correlation of the price's noise with the variance's, from -1 to 1.
        hurst: The Hurst exponent, above 0 and up to 0.5, which is `Heston`. Less is rougher.

    Examples:
        >>> model = dh.RoughHeston(
        ...     v0=0.0392, kappa=0.1, theta=0.3156, sigma=0.0331, rho=-0.681, hurst=0.12
        ... )
        >>> round(float(dh.call_price(model, dh.Market(spot=100), 100, 1.0)), 4)
        9.4737
    """

    kappa: Real = within(POSITIVE)
    theta: Real = within(NON_NEGATIVE)
    sigma: Real = within(NON_NEGATIVE)
    rho: Real = within(CORRELATION)
    hurst: Real = within(Range(0.0, 0.5, strict=True))

    draws_path_by_path = True
    steps_to_each_time = 128
    default_bounds: ClassVar = {**Heston.default_bounds, "hurst": (0.001, 0.5)}
    lacks: ClassVar = {object: "its future depends on the whole path of its variance"}

    def dynamics(self) -> Dynamics:
        return RoughVariance(
            self.v0, self.kappa, self.theta, self.sigma, self.rho, self.hurst + 0.5
        )

    def resolution(self) -> Resolution:
        return Resolution(1 / 128)


class RoughVariance(Dynamics):
    """`order` is `hurst + 1/2`, that of the fractional integral in the variance's equation."""

    v0: Real
    kappa: Real
    theta: Real
    sigma: Real
    rho: Real
    order: Real
    shock: Real | None = None  # noise that enters the variance at once, and fades as the rest does

    # A block costs many times Heston's, so a fit gives up on a wild trial sooner.
    most_blocks = 2**6
    is_markov_in_variance = False

    def moved(self, time: Real, change: Real) -> Self:
        return dataclasses.replace(self, v0=self.v0 + change)

    def after_return(self, log_return: Real) -> Self:
        return dataclasses.replace(self, shock=self.rho * self.sigma * log_return)

    def feller_ratio(self) -> Real:
        # A rough variance touches zero whatever its inflow.
        inflow = jnp.where(self.order < 1, 0.0, self.kappa * self.theta)
        return jnp.where(self.sigma > 0, 2 * inflow / self.sigma**2, jnp.inf)

    def mean_variance(self, time: Array) -> Array:
        return self._mean(time, 1.0)

    def mean_integrated_variance(self, time: Array) -> Array:
        return time * self._mean(time, 2.0)

    def variance_of_integrated_variance(self, time: Array) -> Array:
        reach = self._over(time)._reach
        return integrate(lambda s, left: self.mean_variance(s) * reach(left) ** 2, time)

    def return_moments(self, start: Array, length: Array) -> tuple[Array, Array]:
        # The return is M - I / 2, for a martingale M whose variance is the mean of the integral I.
        def own(s: Array, left: Array) -> tuple[Array, Array]:
            mean, reach = self.mean_variance(start + s), self._reach(left)
            return mean, mean * reach * (0.25 * reach - self.rho)

        def inherited(s: Array, left: Array) -> Array:
            return self.mean_variance(s) * (self._reach(left + length) - self._reach(left)) ** 2

        mean, noise = integrate(own, length)
        return -0.5 * mean, mean + noise + 0.25 * integrate(inherited, start)

    def scales(self, time: Array) -> ReturnScales:
        # At high frequency the exponent falls in proportion to this. 0.94 is near the gamma factor.
        inflow = self.v0 * power(time, 1 - self.order) / 0.94 + self.kappa * self.theta * time
        tail_length = jnp.divide(self.sigma, inflow * jnp.sqrt(jnp.maximum(1 - self.rho**2, 1e-3)))
        variance = self.mean_integrated_variance(time)
        return ReturnScales(variance, tail_length, jnp.full_like(variance, 8.0))

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> _Exponent:
        skew, q, zero = self.rho * self.sigma, v * v + 0.25, jnp.zeros_like(v)
        b = Complex(zero + (self.kappa - 0.5 * skew), v * -skew)

        def on(mesh: CollocationMesh) -> Callable[[], _Exponent]:
            return lambda: self._exponent(mesh, b, Complex(q, zero), time)

        found = _if(~precise, on(fractional.COARSE), (Complex(zero, zero), zero))
        exponent, error = found = _if(precise, on(fractional.FINE), found)
        is_enough = jnp.all(jnp.exp(exponent.real) * error * (v + 0.5) <= _FINE_ENOUGH * q)
        return _if(precise & ~is_enough, on(fractional.FINEST), found)

    def log_moment(self, z: Complex, time: Array) -> Complex:
        def one(z: Complex, time: Array) -> Complex:
            b = self.kappa - z * (self.rho * self.sigma)
            exponent, error = self._exponent(fractional.FINEST, b, z - z * z, time)
            return exponent * _one_or_nan(jnp.exp(exponent.real) * error <= _TRANSFORM_LIMIT)

        real, imag, time = jnp.broadcast_arrays(z.real, z.imag, time)
        return _in_groups(jax.vmap(one), Complex(real, imag), time)

    def log_laplace(self, z: Array, time: Array) -> Array:
        exponent, error = self._laplace(fractional.FINEST, Complex(z, jnp.zeros_like(z)), time)
        # A volatility swap divides the transform by this.
        root = jnp.sqrt(1 + z * self.mean_integrated_variance(time))
        is_known = jnp.exp(exponent.real) * error <= _TRANSFORM_LIMIT * root
        return exponent.real * _one_or_nan(is_known)

    def complex_log_laplace(self, z: Z, time: Array) -> Z:
        if not isinstance(z, Complex):
            return self.log_laplace(z, time)
        exponent, error = self.inexact_log_laplace(z, time)
        return exponent * _one_or_nan(error <= _TRANSFORM_LIMIT)

    def inexact_log_laplace(self, z: Z, time: Array) -> tuple[Z, Array]:
        if isinstance(z, Complex):
            return self._laplace(fractional.FINEST, z, time)
        exponent, error = self._laplace(fractional.COARSE, Complex(z, jnp.zeros_like(z)), time)
        return exponent.real, error

    def scheme(self, cells: int, spot: Array) -> Scheme:
        return RoughScheme(self)

    def _mean(self, time: Array, shift: float) -> Array:
        """Two terms that are not negative, so that a small mean keeps its digits."""
        decay = self.kappa * power(time, self.order)
        kept, gained = (mittag_leffler(self.order, x, decay) for x in (shift, shift + self.order))
        mean = floored(kept) * self.v0 + gained * decay * self.theta
        if self.shock is None:
            return mean
        faded = mittag_leffler(self.order, shift + self.order - 1, decay)
        return mean + self.shock * power(time, self.order - 1) * faded

    def _reach(self, time: Array) -> Array:
        """Return what a unit of the variance's noise adds to its integral over a later `time`."""
        span = power(time, self.order)
        return mittag_leffler(self.order, 1 + self.order, self.kappa * span) * span * self.sigma

    def _laplace(self, mesh: CollocationMesh, z: Complex, time: Array) -> _Exponent:
        """Return `ln E exp(-z I)` and its error."""

        def some(z: Complex) -> _Exponent:
            b = Complex(jnp.full_like(z.real, self.kappa), jnp.zeros_like(z.real))
            return self._over(time)._exponent(mesh, b, z * 2.0, time)

        return _in_groups(some, z)

    def _over(self, time: Array) -> Self:
        """Take the limit at an instant, which a rough variance is still far from."""
        return dataclasses.replace(self, sigma=jnp.where(time > _INSTANT, self.sigma, 0.0))

    def _exponent(self, mesh: CollocationMesh, b: Complex, q: Complex, time: Array) -> _Exponent:
        """Return `kappa theta I^1 h + v0 I^(1 - a) h`, and its error as a share of the transform.

        `h = I^a (sigma^2 h^2 / 2 - b h - q / 2)` is solved in units of the maturity.
        """
        span = power(time, self.order)
        scalars = (self.sigma * span) ** 2, self.order, self.kappa * self.theta * span * time
        end = 0.0 if self.shock is None else self.shock * span
        equation = fractional.RiccatiEquation(
            *jax.tree.map(jnp.ravel, (b * span, q)),
            *(jnp.asarray(x, float) for x in (*scalars, self.v0 * time, end)),
        )
        found = fractional.solve(mesh, equation)
        exponent, error = jax.tree.map(lambda x: x.reshape(q.real.shape), found)
        return exponent, jnp.expm1(jnp.minimum(lax.stop_gradient(error), math.log(1e200)))


def _in_groups(function: Callable[..., R], *arguments: Complex | Array) -> R:
    """Apply an elementwise function of vectors to a few elements at a time."""
    first = jax.tree.leaves(arguments)[0]

    def grouped(x: Array) -> Array:
        return jnp.pad(x.ravel(), (0, -x.size % _GROUP), "edge").reshape(-1, _GROUP)

    found = lax.map(lambda x: function(*x), jax.tree.map(grouped, arguments))
    return jax.tree.map(lambda x: x.ravel()[: first.size].reshape(first.shape), found)


def _if(condition: Array, compute: Callable[[], _Exponent], other: _Exponent) -> _Exponent:
    """Like `lax.cond`, which under `vmap` would compute even where no element asks."""
    return lax.while_loop(lambda x: x[0], lambda x: (x[0] & False, compute()), (condition, other))[
        1
    ]


def _one_or_nan(condition: Array) -> Array:
    return jnp.where(condition, 1.0, jnp.nan)
