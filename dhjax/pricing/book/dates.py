"""Dates as a book takes them."""

import datetime as dt
import math

from dhjax.numerics.types import Real

# An expiry's time of day, and a weekend, can put it this far from a trade that ends with it.
EXPIRY_SLACK = 4 / 365


def as_date(name: str, value: object) -> dt.date:
    try:
        return dt.date.fromisoformat(str(value)[:10])
    except ValueError:
        raise ValueError(f"{name} must be a date, such as 2024-01-31, got {value!r}") from None


def date_after(first: dt.date, years: Real) -> dt.date:
    return first + dt.timedelta(math.floor(round(365 * float(years), 9) + 0.5))


def years_between(first: dt.date, last: dt.date) -> float:
    return (last - first).days / 365
