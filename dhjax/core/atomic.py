"""Files that are written whole or not at all, with errors that name them."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put `path` in any `OSError`, since one from a write names no file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_bytes(path: str | os.PathLike[str], data: bytes) -> None:
    """Write beside `path` and rename, so that a failure leaves the old file as it was."""
    given = Path(path)
    with naming(path):
        if given.exists() and not given.is_file():
            given.write_bytes(data)  # a pipe or a terminal, which renaming would destroy
            return
        target = given.resolve()
        draft = target.with_name(f".dhjax-{secrets.token_hex(6)}.tmp")
        try:
            with draft.open("xb") as file:
                with contextlib.suppress(FileNotFoundError):
                    shutil.copymode(target, draft)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


def append_text(path: Path, text: str) -> None:
    """Add to the end of a file, and take back any part that was written before a failure."""
    with naming(path):
        size = path.stat().st_size
        try:
            with path.open("ab") as file:
                file.write(text.encode(errors="backslashreplace"))
        except OSError:
            with contextlib.suppress(OSError):
                os.truncate(path, size)
            raise
