"""Columns of results as CSV and JSON, for other programs."""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

# What a JSON file holds, whose shape is known only once it is checked.
Json: TypeAlias = Any
# A spreadsheet runs a cell that starts so as a formula, unless it is a plain number.
_FORMULA = re.compile(r"(?![+-]?[\d.]+%?\Z)\s*[=+\-@]|[\t\r]")


def csv_text(columns: Mapping[str, object]) -> str:
    """Write every digit of each number, nothing for NaN, and text so that it stays text."""

    def cell(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    text = io.StringIO()
    rows = zip(*map(as_json, columns.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in (columns, *rows))
    return text.getvalue()


def json_text(values: Mapping[str, object]) -> str:
    """Write one object on one line, with null for NaN and infinity."""
    return json.dumps(as_json(values), allow_nan=False) + "\n"


def as_json(value: object, not_finite: Callable[[float], object] = lambda _: None) -> Json:
    """Turn arrays and tuples into lists, and NaN and the infinities into what JSON can hold."""
    if isinstance(value, Mapping):
        return {key: as_json(item, not_finite) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [as_json(item, not_finite) for item in value]
    return not_finite(value) if isinstance(value, float) and not math.isfinite(value) else value
