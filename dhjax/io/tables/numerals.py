"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from dhjax.io.tables.sheets import Cell, Money, Percentage

_MISSING = {"", "-", "--", ".", "n/a", "na", "nan", "null", "none", "#n/a", "#n/a n/a", "nd"}
# The same as files usually spell them, for a quick look at a whole column.
GAPS = frozenset({*_MISSING, *map(str.upper, _MISSING), "NaN"})
_DRESS = re.compile(r"(\()?([+-])?[$€£¥]? ?([+-])?([\d.,][\d.,' eE+-]*?) ?(%|[$€£¥])?(-)?(?(1)\))")
_OTHER_MARK = {".": ",", ",": "."}
_DIGITS = {
    mark: re.compile(
        rf"(?:(?:\d+|[1-9]\d{{0,2}}(?P<group>[{group} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in _OTHER_MARK.items()
}


def is_missing(cell: Cell) -> bool:
    return cell != cell if isinstance(cell, float) else cell.lower() in _MISSING


def has_percent_sign(cell: Cell) -> bool:
    return "%" in cell if isinstance(cell, str) else isinstance(cell, Percentage)


def currency_sign(cell: Cell) -> str:
    if isinstance(cell, str):
        return next((sign for sign in "$€£¥" if sign in cell), "")
    return cell.sign if isinstance(cell, Money) else ""


def parse_number(cell: Cell, mark: str) -> float | None:
    """Read a cell with this decimal mark, or return None. A percent sign divides by 100."""
    if isinstance(cell, float):
        return cell
    if len(cell) > 60 or not (dressed := _DRESS.fullmatch(cell)):
        return None
    bracket, before, between, digits, unit, after = dressed.groups()
    signs = [sign for sign in (bracket, before, between, after) if sign]
    if len(signs) > 1 or not _DIGITS[mark].fullmatch(digits):
        return None
    value = float(re.sub(f"[{_OTHER_MARK[mark]} ']", "", digits).replace(",", "."))
    value = _hundredth(value) if unit == "%" else value
    return -value if signs and signs != ["+"] else value


def is_number(cell: Cell) -> bool:
    return any(parse_number(cell, mark) is not None for mark in _OTHER_MARK)


def marks_shown(cells: Iterable[Cell]) -> dict[str, Cell]:
    """Return each decimal mark that some cell cannot be read without, with the first such cell."""
    shown: dict[str, Cell] = {}
    for cell in cells:
        for mark, other in _OTHER_MARK.items():
            # Either this mark is in the cell, or the other is there twice to group thousands.
            if (
                mark not in shown
                and isinstance(cell, str)
                and (mark in cell or cell.count(other) > 1)
                and parse_number(cell, other) is None
                and parse_number(cell, mark) is not None
            ):
                shown[mark] = cell
    return shown


def is_ambiguous(cell: Cell) -> bool:
    """Say whether the marks give different numbers, as they do for 1,234."""
    readings = {parse_number(cell, mark) for mark in _OTHER_MARK}
    return isinstance(cell, str) and len(readings) == 2 and None not in readings


def from_percent(values: np.ndarray) -> np.ndarray:
    """Move the decimal point, so that 20.39 gives the very float that 0.2039 does."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([_hundredth(value) for value in distinct.tolist()])[places]


def _hundredth(value: float) -> float:
    return float(Decimal(repr(value)).scaleb(-2))
