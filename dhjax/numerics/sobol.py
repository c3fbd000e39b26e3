"""Scrambled Sobol points, and the Brownian bridge that puts their best coordinates first."""

import functools
from collections import deque
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics import threefry

Words = TypeVar("Words", Array, np.ndarray)
# Any even numbers keep a net a net. These mix well.
_MIXERS = np.array([0x3D20ADEA, 0x05526C56, 0x53A22864], np.uint32)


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
    roots, columns = np.sqrt(lengths), [np.sqrt(lengths)]
    spans = deque([(0, len(lengths))])
    while spans:
        start, end = spans.popleft()
        if (middle := (start + end) // 2) > start:
            column = np.zeros(len(lengths))
            column[start:middle] = roots[start:middle] / lengths[start:middle].sum()
            column[middle:end] = -roots[middle:end] / lengths[middle:end].sum()
            columns.append(column)
            spans += [(start, middle), (middle, end)]
    return np.stack([x / np.linalg.norm(x) for x in columns], axis=1)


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
