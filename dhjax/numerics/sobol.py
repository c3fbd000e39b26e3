"""Scrambled Sobol points, and the Brownian bridge that puts their best coordinates first."""

import functools
from collections import deque
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics import threefry
from dhjax.numerics.elementary import root_or_zero

Words = TypeVar("Words", Array, np.ndarray)
# Any even numbers keep a net a net. These mix well.
_MIXERS = np.array([0x3D20ADEA, 0x05526C56, 0x53A22864], np.uint32)
# A span this short on a clock is taken as empty.
_SHORTEST = 1e-60


def scrambled(key: Array, dimensions: int, width: int, runs: int, run: Array) -> Array:
    """Return one of `runs` runs of `width` points, as 32-bit fractions with a row a dimension.

    Both counts are powers of two. Each point is uniform, and one key's runs make one net.
    """
    low, high = width.bit_length() - 1, runs.bit_length() - 1
    directions = _directions(dimensions, low + high)
    is_set = (run >> jnp.arange(high)) % 2 == 1
    first = jnp.where(is_set[None], directions[:, low:], np.uint32(0))
    first = lax.reduce(first, np.uint32(0), lax.bitwise_xor, [1])
    # Two small tables give every sum of directions in one operation.
    coarse, fine = _sums(directions[:, low // 2 : low]), _sums(directions[:, : low // 2])
    digits = ((first[:, None] ^ coarse)[:, :, None] ^ fine[:, None]).reshape(dimensions, width)

    # Owen's scrambling by a hash: a product changes each bit by those below it alone, and with
    # the bits reversed, those are the leading digits.
    seeds = lax.bitcast_convert_type(threefry.bits(key, (dimensions,)), jnp.uint32)
    digits ^= digits * _MIXERS[0]
    digits = (digits + seeds[:, :1]) * (seeds[:, 1:] | np.uint32(1))
    for mixer in _MIXERS[1:]:
        digits ^= digits * mixer
    return _reversed(digits)


def bridge(lengths: np.ndarray) -> np.ndarray:
    """Return the orthogonal matrix that takes normals to a Brownian motion's scaled increments.

    The first normal sets the motion's end, the second its middle, the next two its quarters.
    """
    left, right = _halves(len(lengths))
    columns = left / (lengths @ left) - right / np.maximum(lengths @ right, 1e-300)
    columns *= np.sqrt(lengths)[:, None]
    return columns / np.linalg.norm(columns, axis=0)


def bridge_on_clock(lengths: Array, normals: Array) -> Array:
    """Return the increments, unscaled, where each path has its own `lengths`, on a first axis."""
    halves = _halves(len(lengths))
    left, right = (jnp.tensordot(x.T, lengths, 1) for x in halves)
    # The first span has no right half, and nothing is pinned beyond it.
    is_first = np.expand_dims(np.arange(len(lengths)) == 0, tuple(range(1, lengths.ndim)))
    share = jnp.where(is_first, 1.0, right / jnp.maximum(left + right, _SHORTEST))
    moves = root_or_zero(left * share) * normals
    rising, falling = (
        jnp.tensordot(half, moves / jnp.maximum(length, _SHORTEST), 1)
        for half, length in zip(halves, (left, right), strict=True)
    )
    return lengths * (rising - falling)


def _halves(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Mark the left and the right half of each span that a bridge cuts, a column for each."""
    left, right = np.zeros((2, count, count))
    left[:, 0], spans, column = 1, deque([(0, count)]), 0
    while spans:
        start, end = spans.popleft()
        if (middle := (start + end) // 2) > start:
            column += 1
            left[start:middle, column] = right[middle:end, column] = 1
            spans += [(start, middle), (middle, end)]
    return left, right


@functools.lru_cache(16)
def _directions(dimensions: int, bits: int) -> np.ndarray:
    """Return the first direction numbers of each dimension, with their bits reversed."""
    from scipy.stats import qmc

    sequence, found = qmc.Sobol(dimensions, scramble=False), []
    for bit in range(bits):
        # In SciPy's order, that of Gray's code, this point is one direction number alone.
        sequence.fast_forward(2 ** (bit + 1) - 1 - sequence.num_generated)
        found.append(sequence.random(1)[0])
    return _reversed((np.stack(found, axis=1) * 2.0**32).astype(np.uint32))


def _sums(directions: np.ndarray) -> np.ndarray:
    """Return the exclusive or of each subset of the columns."""
    sums = np.zeros((len(directions), 1), np.uint32)
    for column in directions.T:
        sums = np.hstack([sums, sums ^ column[:, None]])
    return sums


def _reversed(words: Words) -> Words:
    for shift in (1, 2, 4, 8, 16):
        places, mask = np.uint32(shift), np.uint32(0xFFFFFFFF // (2**shift + 1))
        words = ((words >> places) & mask) | ((words & mask) << places)
    return words
