"""What the command sets up around a computation: JAX's settings, its cache, and progress."""

import contextlib
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
from rich.console import Console

from dhjax.calibration.batch.devices import chosen_devices
from dhjax.core.store import private_folder
from dhjax.core.text import printable

# Errors in the input come sooner than this, and so stay a single line.
_QUIET_SECONDS = 1.0


def tell(message: object) -> None:
    """Write one line to standard error."""
    print("dhjax:", *map(printable, str(message).split()), file=sys.stderr)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold warnings back, for a result to carry. The list is filled when the block ends."""
    lines: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        yield lines
    lines += dict.fromkeys(str(x.message) for x in caught)


def use_device(kind: str | None) -> None:
    """Keep JAX to the CPU, or put everything on the GPU, and fail if there is none."""
    if kind == "cpu":
        jax.config.update("jax_platforms", "cpu")
    elif kind:
        jax.config.update("jax_default_device", chosen_devices(kind)[0])


def private_cache_directory() -> Path | None:
    """Return the store's folder, or say why it cannot be used."""
    try:
        return private_folder()
    except OSError as error:
        tell(f"running without a cache: {error}")
        return None


@contextlib.contextmanager
def progress(task: str) -> Iterator[None]:
    """Show on standard error that `task` is under way: a spinner, or one line in a log."""
    message, console = f"{task}; a first run compiles for some seconds", Console(stderr=True)
    if console.is_terminal:
        with console.status(message):
            yield
        return
    notice = threading.Timer(_QUIET_SECONDS, tell, [message])
    notice.start()
    try:
        yield
    finally:
        notice.cancel()
