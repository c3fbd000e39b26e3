"""The short way to a CPU and back, for programs that run for microseconds."""

import functools
import os

import jax
import numpy as np
from jax._src.interpreters.pxla import batched_device_put
from jaxlib.xla_client import Device, make_cpu_client


def cores() -> int:
    """Return the count of CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def calling_thread() -> Device:
    """Return a CPU device that runs a program in the thread that calls it.

    JAX's own hands each program to another thread, which costs some 30 microseconds, and only a
    global setting changes that. This device's arrays must not reach a user: read them with NumPy.
    """
    client = make_cpu_client(asynchronous=False, num_devices=1)
    return client.devices()[0]  # type: ignore[attr-defined]


def from_host(array: np.ndarray, device: Device) -> jax.Array:
    """Return an uncommitted array as `jax.device_put` does, in a quarter of its time."""
    kind, sharding = _placement(array.shape, array.dtype, device)
    return batched_device_put(kind, sharding, [array], [device], committed=False)


@functools.lru_cache(256)
def _placement(
    shape: tuple[int, ...], dtype: np.dtype, device: Device
) -> tuple[jax.core.ShapedArray, jax.sharding.Sharding]:
    return jax.core.ShapedArray(shape, dtype), jax.sharding.make_single_device_sharding(device)


class _SpareVectors(list[np.ndarray]):
    def __init__(self, size: int) -> None:
        self._size = size

    def take(self) -> np.ndarray:
        """Return a vector for the caller alone, to append again when its program has finished."""
        try:
            return self.pop()
        except IndexError:
            # XLA reads memory in place if it starts on a multiple of 64 bytes.
            memory = np.zeros(self._size + 8)
            return memory[-memory.ctypes.data % 64 // 8 :][: self._size]


@functools.lru_cache(64)
def spare_vectors(size: int) -> _SpareVectors:
    """Return the reusable vectors of a size. A large new one costs page faults on every call."""
    return _SpareVectors(size)
