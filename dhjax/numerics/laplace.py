"""Expectations of a non-negative variable from `log_laplace(z) = ln E exp(-z X)`."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex, Number

# The trapezoid rule in y = ln(z E X). Its error, and each tail's, is below 1e-10 of sqrt(E X).
_STEP = 1 / 3
_Y = _STEP * np.arange(-72, 144)
# For a transform that is costly, and of a variable that is seldom under 1e-5 of its mean: to 1e-7.
_COARSE_STEP = 0.6
_COARSE_Y = _COARSE_STEP * np.arange(-28, 24)

# Candidates for the saddle point, times the strike.
_SPACING = 0.05
_SADDLES = np.exp(np.arange(0.5, 28, _SPACING))
# A hyperbola. It leans left by less than 45 degrees, beyond which a Gaussian's transform grows.
_LEAN, _T_STEP = 0.4, 1 / 24
_T = _T_STEP * np.arange(384)
_T_WEIGHTS = np.where(_T == 0, 0.5, 1.0) * _T_STEP / math.pi
_SHORTFALL_TOLERANCE, _INEXACT_TOLERANCE = 1e-9, 1e-6


def mean_root(
    log_laplace: Callable[[Array], Number],
    mean: Array,
    scale: Array | None = None,
    *,
    coarse: bool = False,
) -> Array:
    """Return `E sqrt(X)`. The nodes are laid out for `scale`, or else for the mean."""
    step, y = (_COARSE_STEP, _COARSE_Y) if coarse else (_STEP, _Y)

    def convexity(mean: Array) -> Array:
        # sqrt(x) = int (1 - exp(-z x)) z^(-3/2) dz / (2 sqrt(pi)), at x = E X less at x = X.
        z = jnp.divide(np.exp(y), lax.stop_gradient(mean if scale is None else scale))
        gap = jnp.expm1(log_laplace(z).real) - jnp.expm1(-z * mean)
        return jnp.sum(gap * lax.rsqrt(z)) * (step / (2 * math.sqrt(math.pi)))

    return root_less(mean, convexity)


def root_less(mean: Array, convexity: Callable[[Array], Array]) -> Array:
    """Return `sqrt(mean) - convexity(mean)`, or zero where the mean is not positive."""
    safe = jnp.where(mean > 0, mean, 1.0)
    return jnp.where(mean > 0, jnp.sqrt(safe) - convexity(safe), 0.0)


def shortfall(log_laplace: Callable[[Number], Number], strike: Array) -> Array:
    """Return `E (strike - X)+` to 1e-9 of a positive strike, or NaN.

    This is the integral of `exp(z strike) E exp(-z X) / z^2` along a contour through its saddle
    point, curved towards the negative axis, on which any singularities must lie.
    """
    return inexact_shortfall(lambda z: (log_laplace(z), None), strike)


def inexact_shortfall(
    log_laplace: Callable[[Number], tuple[Number, Array | None]], strike: Array
) -> Array:
    """Do the same for a transform with an error, which may add up to 1e-6 of the strike."""
    level = lax.stop_gradient(strike)
    z = jnp.divide(_SADDLES, level)
    heights = lax.stop_gradient(_SADDLES + log_laplace(z)[0].real) - 2 * np.log(_SADDLES)
    best = jnp.clip(jnp.argmin(heights), 1, len(z) - 2)
    saddle, (before, lowest, after) = z[best], lax.dynamic_slice(heights, (best - 1,), (3,))
    width = saddle * _SPACING / jnp.sqrt(jnp.maximum(before - 2 * lowest + after, 2 * _SPACING**2))
    # Chernoff's bound, as a share of the strike.
    negligible = lowest + jnp.log(saddle * level) < math.log(1e-3 * _SHORTFALL_TOLERANCE)
    width = jnp.where(negligible, 0.0, width)

    point = Complex(saddle - width * _LEAN * (np.cosh(_T) - 1), width * np.sinh(_T))
    transform, transform_error = log_laplace(point)
    exponent, inverse = point * strike + transform, cx.reciprocal(point)
    # Far out, the exponent is the difference of huge numbers; by then the terms have died away.
    over = jnp.cumsum(exponent.real < exponent.real[0] - 45) > 0
    exponent = cx.where(~over, exponent, 0.0)
    turn = cx.expm1(Complex(jnp.zeros_like(_T), exponent.imag)) + 1
    slope = Complex(width * np.cosh(_T), width * _LEAN * np.sinh(_T))
    terms = jnp.exp(exponent.real) * (turn * inverse * inverse * slope).real
    terms = jnp.where(over, 0.0, terms * _T_WEIGHTS)
    error = jnp.abs(terms[::2].sum() - terms[1::2].sum()) + jnp.abs(terms[-1]) / _T_STEP
    if transform_error is not None:
        sizes = jnp.exp(exponent.real) * cx.norm(inverse) * jnp.sqrt(cx.norm(slope))
        bias = jnp.where(over, 0.0, sizes * transform_error * _T_WEIGHTS).sum()
        error = jnp.maximum(error, bias) * (_SHORTFALL_TOLERANCE / _INEXACT_TOLERANCE)
    return jnp.where(error <= _SHORTFALL_TOLERANCE * level, terms.sum(), jnp.nan)
