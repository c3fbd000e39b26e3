"""NaN derivatives for a result that failed, which reach only what depends on that result.

A loss that masks such a result before any arithmetic has the gradient of the others alone, as with
`jnp.where(jnp.isnan(vols), market_vols, vols) - market_vols`.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from dhjax.numerics.types import PyTree


def with_nan_derivatives(result: Array, valid: Array, shared: PyTree, own: PyTree = ()) -> Array:
    """Give each element that is NaN in spite of `valid` inputs a NaN derivative in those inputs.

    Every element depends on all of `shared`, but only on its own entry in each leaf of `own`.
    """
    return with_nan_derivatives_where(result, valid & jnp.isnan(result), shared, own)


def with_nan_derivatives_where(
    result: Array, failed: Array, shared: PyTree, own: PyTree = ()
) -> Array:
    """Do the same for the elements that have `failed`, whatever their values."""
    return _marked(result, failed, jax.tree.leaves(shared), jax.tree.leaves(own))


# A custom rule, so that a call which is not differentiated compiles none of this.
@jax.custom_jvp
def _marked(result: Array, failed: Array, shared: list[Array], own: list[Array]) -> Array:
    return result


@functools.partial(_marked.defjvp, symbolic_zeros=True)
def _marked_jvp(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    result, failed, *inputs = primals

    def total(shared: list[Array], own: list[Array]) -> Array:
        parts = [
            *(jnp.sum(x) for x, change in zip(shared, tangents[2], strict=True) if _moves(change)),
            *(x for x, change in zip(own, tangents[3], strict=True) if _moves(change)),
        ]
        return sum((jnp.broadcast_to(x, result.shape) for x in parts), jnp.zeros_like(result))

    failed = jnp.broadcast_to(failed, result.shape)
    change = _nan_unless_zero.bind(total(*tangents[2:]), failed, total(*inputs))
    return _marked(*primals), change + tangents[0] if _moves(tangents[0]) else change


def _moves(tangent: object) -> bool:
    return not isinstance(tangent, jax.custom_derivatives.SymbolicZero)


def _times_nan(change: Array, failed: Array, _point: Array) -> Array:
    """Multiply by NaN where `failed` and else by 0, as if 0 times NaN were 0."""
    return jnp.where(failed & (change != 0), jnp.nan, jnp.zeros_like(change))


def _batched(values: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int]:
    pairs = list(zip(values, axes, strict=True))
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)
    return _nan_unless_zero.bind(*(batching.bdim_at_front(*pair, size) for pair in pairs)), 0


# It is its own transpose: an element that is masked out sends back 0, and so poisons nothing.
# Its slope in the point at which it is taken makes the higher derivatives fail too.
_nan_unless_zero = Primitive("nan_unless_zero")
_nan_unless_zero.def_impl(_times_nan)
_nan_unless_zero.def_abstract_eval(lambda change, *_: change)
ad.defjvp(
    _nan_unless_zero,
    lambda step, _, failed, point: _nan_unless_zero.bind(step, failed, point),
    None,
    lambda step, change, failed, point: _nan_unless_zero.bind(step, failed & (change != 0), point),
)
ad.primitive_transposes[_nan_unless_zero] = lambda back, _, *rest: [
    _nan_unless_zero.bind(ad.instantiate_zeros(back), *rest),
    *(None for _ in rest),
]
batching.primitive_batchers[_nan_unless_zero] = _batched
mlir.register_lowering(_nan_unless_zero, mlir.lower_fun(_times_nan, multiple_results=False))
