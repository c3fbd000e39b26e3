"""Whether a fit with jumps marks variance swaps near where its quotes replicate them."""

import numpy as np

from dhjax.calibration.objective import Objective
from dhjax.calibration.spaces.lookup import parameters_of, space_of
from dhjax.market.quotes import Quotes
from dhjax.market.replication import FAR_POINTS, MOST_EXTRAPOLATED, replicated_variance
from dhjax.models.base import Model
from dhjax.pricing.swaps import variance_strike

# Beyond these years, replication is a guess too.
_SHORTEST, _LONGEST = 0.075, 2.05


def replication_warnings(model: Model, quotes: Quotes, objective: Objective | None) -> list[str]:
    """Name the expiry at which the two strikes are furthest apart, if that is far."""
    has_jumps = space_of(model).has_jumps and parameters_of(model)["jump_intensity"] > 0
    if not has_jumps or (objective is not None and objective.variance_swaps is not None):
        return []
    years, variance, extrapolated = replicated_variance(quotes)
    judged = (years > _SHORTEST) & (years < _LONGEST) & (extrapolated < MOST_EXTRAPOLATED)
    if not judged.any():
        return []
    years, replicated = years[judged], 100 * np.sqrt(variance[judged])
    own = 100 * np.sqrt(np.asarray(variance_strike(model, years)))
    gaps = np.abs(own - replicated)
    if not gaps[worst := gaps.argmax()] > FAR_POINTS:
        return []
    return [
        f"variance strikes are over {FAR_POINTS} vol points from the quotes' replication at "
        f"{np.sum(gaps > FAR_POINTS)} of {len(years)} expiries, as {own[worst]:.2f} for "
        f"{replicated[worst]:.2f} at {years[worst]:.2f} years: they rest on jumps that the quotes "
        "hardly show, so fit variance_swaps= too before marking swaps"
    ]
