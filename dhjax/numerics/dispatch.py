"""Compilation and dispatch of the public functions.

A surface is some tens of microseconds of arithmetic. On a CPU, XLA's runtime takes several times
that to schedule a hundred small kernels across threads. A call with small concrete arguments
therefore runs as one kernel, with all its numbers sent in one transfer. Every other call (traced,
large, placed on a device, or on an accelerator) goes through plain `jax.jit` of the same code.
"""

import contextvars
import functools
import math
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import get_opaque_trace_state

_config: Any = jax.config
# The place among the leaves, the shape and the dtype of each array in a packed vector.
_Layout = tuple[tuple[int, tuple[int, ...], np.dtype], ...]

# One kernel means one thread, so calls with more input elements than this keep XLA's threads.
_LARGEST_SMALL_INPUT = 30_000
_POLL_SECONDS = 3e-4
_ONE_KERNEL = {"xla_cpu_small_call": "true", "inlineable": "false"}
_ONE_KERNEL_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Neither threads nor library fusions can be called from inside a kernel.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
}


_tracing_kernel = contextvars.ContextVar("tracing_kernel", default=False)


class NotForOneKernel(Exception):
    """The function being traced calls a library."""


def calls_a_library() -> None:
    """Send the function being traced through plain `jax.jit`, as `jnp.linalg` needs."""
    if _tracing_kernel.get():
        raise NotForOneKernel


def enable_x64() -> None:
    """Turn on JAX's 64-bit floats, which dhjax needs. Call it before making any JAX array."""
    jax.config.update("jax_enable_x64", True)


def require_x64() -> None:
    if not _config.jax_enable_x64:
        raise RuntimeError("dhjax needs 64-bit floats: call dh.enable_x64() first")


def jit_as_one_kernel(
    function: Callable[[Any], Any], around: Callable[[Any], Any] = lambda kernel: kernel
) -> Any:
    """Compile a function for a CPU, inside any wrapper such as `jax.shard_map`.

    Give it one array: XLA aborts the process if it optimises away the last use of an argument.
    """

    def kernel(argument: Any) -> Any:
        token = _tracing_kernel.set(True)
        try:
            return set_xla_metadata(jax.jit(function)(argument), **_ONE_KERNEL)
        finally:
            _tracing_kernel.reset(token)

    kernel.__name__ = getattr(function, "__name__", "kernel")
    return jax.jit(around(kernel), compiler_options=_ONE_KERNEL_OPTIONS)


def warn_of_slower_path(error: Exception) -> None:
    """XLA may drop the kernel's options, or a user's model call a library. It costs only speed."""
    warnings.warn(f"dhjax is using its slower CPU path: {error}", stacklevel=4)


def is_under_transformation() -> bool:
    """Say whether this call is inside `jit`, `vmap`, `grad` or the like."""
    return get_opaque_trace_state() != _untraced_state()


class Compiled:
    """`jax.jit` of a function whose positional arguments are traced and whose keywords are static.

    Floating leaves arrive as float64 arrays, so the type of a number never causes a new trace.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        # Bounded, because every new optax optimiser is a new setting.
        self._plain = functools.lru_cache(32)(self._make_plain)
        self._kernel = functools.cache(self._make_kernel)
        self._refused: set[Any] = set()

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        leaves, tree = jax.tree_util.tree_flatten(arguments)
        packed = _pack(leaves) if _is_eager_on_cpu() else None
        if packed is None or (self._refused and tree in self._refused):
            return self.plain(*arguments, **settings)
        layout, vector = packed
        try:
            return _after_brief_poll(self._kernel(tree, layout, **settings)(vector))
        except NotForOneKernel:
            self._refused.add(tree)
            return self.plain(*arguments, **settings)
        except jax.errors.JaxRuntimeError as error:
            result = self.plain(*arguments, **settings)
            self._refused.add(tree)
            warn_of_slower_path(error)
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

    def _make_kernel(self, tree: Any, layout: _Layout, **settings: Any) -> Any:
        def unpacked(vector: jax.Array) -> Any:
            end = tree.num_leaves
            leaves = [vector[i] for i in range(end)]
            for place, shape, dtype in layout:
                start, end = end, end + math.prod(shape)
                leaves[place] = _as_array(vector[start:end].reshape(shape).astype(dtype))
            return self._function(*jax.tree.unflatten(tree, leaves), **settings)

        unpacked.__name__ = self._function.__name__
        return jit_as_one_kernel(unpacked)


def _as_array(leaf: Any) -> Any:
    if isinstance(leaf, jax.Array):
        if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return leaf
        return jnp.asarray(leaf, float) if leaf.dtype.kind == "f" or leaf.ndim == 0 else leaf
    array = np.asarray(leaf)
    return array.astype(float) if array.dtype.kind == "f" or array.ndim == 0 else array


@functools.cache
def _untraced_state() -> Any:
    # The first call may itself be under a trace, but a new thread never is.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(get_opaque_trace_state).result()


def _is_eager_on_cpu() -> bool:
    return (
        _config.jax_enable_x64
        and not is_under_transformation()
        and not _config.jax_disable_jit
        and _config.jax_default_device is None
        and jax.default_backend() == "cpu"
    )


def _pack(leaves: list[Any]) -> tuple[_Layout, np.ndarray] | None:
    """Join the scalars and then the arrays, unless they are large, traced or placed on a device."""
    size, layout, arrays = 0, [], []
    for place in [i for i, leaf in enumerate(leaves) if type(leaf) not in (float, bool)]:
        leaf = leaves[place]
        if type(leaf) is not np.ndarray:
            if isinstance(leaf, jax.core.Tracer) or getattr(leaf, "committed", False):
                return None
            leaf = np.asarray(leaf)
        if leaf.ndim:
            size += leaf.size
            layout.append((place, leaf.shape, leaf.dtype))
            arrays.append(leaf)
            leaves[place] = 0.0
    if size > _LARGEST_SMALL_INPUT:
        return None
    return tuple(layout), np.concatenate([leaves, *arrays], axis=None, dtype=float)


def _after_brief_poll(result: Any) -> Any:
    # A caller that blocks on the result goes to sleep, and waking it takes as long as the kernel.
    if hasattr(result, "is_ready") and hasattr(os, "sched_yield"):
        deadline = time.perf_counter() + _POLL_SECONDS
        while not result.is_ready() and time.perf_counter() < deadline:
            os.sched_yield()
    return result
