"""Where a command's results go, checked before any work is done."""

import contextlib
import dataclasses
import io
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer
from rich.console import Console, RenderableType

from dhjax.core import atomic
from dhjax.io import results
from dhjax.io.reading import TABLE_SUFFIXES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".svg", ".pdf")


@dataclasses.dataclass
class Output:
    """CSV or JSON, on standard output or in a file. It is false if neither is wanted."""

    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with every digit.")] = False
    out: Annotated[
        Path | None, typer.Option(help="Write the results to this .csv or .json file.")
    ] = None

    def __post_init__(self) -> None:
        suffix = self.out.suffix.lower() if self.out else ""
        self.as_json |= suffix == ".json"
        self.as_csv |= suffix == ".csv"
        if self.as_json and self.as_csv:
            raise ValueError("both CSV and JSON are asked for; choose one")
        if self.out and not self:
            raise ValueError(
                f"--out {self.out} must end in .csv or .json, or come with --csv or --json"
            )

    def __bool__(self) -> bool:
        return self.as_json or self.as_csv

    def require_writable(
        self, *others: Path | None, plot: Path | None = None, inputs: list[Path | None]
    ) -> None:
        """Refuse a file that cannot be written, or would replace an input or another output."""
        taken = [path.resolve() for path in inputs if path]
        for path in filter(None, [self.out, *others, plot]):
            _require_writable(path, taken)
            taken.append(path.resolve())
        if plot and plot.suffix.lower() not in _PICTURES:
            raise ValueError(f"--plot {plot} must end in {' or '.join(_PICTURES)}")

    def write(self, columns: Mapping[str, object], document: Mapping[str, object]) -> None:
        text = results.csv_text(columns) if self.as_csv else results.json_text(document)
        if self.out:
            atomic.write_text(self.out, text)
        else:
            sys.stdout.write(text)

    def show(self, *tables: RenderableType) -> None:
        Console().print(*tables)


class StandardOutput:
    """A stream whose errors name it, for when it is sent to a file or a disk that fills up."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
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


def _require_writable(path: Path, taken: list[Path]) -> None:
    place = path.resolve()
    same = [x for x in taken if x.exists() and place.exists() and place.samefile(x)]
    is_table = place.exists() and path.suffix.lower() in TABLE_SUFFIXES
    if place in taken or same or (place.parent in taken and is_table):
        raise ValueError(f"{path} is also an input or another output; choose another name")
    if place.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if not (path.exists() or place.parent.is_dir()):
        raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else place.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: permission denied")


def write_picture(figure: "Figure", path: Path) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix.lower()[1:], dpi=150)
    atomic.write_bytes(path, picture.getvalue())
