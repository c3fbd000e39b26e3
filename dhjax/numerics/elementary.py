"""Real elementary functions that XLA lacks, or runs as scalar library calls on a CPU.

The polynomials here vectorise and fuse with their neighbours; `jnp.sin` and `jnp.arctan2` do not.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike

from dhjax.numerics.types import ArrayPair, Real

EPSILON = 2.0**-52

# Taylor series, cut where the next term is below rounding on the reduced range.
_SINE = [(-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(11)]
_COSINE = [(-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(11)]
_ARCTANGENT = [(-1) ** n / (2 * n + 1) for n in range(11)]
_AREA_TANGENT = [2 / (2 * n + 1) for n in range(10)]
# `(1 + 2x) erfcx(x)` in `(x - 4) / (x + 4)`, after Shepherd and Laframboise (1981): the result
# of `mpmath.chebyfit` on [-1, 1] with 23 terms.
_ERFCX = (
    *(1.2329951186255526, -0.139621116840557, 0.015379652102618402, 0.06809705425420673),
    *(-0.10103906603618064, 0.0937328350110569, -0.06633036581541651, 0.03716751538360477),
    *(-0.016197734020451597, 0.005031971017234254, -7.577735257382458e-4, -1.992610018544279e-4),
    *(1.5062257137043143e-4, -2.4387691264306046e-5, -1.1224122281497544e-5, 5.6894090899650724e-6),
    *(2.968409172531307e-7, -8.019174684327191e-7, 7.202517584836005e-8, 9.290772873032215e-8),
    *(-1.673812797437216e-8, -6.984021100158542e-9, 1.6403183696752708e-9),
)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
EXPREL_SERIES = [1 / math.factorial(n + 1) for n in range(9)]
SERIES_RADIUS = 0.05


def horner(x: Any, coefficients: Sequence[Real]) -> Any:
    """Evaluate the polynomial whose coefficients ascend from the constant."""
    if len(coefficients) > 9:
        # Even and odd powers apart make two short chains, which a processor runs side by side.
        square = x * x
        return _nested(square, coefficients[::2]) + x * _nested(square, coefficients[1::2])
    return _nested(x, coefficients)


def _nested(x: Any, coefficients: Sequence[Real]) -> Any:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
@jax.jit
def sine_versine(angle: Real) -> ArrayPair:
    """Return `sin(angle)` and `1 - cos(angle)`, the second without cancellation near zero."""
    turns = angle * (0.5 / math.pi)
    turns = turns - lax.round(turns, lax.RoundingMethod.TO_NEAREST_EVEN)
    square = turns * turns
    half_sine = turns * horner(square, _SINE)
    return 2 * half_sine * horner(square, _COSINE), 2 * half_sine * half_sine


@sine_versine.defjvp
def _sine_versine_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[ArrayPair, ArrayPair]:
    sine, versine = sine_versine(*primals)
    return (sine, versine), ((1 - versine) * tangents[0], sine * tangents[0])


@jax.custom_jvp
def log(x: Array) -> Array:
    """Return the logarithm of a positive normal number; of anything else, nonsense."""
    return _log(x, x - 1)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """Return `log(1 + x)` for `x > -1`, without cancellation near zero."""
    return _log(1 + x, x) + 0 * x


log.defjvps(lambda tangent, _, x: tangent / x)
log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))

# An identity that gives a mantissa the slope that its bits lack. Reverse mode drops the rules above
# within a caller's loop, and the next order then differentiates `_log` itself.
_mantissa = Primitive("mantissa")
_mantissa.def_impl(lambda mantissa, _: mantissa)
_mantissa.def_abstract_eval(lambda mantissa, _: mantissa)
ad.defjvp2(_mantissa, None, lambda tangent, mantissa, _, x: tangent * (mantissa / x))
batching.defbroadcasting(_mantissa)
mlir.register_lowering(_mantissa, lambda _, mantissa, x: [mantissa])


def _log(x: Array, less_one: Array) -> Array:
    bits = lax.bitcast_convert_type(x, jnp.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = _mantissa.bind(lax.bitcast_convert_type(bits - (power << 52), jnp.float64), x)
    excess = jnp.where(power == 0, less_one, mantissa - 1)
    ratio = excess / (excess + 2)
    return math.log(2) * power.astype(float) + ratio * horner(ratio * ratio, _AREA_TANGENT)


def arcsinh(x: Array) -> Array:
    """Return the inverse hyperbolic sine, for `|x|` below 1e150."""
    sign = jnp.where(x < 0, -1.0, 1.0)
    return sign * log1p(sign * x + x * x / (1 + jnp.sqrt(1 + x * x)))


def erfcx(x: Array) -> Array:
    """Return `exp(x^2) erfc(x)` for `x >= 0`, with one formula where JAX's has several."""
    return horner((x - 4) / (x + 4), _ERFCX) / (1 + 2 * x)


def floored(x: Real) -> Array:
    """Return `max(x, 0)`, with the whole slope at zero where `jnp.maximum` gives half."""
    return jnp.where(x < 0, 0.0, x)


def root_or_zero(x: Real) -> Array:
    """Return the square root where `x` is positive, and else zero with a slope of zero."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0)


def power(x: Real, exponent: ArrayLike) -> Array:
    """Return `x^exponent`, but zero with slopes of zero where `x` is not positive."""
    none = x < 1e-300
    return jnp.where(none, 0.0, jnp.exp(exponent * log(jnp.where(none, 1.0, x))) + 0 * x)


def argument(x: Array, y: Array) -> Array:
    """Return the angle of the point `(x, y)`, which is not the origin."""
    # Bisect the angle of the mirror image in the right half-plane until the series is short.
    run = jnp.abs(x)
    for _ in range(3):
        run = run + jnp.sqrt(run * run + y * y)
    slope = y / run
    angle = 8 * slope * horner(slope * slope, _ARCTANGENT)
    return jnp.where(x < 0, jnp.where(y < 0, -math.pi, math.pi) - angle, angle)


def _by_size(x: Real) -> tuple[Array, Array, Array]:
    """Return where a series serves, and `x` made harmless for the series and for the formula."""
    small = jnp.abs(x) < SERIES_RADIUS
    return small, jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)


@jax.jit
def exprel_excess(x: Real) -> Array:
    """Return `(exp(x) - 1) / x - 1`, with the right value and derivatives near zero."""
    small, near, far = _by_size(x)
    return jnp.where(small, near * horner(near, EXPREL_SERIES[1:]), jnp.expm1(far) / far - 1)


@jax.jit
def decay_integral(rate: ArrayLike, time: ArrayLike) -> Array:
    """Return the integral of `exp(-rate s)` from 0 to `time`."""
    small, near, far = _by_size(-jnp.multiply(rate, time))
    return jnp.where(small, horner(near, EXPREL_SERIES), jnp.expm1(far) / far) * time


@jax.jit
def double_decay_integral(rate: ArrayLike, time: ArrayLike) -> Array:
    """Return the integral of `decay_integral(rate, s)` from 0 to `time`."""
    small, near, far = _by_size(-jnp.multiply(rate, time))
    ratio = jnp.where(small, horner(near, EXPREL_SERIES[1:]), (jnp.expm1(far) / far - 1) / far)
    return ratio * jnp.square(time)
