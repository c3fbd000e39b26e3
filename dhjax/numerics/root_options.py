"""Options on `sqrt(floor + Y)`, from `log_laplace(z) = ln E exp(-z Y)` for a variable `Y >= 0`.

With `D = K^2 - floor` and `s = -z`, a call is the integral along a line `Re z < 0` of

    exp(z D) E exp(-z Y) sqrt(pi) erfcx(K sqrt(s)) / (2 s^(3/2)) dz / (2 pi i).

From a point `z0 > 0` the same integrand gives the put, less the integral from `z0` along the real
axis of `E exp(-z (floor + Y)) z^(-3/2) / (2 sqrt(pi))`. Either starts at its saddle point, so that
a small price keeps its digits, and leans left, so that a transform which barely falls will serve.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex, Number
from dhjax.numerics.elementary import horner
from dhjax.numerics.materialise import materialise
from dhjax.numerics.types import ArrayPair, Real

LogLaplace = Callable[[Number], Number]


def _half_line(step: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights on `r > 0`: the trapezoid rule in `t`, for `r = exp(t - e^-t)`."""
    t = step * np.arange(count) - 3.25
    nodes = np.exp(t - np.exp(-t))
    return nodes, step * nodes * (1 + np.exp(-t))


_RAY, _RAY_WEIGHTS = _half_line(1 / 18, 288)
_AXIS, _AXIS_WEIGHTS = _half_line(0.4, 128)
# Halfway between upright, where `exp(z D)` stops falling, and where a Gaussian's transform does.
_ACROSS, _UP = -math.sin(math.pi / 8), math.cos(math.pi / 8)
# A transform that is itself a quadrature loses accuracy nearer its singularity than this share.
_NEAREST = 0.9
# The logarithm of `|z| D` beyond which the variable counts as certain.
_FURTHEST = 26.0
_GRID, _ZOOMS = np.linspace(0, 1, 16), 3
_UNDERFLOW = -600.0


def _weideman(count: int) -> tuple[float, list[float]]:
    """Return the scale and the series of Weideman's (1994) rational form of `erfcx`."""
    scale, angles = math.sqrt(count / math.sqrt(2)), np.arange(1 - 2 * count, 2 * count) / count
    t = scale * np.tan(angles * math.pi / 4)
    waves = np.cos(np.outer(np.arange(1, count + 1), angles * math.pi / 2))
    return scale, (waves @ (np.exp(-t * t) * (scale**2 + t * t)) / (4 * count)).tolist()


_SCALE, _SERIES = _weideman(36)


def root_option(
    log_laplace: LogLaplace, floor: Array, limit: Real, strike: Array, call: Array
) -> ArrayPair:
    """Return a call or a put that is struck above `sqrt(floor)`, and an estimate of its error.

    It should be the one out of the money. A call needs `E exp(z Y)` to be finite up to a positive
    `limit`. Singularities must lie on the negative axis.
    """
    gap = strike * strike - floor
    start, width, is_certain, bound = lax.stop_gradient(_saddle(log_laplace, gap, limit, call))
    z = Complex(start + width * (_ACROSS * _RAY), width * (_UP * _RAY))
    exponent = z * gap + log_laplace(z)
    # Far out, the exponent is the difference of huge numbers; by then the terms have died away.
    over = (jnp.cumsum(exponent.real < exponent.real[0] - 45) > 0) | is_certain
    exponent = cx.where(~over, exponent, 0.0)
    turn = cx.expm1(Complex(jnp.zeros_like(_RAY), exponent.imag)) + 1
    product = turn * _kernel(-z, strike)
    terms = jnp.exp(exponent.real) * (product.real * _UP + product.imag * _ACROSS)
    terms = jnp.where(over, 0.0, terms * (width * (_RAY_WEIGHTS / math.pi)))

    u = jnp.abs(start) * (1 + _AXIS)
    along = jnp.exp(log_laplace(u).real - u * floor) * lax.rsqrt(u) * (_AXIS_WEIGHTS / (1 + _AXIS))
    value = terms.sum() + jnp.where(call | is_certain, 0.0, along.sum() / (2 * math.sqrt(math.pi)))
    error = jnp.abs(terms[::2].sum() - terms[1::2].sum()) + 20 * jnp.abs(terms[-1])
    error += 1e-13 * jnp.abs(terms).sum()
    return value, lax.stop_gradient(jnp.where(is_certain, bound / strike, error))


def _saddle(log_laplace: LogLaplace, gap: Array, limit: Real, call: Array) -> tuple[Array, ...]:
    """Return the saddle point and its width, whether the option is worthless, and a bound.

    The bound is Chernoff's, on the like option on `Y`.
    """
    gap, sign = lax.stop_gradient(gap), jnp.where(call, -1.0, 1.0)
    # The search is in ln(|z| D).
    top = jnp.log(jnp.minimum(jnp.where(call, _NEAREST * limit * gap, jnp.inf), math.e**_FURTHEST))

    def zoom(_: int, last: tuple[Array, ...]) -> tuple[Array, ...]:
        y = last[0] + (last[1] - last[0]) * _GRID
        z = sign * jnp.exp(y) / gap
        heights = lax.stop_gradient(z * gap + log_laplace(z).real) - 2 * y
        best = jnp.argmin(heights)
        middle = jnp.clip(best, 1, len(_GRID) - 2)
        before, lowest, after = lax.dynamic_slice(heights, (middle - 1,), (3,))
        curvature = (before - 2 * lowest + after) / (y[1] - y[0]) ** 2
        return y[middle - 1], y[middle + 1], y[best], heights[best], curvature

    first = jnp.minimum(top, 0.0) - 1.5, top, *jnp.zeros(3)
    _, _, y, height, curvature = lax.fori_loop(0, _ZOOMS, zoom, first)
    size = jnp.exp(y) / gap
    width = size * lax.rsqrt(jnp.maximum(curvature, 2.0))
    width = jnp.where(call, jnp.minimum(width, limit - size), width)
    is_certain = (y > _FURTHEST - 1) | (height + y < _UNDERFLOW)
    return sign * size, width, is_certain, gap * jnp.exp(jnp.maximum(height + y, _UNDERFLOW))


def _kernel(s: Complex, strike: Array) -> Complex:
    """Return `sqrt(pi) erfcx(K sqrt(s)) / (2 s^(3/2))`."""
    root = cx.sqrt(s)
    inverse = cx.reciprocal(root * strike + _SCALE)
    series = horner(materialise(inverse * (2 * _SCALE) - 1.0), _SERIES)
    scaled = inverse * (materialise(series) * inverse * math.sqrt(math.pi) + 0.5)
    return materialise(scaled * cx.reciprocal(s * root))
