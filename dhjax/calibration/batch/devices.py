"""How a stack of tasks runs: in turn on a CPU's cores, as a vector on a GPU, or across devices."""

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

from dhjax.calibration.grid import Shape
from dhjax.calibration.solve import Task, solve
from dhjax.numerics.counts import bucket
from dhjax.numerics.dispatch import (
    Compiled,
    NotForOneKernel,
    jit_as_one_kernel,
    warn_of_slower_path,
)
from dhjax.numerics.fourier.blocks import BLOCK

_AXIS = "surfaces"
_SPLIT = PartitionSpec(_AXIS)
# Tens of milliseconds a call: enough to hide its overhead, and to keep every core busy to the end.
_CPU_CELLS, _LARGEST_CPU_CHUNK = 2048, 32
# Transform nodes on an accelerator at a time. A delayed fit needs about 2.4 kB for each.
_ACCELERATOR_NODES, _SMALLEST_VECTOR = 2**20, 16


class Runner(NamedTuple):
    """`run` takes `size` stacked tasks, and may be called from `workers` threads at once."""

    size: int
    workers: int
    run: Callable[[Task], Any]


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
    devices: tuple[Any, ...], shape: Shape, count: int, chunk: int | None, optimizer: Any
) -> Runner:
    """Return the way to run `count` tasks."""
    on_cpu = devices[0].platform == "cpu"
    each = chunk or _chunk(on_cpu, shape, -(-count // len(devices)))
    run = _sharded(devices, None if on_cpu else each, optimizer)
    # On a GPU a second thread readies the next chunk. Several devices need one order of chunks.
    workers = 1 if len(devices) > 1 else _cores() if on_cpu else 2
    return Runner(each * len(devices), workers, run)


def traced_runner(shape: Shape, count: int, chunk: int | None, optimizer: Any) -> Runner:
    """Like `runner`, under a JAX transformation, where the chunks are a compiled loop."""
    on_cpu = chosen_devices(None)[0].platform == "cpu"
    vector = None if on_cpu else chunk or _chunk(False, shape, count)
    # Whole vectors only, since a remainder would compile a second copy of the fit.
    size = count if vector is None else -(-count // vector) * vector
    return Runner(size, 1, lambda tasks: _stack.plain(tasks, vector=vector, optimizer=optimizer))


def solve_stack(tasks: Task, *, vector: int | None, optimizer: Any) -> Any:
    """Solve tasks in turn, or `vector` of them and all their starts at a time.

    A vector waits for its slowest fit. That wastes a CPU, whose lanes one surface already fills.
    """
    one = functools.partial(solve, together=vector is not None, optimizer=optimizer)
    return lax.map(one, tasks, batch_size=vector)


_stack = Compiled(solve_stack)


class _Sharded:
    """`solve_stack` with an equal share of the tasks on each device.

    It is compiled ahead, since other threads do not see the settings of a caller's `with` block.
    """

    def __init__(self, devices: tuple[Any, ...], vector: int | None, optimizer: Any) -> None:
        self._mesh = Mesh(np.array(devices), (_AXIS,))
        self._solve = functools.partial(solve_stack, vector=vector, optimizer=optimizer)
        # Another optimiser may make library calls, which the single CPU kernel cannot hold.
        self._as_kernel = vector is None and optimizer is None
        self._compiled: dict[Any, Any] = {}

    def __call__(self, tasks: Task) -> Any:
        leaves, tree = jax.tree.flatten(tasks)
        key = tree, tuple(leaf.shape[1:] for leaf in leaves), len(leaves[0])
        # One table, since XLA aborts on a kernel with an argument that it has found no use for.
        table: Any = np.hstack([leaf.reshape(len(leaf), -1) for leaf in leaves], dtype=float)
        with jax.enable_x64():
            if self._mesh.size > 1:
                table = self._place(table)
            if key not in self._compiled:
                self._compiled[key] = self._compile(*key)
            fields = self._compiled[key](table)
            if self._mesh.is_multi_process:
                fields = jax.device_put(fields, NamedSharding(self._mesh, PartitionSpec()))
            return jax.device_get(fields)

    def _compile(self, tree: Any, shapes: tuple[tuple[int, ...], ...], count: int) -> Any:
        ends = np.cumsum([math.prod(shape) for shape in shapes])

        def local(table: jax.Array) -> Any:
            parts = zip(jnp.split(table, ends[:-1], axis=1), shapes, strict=True)
            return self._solve(tree.unflatten([x.reshape(len(x), *shape) for x, shape in parts]))

        def split(local: Callable[[Any], Any]) -> Callable[[Any], Any]:
            specs: dict[str, Any] = {"in_specs": _SPLIT, "out_specs": _SPLIT}
            return jax.shard_map(local, mesh=self._mesh, check_vma=False, **specs)

        sharding = NamedSharding(self._mesh, _SPLIT)
        like = jax.ShapeDtypeStruct((count, int(ends[-1])), np.float64, sharding=sharding)
        if self._as_kernel:
            try:
                return jit_as_one_kernel(local, around=split).lower(like).compile()
            except NotForOneKernel:
                pass
            except jax.errors.JaxRuntimeError as error:
                warn_of_slower_path(error)
        return jax.jit(split(local)).lower(like).compile()

    def _place(self, leaf: np.ndarray) -> jax.Array:
        sharding = NamedSharding(self._mesh, _SPLIT)
        return jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__)


_sharded = functools.lru_cache(32)(_Sharded)


def _chunk(on_cpu: bool, shape: Shape, count: int) -> int:
    """Return how many surfaces a device takes at a time, as a power of two."""
    if on_cpu:
        return min(_power_below(_CPU_CELLS / (shape.rows * shape.width)), _LARGEST_CPU_CHUNK)
    most = _power_below(_ACCELERATOR_NODES / (shape.rows * BLOCK * (1 + shape.width / 64)))
    return min(most, bucket(max(count, _SMALLEST_VECTOR if count > 1 else 1), bits=1))


def _power_below(number: float) -> int:
    return 1 << max(int(number).bit_length() - 1, 0)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
