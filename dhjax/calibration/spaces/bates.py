"""The searches for models with jumps in the price, and the prior that keeps those jumps sane."""

import jax.numpy as jnp
from jax import Array

from dhjax.calibration.spaces.base import SearchSpace
from dhjax.calibration.spaces.heston import DelayedSpace
from dhjax.calibration.spaces.inflow import InflowSpace
from dhjax.market.features import SurfaceFeatures
from dhjax.models.heston.bates import DelayedBates, InflowBates
from dhjax.models.heston.price_jumps import WithJumps
from dhjax.numerics.search import Limits, Start
from dhjax.numerics.types import Values

# Quotes hardly tell a large jump from a huge and rarer one, but a variance swap does. So a fit pays
# this vol error for each factor of e by which jumps give a year's return more than that kurtosis.
TAIL_COST, _FREE_KURTOSIS = 0.001, 3.0


class JumpSpace(SearchSpace):
    """Adds the jumps to the search of the next base class."""

    model: WithJumps
    has_jumps = True

    def sizes(self, features: SurfaceFeatures) -> Values:
        level = features.level
        own: Values = {"jump_intensity": 0.25, "jump_mean": level**0.5, "jump_variance": level}
        return super().sizes(features) | own

    def starts(self, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        plain = [(x, pinned) for x, pinned in super().starts(features, limits) if x is not None]
        crash, rare, frequent = (_jumps_at(features, intensity) for intensity in (0.005, 0.05, 1.0))
        # Repeating the searches without jumps is what makes this fit never worse than theirs.
        nested = [
            Start(point | rare | {"jump_intensity": 0.0}, (*pinned, "jump_intensity"))
            for point, pinned in plain
        ]
        first, last = plain[0][0], plain[-1][0]
        return [*nested, *map(Start, (first | crash, last | rare, last | frequent)), Start(None)]

    def excess_tail(self, variance: Array) -> Array:
        kurtosis = self.model.jumps.fourth_cumulant / variance**2
        return jnp.log(jnp.maximum(kurtosis / _FREE_KURTOSIS, 1.0))


class DelayedBatesSpace(JumpSpace, DelayedSpace, of=DelayedBates):
    model: DelayedBates


class InflowBatesSpace(JumpSpace, InflowSpace, of=InflowBates):
    model: InflowBates


def _jumps_at(features: SurfaceFeatures, intensity: float) -> Values:
    """Return jumps that make a fifth of the variance, and lean as the smile does."""
    square = 0.1 * features.level / intensity
    mean = jnp.where(features.skew > 0, 1.0, -1.0) * jnp.sqrt(square)
    return {"jump_intensity": intensity, "jump_mean": mean, "jump_variance": square}
