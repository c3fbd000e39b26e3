"""When a table of leverage falls too fast over its first day for Greeks to describe that day.

A calibrated squared leverage is the local variance over the mean of `V`. From `v0 = 0` it falls as
`1 / t`, so slopes at the first instant depend on where the table begins.
"""

import warnings

import numpy as np

from dhjax.models.base import Model
from dhjax.models.local.leverage import Leverage
from dhjax.models.local.model import LocalStochasticVol
from dhjax.numerics.ranges import is_traced

_DAY = 1 / 365
# In the squared leverage at the forward. A surface with an expiry today may give a factor of a few.
_STEEPEST_FALL = 10.0


def greeks_caveat(model: Model) -> str | None:
    """Return a warning to give with the model's Greeks, if they need one."""
    table = model.leverage if isinstance(model, LocalStochasticVol) else None
    if not isinstance(table, Leverage) or is_traced(table.times, table.squares):
        return None
    squares = np.asarray(table.squares)
    row = np.searchsorted(np.asarray(table.times)[1:-1], _DAY)
    at_forward = squares[: row + 1, squares.shape[1] // 2]
    if not at_forward.max() > _STEEPEST_FALL * at_forward[-1]:
        return None
    return (
        "the leverage falls steeply within its first day, as it does if v0 is near zero, so "
        "theta, gamma and the slopes in today's variance may be far from a day's change: "
        "calibrate with a larger v0, or roll the model and price again"
    )


def warn_of_greeks(model: Model) -> None:
    """Give any caveat to the caller of a public function."""
    if caveat := greeks_caveat(model):
        warnings.warn(caveat, stacklevel=3)
