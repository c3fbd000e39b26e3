"""What became of each row and column of the tables behind one date's quotes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from dhjax.io.surfaces.rows import IN_THE_MONEY, DayNotes, Rows
from dhjax.market.account import Account


class ParsedFile(NamedTuple):
    """One file: its account once its cells are parsed, and the lines that then hold quotes."""

    source: str
    account: Account
    lines: np.ndarray


def account_of(parts: list[ParsedFile], rows: Rows, notes: DayNotes, alone: bool) -> Account:
    """Account for one date's rows, and if that date `alone` is read, for the others' too.

    A row is used if any of its quotes is kept.
    """
    numbers = range(len(parts)) if alone else distinct_numbers(rows["part"]).tolist()
    total, columns = 0, dict[str, str]()
    left_out: dict[str, tuple[int | str, ...]] = {}
    for n in numbers:
        source, account, lines = parts[n]
        entries, places = (rows[key][rows["part"] == n] for key in ("entry", "line"))
        own = distinct_numbers(places)
        found = {**account.rows_left_out}
        for reason, gone in _emptied(entries, places, notes).items():
            found[reason] = (*found.get(reason, ()), *gone)
        if alone and len(own) < len(lines):
            found["of another date"] = tuple(lines[~np.isin(lines, own)].tolist())
        total += account.rows - (0 if alone else len(lines) - len(own))
        columns |= account.columns_left_out
        for reason, each in found.items():
            # Among several files, a line needs its file's name.
            named = tuple(f"{Path(source).name}:{x}" for x in each) if numbers[1:] else each
            left_out[reason] = left_out.get(reason, ()) + named
    return Account(rows=total, rows_left_out=left_out, columns_left_out=columns)


def distinct_numbers(numbers: np.ndarray) -> np.ndarray:
    # On integers, np.unique takes several times as long.
    ordered = np.sort(numbers)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])]


def _emptied(entries: np.ndarray, lines: np.ndarray, notes: DayNotes) -> dict[str, list[int]]:
    """Return the lines of one file that have no quote left, by reason."""
    if not notes.entries:
        return {}
    gone = {reason: np.isin(entries, some) for reason, some in notes.entries.items()}
    unexplained = ~np.isin(lines, lines[~np.any([*gone.values()], axis=0)])
    found = {}
    # Of a call and a put, one is always in the money, so the other's reason tells more.
    for reason in sorted(gone, key=IN_THE_MONEY.__eq__):
        if (these := lines[gone[reason] & unexplained]).size:
            found[reason] = distinct_numbers(these).tolist()
            unexplained &= ~np.isin(lines, these)
    return found
