"""The search for two factors, each in the coordinates of its own family."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.calibration.spaces.base import SPACES, SearchSpace
from dhjax.calibration.spaces.heston import HestonSpace
from dhjax.market.features import SurfaceFeatures
from dhjax.models.base import Model
from dhjax.models.heston.double import FACTORS, DoubleHeston, by_factor, of_factor
from dhjax.models.heston.model import Heston
from dhjax.models.parameters import Bounds
from dhjax.numerics.loops import choose
from dhjax.numerics.records import unchecked
from dhjax.numerics.search import Limits, Start
from dhjax.numerics.types import Values


class _Guess(NamedTuple):
    """A factor to start from, in the terms of a surface."""

    share: float  # of today's variance
    kappa: float
    noise: float  # `sigma / sqrt(kappa variance)`
    by_skew: float = 0.0  # `rho`, for each unit of the skew
    by_sign: float = 0.0  # and for its sign

    def parameters(self, features: SurfaceFeatures) -> Values:
        lean = jnp.clip(4 * features.skew, -0.7, 0.7)
        return {
            "v0": self.share * features.short_variance,
            "kappa": self.kappa,
            "theta": 0.5 * features.long_variance,
            "sigma": self.noise * jnp.sqrt(self.kappa * features.level),
            "rho": self.by_skew * lean + jnp.where(lean > 0, self.by_sign, -self.by_sign),
        }


# The first alone found the best minimum of a wide search on every equity and FX surface tried.
# The others lie towards the rival valleys: a wild fast factor, and opposite correlations.
_STARTS = [
    (_Guess(0.1, 3.0, 2.5, by_skew=1.0), _Guess(0.9, 0.2, 2.5, by_skew=1.0)),
    (_Guess(0.7, 3.0, 6.0, by_skew=1.0), _Guess(0.3, 0.5, 1.0, by_skew=1.4)),
    (_Guess(0.1, 30.0, 2.5, by_sign=0.8), _Guess(0.9, 0.5, 1.0, by_sign=-0.8)),
]


class DoubleSpace(SearchSpace, of=DoubleHeston):
    """A class has two `Heston` factors. Delayed ones come from a start."""

    model: DoubleHeston

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        factors = self.model.first, self.model.second
        self.spaces = [SPACES[type(x)](x) for x in factors]

    @classmethod
    def template(cls, family: type[Model], maturities: np.ndarray) -> Model:
        own = vars(super().template(family, maturities))
        factor = HestonSpace.template(Heston, maturities)
        return unchecked(family, own | dict.fromkeys(FACTORS, factor))

    @property
    def bounds(self) -> Bounds:
        return by_factor(*(x.bounds for x in self.spaces))

    @property
    def holds(self) -> Mapping[str, float]:
        return by_factor(*(x.holds for x in self.spaces))

    def starts(self, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        starts = []
        for pair in _STARTS:
            fast, slow = (x.parameters(features) for x in pair)
            # The fast factor comes first, unless the user's limits suit the other order better.
            usual, swapped = (_outside(by_factor(*x), limits) for x in ((fast, slow), (slow, fast)))
            both = choose(swapped < usual, (slow, fast), (fast, slow))
            values = self.model.flat_parameters() | by_factor(*both)
            space = type(self)(self.model.with_flat_parameters(values))
            starts.append(Start(space.coordinates(limits)))
        return starts

    def sizes(self, features: SurfaceFeatures) -> Values:
        return by_factor(*(x.sizes(features) for x in self.spaces))

    def box(self, limits: Limits) -> Limits:
        first, second = (x.box(own) for x, own in self._each(limits))
        return Limits(by_factor(first.low, second.low), by_factor(first.high, second.high))

    def coordinates(self, limits: Limits) -> Values:
        return by_factor(*(x.coordinates(own) for x, own in self._each(limits)))

    def model_at(self, coordinates: Values, limits: Limits) -> Model:
        each = zip(FACTORS, self._each(limits), strict=True)
        factors = {name: x.model_at(of_factor(name, coordinates), own) for name, (x, own) in each}
        return unchecked(type(self.model), vars(self.model) | factors)

    def _each(self, limits: Limits) -> list[tuple[SearchSpace, Limits]]:
        """Return each factor's space, with its own limits."""
        own = (Limits(*(of_factor(name, side) for side in limits)) for name in FACTORS)
        return list(zip(self.spaces, own, strict=True))


def _outside(values: Values, limits: Limits) -> Array:
    """Return how far parameters lie beyond their limits, each relative to its size."""
    x, low, high = (jnp.array([each[name] for name in values]) for each in (values, *limits))
    nearest = jnp.clip(x, low, high)
    return jnp.sum(jnp.abs(nearest - x) / (jnp.abs(nearest) + jnp.abs(x) + 1e-12))
