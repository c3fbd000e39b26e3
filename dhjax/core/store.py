"""The private folder of compiled programs: checked entries by key, within a bound on their size.

Several processes may use it at once, and it changes no setting of JAX. A program is used only with
the same versions of Python, JAX and NumPy, kind of processor, `XLA_FLAGS` and JAX settings.

With dhjax's own models and settings, a new process skips tracing, lowering and XLA. With a user's
model, inflow function, payoff or optimiser it skips XLA alone: that code is traced in each process
and found by the program that results, constants included, so an edit to it or to anything that it
reads takes effect. The same holds for dhjax's code if it is patched, or edited while the process
runs. Nothing is stored for a call inside a user's `jit`, `vmap` or `grad`, on arrays spread over
devices, or with a host callback.
"""

import contextlib
import hashlib
import os
import time
from pathlib import Path

import platformdirs

from dhjax.core.atomic import write_bytes

MOST_BYTES = 2**30
_SUFFIX = ".program"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# The words that the command's parser takes for false.
_FALSE = {"", "0", "f", "false", "n", "no", "off"}

_wanted = True


def use_store(wanted: bool) -> None:
    """Switch the store on or off for this process. `DHJAX_NO_CACHE=1` keeps it off."""
    global _wanted
    _wanted = wanted


def private_folder() -> Path:
    """Return a folder that only this user can write, since its files are code that is run."""
    root = os.environ.get("DHJAX_CACHE_DIR") or platformdirs.user_cache_dir("dhjax", False)
    folder = Path(root) / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError as error:
        raise OSError(f"cannot create {folder} ({error.strerror})") from None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
        raise PermissionError(f"{folder} must be yours alone (mode 700)")
    return folder


class Store:
    """Bytes by key. A missing, damaged or unwritable entry is a miss, and never an error."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(self, key: str) -> bytes | None:
        path = self._folder / (key + _SUFFIX)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != _checksum(key, data):
            return None
        # Many file systems do not record a read by themselves.
        with contextlib.suppress(OSError):
            os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
        return data

    def write(self, key: str, data: bytes) -> None:
        with contextlib.suppress(OSError):
            write_bytes(self._folder / (key + _SUFFIX), _checksum(key, data) + data)
            self._drop_least_recently_used()

    def _drop_least_recently_used(self) -> None:
        files = []
        for entry in os.scandir(self._folder):
            # A process that is killed while writing leaves its draft behind.
            if entry.name.endswith(_SUFFIX) or entry.name.startswith(".dhjax-"):
                with contextlib.suppress(FileNotFoundError):
                    files.append((entry.stat().st_atime_ns, entry.stat().st_size, entry.path))
        total = 0
        for _, size, path in sorted(files, reverse=True):
            total += size
            if total > MOST_BYTES:
                Path(path).unlink(missing_ok=True)


def open_store() -> Store | None:
    """Return the store, unless it is switched off or its folder is unsafe."""
    if not _wanted or os.environ.get("DHJAX_NO_CACHE", "").strip().lower() not in _FALSE:
        return None
    try:
        return Store(private_folder())
    except OSError:
        return None


def _checksum(key: str, data: bytes) -> bytes:
    # With the key, so that a file under the wrong name is a miss too.
    return hashlib.sha256(key.encode() + data).digest()
