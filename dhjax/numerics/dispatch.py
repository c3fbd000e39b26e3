"""Dispatch of the public functions.

A surface is some tens of microseconds of arithmetic. On a CPU, XLA's runtime takes several times
that to schedule a hundred small kernels across threads. A call with small concrete arguments
therefore runs as one kernel in the calling thread, with all its numbers sent in one transfer. A
call that is large, placed on a device or on an accelerator runs as an ordinary program. Both kinds
are kept in the store on disk. A traced call goes through `jax.jit` of the same code, and
`placement.py` says which device takes any other.

New values never compile, nor does a Python number in place of a NumPy one. New sizes from plain
Python compile as follows. Any other shape does, and so does one that is traced or on a device.

- Black's formula, a market, futures, swaps and options on variance: only past 65,536 on a GPU.
- Option prices, vols, Greeks and forward starts: not on a CPU, except for a `MeanRevertingAsset`,
  and for the first array of spots or rates.
- A `ZeroCurve` in those calls: on passing 32 times, then 256, and so on.
- The quotes of a fit or a batch on a CPU: on passing 64 tiles, which hold 1,024 expiries or 4,000
  to 8,000 quotes of a chain, then 256, and so on.
- The quotes of any other fit, or of `market_vega` and `uncertainty`: if their numbers of expiries
  and strikes, rounded up, differ.
- The levels of a `LevelCurve`, or the swaps and futures in a fit: at each new count.

Counts fix the size of a program, so they cannot be traced. Nor can the maturities of `Quotes`.
"""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax._src.config import trace_context
from jax.extend.core import get_opaque_trace_state
from jax.sharding import make_single_device_sharding
from jax.tree_util import PyTreeDef
from jaxlib.xla_client import ArrayImpl, Device

from dhjax.core.host import calling_thread, from_host
from dhjax.core.loaded import kept_in_memory, make_room
from dhjax.numerics.compilation import Argument, Form, compile_program, named
from dhjax.numerics.packing import FLOAT, Layout, as_array, pack, packed_size, split, unpack
from dhjax.numerics.placement import default_device, is_heavy, light_device
from dhjax.numerics.types import PyTree

R = TypeVar("R")

_config: Any = jax.config  # whose settings are not declared
_Settings = tuple[tuple[str, Hashable], ...]
_flatten = jax.tree_util.tree_flatten


def enable_x64() -> None:
    """Turn on JAX's 64-bit floats, which dhjax needs. Call it before making any JAX array.

    Importing dhjax changes no setting of JAX, and pricing in 32 bits raises a `RuntimeError`.
    The environment variable `JAX_ENABLE_X64=1` does the same as this call.

    Examples:
        >>> import jax.numpy as jnp
        >>> dh.enable_x64()
        >>> jnp.ones(1).dtype
        dtype('float64')
    """
    jax.config.update("jax_enable_x64", True)


def require_x64() -> None:
    if not _config.jax_enable_x64:
        raise RuntimeError("dhjax needs 64-bit floats: call dh.enable_x64() first")


def is_under_transformation() -> bool:
    """Say whether this call is inside `jit`, `vmap`, `grad` or the like."""
    return get_opaque_trace_state() != _untraced_state()


class Compiled(Generic[R]):
    """A compiled function whose positional arguments are traced and whose keywords are static.

    Floating leaves arrive as float64 arrays, so the type of a number never causes a new trace.
    """

    def __init__(self, function: Callable[..., R]) -> None:
        functools.update_wrapper(self, function)
        self._function = function

    def __call__(self, *arguments: object, **settings: Hashable) -> R:
        context = _eager_context(arguments)
        if context is not None and context.platform == "cpu":
            leaves, tree = _flatten(arguments)
            if packed := pack(leaves):
                layout, vector = packed
                run = _packed(self._function, tree, layout, tuple(settings.items()), context)
                return _moved(run(vector), context.device)
        return self.plain(*arguments, **settings)

    def plain(self, *arguments: object, **settings: Hashable) -> R:
        """Run as an ordinary program, as code that may hold library calls must."""
        return self._run(arguments, settings, "large")

    def plain_small(self, *arguments: object, **settings: Hashable) -> R:
        """`plain` for small arrays, where compiling sooner matters more than running faster."""
        return self._run(arguments, settings, "small")

    def _run(self, arguments: tuple[object, ...], settings: dict[str, Hashable], form: Form) -> R:
        require_x64()
        leaves, tree = _flatten(arguments)
        leaves, static = [as_array(leaf) for leaf in leaves], tuple(settings.items())
        context = _eager_context(leaves)
        if context is None or (signature := _signature(leaves)) is None:
            return _jitted(self._function, static)(*jax.tree.unflatten(tree, leaves))
        return _ordinary(self._function, tree, signature, static, context, form)(*leaves)


class Program(Generic[R]):
    """`function(key, *arrays)`, compiled and stored once for each hashable key and set of shapes.

    It is `Compiled` without the pytrees, for a caller that counts microseconds. The arrays are
    NumPy's, and keep their dtypes. On a CPU it is one kernel whatever their size, unless
    `one_kernel` is false; they then travel as one vector of floats, so one such vector is quickest.
    """

    def __init__(self, function: Callable[..., R], *, one_kernel: bool = True) -> None:
        functools.update_wrapper(self, function)
        self._function, self._one_kernel = function, one_kernel

    def __call__(self, key: Hashable, *arrays: np.ndarray, device: Device | None = None) -> R:
        """Run on `device` and commit the result to it, or by default as a light call."""
        context = _eager_context()
        if context is None:
            require_x64()
            return _jitted(self._function, (), key)(*arrays)
        if device is None and context.platform == "cpu" and self._one_kernel:
            return _moved(self._run(key, arrays, calling_thread(), context), context.device)
        return self._run(key, arrays, device, context)

    def on_host(self, key: Hashable, *arrays: np.ndarray, device: Device | None = None) -> PyTree:
        """Wait, and return read-only NumPy arrays. It is the quickest, and cannot be traced."""
        context = _eager_context()
        if context is None:
            return jax.device_get(self(key, *arrays))
        if (context if device is None else device).platform == "cpu":
            device = calling_thread()
        result = self._run(key, arrays, device, context)
        return np.asarray(result) if type(result) is ArrayImpl else jax.tree.map(np.asarray, result)

    def _run(
        self,
        key: Hashable,
        arrays: Sequence[np.ndarray],
        device: Device | None,
        context: "_Context",
    ) -> R:
        shapes = tuple([(array.shape, array.dtype) for array in arrays])
        return _lean(self._function, key, shapes, self._one_kernel, device, context)(*arrays)


class _Context:
    """JAX's settings at a call and its device, as one object that is quick to hash."""

    def __init__(self, device: Device) -> None:
        self.device, self.platform = device, device.platform


def eager_device(arguments: PyTree = ()) -> Device | None:
    """Return the device of a call from plain Python, or None if only `jax.jit` can serve it."""
    context = _eager_context(arguments)
    return None if context is None else context.device


def _eager_context(arguments: PyTree = ()) -> _Context | None:
    """Return None if only `jax.jit` can serve this call."""
    if get_opaque_trace_state() != _untraced_state() or _config.jax_debug_nans:
        return None
    light, heavy = _contexts(trace_context())
    return heavy if heavy is not light and is_heavy(arguments) else light


@kept_in_memory
def _contexts(_settings: Hashable) -> tuple[_Context | None, _Context | None]:
    """Return the contexts of a light call and of a heavy one."""
    has_mesh = not jax.sharding.get_abstract_mesh().empty
    if has_mesh or _config.jax_disable_jit or not _config.jax_enable_x64:
        return None, None
    # A worker thread does not see a `with jax.default_device`, but must find the same programs.
    with jax.default_device(None):
        others = trace_context()
    return _context(others, light_device()), _context(others, default_device())


@kept_in_memory
def _context(_settings: Hashable, device: Device) -> _Context:
    return _Context(device)


@kept_in_memory
def _jitted(function: Callable[..., R], settings: _Settings, *static: Hashable) -> Callable[..., R]:
    def traced(*arguments: object) -> R:
        make_room()
        return function(*static, *arguments, **dict(settings))

    return jax.jit(named(traced, function))


@kept_in_memory
def _ordinary(
    function: Callable[..., R],
    tree: PyTreeDef,
    signature: tuple[Argument, ...],
    settings: _Settings,
    context: _Context,
    form: Form,
) -> Callable[..., R]:
    def flat(*leaves: jax.Array) -> R:
        return function(*tree.unflatten(leaves), **dict(settings))

    return compile_program(named(flat, function), signature, context.device, form)


@kept_in_memory
def _packed(
    function: Callable[..., R],
    tree: PyTreeDef,
    layout: Layout,
    settings: _Settings,
    context: _Context,
) -> Callable[..., R]:
    def unpacked(vector: jax.Array) -> R:
        return function(*unpack(tree, layout, vector), **dict(settings))

    vector = (packed_size(tree, layout),), FLOAT, make_single_device_sharding(calling_thread())
    return compile_program(named(unpacked, function), [vector], context.device, "one kernel")


@kept_in_memory
def _lean(
    function: Callable[..., R],
    key: Hashable,
    shapes: tuple[tuple[tuple[int, ...], np.dtype], ...],
    one_kernel: bool,
    device: Device | None,
    context: _Context,
) -> Callable[..., R]:
    def keyed(*arrays: jax.Array) -> R:
        return function(key, *arrays)

    def unpacked(vector: jax.Array) -> R:
        return function(key, *split(vector, shapes))

    sharding = device and make_single_device_sharding(device)
    one_kernel = one_kernel and (device or context.device).platform == "cpu"
    if one_kernel and len(shapes) > 1:
        vector = (sum(math.prod(shape) for shape, _ in shapes),), FLOAT, sharding
        run = compile_program(named(unpacked, function), [vector], context.device, "one kernel")
        return lambda *arrays: run(np.concatenate(arrays, None, dtype=float))
    signature = [(shape, dtype, sharding) for shape, dtype in shapes]
    form: Form = "one kernel" if one_kernel else "large"
    return compile_program(named(keyed, function), signature, context.device, form)


def _moved(result: PyTree, device: Device) -> PyTree:
    """Bring a result from `calling_thread` to one of JAX's own devices."""
    if type(result) is ArrayImpl:
        return from_host(np.asarray(result), device)
    return jax.tree.map(lambda leaf: from_host(np.asarray(leaf), device), result)


def _signature(leaves: list[PyTree]) -> tuple[Argument, ...] | None:
    """Return None unless all the arrays are concrete and can be on one device."""
    signature, devices = [], set()
    for leaf in leaves:
        sharding = None
        if type(leaf) is not np.ndarray:
            if isinstance(leaf, jax.core.Tracer):
                return None
            if leaf.committed:
                sharding = leaf.sharding
                devices |= sharding.device_set
                if len(devices) > 1:
                    return None
        signature.append((leaf.shape, leaf.dtype, sharding))
    return tuple(signature)


@functools.cache
def _untraced_state() -> object:
    # The first call may itself be under a trace, but a new thread never is.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(get_opaque_trace_state).result()
