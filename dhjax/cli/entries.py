"""The surfaces of a history: which they are, and how they were read."""

import datetime
import hashlib
from pathlib import Path

import numpy as np

import dhjax as dh
from dhjax.cli.fitting import tell_assumptions
from dhjax.cli.reading import QuoteHints
from dhjax.cli.runtime import tell
from dhjax.io.quotes import count_dates, read_each_date
from dhjax.io.reading import Outcome
from dhjax.market.quotes import spread_columns
from dhjax.numerics.records import field_values

_MOST_POINTS_TOLD = 10


def read_entries(files: list[Path], hints: QuoteHints, as_history: bool) -> list[Outcome]:
    """Return the surfaces, by date if all have one; or nothing, if this is a single fit.

    One surface with a date is the start of a history if the options are those of one.
    """
    if not files[1:] and count_dates(files[0], hints, as_history) < (1 if as_history else 2):
        return []
    entries = []
    for path in dict.fromkeys(files):
        path.stat()  # a mistyped name should stop the run, and not become a row
        try:
            entries += read_each_date(path, hints)
        except ValueError as error:
            entries.append(Outcome(str(path), None, error))
    read = [entry for entry in entries if isinstance(entry.quotes, dh.Quotes)]
    if not read:
        raise ValueError(str(entries[0].quotes))
    if all(entry.date for entry in read):
        entries.sort(key=lambda entry: entry.date or datetime.date.max)
    return entries


def tell_readings(names: list[str], surfaces: dict[int, dh.Quotes]) -> None:
    """Tell how the first surface was read, and what else was left out of the files."""
    tell_assumptions(surfaces[min(surfaces)])
    first_with: dict[str, int] = {}
    for n, quotes in surfaces.items():
        for point in quotes.origin.account.lines() if quotes.origin else ():
            first_with.setdefault(point, n)
    others = [(point, n) for point, n in first_with.items() if n != min(surfaces)]
    for point, n in others[:_MOST_POINTS_TOLD]:
        tell(f"{names[n]}: {point}")
    if others[_MOST_POINTS_TOLD:]:
        tell("more was left out; the left_out column of --out, --csv or --json has it all")


def identities(
    entries: list[Outcome], settings: str, prior: str, warm_start: bool
) -> list[dict[str, str]]:
    """Start each surface's row. Its digest is of its numbers, and with warm starts earlier ones."""
    found, digest = [], prior
    for source, date, quotes in entries:
        numbers, left_out = {}, []
        if isinstance(quotes, dh.Quotes):
            numbers = field_values(quotes) | spread_columns(quotes)
            left_out = quotes.origin.left_out() if quotes.origin else []
        own = [np.asarray(x).tobytes() for x in numbers.values()] or str(quotes)
        digest = "q" + digest_of(digest if warm_start else prior, own)[:16]
        named = {"source": source, "date": date.isoformat() if date else ""}
        named["left_out"] = "; ".join(left_out)
        found.append(named | {"settings": settings, "digest": digest})
    return found


def digest_of(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()
