"""The standard error of `tau`, from the profile of the objective and not only from its slope.

The slope in `tau` depends on the one variance at the far end of the window, so it changes from step
to step. It overstates how fast the fit worsens further off, and its intervals are too short.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

_WIDTH = 1.96  # of a 95% interval, in standard errors
# The distances that are tried in turn on each side, in the standard errors that the slope gives.
_PROBES = 2.5, 3.5, 5.0, 8.0


def widened_in_tau(
    covariance: np.ndarray,
    names: Sequence[str],
    tau: float,
    bounds: tuple[float, float],
    loss: Callable[[float], float],
) -> np.ndarray:
    """Raise the error of `tau` until its 95% interval reaches where a profile test first rejects.

    Args:
        covariance: That of the estimates, from their slopes. Its correlations are kept.
        names: The parameter of each of its rows.
        tau: The estimate, in years.
        bounds: The range of `tau`.
        loss: How much worse the best fit is at another `tau`, as a chi-square of one degree.
    """
    place = names.index("tau")
    error = math.sqrt(covariance[place, place]) / tau
    if not error > 0:
        return covariance

    def reach(bound: float) -> float:
        room, inside, before = math.log(bound / tau), 0.0, 0.0
        for probe in _PROBES:
            if (distance := min(probe * error, abs(room))) <= inside:
                break
            root = math.sqrt(max(loss(tau * math.exp(math.copysign(distance, room))), 0.0))
            if root > _WIDTH:
                return inside + (distance - inside) * (_WIDTH - before) / (root - before)
            inside, before = distance, root
        return inside

    factors = np.ones(len(names))
    factors[place] = max(max(map(reach, bounds)) / (_WIDTH * error), 1.0)
    return covariance * np.outer(factors, factors)
