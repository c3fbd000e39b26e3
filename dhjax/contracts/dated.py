"""Lists of dates on which a barrier is watched or an option can be exercised."""

import numpy as np

from dhjax.contracts.inputs import Fixings
from dhjax.numerics.counts import bucket
from dhjax.numerics.ranges import NON_NEGATIVE, is_traced
from dhjax.numerics.records import Rule, Rules
from dhjax.numerics.types import Real

_MOST_DATES = 10_000


def require_dates(name: str, dates: Real | None, maturity: Real) -> None:
    """Refuse dates that are not a rising list within a contract's life."""
    if dates is None:
        return
    if np.ndim(dates) != 1 or not 0 < np.size(dates) <= _MOST_DATES:
        raise ValueError(f"{name} must list 1 to {_MOST_DATES:,} times in years, or be None")
    if not is_traced(dates) and (back := np.flatnonzero(np.diff(dates) <= 0)).size:
        raise ValueError(f"{name} must increase, got {np.asarray(dates)[back[0] :][:2].tolist()}")
    if not is_traced(dates, maturity) and (last := np.max(dates)) > maturity + 1e-12:
        raise ValueError(f"{name} must end by the maturity, {maturity:g}, got {last:g}")


def rules_of_dates(dates: np.ndarray | None, maturity: Real) -> Rules:
    """Yield what makes traced dates invalid, and so their value NaN."""
    if dates is not None:
        yield Rule("each date less the one before", dates[1:] - dates[:-1], NON_NEGATIVE)
        yield Rule("maturity less the last date", maturity + 1e-12 - dates[-1], NON_NEGATIVE)


def padded_dates(dates: Real | None) -> Real | None:
    """Repeat the last date, so that lists of about one length share a program."""
    if dates is None or is_traced(dates):
        return dates
    return np.pad(dates, (0, bucket(max(np.size(dates), 16), 1) - np.size(dates)), "edge")


def dates_to_come(dates: Real, history: Fixings) -> np.ndarray:
    """Return the years to each date that is today or later."""
    left = history.years_to(dates)
    return np.unique(left[left >= 0])


def was_hit(lower: Real, upper: Real, dates: Real | None, history: Fixings) -> bool:
    """Say whether a close before today was at or beyond a barrier, on `dates` or else any day."""
    if lower <= 0 and upper == np.inf:
        return False
    if dates is None:
        seen = history.quoted_closes()[:-1]
    else:
        seen = history.restated_closes(np.asarray(dates)[history.years_to(dates) < 0])
    return bool(np.any((seen <= lower) | (seen >= upper)))
