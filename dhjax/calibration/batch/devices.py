"""How a batch's tasks run: in turn on a CPU's cores, as a vector on a GPU, or across devices.

For a GPU, each surface is padded to a table of a rounded size. At each step the expiries of all the
fits put the nodes that they need on one list, so a hard surface refines only its own. The program
has no callback to the host. Several devices share every chunk equally, by `jax.shard_map`.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.tree_util import PyTreeDef
from jaxlib.xla_client import Device

from dhjax.calibration.alone import solve_alone
from dhjax.calibration.batch.fits import Fits
from dhjax.calibration.fit import Fit
from dhjax.calibration.grid import Shape
from dhjax.calibration.minimise import Optimizer
from dhjax.calibration.solve import Task, solve
from dhjax.core.host import cores
from dhjax.core.loaded import kept_in_memory, make_room
from dhjax.market.quotes import Quotes
from dhjax.numerics.counts import bucket
from dhjax.numerics.dispatch import Compiled, Program, is_under_transformation
from dhjax.numerics.placement import light_device

_AXIS = "surfaces"
_SPLIT = PartitionSpec(_AXIS)
# Tens of milliseconds a chunk: enough to hide its overhead, and to keep every core busy to the end.
_CPU_CHUNK = 16
# Cells of quotes on an accelerator at a time, and what a row's own numbers are worth in cells.
_ACCELERATOR_CELLS, _ROW_CELLS, _SMALLEST_VECTOR = 2**20, 12, 16
# The tasks' structure, their leaves' shapes, the length of a vector and the optimiser.
_Key = tuple[PyTreeDef, tuple[tuple[int, ...], ...], int | None, Optimizer]


class Runner(NamedTuple):
    """`run` takes up to `size` stacked tasks and their quotes, from `workers` threads at once."""

    size: int
    workers: int
    run: Callable[[Task, list[Quotes]], Fit]


def chosen_devices(devices: object) -> tuple[Device, ...]:
    """Return the devices of a platform's name or a list, or by default this process's own."""
    if devices is None:
        devices = jax.config.values["jax_default_device"] or jax.default_backend()
    if isinstance(devices, str):
        try:
            return tuple(jax.local_devices(backend=devices))
        except RuntimeError:
            raise ValueError(
                f"JAX finds no {devices!r} device, only {jax.default_backend()!r}; "
                "an NVIDIA GPU needs dhjax's cuda extra"
            ) from None
    found = tuple(devices) if isinstance(devices, Sequence | np.ndarray) else (devices,)
    is_kind = all(isinstance(x, jax.Device) and x.platform == found[0].platform for x in found)
    if not (found and is_kind and len(set(found)) == len(found)):
        raise ValueError(
            "devices must be 'cpu', 'gpu' or distinct devices of one kind from jax.devices(), "
            f"got {devices!r}"
        )
    return found


def suited_devices(count: int) -> tuple[Device, ...]:
    """Return the devices for so many fits at once, when the caller names none.

    A GPU does not repay its own compiling on a batch that the CPU's cores finish in one round.
    """
    device, default = light_device(), chosen_devices(None)
    is_small = count <= _CPU_CHUNK * cores() and device.platform != default[0].platform
    return (device,) if is_small else default


def spans_processes(devices: Sequence[Device]) -> bool:
    return any(device.process_index != jax.process_index() for device in devices)


def runner(
    devices: Sequence[Device],
    chunk: int | None,
    optimizer: Optimizer,
    shape: Shape | None,
    count: int,
) -> Runner:
    """Return the way to run `count` tasks: with grids of one `shape`, or with none on one CPU."""
    if shape is None:
        run = functools.partial(_in_turn, devices[0], optimizer)
        return Runner(chunk or _CPU_CHUNK, cores(), run)
    on_cpu, traced = devices[0].platform == "cpu", is_under_transformation()
    share = count if traced else -(-count // len(devices))
    each = chunk or (_CPU_CHUNK if on_cpu else _vector(shape, share))
    vector = None if on_cpu else each
    if traced:
        # The chunks are a compiled loop, of whole vectors: a remainder would compile the fit again.
        size = count if on_cpu else -(-count // each) * each
        return Runner(size, 1, lambda x, _: _stack.plain(x, vector=vector, optimizer=optimizer))
    # On a GPU a second thread readies the next chunk. Several devices need one order of chunks.
    size, workers = each * len(devices), 1 if len(devices) > 1 else 2
    return Runner(size, workers, lambda x, _: _on_devices(devices, vector, optimizer, x))


def solve_stack(tasks: Task, *, vector: int | None, optimizer: Optimizer) -> Fit:
    """Solve tasks in turn, or `vector` of them at a time.

    A vector lasts as long as its slowest fit, but one that has ended evaluates no more transforms.
    """
    return lax.map(functools.partial(solve, optimizer=optimizer), tasks, batch_size=vector)


def dealt(count: int, devices: int) -> np.ndarray:
    """Return an order in which each device's share of the tasks has its share of the padding."""
    return np.arange(count).reshape(-1, devices).T.ravel()


_stack = Compiled(solve_stack)


def _in_turn(device: Device, optimizer: Optimizer, tasks: Task, surfaces: list[Quotes]) -> Fit:
    leaves, tree = jax.tree.flatten(tasks)
    rows = (jax.tree.unflatten(tree, row) for row in zip(*leaves, strict=True))
    # Other threads do not see the settings of a caller's `with` block.
    with jax.enable_x64():
        found = [solve_alone(*x, optimizer, device) for x in zip(rows, surfaces, strict=True)]
    return Fits.of(found)


def _solve_table(key: _Key, table: jax.Array) -> Fit:
    """Solve the tasks whose numbers are the rows of a table, which is one transfer."""
    tree, shapes, vector, optimizer = key
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    parts = zip(jnp.split(table, ends[:-1], axis=1), shapes, strict=True)
    tasks = tree.unflatten([x.reshape(len(x), *shape) for x, shape in parts])
    return solve_stack(tasks, vector=vector, optimizer=optimizer)


_on_one_device = Program(_solve_table, one_kernel=False)


def _on_devices(
    devices: Sequence[Device], vector: int | None, optimizer: Optimizer, tasks: Task
) -> Fit:
    """`solve_stack` with an equal share of the tasks on each device."""
    leaves, tree = jax.tree.flatten(tasks)
    key = tree, tuple(leaf.shape[1:] for leaf in leaves), vector, optimizer
    table = np.hstack([leaf.reshape(len(leaf), -1) for leaf in leaves], dtype=float)
    with jax.enable_x64():
        if len(devices) == 1:
            return jax.device_get(_on_one_device(key, table, device=devices[0]))
        mesh, order = Mesh(np.array(devices), (_AXIS,)), dealt(len(table), len(devices))
        rows, sharding = table[order], NamedSharding(mesh, _SPLIT)
        placed = jax.make_array_from_callback(rows.shape, sharding, rows.__getitem__)
        fits = _sharded(mesh, key)(placed)
        if mesh.is_multi_process:
            fits = jax.device_put(fits, NamedSharding(mesh, PartitionSpec()))
        return jax.tree.map(lambda x: x[order.argsort()], jax.device_get(fits))


@kept_in_memory
def _sharded(mesh: Mesh, key: _Key) -> Callable[[jax.Array], Fit]:
    make_room()
    split = jax.shard_map(mesh=mesh, in_specs=_SPLIT, out_specs=_SPLIT, check_vma=False)
    return jax.jit(split(functools.partial(_solve_table, key)))


def _vector(shape: Shape, count: int) -> int:
    """Return how many surfaces an accelerator takes at a time, as a power of two."""
    room = _ACCELERATOR_CELLS // (shape.rows * (shape.width + _ROW_CELLS))
    most = 1 << max(room.bit_length() - 1, 0)
    return min(most, bucket(max(count, _SMALLEST_VECTOR if count > 1 else 1), bits=1))
