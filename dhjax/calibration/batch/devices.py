"""How a batch's tasks run: in turn on a CPU's cores, as a vector on a GPU, or across devices."""

import functools
import math
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from dhjax.calibration.alone import solve_alone
from dhjax.calibration.grid import Shape
from dhjax.calibration.solve import Task, solve
from dhjax.core.loaded import kept_in_memory, make_room
from dhjax.market.quotes import Quotes
from dhjax.numerics.counts import bucket
from dhjax.numerics.dispatch import Compiled, Program

_AXIS = "surfaces"
_SPLIT = PartitionSpec(_AXIS)
# Tens of milliseconds a chunk: enough to hide its overhead, and to keep every core busy to the end.
_CPU_CHUNK = 16
# Cells of quotes on an accelerator at a time, and what a row's own numbers are worth in cells.
_ACCELERATOR_CELLS, _ROW_CELLS, _SMALLEST_VECTOR = 2**20, 12, 16
_Shapes = tuple[tuple[int, ...], ...]


class Runner(NamedTuple):
    """`run` takes up to `size` stacked tasks and their quotes, from `workers` threads at once."""

    size: int
    workers: int
    run: Callable[[Task, list[Quotes]], Any]


def chosen_devices(devices: Any) -> tuple[Any, ...]:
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


def spans_processes(devices: Sequence[Any]) -> bool:
    return any(device.process_index != jax.process_index() for device in devices)


def runner(
    devices: tuple[Any, ...], shape: Shape | None, count: int, chunk: int | None, optimizer: Any
) -> Runner:
    """Return the way to run `count` tasks: with grids of one `shape`, or with none on one CPU."""
    if shape is None:
        run = functools.partial(_in_turn, devices[0], optimizer)
        return Runner(chunk or _CPU_CHUNK, _cores(), run)
    share = -(-count // len(devices))
    on_cpu = devices[0].platform == "cpu"
    each = chunk or (_CPU_CHUNK if on_cpu else _vector(shape, share))
    stack = _sharded(devices, None if on_cpu else each, optimizer)
    # On a GPU a second thread readies the next chunk. Several devices need one order of chunks.
    return Runner(each * len(devices), 1 if len(devices) > 1 else 2, lambda tasks, _: stack(tasks))


def traced_runner(shape: Shape, count: int, chunk: int | None, optimizer: Any) -> Runner:
    """Like `runner`, under a JAX transformation, where the chunks are a compiled loop."""
    on_cpu = chosen_devices(None)[0].platform == "cpu"
    vector = None if on_cpu else chunk or _vector(shape, count)
    # Whole vectors only, since a remainder would compile a second copy of the fit.
    size = count if vector is None else -(-count // vector) * vector
    return Runner(size, 1, lambda tasks, _: _stack.plain(tasks, vector=vector, optimizer=optimizer))


def solve_stack(tasks: Task, *, vector: int | None, optimizer: Any) -> Any:
    """Solve tasks in turn, or `vector` of them at a time.

    A vector lasts as long as its slowest fit, but one that has ended evaluates no more transforms.
    """
    return lax.map(functools.partial(solve, optimizer=optimizer), tasks, batch_size=vector)


def dealt(count: int, devices: int) -> np.ndarray:
    """Return an order in which each device's share of the tasks has its share of the padding."""
    return np.arange(count).reshape(-1, devices).T.ravel()


_stack = Compiled(solve_stack)


def _in_turn(device: Any, optimizer: Any, tasks: Task, surfaces: list[Quotes]) -> Any:
    leaves, tree = jax.tree.flatten(tasks)
    rows = (jax.tree.unflatten(tree, row) for row in zip(*leaves, strict=True))
    # Other threads do not see the settings of a caller's `with` block.
    with jax.enable_x64():
        found = [solve_alone(*x, optimizer, device) for x in zip(rows, surfaces, strict=True)]
    errors = np.full((len(found), max(map(len, surfaces))), np.nan)
    for row, fields, quotes in zip(errors, found, surfaces, strict=True):
        row[: len(quotes)] = fields.pop("errors")
    return jax.tree.map(lambda *each: np.array(each), *found) | {"errors": errors}


def _solve_table(key: tuple[Any, _Shapes, int | None, Any], table: jax.Array) -> Any:
    """Solve the tasks whose numbers are the rows of a table, which is one transfer."""
    tree, shapes, vector, optimizer = key
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    parts = zip(jnp.split(table, ends[:-1], axis=1), shapes, strict=True)
    tasks = tree.unflatten([x.reshape(len(x), *shape) for x, shape in parts])
    return solve_stack(tasks, vector=vector, optimizer=optimizer)


_on_one_device = Program(_solve_table, one_kernel=False)


class _Sharded:
    """`solve_stack` with an equal share of the tasks on each device."""

    def __init__(self, devices: tuple[Any, ...], vector: int | None, optimizer: Any) -> None:
        self._mesh = Mesh(np.array(devices), (_AXIS,))
        self._settings = vector, optimizer
        self._compiled: dict[Any, Any] = {}

    def __call__(self, tasks: Task) -> Any:
        leaves, tree = jax.tree.flatten(tasks)
        key = tree, tuple(leaf.shape[1:] for leaf in leaves), *self._settings
        table = np.hstack([leaf.reshape(len(leaf), -1) for leaf in leaves], dtype=float)
        with jax.enable_x64():
            if self._mesh.size == 1:
                return jax.device_get(_on_one_device(key, table, device=self._mesh.devices[0]))
            if key not in self._compiled:
                make_room()
                specs: dict[str, Any] = {"in_specs": _SPLIT, "out_specs": _SPLIT}
                local = functools.partial(_solve_table, key)
                split = jax.shard_map(local, mesh=self._mesh, check_vma=False, **specs)
                self._compiled[key] = jax.jit(split)
            order = dealt(len(table), self._mesh.size)
            fields = self._compiled[key](self._place(table[order]))
            if self._mesh.is_multi_process:
                fields = jax.device_put(fields, NamedSharding(self._mesh, PartitionSpec()))
            return jax.tree.map(lambda x: x[order.argsort()], jax.device_get(fields))

    def _place(self, leaf: np.ndarray) -> jax.Array:
        sharding = NamedSharding(self._mesh, _SPLIT)
        return jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__)


_sharded = kept_in_memory(_Sharded)


def _vector(shape: Shape, count: int) -> int:
    """Return how many surfaces an accelerator takes at a time, as a power of two."""
    most = _power_below(_ACCELERATOR_CELLS / (shape.rows * (shape.width + _ROW_CELLS)))
    return min(most, bucket(max(count, _SMALLEST_VECTOR if count > 1 else 1), bits=1))


def _power_below(number: float) -> int:
    return 1 << max(int(number).bit_length() - 1, 0)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
