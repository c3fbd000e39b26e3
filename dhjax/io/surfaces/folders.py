"""The files of a folder that hold quotes, and their rows as one table."""

from pathlib import Path
from typing import Any

import numpy as np

from dhjax.io.hints import Hints, Notes
from dhjax.io.surfaces import titles
from dhjax.io.surfaces.currencies import find_pair
from dhjax.io.surfaces.layouts import Layout
from dhjax.io.surfaces.rows import Rows
from dhjax.io.surfaces.stamps import given_moment
from dhjax.io.tables.sheets import require_size

# What only some of a folder's files may have, and what then stands for it in the others.
_OPTIONAL: dict[str, Any] = dict.fromkeys(("nominal", "accrual", "spread", "off_centre"), np.nan)
_OPTIONAL |= {"expiry": np.datetime64("NaT", "D"), "unread_rate": "", "unread_dividend": ""}


def tables_in(folder: Path, suffixes: tuple[str, ...], hints: Hints, notes: Notes) -> list[Path]:
    # Names that start so are hidden files and Excel's locks.
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$"))]
    tables = [path for path in files if path.suffix.lower() in suffixes and path.is_file()]
    if others := sorted({*files} - {*tables}):
        notes.assume(
            f"Left out {len(others)} of the folder's entries, first {others[0].name!r}: no table"
        )
    if not (files := tables):
        raise ValueError(f"{folder} is a folder with no {', '.join(suffixes)} file")
    # Files named for a date or a pair are chosen by it.
    if hints.date is not None:
        day = given_moment("date", hints.date, hints.day_first).date()
        named = [path for path in files if titles.date_in_name(path.name, hints.day_first) == day]
        if named and len(named) < len(files):
            notes.assume(
                f"Read only the {len(named)} of {len(files)} files named for {day}", "date"
            )
            files = named
    if hints.pair is not None:
        pair = find_pair(hints.pair)
        named = [path for path in files if find_pair(path.name) == pair]
        if named and len(named) < len(files):
            notes.assume(
                f"Read only the {len(named)} of {len(files)} files named for {pair}", "pair"
            )
            files = named
    require_size(folder, sum(path.stat().st_size for path in files))
    return files


def joined(parsed: list[tuple[Any, Layout, Rows]]) -> Rows:
    """Put the files' rows end to end, and number the files and the entries."""
    model, kind, _ = parsed[0]
    keys = dict.fromkeys(key for *_, rows in parsed for key in rows)
    for number, (part, layout, rows) in enumerate(parsed):
        for key in (keys.keys() & _OPTIONAL.keys()) - rows.keys():
            rows[key] = np.full(rows.size, _OPTIONAL[key])
        if layout is not kind or rows.keys() != parsed[0][2].keys() - {"part"}:
            raise ValueError(f"{part} and {model} are different kinds of table")
        rows["part"] = np.full(rows.size, number)
    whole = Rows({key: np.concatenate([x[key] for *_, x in parsed]) for key in (*keys, "part")})
    return Rows(whole, entry=np.arange(whole.size))
