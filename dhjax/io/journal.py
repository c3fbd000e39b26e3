"""A CSV file that gains a row at a time, and loses none to an interruption."""

import contextlib
import csv
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from dhjax.core import atomic
from dhjax.io.results import csv_text

Row = dict[str, str]


class Journal:
    """Rows of text, of which a later one replaces an earlier with the same `identity` columns.

    Each ends in a checksum, so that none which a spreadsheet has rounded is taken for a result.
    Without a path, the rows are only kept in memory. A file may lack the `added` columns, as those
    of an earlier release do; they are then blank.
    """

    def __init__(
        self,
        path: Path | None,
        columns: Sequence[str],
        identity: Sequence[str],
        added: Sequence[str] = (),
    ) -> None:
        self.path, self.columns, self._identity = path, list(columns), identity
        self.rows: dict[tuple[str, ...], Row] = {}
        if path and path.is_file():
            self._read(path, added)

    def cells(self, values: Mapping[str, object]) -> Row:
        """Return values as the file holds them, each on one line."""
        flat = {name: [_one_line(values.get(name, ""))] for name in self.columns}
        return next(csv.DictReader(csv_text(flat).splitlines()))

    def key(self, row: Row) -> tuple[str, ...]:
        return tuple(row[name] for name in self._identity)

    def text(self, rows: Sequence[Row], header: bool = True) -> str:
        table = {name: [row[name] for row in rows] for name in self.columns}
        text = csv_text(table | {"checksum": [*map(_checksum, zip(*table.values(), strict=True))]})
        return text if header else text.partition("\n")[2]

    @contextlib.contextmanager
    def writing(self, order: Sequence[tuple[str, ...]]) -> Iterator[Callable[[Row], None]]:
        """Yield a function that adds a row. At the end, put the rows that `order` names last."""
        self._rewrite()
        yield self._add
        self.rows |= {key: self.rows.pop(key) for key in order}
        self._rewrite()

    def _add(self, row: Row) -> None:
        self.rows[self.key(row)] = row
        if self.path:
            atomic.append_text(self.path, self.text([row], header=False))

    def _rewrite(self) -> None:
        if self.path:
            atomic.write_text(self.path, self.text(list(self.rows.values())))

    def _read(self, path: Path, added: Sequence[str]) -> None:
        lines = path.read_bytes().decode("utf-8-sig", "replace").split("\n")
        columns = [x for x in self.columns if x not in added or x in lines[0].split(",")]
        header, table = ",".join([*columns, "checksum"]), lines[1:]
        whole = ",".join([*self.columns, "checksum"])
        is_cut = not table and any(x.startswith(lines[0]) for x in (header, whole))
        if not (is_cut or lines[0].rstrip() == header):
            raise ValueError(
                f"{path} holds something else than these results, or another program has saved "
                "it; choose another name"
            )
        for number, line in enumerate(table, 2):
            *cells, checksum = next(csv.reader([line.replace("\r", "")])) or [""]
            if len(cells) == len(columns) and checksum == _checksum(cells):
                row = dict.fromkeys(added, "") | dict(zip(columns, cells, strict=True))
                self.rows[self.key(row)] = row
            # What follows the last line break may have been cut off, and is then done again.
            elif line.strip() and number < len(lines):
                raise ValueError(
                    f"{path}, line {number} has changed since it was written; delete that line, "
                    "or choose another name"
                )


def _one_line(value: object) -> object:
    if not isinstance(value, str):
        return value
    return " ".join(value.encode(errors="backslashreplace").decode().split())


def _checksum(cells: Sequence[str]) -> str:
    return f"c{zlib.crc32(','.join(cells).encode()):08x}"
