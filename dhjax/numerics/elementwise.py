"""One program for every size of call, for a function that works element by element.

The host broadcasts the arguments and sends them in tiles of a fixed size. The program loops over
as many blocks of a tile as are filled, so a small call does little padded work.
"""

import functools
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import PyTreeDef

from dhjax.core.host import from_host, spare_vectors
from dhjax.numerics.dispatch import Compiled, Program, eager_device
from dhjax.numerics.packing import Layout, is_free, pack, packed_size, unpack
from dhjax.numerics.placement import LARGEST_TRANSFER
from dhjax.numerics.types import Real

TILE = 4096
# An accelerator wants wider blocks.
_ACCELERATOR_WIDENING = 64


class _Structure(NamedTuple):
    """All that a tile's program depends on."""

    function: Callable[..., Array]
    block: int
    shared: PyTreeDef
    layout: Layout
    terms: PyTreeDef
    settings: tuple[tuple[str, Hashable], ...]


class Elementwise:
    """`function(shared, *terms, **settings)`, compiled as by `Compiled` but once for all shapes.

    The leaves of `terms` broadcast together, and each element of the result depends only on its
    own terms and on the pytree `shared`. `block` elements are computed at once: a power of two,
    large where an element is cheap. A call that is traced or placed on a device keeps its shape.
    """

    def __init__(self, function: Callable[..., Array], block: int) -> None:
        functools.update_wrapper(self, function)
        self._function, self._block, self._by_shape = function, block, Compiled(function)

    def __call__(self, shared: object, *terms: object, **settings: Hashable) -> Array:
        device = eager_device(terms)
        leaves, tree = jax.tree_util.tree_flatten(terms)
        common, shared_tree = jax.tree_util.tree_flatten(shared)
        shape = device and _broadcast_shape(leaves, device.platform)
        if device is None or shape is None or (packed := pack(common)) is None:
            return self._by_shape(shared, *terms, **settings)

        layout, head = packed
        block = self._block * (1 if device.platform == "cpu" else _ACCELERATOR_WIDENING)
        block, static = min(block, TILE), tuple(settings.items())
        key = _Structure(self._function, block, shared_tree, layout, tree, static)
        columns = [x if type(x) is float else _column(x, shape) for x in leaves]
        return from_host(_by_tiles(key, head, columns, shape), device)


def elementwise(*, block: int) -> Callable[[Callable[..., Array]], Elementwise]:
    """Decorate a function as `Elementwise`."""
    return functools.partial(Elementwise, block=block)


def _broadcast_shape(leaves: list[Real], platform: str) -> tuple[int, ...] | None:
    """Return None for terms that tiles do not serve, such as those whose shapes are in error."""
    shapes = set()
    for leaf in leaves:
        if type(leaf) is not float:
            if not (type(leaf) is np.ndarray or is_free(leaf)):
                return None
            shapes.add(np.shape(leaf))
    shapes.discard(())
    try:
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes) if shapes else ()
    except ValueError:
        return None
    is_large = platform != "cpu" and np.prod(shape) > LARGEST_TRANSFER
    return None if is_large or 0 in shape else shape


def _column(leaf: Real, shape: tuple[int, ...]) -> float | np.ndarray:
    array = np.asarray(leaf)
    if array.size == 1:
        return float(array.item())
    if array.shape != shape:
        array, given = np.empty(shape), array
        array[...] = given
    return array.reshape(-1)


def _by_tiles(
    key: _Structure, head: np.ndarray, columns: list[float | np.ndarray], shape: tuple[int, ...]
) -> np.ndarray:
    """Send the count of blocks, the shared numbers and then each term, a tile at a time."""
    result = np.empty(shape)
    flat, end = result.reshape(-1), 1 + len(head)
    spare = spare_vectors(end + len(columns) * TILE)
    vector = spare.take()
    vector[1:end], table = head, vector[end:].reshape(-1, TILE)
    for start in range(0, len(flat), TILE):
        count = min(len(flat) - start, TILE)
        vector[0] = blocks = -(-count // key.block)
        filled = blocks * key.block
        for n, column in enumerate(columns):
            if isinstance(column, np.ndarray):
                table[n, :count] = column[start : start + count]
                # A copy completes the last block, since a wild value could prolong a loop.
                table[n, count:filled] = column[-1]
            elif start == 0:
                table[n, :filled] = column
        flat[start : start + count] = _tile.on_host(key, vector)[:count]
    spare.append(vector)
    return result


@Program
def _tile(key: _Structure, vector: Array) -> Array:
    end = 1 + packed_size(key.shared, key.layout)
    shared = unpack(key.shared, key.layout, vector[1:end])

    def fill(index: Array, results: Array) -> Array:
        start = index * key.block
        starts = [end + n * TILE + start for n in range(key.terms.num_leaves)]
        terms = key.terms.unflatten([lax.dynamic_slice(vector, [n], [key.block]) for n in starts])
        values = key.function(shared, *terms, **dict(key.settings))
        return lax.dynamic_update_slice(results, values, [start])

    return lax.fori_loop(0, vector[0].astype(int), fill, jnp.zeros(TILE))
