"""A call's numbers as one vector of floats, since each array sent to a device costs a transfer."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jax.typing import DTypeLike

from dhjax.numerics.types import PyTree, Real

# The place among the leaves, the shape and the dtype of each array in a packed vector.
Layout = tuple[tuple[int, tuple[int, ...], np.dtype], ...]

FLOAT = np.dtype(float)
# One kernel means one thread, so calls with more input elements than this keep XLA's threads.
_LARGEST_SMALL_INPUT = 30_000


def is_free(leaf: object) -> bool:
    """Say whether a leaf is neither traced nor placed on a device."""
    return not (isinstance(leaf, jax.core.Tracer) or getattr(leaf, "committed", False))


def pack(
    leaves: list[PyTree], most: float = _LARGEST_SMALL_INPUT
) -> tuple[Layout, np.ndarray] | None:
    """Join the scalars and then the arrays, unless they are large, traced or placed on a device."""
    size, layout, arrays = 0, [], []
    for place in [i for i, leaf in enumerate(leaves) if type(leaf) not in (float, bool)]:
        leaf = leaves[place]
        if type(leaf) is not np.ndarray:
            if not is_free(leaf):
                return None
            leaf = np.asarray(leaf)
        if leaf.ndim:
            size += leaf.size
            layout.append((place, leaf.shape, leaf.dtype))
            arrays.append(leaf)
            leaves[place] = 0.0
    if size > most:
        return None
    return tuple(layout), np.concatenate([leaves, *arrays], axis=None, dtype=float)


def packed_size(tree: PyTreeDef, layout: Layout) -> int:
    return tree.num_leaves + sum(math.prod(shape) for _, shape, _ in layout)


def unpack(tree: PyTreeDef, layout: Layout, vector: jax.Array) -> PyTree:
    """Rebuild the pytree whose leaves were packed."""
    leaves: list[Real] = [vector[i] for i in range(tree.num_leaves)]
    arrays = split(vector[tree.num_leaves :], [entry[1:] for entry in layout])
    for (place, *_), array in zip(layout, arrays, strict=True):
        leaves[place] = as_array(array)
    return tree.unflatten(leaves)


def split(
    vector: jax.Array, shapes: Sequence[tuple[tuple[int, ...], DTypeLike]]
) -> list[jax.Array]:
    """Cut a vector into arrays of the given shapes and dtypes."""
    end, arrays = 0, []
    for shape, dtype in shapes:
        start, end = end, end + math.prod(shape)
        arrays.append(vector[start:end].reshape(shape).astype(dtype))
    return arrays


def as_array(leaf: object) -> jax.Array | np.ndarray:
    """Return an array, of float64 if the leaf is floating or a scalar."""
    if isinstance(leaf, jax.Array):
        is_ready = leaf.dtype == FLOAT and not leaf.weak_type
        if is_ready or jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return leaf
        return jnp.asarray(leaf, float) if leaf.dtype.kind == "f" or leaf.ndim == 0 else leaf
    array = np.asarray(leaf)
    return array.astype(float) if array.dtype.kind == "f" or array.ndim == 0 else array
