"""Files that are replaced whole or not at all."""

import contextlib
import os
import secrets
import shutil
from pathlib import Path


def write_text(path: str | os.PathLike[str], text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_bytes(path: str | os.PathLike[str], data: bytes) -> None:
    """Write beside `path` and rename, so that a failure leaves the old file as it was."""
    given = Path(path)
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
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
