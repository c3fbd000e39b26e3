"""Real elementary functions that XLA lacks, or runs as scalar library calls on a CPU.

The polynomials here vectorise and fuse with their neighbours; `jnp.sin` and `jnp.arctan2` do not.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

EPSILON = 2.0**-52

# Taylor series, cut where the next term is below rounding on the reduced range.
_SINE = [(-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(11)]
_COSINE = [(-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(11)]
_ARCTANGENT = [(-1) ** n / (2 * n + 1) for n in range(11)]
_AREA_TANGENT = [2 / (2 * n + 1) for n in range(10)]
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
EXPREL_SERIES = [1 / math.factorial(n + 1) for n in range(9)]
SERIES_RADIUS = 0.05


def horner(x: Any, coefficients: Sequence[Any]) -> Any:
    """Evaluate the polynomial whose coefficients ascend from the constant."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
@jax.jit
def sine_versine(angle: Array) -> tuple[Array, Array]:
    """Return `sin(angle)` and `1 - cos(angle)`, the second without cancellation near zero."""
    turns = angle * (0.5 / math.pi)
    turns = turns - lax.round(turns, lax.RoundingMethod.TO_NEAREST_EVEN)
    square = turns * turns
    half_sine = turns * horner(square, _SINE)
    return 2 * half_sine * horner(square, _COSINE), 2 * half_sine * half_sine


@sine_versine.defjvp
def _sine_versine_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    sine, versine = sine_versine(*primals)
    return (sine, versine), ((1 - versine) * tangents[0], sine * tangents[0])


@jax.custom_jvp
def log(x: Array) -> Array:
    """Return the logarithm of a positive normal number; of anything else, nonsense."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (power << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return math.log(2) * power.astype(float) + ratio * horner(ratio * ratio, _AREA_TANGENT)


log.defjvps(lambda tangent, _, x: tangent / x)


def floored(x: Array) -> Array:
    """Return `max(x, 0)`, with the whole slope at zero where `jnp.maximum` gives half."""
    return jnp.where(x < 0, 0.0, x)


def root_or_zero(x: Array) -> Array:
    """Return the square root where `x` is positive, and else zero with a slope of zero."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0)


def argument(x: Array, y: Array) -> Array:
    """Return the angle of the point `(x, y)`, which is not the origin."""
    # Bisect the angle of the mirror image in the right half-plane until the series is short.
    run = jnp.abs(x)
    for _ in range(3):
        run = run + jnp.sqrt(run * run + y * y)
    slope = y / run
    angle = 8 * slope * horner(slope * slope, _ARCTANGENT)
    return jnp.where(x < 0, jnp.where(y < 0, -math.pi, math.pi) - angle, angle)


@jax.jit
def exprel_excess(x: Array) -> Array:
    """Return `(exp(x) - 1) / x - 1`, with the right value and derivatives near zero."""
    small = jnp.abs(x) < SERIES_RADIUS
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    return jnp.where(small, near * horner(near, EXPREL_SERIES[1:]), jnp.expm1(far) / far - 1)


@jax.jit
def decay_integral(rate: ArrayLike, time: ArrayLike) -> Array:
    """Return the integral of `exp(-rate s)` from 0 to `time`."""
    x = -jnp.multiply(rate, time)
    small = jnp.abs(x) < SERIES_RADIUS
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    return jnp.where(small, horner(near, EXPREL_SERIES), jnp.expm1(far) / far) * time
