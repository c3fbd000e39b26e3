"""One fit to concrete quotes on a CPU, by a program that serves every size of surface."""

from typing import Any

import jax
import numpy as np

from dhjax.calibration.solve import Task, solve
from dhjax.calibration.tiled import Tiles
from dhjax.market.quotes import Quotes
from dhjax.models.search import Values
from dhjax.numerics.dispatch import Program, calls_a_library


def solve_alone(task: Task, quotes: Quotes, optimizer: Any, device: Any = None) -> Values:
    """Return the fields of a `Fit` as NumPy arrays, for a task that still lacks its grid."""
    tiles, cells = Tiles.of(quotes)
    leaves, tree = jax.tree.flatten(task._replace(problem=task.problem._replace(grid=tiles)))
    arrays = [np.asarray(leaf, float) for leaf in leaves]
    fields = jax.tree.map(np.asarray, _solve((tree, optimizer), *arrays, device=device))
    return fields | {"errors": fields["errors"][cells]}


@Program
def _solve(key: tuple[Any, Any], *leaves: jax.Array) -> Values:
    tree, optimizer = key
    if optimizer is not None:
        calls_a_library()  # or may
    return solve(tree.unflatten(leaves), optimizer=optimizer)
