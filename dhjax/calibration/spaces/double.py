"""The search for two factors, each in the coordinates of its own family."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.calibration.spaces.base import SPACES, SearchSpace
from dhjax.calibration.spaces.heston import HestonSpace, level_scale
from dhjax.market.features import SurfaceFeatures
from dhjax.models.base import Model
from dhjax.models.heston.delayed import DelayedHeston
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
# A delayed start's `1 - kappa_tau / kappa`.
_DELAY = 0.9
_OF_DELAY = {"alpha", "tau", "excess_drift"}


class DoubleSpace(SearchSpace, of=DoubleHeston):
    """A class has `Heston` factors, but for any whose delay is named in `fixed` or `bounds`."""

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

    def shaped_for(self, names: Collection[str]) -> Model:
        factor = HestonSpace.template(DelayedHeston, np.ones(1))
        delayed = [x for x in FACTORS if any(f"{x}.{own}" in names for own in _OF_DELAY)]
        return unchecked(type(self.model), vars(self.model) | dict.fromkeys(delayed, factor))

    @property
    def bounds(self) -> Bounds:
        return by_factor(*(x.bounds for x in self.spaces))

    @property
    def holds(self) -> Mapping[str, float]:
        return by_factor(*(x.holds for x in self.spaces))

    def starts(self, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        def start(pair: Iterable[Values], delay: float = 0.0) -> Values:
            each = zip(pair, self._each(limits), strict=True)
            return by_factor(*(_coordinates(x, *own, delay) for x, own in each))

        pairs = [[x.parameters(features) for x in pair] for pair in _STARTS]
        # The fast factor comes first, unless the user's limits suit the other order better.
        pairs = [choose(_outside(x[::-1], limits) < _outside(x, limits), x[::-1], x) for x in pairs]
        # Repeating the searches without delay is what makes a fit with one never worse than theirs.
        alphas = tuple(name for name in self.bounds if name.endswith(".alpha"))
        starts = [Start(start(x), pinned=alphas) for x in pairs]
        if not alphas:
            return starts
        # A single delay may belong to either factor.
        pairs = pairs[:2] + [x[::-1] for x in pairs[:2] if len(alphas) == 1]
        return [*starts, *(Start(start(x, _DELAY)) for x in pairs), Start(None)]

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


def _coordinates(values: Values, space: SearchSpace, limits: Limits, delay: float) -> Values:
    """Return where a factor has the mean variance of Heston with these parameters."""
    speed = values["kappa"]
    own = values | {"theta": values["theta"] * level_scale(speed, limits)}
    return own | {"kappa": speed / (1 - delay), "alpha": delay} if "alpha" in space.bounds else own


def _outside(pair: list[Values], limits: Limits) -> Array:
    """Return how far two factors' parameters lie beyond their limits, each relative to its size."""
    values = by_factor(*pair)
    x, low, high = (jnp.array([each[name] for name in values]) for each in (values, *limits))
    nearest = jnp.clip(x, low, high)
    return jnp.sum(jnp.abs(nearest - x) / (jnp.abs(nearest) + jnp.abs(x) + 1e-12))
