"""One fit to concrete quotes on a CPU, by a program that serves every size of surface."""

import dataclasses
import math

import jax
from jax.tree_util import PyTreeDef
from jaxlib.xla_client import Device

from dhjax.calibration.fit import Fit
from dhjax.calibration.minimise import Optimizer
from dhjax.calibration.solve import Task, solve
from dhjax.calibration.tiled import NUMBERS, Tiles, room_for
from dhjax.core.host import spare_vectors
from dhjax.market.quotes import Quotes
from dhjax.numerics.compilation import calls_a_library
from dhjax.numerics.dispatch import Program
from dhjax.numerics.packing import Layout, is_free, pack, packed_size, unpack


def solve_alone(task: Task, quotes: Quotes, optimizer: Optimizer, device: Device) -> Fit:
    """Return a `Fit` of NumPy arrays, for a concrete task that lacks its grid."""
    tiles, cells = Tiles.of(quotes)
    leaves, tree = jax.tree.flatten((task, tiles.used, tiles.summary))
    packed = pack(jax.device_get(leaves) if not all(map(is_free, leaves)) else leaves, math.inf)
    assert packed is not None
    layout, head = packed
    spare = spare_vectors(len(head) + room_for(len(tiles.numbers)) * NUMBERS)
    vector = spare.take()
    vector[: len(head)] = head
    vector[len(head) : len(head) + tiles.numbers.size] = tiles.numbers.ravel()
    fit = _solve.on_host((tree, layout, optimizer), vector, device=device)
    spare.append(vector)
    return dataclasses.replace(fit, errors=fit.errors[cells])


@Program
def _solve(key: tuple[PyTreeDef, Layout, Optimizer], vector: jax.Array) -> Fit:
    tree, layout, optimizer = key
    if optimizer is not None:
        calls_a_library()  # or may
    head = packed_size(tree, layout)
    task, used, summary = unpack(tree, layout, vector[:head])
    problem = task.problem._replace(grid=Tiles(vector[head:].reshape(-1, NUMBERS), used, summary))
    return solve(task._replace(problem=problem), optimizer=optimizer)
