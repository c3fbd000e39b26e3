"""Where a command computes without `--device`: batches and simulations on a GPU, the rest not.

One fit is many small steps in turn, and on a GPU each step waits for a launch.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
from jax import Array

_SETTINGS = "jax_platforms", "jax_default_device"


def prefer_cpu(asked: str | None, *, may_simulate: bool = False) -> Any:
    """Make the CPU the default, unless `--device` or JAX's own settings have `asked` for a device.

    Return the GPU that this passes over, if any, for `simulation_key`.
    """
    if asked or any(jax.config.values[name] for name in _SETTINGS):
        return None
    if not may_simulate:
        # If JAX has not started yet, this also spares it starting the GPU and taking its memory.
        jax.config.update("jax_platforms", "cpu")
    if (gpu := _accelerator()) is not None:
        jax.config.update("jax_default_device", jax.local_devices(backend="cpu")[0])
    return gpu


def simulation_key(seed: int, gpu: Any) -> Array:
    """Return a key on that GPU, if there is one, since a simulation runs where its key lies."""
    key = jax.random.key(seed)
    return key if gpu is None else jax.device_put(key, gpu)


@contextlib.contextmanager
def devices_restored() -> Iterator[None]:
    """Keep one command's choice from the next in the same process."""
    before = {name: jax.config.values[name] for name in _SETTINGS}
    try:
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def _accelerator() -> Any:
    return None if jax.default_backend() == "cpu" else jax.local_devices()[0]
