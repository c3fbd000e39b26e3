"""Executables for one device: loaded from the store, or else compiled and saved there.

An executable is kept under the key of its lowered program, so finding it skips XLA. For dhjax's
own code a second entry leads there from the source key, and that skips tracing and lowering too.
"""

import contextlib
import copyreg
import gc
import pickle
import re
from collections.abc import Callable, Mapping, Sequence

import jax
from jax._src.layout import AutoLayout
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.tree_util import PyTreeDef
from jaxlib.lapack import prepare_lapack_call
from jaxlib.xla_client import Device

from dhjax.core.keys import lowered_key, source_key
from dhjax.core.loaded import make_room
from dhjax.core.store import Store, open_store

Options = Mapping[str, int | str]
# Compiles a function with XLA's options, or finds the result in the store.
Compile = Callable[[Callable[..., object], Options], jax.stages.Compiled]

_LIBRARY_CALL = re.compile(r'custom_call @"?([\w.$]+)')

# JAX compares this object by identity. A loaded program's results would otherwise hold a copy of
# it in their types, and from JAX 0.12 a gradient refuses those.
copyreg.pickle(type(AutoLayout), lambda _: "AutoLayout")


def executable(
    identity: object,
    arguments: Sequence[jax.ShapeDtypeStruct],
    device: Device,
    build: Callable[[Compile], jax.stages.Compiled],
) -> jax.stages.Compiled:
    """Return the program that `build` compiles for `arguments`, calling it only on a miss.

    `identity` must hold every function and static value on which the program depends.
    """
    make_room()
    store = open_store()
    if store is None:
        return build(lambda function, options: _compile(_lower(function, arguments), options)[0])

    placement = [(x.shape, str(x.dtype), str(x.sharding)) for x in arguments]
    shortcut = source_key(identity, placement, device)
    if shortcut and (entry := store.read(shortcut)):
        with contextlib.suppress(Exception):
            key, in_tree, out_tree = pickle.loads(entry)
            if program := _load(store, key, in_tree, out_tree, device):
                return program

    def compile_or_load(function: Callable[..., object], options: Options) -> jax.stages.Compiled:
        lowered = _lower(function, arguments)
        text = lowered.as_text()
        calls = set(_LIBRARY_CALL.findall(text))
        # A callback is an address in this process.
        if any("callback" in name.lower() for name in calls):
            return _compile(lowered, options)[0]
        key = lowered_key(lowered, text, (placement, sorted(options.items())), device)
        link = key, lowered.in_tree, lowered.out_tree
        program = _load(store, *link, device)
        if program is None:
            program, is_new = _compile(lowered, options)
            if is_new:
                _save(store, key, program, any(name.startswith("lapack") for name in calls))
        if shortcut:
            with contextlib.suppress(Exception):
                store.write(shortcut, pickle.dumps(link))
        return program

    return build(compile_or_load)


def _lower(
    function: Callable[..., object], arguments: Sequence[jax.ShapeDtypeStruct]
) -> jax.stages.Lowered:
    # Tracing makes many objects that all stay alive, so collecting meanwhile only takes time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        # Without its unused arguments, the text would not say which ones a program reads.
        return jax.jit(function, keep_unused=True).lower(*arguments)
    finally:
        if was_collecting:
            gc.enable()


def _compile(lowered: jax.stages.Lowered, options: Options) -> tuple[jax.stages.Compiled, bool]:
    """Also say whether XLA ran: what JAX's own cache gives is serialised without its code."""
    events = []

    def listen(event: str, **_: object) -> None:
        events.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        program = lowered.compile(dict(options))  # type: ignore[arg-type]
        return program, "/jax/compilation_cache/cache_hits" not in events
    finally:
        jax.monitoring.unregister_event_listener(listen)


def _save(store: Store, key: str, program: jax.stages.Compiled, calls_lapack: bool) -> None:
    # Not every executable can be serialised, and one that cannot still runs.
    with contextlib.suppress(Exception):
        store.write(key, pickle.dumps((serialize(program)[0], calls_lapack)))


def _load(
    store: Store, key: str, in_tree: PyTreeDef, out_tree: PyTreeDef, device: Device
) -> jax.stages.Compiled | None:
    if entry := store.read(key):
        with contextlib.suppress(Exception):
            serialized, calls_lapack = pickle.loads(entry)
            if calls_lapack:
                # JAX finds LAPACK's routines only while lowering, and a call before that crashes.
                prepare_lapack_call("getrf_ffi", jax.numpy.dtype(float))
            return deserialize_and_load(serialized, in_tree, out_tree, device.client, [device])
    return None
