"""A CSV file that gains a row at a time, and loses none to an interruption."""

import contextlib
import csv
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dhjax.io import atomic
from dhjax.io.results import csv_text

Row = dict[str, str]


class Journal:
    """Rows of text, of which a later one replaces an earlier with the same `identity` columns.

    Without a path, the rows are only kept in memory.
    """

    def __init__(self, path: Path | None, columns: Sequence[str], identity: Sequence[str]) -> None:
        self.path, self.columns, self._identity = path, list(columns), identity
        self.rows: dict[tuple[str, ...], Row] = {}
        if path and path.is_file():
            self._read(path)

    def cells(self, values: Mapping[str, Any]) -> Row:
        """Return values as the file holds them, each on one line."""
        flat = {name: values.get(name, "") for name in self.columns}
        flat = {k: [" ".join(x.split()) if isinstance(x, str) else x] for k, x in flat.items()}
        return next(csv.DictReader(csv_text(flat).splitlines()))

    def key(self, row: Row) -> tuple[str, ...]:
        return tuple(row[name] for name in self._identity)

    def text(self, rows: Sequence[Row], header: bool = True) -> str:
        text = csv_text({name: [row[name] for row in rows] for name in self.columns})
        return text if header else text.partition("\n")[2]

    @contextlib.contextmanager
    def writing(self, order: Sequence[tuple[str, ...]]) -> Iterator[Any]:
        """Yield a function that adds a row. At the end, put the rows that `order` names last."""
        self._rewrite()
        with self.path.open("ab", buffering=0) if self.path else contextlib.nullcontext() as file:

            def add(row: Row) -> None:
                self.rows[self.key(row)] = row
                if file:
                    file.write(self.text([row], header=False).encode(errors="backslashreplace"))

            yield add
        self.rows |= {key: self.rows.pop(key) for key in order}
        self._rewrite()

    def _rewrite(self) -> None:
        if self.path:
            atomic.write_text(self.path, self.text(list(self.rows.values())))

    def _read(self, path: Path) -> None:
        # What follows the last line break was cut off, and will be done again.
        *lines, torn = path.read_bytes().decode("utf-8-sig", "replace").split("\n")
        table = list(csv.reader(line.rstrip("\r") for line in lines if line.strip()))
        if table[:1] != [self.columns] and (table or not ",".join(self.columns).startswith(torn)):
            raise ValueError(f"{path} holds something else than these results; choose another name")
        for number, cells in enumerate(table[1:], 2):
            if len(cells) != len(self.columns):
                raise ValueError(f"{path} is damaged in row {number}; delete that row to go on")
            row = dict(zip(self.columns, cells, strict=True))
            self.rows[self.key(row)] = row
