"""An identity that makes XLA store a value on a CPU, and not recompute it for each use.

XLA's CPU backend copies any chain of products and sums into every kernel that reads it, and removes
`optimization_barrier` before it does so. It never copies a division. The divisor here is a 1 that
XLA cannot see and LLVM can, so no division is left to run.
"""

from typing import TypeVar

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")

_BITS_OF_ONE = np.float64(1).view(np.int64)


def keep(values: T) -> T:
    """Return a pytree of floats unchanged. Its derivatives, in either mode, are stored too."""
    return jax.tree.map(lambda x: _keep.bind(lax.convert_element_type(x, np.float64)), values)


def _divided_by_one(x: Array) -> Array:
    zero = lax.shift_right_logical(lax.bitcast_convert_type(x, np.int64), np.int64(64))
    return lax.div(x, lax.bitcast_convert_type(lax.bitwise_or(zero, _BITS_OF_ONE), np.float64))


_keep = Primitive("keep")
_keep.def_impl(lambda x: x)
_keep.def_abstract_eval(lambda x: x)
ad.deflinear2(_keep, lambda cotangent, _: [_keep.bind(cotangent)])
batching.primitive_batchers[_keep] = lambda values, axes: (_keep.bind(*values), axes[0])
mlir.register_lowering(_keep, lambda _, x: [x])
mlir.register_lowering(_keep, mlir.lower_fun(_divided_by_one, multiple_results=False), "cpu")
