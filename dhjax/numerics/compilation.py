"""Compilation of a function of arrays, with the options of XLA that suit its size."""

import contextlib
import contextvars
import warnings
from collections.abc import Callable, Sequence
from typing import Literal, TypeVar

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.sharding import Sharding
from jaxlib.xla_client import Device

from dhjax.core.executables import Compile, Options, executable
from dhjax.core.host import calling_thread
from dhjax.numerics.placement import default_device

R = TypeVar("R")

# An array's shape and dtype, and its sharding if it is committed to a device.
Argument = tuple[tuple[int, ...], np.dtype, Sharding | None]
Form = Literal["one kernel", "small", "large"]

_ONE_KERNEL = {"xla_cpu_small_call": "true", "inlineable": "false"}
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 1}
_ONE_KERNEL_OPTIONS = _CPU_OPTIONS | {
    # Neither threads nor library fusions can be called from inside a kernel. The other passes
    # take a fifth of the time to compile, and gain nothing there.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,simplify-while-loops,"
    "while-loop-invariant-code-motion,tree_reduction_rewriter,small-while-loop-hoisting,"
    "while-loop-trip-count-annotator",
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# It compiles a third sooner and runs as fast, but would nearly double the time of a simulation.
_SMALL_PROGRAM_OPTIONS = _CPU_OPTIONS | {"xla_cpu_use_fusion_emitters": False}


_tracing_kernel = contextvars.ContextVar("tracing_kernel", default=False)


class NotForOneKernel(Exception):
    """The function being traced calls a library."""


def calls_a_library() -> None:
    """Send the function being traced through plain `jax.jit`, as `jnp.linalg` needs."""
    if _tracing_kernel.get():
        raise NotForOneKernel


def compile_program(
    function: Callable[..., R], signature: Sequence[Argument], default: Device, form: Form
) -> Callable[..., R]:
    """Load or compile a function of arrays. What it closes over is part of its identity."""

    def ordinary(compile: Compile, options: Options) -> jax.stages.Compiled:
        if device.platform == "cpu":
            # Newer versions of XLA lack some of the options.
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return compile(function, options)
        return compile(function, {})

    def build(compile: Compile) -> jax.stages.Compiled:
        if form != "one kernel":
            return ordinary(compile, _CPU_OPTIONS if form == "large" else _SMALL_PROGRAM_OPTIONS)
        try:
            return compile(_one_kernel(function), _ONE_KERNEL_OPTIONS)
        except NotForOneKernel:
            return ordinary(compile, _SMALL_PROGRAM_OPTIONS)
        except jax.errors.JaxRuntimeError as error:
            program = compile(function, {})
            # XLA may drop the kernel's options, or a user's model call a library.
            warnings.warn(f"dhjax is using its slower CPU path: {error}", stacklevel=3)
            return program

    arguments = [jax.ShapeDtypeStruct(shape, dtype, sharding=at) for shape, dtype, at in signature]
    device = next((x for *_, at in signature if at for x in at.device_set), default)
    # JAX lowers for its default device, unless an argument is committed to another.
    is_moved = default.platform == device.platform != default_device().platform
    try:
        with jax.default_device(default) if is_moved else contextlib.nullcontext():
            return executable((function, form), arguments, device, build)
    except ValueError as error:
        # A user's code may hold an array that is committed to one of JAX's own devices.
        if "incompatible devices" not in str(error) or device is not calling_thread():
            raise
    return compile_program(function, [(x.shape, x.dtype, None) for x in arguments], default, form)


def _one_kernel(function: Callable[[jax.Array], R]) -> Callable[[jax.Array], R]:
    """Give it one array: XLA aborts the process if it optimises away an argument's last use."""

    def kernel(argument: jax.Array) -> R:
        token = _tracing_kernel.set(True)
        try:
            return set_xla_metadata(jax.jit(function)(argument), **_ONE_KERNEL)
        finally:
            _tracing_kernel.reset(token)

    return named(kernel, function)


def named(wrapper: Callable[..., R], function: Callable[..., R]) -> Callable[..., R]:
    wrapper.__name__ = getattr(function, "__name__", wrapper.__name__)
    return wrapper
