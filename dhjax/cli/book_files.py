"""The files beside a book, and the account of how each was read."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import dhjax as dh
from dhjax.cli.reading import CellHints
from dhjax.cli.runtime import tell

if TYPE_CHECKING:
    import pandas


@dataclasses.dataclass
class FilesRead:
    """How the files were read."""

    lines: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)

    def told(
        self, path: Path, account: dh.Account, assumed: Sequence[str], warned: Sequence[str] = ()
    ) -> dict[str, object]:
        """Say how a file was read, and return the same for JSON."""
        used = f"used {account.rows_used:,} of {account.rows:,} rows"
        lines = [f"{path}: {line}" for line in (used, *account.lines(), *assumed)]
        for line in (*lines, *(f"warning: {x}" for x in warned)):
            tell(line)
        self.lines += lines
        self.warnings += warned
        found = {"source": str(path), "rows_used": account.rows_used} | account.summary()
        return found | {"assumptions": list(assumed), "warnings": list(warned)}


def read_closes(path: Path, hints: CellHints) -> "pandas.Series":
    """The hints are the book's, and serve the prices only where those ask for them."""
    needed = CellHints()
    while True:
        try:
            # Strikes and fixings are prices as they were on the day.
            return dh.read_prices(path, adjusted=False, **needed)
        except dh.MissingHint as question:
            answers = (hints.keys() & set(question.hints)) - needed.keys() - {"columns"}
            if not answers:
                raise
            needed |= {name: hints[name] for name in answers}
