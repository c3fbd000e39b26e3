"""JAX's default random stream, bit for bit, with each hash as one kernel.

On a CPU, JAX runs the hash as a loop of about ten kernels. Those would be half of a simulation's
program, and so half of the wait for it. Keys of any other kind go through `jax.random`.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics.fusion import computed_once

_KIND = "threefry2x32"
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


def bits(key: Array, shape: tuple[int, ...]) -> Array:
    """Return `jax.random.bits(key, shape, uint64)`."""
    if not _is_default(key, shape):
        return jax.random.bits(key, shape, jnp.uint64)
    return _hashes(jax.random.key_data(key), np.uint32(0), shape, False)


def uniform(key: Array, shape: tuple[int, ...], low: float, high: float) -> Array:
    """Return `jax.random.uniform(key, shape, float64, low, high)`."""
    # The top 52 bits are the mantissa of a number between 1 and 2.
    mantissa = (bits(key, shape) >> 12) | np.float64(1).view(np.uint64)
    return (lax.bitcast_convert_type(mantissa, jnp.float64) - 1) * (high - low) + low


def split(key: Array, shape: int | tuple[int, ...] = 2) -> Array:
    """Return `jax.random.split(key, shape)`."""
    shape = (shape,) if isinstance(shape, int) else shape
    if not _is_default(key, shape):
        return jax.random.split(key, shape)
    return _children(key, np.uint32(0), shape)


def fold_in(key: Array, number: int | Array) -> Array:
    """Return `jax.random.fold_in(key, number)`, which is that child of `split`."""
    if not _is_default(key, ()):
        return jax.random.fold_in(key, number)
    return _children(key, jnp.asarray(number, jnp.uint32), ())


def _is_default(key: Array, shape: tuple[int, ...]) -> bool:
    return (
        jax.config.values["jax_threefry_partitionable"]
        and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
        and jax.random.key_impl(key) == _KIND
        and math.prod(shape) < 2**32
    )


def _children(key: Array, first: Array | np.uint32, shape: tuple[int, ...]) -> Array:
    words = _hashes(jax.random.key_data(key), first, shape, True)
    return jax.random.wrap_key_data(lax.bitcast_convert_type(words, jnp.uint32), impl=_KIND)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _hashes(key: Array, first: Array, shape: tuple[int, ...], swapped: bool) -> Array:
    return computed_once(lambda: _rounds(key, first, shape, swapped))


@functools.partial(jax.jit, static_argnums=(2, 3))
def _rounds(key: Array, first: Array, shape: tuple[int, ...], swapped: bool) -> Array:
    """Hash counters from `first` on by Threefry-2x32, and pack each pair of words into one."""
    keys = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    counters = lax.iota(np.uint32, math.prod(shape)).reshape(shape)
    high, low = lax.broadcast(keys[0], shape), counters + (first + keys[1])
    for n in range(1, 6):
        for turn in _ROTATIONS[(n - 1) % 2]:
            high = lax.add(high, low)
            left = lax.shift_left(low, np.uint32(turn))
            right = lax.shift_right_logical(low, np.uint32(32 - turn))
            low = lax.bitwise_xor(high, lax.bitwise_or(left, right))
        high, low = lax.add(high, keys[n % 3]), lax.add(low, keys[(n + 1) % 3] + np.uint32(n))
    high, low = (low, high) if swapped else (high, low)
    return (high.astype(jnp.uint64) << 32) | low.astype(jnp.uint64)
