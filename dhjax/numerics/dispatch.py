"""Compilation and dispatch of the public functions.

A surface is some tens of microseconds of arithmetic. On a CPU, XLA's runtime takes several times
that to schedule a hundred small kernels across threads. A call with small concrete arguments
therefore runs as one kernel, with its scalars sent in one transfer. Every other call (traced,
large, placed on a device, or on an accelerator) goes through plain `jax.jit` of the same code.
"""

import functools
import os
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import get_opaque_trace_state

# Above this many input elements, XLA's threads are worth their cost.
_LARGEST_SMALL_INPUT = 30_000
_POLL_SECONDS = 3e-4
_ONE_KERNEL = {"xla_cpu_small_call": "true", "inlineable": "false"}
_ONE_KERNEL_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Neither threads nor library fusions can be called from inside a kernel.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
}


def enable_x64() -> None:
    """Turn on JAX's 64-bit floats, which dhjax needs. Call it before making any JAX array."""
    jax.config.update("jax_enable_x64", True)


def require_x64() -> None:
    """Refuse to compute in single precision."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise RuntimeError("dhjax needs 64-bit floats: call dh.enable_x64() first")


class Compiled:
    """`jax.jit` of a function whose positional arguments are traced and whose keywords are static.

    Floating leaves arrive as float64 arrays, so the type of a number never causes a new trace.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._plain = functools.lru_cache(32)(self._make_plain)
        self._kernels: dict[Any, Callable[..., Any] | None] = {}

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        require_x64()
        leaves, tree = jax.tree.flatten(arguments)
        is_scalar = _small_cpu_layout(leaves)
        if is_scalar is None:
            return self.plain(*arguments, **settings)
        key = (tree, is_scalar, *settings.items())
        if key not in self._kernels:
            self._kernels[key] = self._make_kernel(tree, is_scalar, settings)
        kernel = self._kernels[key]
        if kernel is None:
            return self.plain(*arguments, **settings)
        scalars = np.array([x for x, flag in zip(leaves, is_scalar, strict=True) if flag], float)
        arrays = [x for x, flag in zip(leaves, is_scalar, strict=True) if not flag]
        try:
            return _after_brief_poll(kernel(scalars, *arrays))
        except jax.errors.JaxRuntimeError as error:
            # The kernel options are XLA's to change; losing them costs speed and nothing else.
            result = self.plain(*arguments, **settings)
            self._kernels[key] = None
            warnings.warn(f"dhjax is using its slower CPU path: {error}", stacklevel=3)
            return result

    def plain(self, *arguments: Any, **settings: Any) -> Any:
        """Call through ordinary `jax.jit`, as code that may hold library calls must."""
        require_x64()
        return self._plain(**settings)(*jax.tree.map(_as_array, arguments))

    def _make_plain(self, **settings: Any) -> Callable[..., Any]:
        def function(*arguments: Any) -> Any:
            return self._function(*arguments, **settings)

        function.__name__ = self._function.__name__
        return jax.jit(function)

    def _make_kernel(
        self, tree: Any, is_scalar: tuple[bool, ...], settings: dict[str, Any]
    ) -> Callable[..., Any]:
        def unpacked(scalars: jax.Array, *arrays: jax.Array) -> Any:
            sources = iter(arrays), (scalars[i] for i in range(len(scalars)))
            leaves = [_as_array(next(sources[flag])) for flag in is_scalar]
            return self._function(*jax.tree.unflatten(tree, leaves), **settings)

        def kernel(*packed: jax.Array) -> Any:
            return set_xla_metadata(jax.jit(unpacked)(*packed), **_ONE_KERNEL)

        kernel.__name__ = self._function.__name__
        return jax.jit(kernel, compiler_options=_ONE_KERNEL_OPTIONS)


def _as_array(leaf: Any) -> Any:
    if isinstance(leaf, jax.Array):
        return jnp.asarray(leaf, float) if leaf.dtype.kind == "f" or leaf.ndim == 0 else leaf
    array = np.asarray(leaf)
    return array.astype(float) if array.dtype.kind == "f" or array.ndim == 0 else array


@functools.cache
def _untraced_state() -> Any:
    with jax.ensure_compile_time_eval():
        return get_opaque_trace_state()


def _small_cpu_layout(leaves: list[Any]) -> tuple[bool, ...] | None:
    """Return which leaves are scalars, or None if the call is not a small concrete CPU call."""
    config: Any = jax.config
    if (
        get_opaque_trace_state() != _untraced_state()
        or config.jax_disable_jit
        or config.jax_default_device is not None
        or jax.default_backend() != "cpu"
    ):
        return None
    size, is_scalar = 0, []
    for leaf in leaves:
        if isinstance(leaf, float | int):
            is_scalar.append(True)
            continue
        if not isinstance(leaf, np.ndarray | np.generic) and (
            isinstance(leaf, jax.core.Tracer) or leaf.committed
        ):
            return None
        size += leaf.size
        is_scalar.append(leaf.ndim == 0)
    return tuple(is_scalar) if size <= _LARGEST_SMALL_INPUT else None


def _after_brief_poll(result: Any) -> Any:
    # A caller that blocks on the result goes to sleep, and waking it takes as long as the kernel.
    if isinstance(result, jax.Array) and hasattr(os, "sched_yield"):
        deadline = time.perf_counter() + _POLL_SECONDS
        while not result.is_ready() and time.perf_counter() < deadline:
            os.sched_yield()
    return result
