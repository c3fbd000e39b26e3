"""Dates as a book takes them."""

import datetime as dt
from typing import Any


def as_date(name: str, value: Any) -> dt.date:
    try:
        return dt.date.fromisoformat(str(value)[:10])
    except ValueError:
        raise ValueError(f"{name} must be a date, such as 2024-01-31, got {value!r}") from None


def years_between(first: dt.date, last: dt.date) -> float:
    return (last - first).days / 365
