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


def materialise(values: T) -> T:
    """Return a pytree of floats unchanged. Its derivatives, in either mode, are stored too."""
    return jax.tree.map(lambda x: _identity.bind(lax.convert_element_type(x, np.float64)), values)


def _divided_by_one(x: Array) -> Array:
    zero = lax.shift_right_logical(lax.bitcast_convert_type(x, np.int64), np.int64(64))
    return lax.div(x, lax.bitcast_convert_type(lax.bitwise_or(zero, _BITS_OF_ONE), np.float64))


_identity = Primitive("materialise")
_identity.def_impl(lambda x: x)
_identity.def_abstract_eval(lambda x: x)
ad.deflinear2(_identity, lambda cotangent, _: [_identity.bind(cotangent)])
batching.primitive_batchers[_identity] = lambda values, axes: (_identity.bind(*values), axes[0])
mlir.register_lowering(_identity, lambda _, x: [x])
mlir.register_lowering(_identity, mlir.lower_fun(_divided_by_one, multiple_results=False), "cpu")
