"""A JAX function over each row of some stacked arrays, by one program for any count of rows."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array, lax
from jax.tree_util import PyTreeDef

from dhjax.calibration.batch.devices import chosen_devices
from dhjax.calibration.batch.threads import side_by_side
from dhjax.core.host import cores
from dhjax.numerics.dispatch import Program
from dhjax.numerics.packing import split
from dhjax.numerics.types import PyTree

# Rows in a call: enough to hide its overhead, and few enough that padding costs little.
_CHUNK = 16

# Its second argument is false for a row that only pads a chunk.
RowFunction = Callable[[PyTree, Array], PyTree]


def map_rows(function: RowFunction, stacked: PyTree) -> PyTree:
    """Return the function's results as stacked NumPy arrays, using all the CPU's cores."""
    leaves, tree = jax.tree.flatten(stacked)
    count, key = len(leaves[0]), (function, tree, tuple(x.shape[1:] for x in leaves))
    columns = [np.ones((count, 1)), *(x.reshape(count, x[0].size) for x in leaves)]
    table, device = np.hstack(columns, dtype=float), chosen_devices("cpu")[0]

    def run(start: int) -> PyTree:
        chunk = table[start : start + _CHUNK]
        if (filled := len(chunk)) < _CHUNK:
            chunk = chunk[np.minimum(np.arange(_CHUNK), filled - 1)]
            chunk[filled:, 0] = 0.0
        # Other threads do not see the settings of a caller's `with` block.
        with jax.enable_x64():
            return _map_chunk.on_host(key, chunk, device=device)

    # The first call compiles, which the other threads would each repeat.
    parts, rest = [run(0)], range(_CHUNK, count, _CHUNK)
    parts += side_by_side(run, rest, cores() if len(rest) > 1 else 1)
    return jax.tree.map(lambda *each: np.concatenate(each)[:count], *parts)


@Program
def _map_chunk(
    key: tuple[RowFunction, PyTreeDef, tuple[tuple[int, ...], ...]], table: Array
) -> PyTree:
    function, tree, shapes = key

    def of_row(row: Array) -> PyTree:
        return function(tree.unflatten(split(row[1:], [(x, float) for x in shapes])), row[0] > 0)

    return lax.map(of_row, table)
