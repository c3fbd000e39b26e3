"""What the command sets up around a computation: JAX's settings, its cache, and progress."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import jax
import platformdirs
from rich.console import Console

from dhjax.calibration.batch.devices import chosen_devices
from dhjax.numerics.dispatch import enable_x64

# Errors in the input come sooner than this, and so stay a single line.
_QUIET_SECONDS = 1.0


def tell(message: object) -> None:
    """Write one line to standard error."""
    print("dhjax:", *str(message).split(), file=sys.stderr)


def use_device(kind: str | None) -> None:
    """Keep JAX to the CPU, or insist on the GPU that it would otherwise quietly do without."""
    if kind == "cpu":
        jax.config.update("jax_platforms", "cpu")
    elif kind:
        chosen_devices(kind)


def configure_jax(no_cache: bool) -> None:
    """Turn on 64-bit floats, and the compilation cache unless it is unwanted or unsafe."""
    enable_x64()
    directory = None if no_cache else private_cache_directory()
    jax.config.update("jax_enable_compilation_cache", directory is not None)
    if directory is not None:
        jax.config.update("jax_compilation_cache_dir", str(directory))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def private_cache_directory() -> Path | None:
    """Return a directory that only this user can write, since the cache holds code that is run."""
    root = os.environ.get("DHJAX_CACHE_DIR") or platformdirs.user_cache_dir("dhjax", False)
    directory = Path(root) / "compiled"
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = directory.stat()
    except OSError as error:
        tell(f"running without a cache: cannot create {directory} ({error.strerror})")
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
        tell(f"running without a cache: {directory} must be yours alone (mode 700)")
        return None
    return directory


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
