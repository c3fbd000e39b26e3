"""The square-root process's moments of any order, and the orders at which they explode.

The equation and its names are those of `riccati.py`. This form of the solution also holds where
`b + d` vanishes or `d` is imaginary, as happens outside the unit strip, and it bounds its rounding.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.models.dynamics import FarMoment
from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex, Z
from dhjax.numerics.elementary import EPSILON
from dhjax.numerics.materialise import materialise
from dhjax.numerics.quadrature import integrate_twice
from dhjax.numerics.types import ArrayPair, Real

# The strip's ends are sought within so many folds of a distance of 1 from the unit strip.
_FOLDS, _HALVINGS = 36.0, 44
_ROUNDING = 4 * EPSILON
# `D` is even in `d`, so this stands in for a smaller `d^2`.
_FLAT = 1e-40


def strip(kappa: Real, sigma: Real, rho: Real, time: Array) -> ArrayPair:
    """Return the lowest and the highest order whose `D` has no pole before `time`."""

    def order(folds: Array) -> Array:
        return jnp.exp(folds) * np.array([-1.0, 1.0]) + np.array([0.0, 1.0])

    def halve(_: Array, state: ArrayPair) -> ArrayPair:
        inside, step = state
        p = order(inside + step)
        b, square = kappa - p * (rho * sigma), _square(kappa, sigma, rho, p)
        d = jnp.sqrt(jnp.abs(square) + _FLAT)
        half = 0.5 * d * time
        is_finite = jnp.where(square < 0, half < jnp.arctan2(d, -b), -b * jnp.tanh(half) < d)
        return jnp.where(is_finite, inside + step, inside), step / 2

    start = jnp.full(2, -_FOLDS), jnp.asarray(_FOLDS)
    low, high = order(lax.fori_loop(0, _HALVINGS, halve, start)[0])
    return low, high


class Solution:
    """`D` at a vector of orders `z`, as a function of the time to maturity."""

    def __init__(self, kappa: Real, sigma: Real, rho: Real, z: Complex) -> None:
        self.noise, self.q = sigma * sigma, z * (1 - z)
        b, square = kappa - z * (rho * sigma), _square(kappa, sigma, rho, z)
        self.d = d = materialise(cx.sqrt(cx.where(cx.norm(square) > _FLAT**2, square, _FLAT)))
        self.inverse_d = materialise(cx.reciprocal(d))
        by_sum, by_gap = -self.q * cx.reciprocal(b + d), (b - d) * jnp.reciprocal(self.noise)
        self.r = materialise(cx.where(cx.norm(b + d) >= cx.norm(b - d), by_sum, by_gap))

    def moment(self, v0: Real, level: Real, time: Array) -> FarMoment:
        """Return the exponent for a constant inflow, `level`."""
        loading, y, damping = self._at(time)
        scaled = y * self.noise
        # Near the pole, `log1p` would square a small number's error.
        rest = 1 + scaled
        direct = Complex(0.5 * jnp.log(cx.norm(rest)), jnp.arctan2(rest.imag, rest.real))
        is_near = cx.norm(rest) < 0.25
        ratio = cx.where(is_near, direct * cx.reciprocal(scaled), cx.log1p_ratio(scaled))
        value = materialise(loading * v0 + (self.r * time - y * ratio * 2.0) * level)
        gain = 1 + cx.modulus(damping)
        summed = cx.modulus(self.r) * time + 2 * cx.modulus(y) * (gain + cx.modulus(ratio))
        size = cx.modulus(loading) * gain * v0 + jnp.abs(level) * summed
        return FarMoment(value, _ROUNDING * size, value.real)

    def of_inflow(self, inflow: Callable[[Array, Array], Array], time: Array) -> FarMoment:
        """Return the exponent for a smooth `inflow(s, time - s)`, `s` years before maturity."""

        def term(s: Array, left: Array) -> tuple[Complex, Array]:
            loading, _, damping = self._at(s)
            value = materialise(loading * inflow(s, left))
            return value, lax.stop_gradient(cx.modulus(value) * (1 + cx.modulus(damping)))

        (value, size), (coarse, _) = integrate_twice(term, time)
        # Halving this rule's step doubles its digits. Count on half of that gain, less two digits.
        gap = cx.modulus(value - coarse)
        error = gap * jnp.fmin(100 * jnp.sqrt(gap / size), 1.0)
        return FarMoment(value, error + _ROUNDING * size, value.real)

    def _at(self, time: Array) -> tuple[Complex, Complex, Complex]:
        half_span = materialise(cx.expm1(self.d * -time) * self.inverse_d * -0.5)
        y = self.r * half_span
        damping = materialise(cx.reciprocal(1 + y * self.noise))
        return -self.q * half_span * damping, y, damping


def _square(kappa: Real, sigma: Real, rho: Real, z: Z) -> Z:
    """Return `d^2`, without the terms that cancel as `|rho|` nears 1."""
    bend = sigma * sigma * (1 - rho) * (1 + rho)
    return z * (z * -bend + sigma * (sigma - 2 * kappa * rho)) + kappa * kappa
