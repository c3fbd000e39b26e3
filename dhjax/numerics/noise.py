"""Random draws for a chunk of paths, plain or in antithetic pairs."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import get_opaque_trace_state

from dhjax.numerics import threefry
from dhjax.numerics.fusion import computed_once

SAVE_DRAWS = jax.checkpoint_policies.save_only_these_names("draw")
SIGNS = np.array([[1.0], [-1.0]])
_BELOW_ONE = np.nextafter(np.float32(1), np.float32(0))


class Draw(NamedTuple):
    """One random number a path, in two forms that rise together."""

    uniform: Array
    normal: Array


class _Supply(NamedTuple):
    trace: object
    shape: tuple[int, ...]
    normals: Array | None
    taken: list[Draw]


_supply: ContextVar[_Supply | None] = ContextVar("supply", default=None)


@contextlib.contextmanager
def supplied(shape: tuple[int, ...], normals: Array | None = None) -> Iterator[list[Draw]]:
    """Make each `draw` of this shape take the next row of `normals`, or zeros, and list them.

    A draw inside a further loop, branch or `jit` still uses its key, since such code may run many
    times, or never, for each time that it is traced.
    """
    supply = _Supply(get_opaque_trace_state(), shape, normals, [])
    token = _supply.set(supply)
    try:
        yield supply.taken
    finally:
        _supply.reset(token)


def draw(key: Array, shape: tuple[int, ...]) -> Draw:
    """Draw for `(sides, count)` paths, with `count` even. A second side mirrors the first.

    Give each call a key of its own: draws that are `supplied` differ even where the keys do not.
    """
    sides, count = shape
    supply = _supply.get()
    if supply and supply.shape == shape and supply.trace == get_opaque_trace_state():
        supply.taken.append(_next_supplied(supply))
        return supply.taken[-1]
    # One hash gives 64 bits, and hashing is the largest cost of a step.
    bits = threefry.bits(key, (count // 2,))
    centred, normal = (
        checkpointed(_centred(bits)),
        checkpointed(computed_once(_inverse_error, bits)),
    )
    signs = SIGNS[:sides]
    return Draw(0.5 + (0.5 * signs) * centred, (math.sqrt(2) * signs) * normal.astype(float))


def normal_quantiles(fractions: Array) -> Array:
    """Return the single-precision normals whose chances are these 32-bit fractions."""
    normals = computed_once(_inverse_error, fractions ^ np.uint32(2**31))
    return math.sqrt(2) * normals.reshape(fractions.shape)


def _next_supplied(supply: _Supply) -> Draw:
    if supply.normals is None:
        return Draw(jnp.full(supply.shape, 0.5), jnp.zeros(supply.shape))
    normal = checkpointed(lax.index_in_dim(supply.normals, len(supply.taken)))
    centred, signs = checkpointed(computed_once(_error, normal)), SIGNS[: supply.shape[0]]
    return Draw(0.5 + (0.5 * signs) * centred, signs * normal.astype(float))


@jax.jit
def _error(normal: Array) -> Array:
    """Return `2 N(normal) - 1` from its tail, which single precision keeps, and never -1 or 1."""
    sign = jnp.where(normal < 0, -1, 1).astype(normal.dtype)
    tail = lax.erfc(sign * normal * math.sqrt(0.5)).astype(float)
    return sign.astype(float) * (1 - jnp.maximum(tail, 2.0**-52))


def _centred(bits: Array) -> Array:
    """Return a row of numbers in (-1, 1), one from each 32 bits."""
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


def require_key(key: Array | None) -> Array:
    """Return a typed key, from one of either of JAX's kinds."""
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if (
        key is not None
        and dtype is not None
        and jnp.issubdtype(dtype, jax.dtypes.prng_key)
        and shape == ()
    ):
        return key
    if key is not None and shape == (2,) and dtype == np.uint32:
        return jax.random.wrap_key_data(key)
    raise TypeError(f"key must be one JAX key, such as jax.random.key(0), got {key!r}")
