"""Levenberg-Marquardt over a whole panel, from each of the model's starts.

The loop is Python's, so that no program depends on the count of dates.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dhjax.calibration.minimise import Status, stationary_slope
from dhjax.calibration.panel.arrow import Arrow, Box
from dhjax.calibration.panel.surfaces import Priced, Starts, Surfaces

_PATIENCE = 10
# While its steps gain, a search goes on to slopes this much smaller than those that count as flat.
_POLISH = 0.03

# Gives None for a point that cannot be priced.
Criterion = Callable[[np.ndarray], Arrow | None]


class Found(NamedTuple):
    arrow: Arrow
    status: Status


def is_priced(priced: Priced) -> bool:
    return bool(np.isfinite(priced.rows.sum() + priced.penalties.sum()))


def least_squares(surfaces: Surfaces, box: Box, x: np.ndarray) -> Arrow | None:
    if not is_priced(priced := surfaces.priced(x)):
        return None
    rows, penalties = priced.rows, priced.penalties
    normal = surfaces.products(rows, rows) + surfaces.products(penalties, penalties)
    return Arrow(x, box, priced, normal, normal[:, :-1][:, box.own])


def start_of(starts: Starts, number: int, box: Box) -> np.ndarray:
    """Return each date's own start, but with their median for the shared coordinates."""
    x = starts.start[:, number]
    return np.clip(np.where(box.own, x, np.median(x, axis=0)), box.lower, box.upper)


def best_of(surfaces: Surfaces, starts: Starts, box: Box, max_iterations: float) -> Found | None:
    """Make the searches that a single fit would, and return the least sum of squares."""
    winner, is_final = None, False
    for number in np.flatnonzero(starts.wanted[0]).tolist():
        pinned, resumes = starts.pinned[0, number], starts.resumes[0, number]
        narrowed = box._replace(upper=np.where(pinned, box.lower, box.upper))
        if not resumes:
            x = start_of(starts, number, narrowed)
        elif winner and not is_final:
            x = winner.arrow.x
        else:
            continue
        criterion = functools.partial(least_squares, surfaces, narrowed)
        # A pinned search is resumed if it wins, so it can stop short.
        found = minimum(criterion, x, max_iterations, looseness=1e3 if pinned.any() else 1.0)
        if found and (resumes or not winner or found.arrow.loss < winner.arrow.loss):
            winner, is_final = found, _is_stationary(found.arrow, 1.0) and not pinned.any()
    return winner


def minimum(
    criterion: Criterion,
    x: np.ndarray,
    max_iterations: float,
    *,
    damping: float = 1e-2,
    looseness: float = 1.0,
) -> Found | None:
    """Search from `x`, with the damping of `levenberg_marquardt`. None if `x` cannot be priced."""
    if (best := criterion(x)) is None:
        return None
    steps, idle, scale = 0, 0, best.stiffness
    while steps < max_iterations and idle < _PATIENCE:
        if _is_stationary(best, looseness * (1.0 if idle else _POLISH)):
            break
        scale = np.maximum(best.stiffness, scale / 2)
        step, steps = best.step(damping * scale), steps + 1
        trial = criterion(step.x)
        if trial is None or not _is_better(trial, best):
            idle += 1
            damping *= 2.0**idle
            continue
        expected = best.loss - step.loss
        gain = np.clip((best.loss - trial.loss) / expected, 0.0, 1.0) if expected > 0 else 0.5
        best, idle, damping = trial, 0, damping * max(1 - (2 * gain - 1) ** 3, 0.1)
    if _is_stationary(best, max(looseness, 30.0)):
        return Found(best, Status.CONVERGED)
    return Found(best, Status.ITERATION_LIMIT if idle < _PATIENCE else Status.STALLED)


def _is_stationary(arrow: Arrow, looseness: float) -> bool:
    return bool(arrow.slopes.max() <= looseness * stationary_slope(arrow.loss**0.5))


def _is_better(trial: Arrow, best: Arrow) -> bool:
    """Where the pricer's noise would hide the change in the loss, the slopes decide."""
    if abs(best.loss - trial.loss) < 1e-10 * best.loss:
        return bool(trial.slopes.max() < best.slopes.max())
    return trial.loss < best.loss
