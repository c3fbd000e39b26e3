"""A digest of dhjax's source files, as they were when this process imported dhjax."""

import functools
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

ROOT = str(Path(__file__).parents[1]) + os.sep


def source_digest() -> str | None:
    """Return None if the files have changed since: they may then differ from the running code."""
    if not _AT_IMPORT:
        return None
    try:
        digest = _digest()
        return digest if sorted(_files(ROOT)) == _AT_IMPORT else None
    except OSError:
        return None


@functools.cache
def _digest() -> str:
    digest = hashlib.sha256()
    for path, size, _ in _AT_IMPORT:
        digest.update(f"{path.removeprefix(ROOT)} {size}".encode() + Path(path).read_bytes())
    return digest.hexdigest()


def _files(folder: str) -> Iterator[tuple[str, int, int]]:
    for entry in os.scandir(folder):
        if entry.name.endswith(".py") and entry.is_file():
            yield entry.path, entry.stat().st_size, entry.stat().st_mtime_ns
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _files(entry.path)


# A zipped or frozen package has no files to read.
_AT_IMPORT = sorted(_files(ROOT)) if Path(__file__).is_file() else []
