"""Columns of results as CSV and JSON, for other programs."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping
from typing import Any

# A spreadsheet runs a cell that starts so as a formula, unless it is a plain number.
_FORMULA = re.compile(r"(?![+-]?[\d.]+%?\Z)\s*[=+\-@]|[\t\r]")


def csv_text(columns: Mapping[str, Any]) -> str:
    """Write every digit of each number, nothing for NaN, and text so that it stays text."""

    def cell(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    text = io.StringIO()
    rows = zip(*map(_portable, columns.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in (columns, *rows))
    return text.getvalue()


def json_text(values: Mapping[str, Any]) -> str:
    """Write one object on one line, with null for NaN and infinity."""
    return json.dumps(_portable(values), allow_nan=False) + "\n"


def _portable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _portable(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list):
        return [*map(_portable, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value
