"""Where a command computes without `--device`: batches and simulations on a GPU, the rest not.

One fit is many small steps in turn, and on a GPU each step waits for a launch.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Annotated, Literal

import jax
import typer

from dhjax.cli.runtime import private_cache_directory, use_device
from dhjax.core.store import use_store
from dhjax.numerics.dispatch import enable_x64

_SETTINGS = "jax_platforms", "jax_default_device"


@dataclasses.dataclass
class Machine:
    """The options that say where a command computes, and whether it keeps its compiled code."""

    device: Annotated[
        Literal["cpu", "gpu"] | None,
        typer.Option(help="By default, large batches and simulations use any GPU."),
    ] = None
    no_cache: Annotated[
        bool,
        typer.Option("--no-cache", envvar="DHJAX_NO_CACHE", help="Keep no compiled code on disk."),
    ] = False

    def __post_init__(self) -> None:
        use_device(self.device)
        self._gpu: jax.Device | None = None  # one that `prefer_cpu` has passed over

    def prefer_cpu(self, *, may_simulate: bool = False) -> None:
        """Make the CPU the default, unless `--device` or JAX's own settings name a device."""
        if self.device or any(jax.config.values[name] for name in _SETTINGS):
            return
        if not may_simulate:
            # If JAX has not started yet, this spares it starting the GPU and taking its memory.
            jax.config.update("jax_platforms", "cpu")
        self._gpu = _accelerator()
        if self._gpu is not None:
            jax.config.update("jax_default_device", jax.local_devices(backend="cpu")[0])

    def key(self, seed: int) -> jax.Array:
        """Return a key on any GPU passed over, since a simulation runs where its key lies."""
        key = jax.random.key(seed)
        return key if self._gpu is None else jax.device_put(key, self._gpu)

    def configure_jax(self) -> None:
        """Turn on 64-bit floats, and the store of programs unless it is unwanted or unsafe."""
        enable_x64()
        use_store(not self.no_cache and private_cache_directory() is not None)


@contextlib.contextmanager
def devices_restored() -> Iterator[None]:
    """Keep one command's choice from the next in the same process."""
    before = {name: jax.config.values[name] for name in _SETTINGS}
    try:
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def _accelerator() -> "jax.Device | None":
    return None if jax.default_backend() == "cpu" else jax.local_devices()[0]
