"""How large a table may be. Each limit is well above real files, and is checked early."""

BYTES = 200_000_000
ROWS = 5_000_000
SHEET_ROWS = 1_048_576  # all that a spreadsheet has
COLUMNS = 10_000
CELLS = 100_000_000
LINE_LENGTH = 1_000_000


class TooLarge(ValueError):
    """A source is past a limit."""


def too_many(where: object, what: str, limit: int) -> TooLarge:
    return TooLarge(f"{where} is over the limit of {limit:,} {what}; split it or clear the excess")


def require_size(source: object, size: int, state: str = "") -> None:
    if size > BYTES:
        raise ValueError(
            f"{source} is too large: {state}it is over the limit of {BYTES / 1e6:g} MB; "
            "split it, for instance by date"
        )


def require_width(place: str, line: int, width: int) -> None:
    if width > COLUMNS:
        raise too_many(f"{place} {line}", "columns", COLUMNS)


def require_shape(source: object, rows: int, columns: int = 1) -> None:
    sizes = {"rows": (rows, ROWS), "columns": (columns, COLUMNS), "cells": (rows * columns, CELLS)}
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise too_many(source, what, limit)
