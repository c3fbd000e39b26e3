"""Which device serves a call from plain Python, on a machine that has an accelerator.

A price, a fit or a grid is many small steps in turn. On a GPU each step waits for a launch, and
each new shape compiles, so such a call goes to the CPU. A simulation, or a call on large arrays
that already lie on the accelerator, runs there. A device that the user chose serves everything.
"""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
from jaxlib.xla_client import Device

from dhjax.numerics.types import PyTree

# An array with more elements than this should not pass through the host.
LARGEST_TRANSFER = 2**16

_config: Any = jax.config  # whose settings are not declared


def default_device() -> Device:
    """Return the device that JAX would use."""
    chosen = _config.jax_default_device
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def light_device() -> Device:
    """Return the device for work that cannot fill an accelerator."""
    if _config.jax_default_device is None:
        with contextlib.suppress(RuntimeError):  # `JAX_PLATFORMS` may leave the CPU out
            return jax.local_devices(backend="cpu")[0]
    return default_device()


def is_heavy(arguments: PyTree) -> bool:
    """Say whether a call has a random key, or a large array on an accelerator."""
    return any(
        jnp.issubdtype(x.dtype, jax.dtypes.prng_key) or (x.size > LARGEST_TRANSFER and _is_away(x))
        for x in jax.tree.leaves(arguments)
        if isinstance(x, jax.Array) and not isinstance(x, jax.core.Tracer)
    )


def _is_away(array: jax.Array) -> bool:
    return any(device.platform != "cpu" for device in array.devices())
