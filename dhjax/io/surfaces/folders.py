"""The files of a folder that hold quotes, and their rows as one table."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from dhjax.io.hints import Hints, Notes
from dhjax.io.surfaces import titles
from dhjax.io.surfaces.currencies import find_pair
from dhjax.io.surfaces.layouts import TableKind
from dhjax.io.surfaces.rows import Rows
from dhjax.io.surfaces.stamps import given_moment
from dhjax.io.tables.limits import require_size

# What only some of a folder's files may have, and what then stands for it in the others.
_OPTIONAL: dict[str, object] = dict.fromkeys(("nominal", "accrual", "spread", "off_centre"), np.nan)
_OPTIONAL |= {"expiry": np.datetime64("NaT", "D"), "unread_rate": "", "unread_dividend": ""}


def tables_in(folder: Path, suffixes: tuple[str, ...], hints: Hints, notes: Notes) -> list[Path]:
    # Names that start so are hidden files and Excel's locks.
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$"))]
    tables = [path for path in files if path.suffix.lower() in suffixes and path.is_file()]
    if others := sorted({*files} - {*tables}):
        first = others[0].name
        notes.assume(f"Left out {len(others)} of the folder's entries, first {first!r}: no table")
    if not (files := tables):
        raise ValueError(f"{folder} is a folder with no {', '.join(suffixes)} file")

    def chosen(hint: str, wanted: object, in_name: Callable[[str], object]) -> list[Path]:
        """Choose the files that are named for a date or a pair, if any are."""
        named = [path for path in files if in_name(path.name) == wanted]
        if 0 < len(named) < len(files):
            what = f"Read only the {len(named)} of {len(files)} files named for {wanted}"
            notes.assume(what, hint)
        return named or files

    if hints.date is not None:
        day = given_moment(hints).date()
        files = chosen("date", day, lambda name: titles.date_in_name(name, hints.day_first))
    if hints.pair is not None:
        files = chosen("pair", find_pair(hints.pair), find_pair)
    require_size(folder, sum(path.stat().st_size for path in files))
    return files


def joined(parsed: list[tuple[str, TableKind, Rows]]) -> Rows:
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
