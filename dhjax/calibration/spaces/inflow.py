"""The search for a model and its inflow curve together."""

from collections.abc import Iterable, Mapping

import numpy as np
from jax import Array

from dhjax.calibration.spaces.heston import HestonSpace
from dhjax.market.features import SurfaceFeatures
from dhjax.models.base import Model
from dhjax.models.heston.inflow.curves import LevelCurve
from dhjax.models.heston.inflow.model import InflowHeston
from dhjax.models.parameters import Bounds
from dhjax.numerics.records import unchecked
from dhjax.numerics.search import Limits, Start
from dhjax.numerics.types import Values

_SMOOTHNESS = 1e-3


class InflowSpace(HestonSpace, of=InflowHeston):
    """The parameters are the model's own numbers, and then those of its curve."""

    model: InflowHeston
    has_parts = True

    @classmethod
    def template(cls, family: type[Model], maturities: np.ndarray) -> Model:
        own = vars(super().template(family, maturities))
        return unchecked(family, own | {"inflow": LevelCurve.at_expiries(maturities)})

    @property
    def bounds(self) -> Bounds:
        return {**self.model.default_bounds, **self.model.curve.bounds()}

    @property
    def holds(self) -> Mapping[str, float]:
        return self.model.curve.default_holds

    def levels(self) -> Iterable[str]:
        return [name for name in self.model.curve.bounds() if name != "alpha"]

    def starts(self, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        points = (self.start_at(features, limits, kappa=x, speed=x) for x in (1.5, 6.0))
        return [Start(point | {"alpha": 0.0}) for point in points]

    def sizes(self, features: SurfaceFeatures) -> Values:
        return super().sizes(features) | {"alpha": 3.0}

    @property
    def default_smoothness(self) -> float | None:
        return _SMOOTHNESS if self.model.curve.has_levels else None

    def roughness(self) -> Array:
        return self.model.curve.roughness()

    def remarks(self) -> dict[str, str]:
        return self.model.curve.remarks()
