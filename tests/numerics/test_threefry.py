"""The one-kernel hash, against JAX's own."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dhjax.numerics import threefry


@pytest.mark.parametrize(
    ("kind", "partitionable"), [("threefry2x32", True), ("threefry2x32", False), ("rbg", True)]
)
def test_it_gives_jaxs_bits_and_keys(kind, partitionable):
    @jax.jit
    def both(key):
        ours = threefry.split(key, (2, 3)), threefry.fold_in(key, 2**31 - 1)
        theirs = jax.random.split(key, (2, 3)), jax.random.fold_in(key, 2**31 - 1)
        return (
            [
                threefry.bits(key, (33,)),
                threefry.uniform(key, (2, 5), 2, 4),
                *map(jax.random.key_data, ours),
            ],
            [
                jax.random.bits(key, (33,), np.uint64),
                jax.random.uniform(key, (2, 5), float, 2, 4),
                *map(jax.random.key_data, theirs),
            ],
        )

    with jax.threefry_partitionable(partitionable):
        for ours, theirs in zip(*both(jax.random.key(2**40 + 5, impl=kind)), strict=True):
            assert_array_equal(ours, theirs, strict=True)
