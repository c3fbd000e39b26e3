"""The search for rough Heston."""

import jax.numpy as jnp

from dhjax.calibration.spaces.heston import HestonSpace
from dhjax.market.features import SurfaceFeatures
from dhjax.models.heston.rough import RoughHeston
from dhjax.numerics.search import Limits, Start
from dhjax.numerics.types import Values


class RoughSpace(HestonSpace, of=RoughHeston):
    """Heston's coordinates, and `hurst` itself."""

    def starts(self, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        start = self.start_at(features, limits, kappa=1.0, speed=1.0)
        return [Start(start | {"hurst": 0.25, "sigma": 2 * jnp.sqrt(features.level)})]

    def sizes(self, features: SurfaceFeatures) -> Values:
        return super().sizes(features) | {"hurst": 0.25}
