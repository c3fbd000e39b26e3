"""A way to keep XLA from repeating a long formula in every kernel that reads its result."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def computed_once(function: Callable[..., Array], *arguments: object) -> Array:
    """Return `function(*arguments)`, stored in memory on a CPU and left to fuse elsewhere.

    The function is traced more than once, so it should be jitted.
    """
    direct = functools.partial(function, *arguments)
    like = jax.eval_shape(direct)

    def stored() -> Array:
        # The CPU compiler drops a barrier before it fuses, but never fuses across a branch.
        always = lax.optimization_barrier(np.True_)
        return lax.cond(always, direct, lambda: jnp.zeros(like.shape, like.dtype))

    return lax.platform_dependent(cpu=stored, default=direct)
