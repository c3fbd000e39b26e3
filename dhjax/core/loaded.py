"""The bound on compiled code in memory.

Each compiled kernel holds memory mappings. Linux allows a process 65,530 by default, and XLA
crashes on reaching that. Once half are in use, dhjax releases its programs before it makes another,
and reloads them from the store as they are needed. If that frees too few, it also calls
`jax.clear_caches()`, and a user's own `jit` functions then compile again.
"""

import functools
import gc
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import jax
from jax.extend.backend import register_backend_cache

T = TypeVar("T")

MOST_PROGRAMS = 512
_releases: list[Callable[[], None]] = []
# What the last release could not free. Counting from there stops every load from releasing again.
_held_elsewhere = 0


def kept_in_memory(make: Callable[..., T]) -> Callable[..., T]:
    """Cache a maker of programs, until `make_room` or `jax.clear_caches` releases them."""
    cache = functools.lru_cache(MOST_PROGRAMS)(make)
    register_backend_cache(cache, make.__name__)
    _releases.append(cache.cache_clear)
    return cache


def make_room() -> None:
    """Release compiled code if half of the mappings are used. Call it before making more."""
    global _held_elsewhere
    if sys.platform != "linux":
        return
    try:
        limit, used = mapping_limit(), mappings()
    except OSError:
        return
    _held_elsewhere = min(_held_elsewhere, used)
    if used > (limit + _held_elsewhere) // 2:
        for release in _releases:
            release()
        gc.collect()
        # JAX itself keeps the programs that it derives from ours under `grad` and `vmap`.
        if mappings() > limit // 4:
            jax.clear_caches()
            gc.collect()
        _held_elsewhere = mappings()


def mappings() -> int:
    """Return the count of this process's memory mappings, on Linux."""
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def mapping_limit() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_text())
