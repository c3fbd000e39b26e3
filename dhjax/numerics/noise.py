"""Random draws for a chunk of paths, plain or in antithetic pairs."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from dhjax.numerics import threefry
from dhjax.numerics.fusion import computed_once

SAVE_DRAWS = jax.checkpoint_policies.save_only_these_names("draw")
SIGNS = np.array([[1.0], [-1.0]])
_BELOW_ONE = np.nextafter(np.float32(1), np.float32(0))


class Draw(NamedTuple):
    """One random number a path, in two forms that rise together."""

    uniform: Array
    normal: Array


def draw(key: Array, shape: tuple[int, ...]) -> Draw:
    """Draw for `(sides, count)` paths, with `count` even. A second side mirrors the first."""
    sides, count = shape
    # One hash gives 64 bits, and hashing is the largest cost of a step.
    bits = threefry.bits(key, (count // 2,))
    centred, normal = (
        checkpointed(_centred(bits)),
        checkpointed(computed_once(_inverse_error, bits)),
    )
    signs = SIGNS[:sides]
    return Draw(0.5 + (0.5 * signs) * centred, (math.sqrt(2) * signs) * normal.astype(float))


def _centred(bits: Array) -> Array:
    """Return a row of numbers in (-1, 1), two from each word."""
    halves = lax.bitcast_convert_type(bits, jnp.int32).reshape(1, -1)
    return (halves.astype(float) + 0.5) * 2.0**-31


@jax.jit
def _inverse_error(bits: Array) -> Array:
    # Single precision is five times faster. It cuts the tails at 5.4 deviations, a mass of 6e-8.
    return lax.erf_inv(jnp.clip(_centred(bits).astype(jnp.float32), -_BELOW_ONE, _BELOW_ONE))


def checkpointed(values: Array) -> Array:
    """Mark what a gradient stores for each step, and does not compute again."""
    return checkpoint_name(values, "draw")


def key_or_default(key: Array | None) -> Array:
    """Like `require_key`, with a fixed key for None, so that results repeat."""
    return jax.random.key(0) if key is None else require_key(key)


def require_key(key: Array) -> Array:
    """Return a typed key, from one of either of JAX's kinds."""
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key) and shape == ():
        return key
    if shape == (2,) and dtype == np.uint32:
        return jax.random.wrap_key_data(key)
    raise TypeError(f"key must be one JAX key, such as jax.random.key(0), got {key!r}")
