"""The fixings of a contract that has a list of them, some of which may have passed."""

import numpy as np

from dhjax.contracts.base import Contract
from dhjax.contracts.dated import require_dates
from dhjax.contracts.inputs import Fixings
from dhjax.models.base import LONGEST_STEP
from dhjax.numerics.counts import bucket
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.types import Real

# A simulation cuts a shorter life into this many steps.
_FEWEST_STEPS = 32
# Every weekday and a few more, so that all contracts of up to a year share a program.
_YEAR_OF_FIXINGS = 272


def require_fixings(contract: Contract, times: Real, past: Real | None) -> None:
    """Check a contract's `times` and `past`. An empty `past` becomes None."""
    if is_traced(times):
        raise ValueError("times must be concrete, since they fix the contract's schedule")
    if np.ndim(times) != 1 or not np.size(times):
        raise ValueError(f"times must be a list of years and not empty, got {times}")
    require_dates("times", times, np.inf)
    if past is not None and np.ndim(past) != 1:
        raise ValueError(f"past must be a list of prices, got shape {np.shape(past)}")
    vars(contract)["times"] = np.asarray(times)
    vars(contract)["past"] = past if past is not None and np.size(past) else None


def aged_fixings(times: np.ndarray, past: Real | None, history: Fixings) -> dict[str, Real | None]:
    """Return `times` and `past` on a later day. Today's close has fixed, unless it is the last."""
    left = history.years_to(times)
    count = min(int(np.sum(left <= 0)), len(times) - 1)
    known = np.append([] if past is None else past, history.restated_closes(times[:count]))
    return {"times": left[count:].clip(0), "past": known if known.size else None}


def padded_count(periods: int) -> int:
    """Return the periods to compile for; those to spare have no length."""
    return _YEAR_OF_FIXINGS * bucket(max(-(-periods // _YEAR_OF_FIXINGS), 1), 1)


def on_steps(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return times in a shape that many lists share, and the place of each given one among them.

    Those put between are a simulation's steps, and those to spare repeat the last.
    """
    spans = np.diff(times, prepend=0.0)
    step = min(LONGEST_STEP, times[-1] / _FEWEST_STEPS) or 1.0
    counts = np.maximum(np.ceil(spans / step - 1e-9), 1).astype(int)
    places = np.cumsum(counts) - 1
    count = padded_count(int(counts.sum()))
    return np.interp(np.arange(count), np.append(-1, places), np.append(0.0, times)), places
