"""Stable noise with a mean of zero and a unit scale. At a stability of 2 its variance is 2."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.numerics import threefry
from dhjax.numerics.counts import whole
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.elementary import log, power, sine_versine
from dhjax.numerics.fusion import computed_once
from dhjax.numerics.noise import SIGNS, checkpointed, require_key
from dhjax.numerics.ranges import CORRELATION, Range
from dhjax.numerics.types import Real

STABILITY, SKEW = Range(1.0, 2.0, strict=True), CORRELATION


def stable_sample(
    key: Array, shape: int | tuple[int, ...], stability: Real, skew: Real = 1.0
) -> Array:
    """Draw from a stable law with a mean of zero and a unit scale.

    A draw `L` has `ln E exp(iuL) = -|u|^stability (1 - i skew sign(u) tan(pi stability / 2))`,
    as SciPy's `levy_stable` has. An increment over `h` years is `h^(1 / stability) L`. The method
    is that of Chambers, Mallows and Stuck (1976).

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        shape: The number of draws, or the shape of their array.
        stability: The tail index, in (1, 2]. At 2 the law is normal, with a variance of 2.
            Below 2 the variance is infinite.
        skew: In [-1, 1]. At 1 there are only upward jumps, and at 0 the law is symmetric.

    Returns:
        The draws, as an array of that shape.

    Examples:
        >>> import jax
        >>> round(float(dh.stable_sample(jax.random.key(0), 100_000, 2.0).var()), 1)
        2.0
    """
    sizes = tuple(
        whole("shape", n, 0) for n in (shape if isinstance(shape, tuple | list) else [shape])
    )
    terms = STABILITY.check_one("stability", stability), SKEW.check_one("skew", skew)
    return _sample.plain(require_key(key), *terms, shape=sizes)


def stable_draw(key: Array, shape: tuple[int, ...], stability: Real, skew: Real) -> Array:
    """Draw for `(sides, count)` paths. A second side mirrors the first's angle."""
    sides, count = shape
    angle, wait = map(checkpointed, _uniforms(key, (1, count)))
    return computed_once(_transformed, angle * SIGNS[:sides], wait, stability, skew)


def cumulant(u: Real, stability: Real) -> Array:
    """Return `ln E exp(-u L)` for `u >= 0` and a skew of 1, the only finite exponential moments."""
    return -power(u, stability) / jnp.cos(math.pi / 2 * stability)


@Compiled
def _sample(key: Array, stability: Array, skew: Array, *, shape: tuple[int, ...]) -> Array:
    (stability, steady), (skew, level) = STABILITY.sanitise(stability), SKEW.sanitise(skew)
    values = _transformed(*_uniforms(key, shape), stability, skew)
    return jnp.where(steady & level, values, jnp.nan)


def _uniforms(key: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return an angle and an exponential wait, neither of them ever on a bound."""
    first, second = threefry.uniform(key, (2, *shape), 1e-15, 1 - 1e-15)
    return math.pi * (first - 0.5), -log(second)


@jax.jit
def _transformed(angle: Array, wait: Array, stability: Real, skew: Real) -> Array:
    lean = skew * jnp.tan(math.pi / 2 * stability)
    turned = stability * angle + jnp.arctan(lean)
    ratio = _cosine(angle - turned) / wait
    logs = 0.5 * jnp.log1p(lean**2) - log(_cosine(angle)) + (1 - stability) * log(ratio)
    return sine_versine(turned)[0] * jnp.exp(logs / stability)


def _cosine(angle: Array) -> Array:
    return jnp.maximum(sine_versine(math.pi / 2 - jnp.abs(angle))[0], 1e-17)
