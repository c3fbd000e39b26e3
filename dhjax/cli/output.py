"""Where a command's results go, settled before any work is done."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from dhjax.core import atomic
from dhjax.io import results
from dhjax.io.reading import TABLE_SUFFIXES

_PICTURES = (".png", ".svg", ".pdf")


class Output:
    """CSV or JSON, on standard output or in a file. It is false if neither is wanted."""

    def __init__(self, as_json: bool, as_csv: bool, path: Path | None = None) -> None:
        named = path.suffix.lower()[1:] if path else ""
        kinds = {kind for kind, on in (("json", as_json), ("csv", as_csv)) if on or kind == named}
        if len(kinds) > 1:
            raise ValueError("both CSV and JSON are asked for; choose one")
        if path and not kinds:
            raise ValueError(
                f"--out {path} must end in .csv or .json, or come with --csv or --json"
            )
        self.kind, self.path = next(iter(kinds), None), path

    def __bool__(self) -> bool:
        return self.kind is not None

    def write(self, columns: dict[str, Any], document: dict[str, Any]) -> None:
        text = results.csv_text(columns) if self.kind == "csv" else results.json_text(document)
        if self.path:
            atomic.write_text(self.path, text)
        else:
            sys.stdout.write(text)


class StandardOutput:
    """A stream whose errors name it, for when it is sent to a file or a disk that fills up."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._reporting():
            return self._stream.write(text)

    def flush(self) -> None:
        with self._reporting():
            self._stream.flush()

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        with atomic.naming("standard output"):
            try:
                yield
            except OSError:
                # Or Python would try the rest again as it exits, and print a second error.
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
                raise


def require_writable(targets: list[Path | None], sources: list[Path | None]) -> None:
    """Refuse a target that cannot be written, or that would replace an input or another target."""
    taken = [path.resolve() for path in sources if path]
    for path in filter(None, targets):
        place = path.resolve()
        same = [x for x in taken if x.exists() and place.exists() and place.samefile(x)]
        if place in taken or same or (place.parent in taken and place.exists() and _is_table(path)):
            raise ValueError(f"{path} is also an input or another output; choose another name")
        if place.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        if not (path.exists() or place.parent.is_dir()):
            raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path if path.exists() else place.parent, os.W_OK):
            raise ValueError(f"cannot write {path}: permission denied")
        taken.append(place)


def require_picture(path: Path | None) -> None:
    if path and path.suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot {path} must end in {' or '.join(_PICTURES)}")


def write_picture(figure: Any, path: Path) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix.lower()[1:], dpi=150)
    atomic.write_bytes(path, picture.getvalue())


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in TABLE_SUFFIXES
