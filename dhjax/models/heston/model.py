"""Heston's stochastic volatility model."""

import math
from collections.abc import Iterable, Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from dhjax.models.factor import Factor
from dhjax.models.heston.affine import AffineVariance
from dhjax.models.linear import Linear
from dhjax.models.search import Limits, Start, SurfaceFeatures, Values
from dhjax.numerics.ranges import CORRELATION, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import Real, field_values, record, unchecked, within


@record
class Heston:
    """`dS/S = (r - q) dt + sqrt(V) dZ` and `dV = kappa (theta - V) dt + sigma sqrt(V) dW`.

    `V` starts at `v0`, and `Z` and `W` have correlation `rho`. Time is in years, and `v0` and
    `theta` are annual variances. Feller's condition is not required. Heston (1993).
    """

    v0: Real = within(NON_NEGATIVE)
    kappa: Real = within(POSITIVE)
    theta: Real = within(NON_NEGATIVE)
    sigma: Real = within(NON_NEGATIVE)
    rho: Real = within(CORRELATION)

    draws_path_by_path: ClassVar[bool] = True
    default_bounds: ClassVar[Mapping[str, tuple[float, float]]] = {
        "v0": (1e-6, 25.0),
        "kappa": (1e-3, 200.0),
        "theta": (0.0, math.inf),
        # At zero, rho has no effect, and a search that got there with its wrong sign would stay.
        "sigma": (1e-4, 25.0),
        "rho": (-0.999, 0.999),
    }
    default_holds: ClassVar[Mapping[str, float]] = {}

    def dynamics(self) -> AffineVariance:
        return AffineVariance(self.v0, self.kappa, self.theta, self.sigma, self.rho)

    def factor(self, spot: Real) -> Factor:
        return Factor(
            Linear(self.v0, self.kappa * self.theta, self.kappa, self.sigma), exponent=0.5
        )

    @classmethod
    def starts(cls, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        return [Start(start_at(features, limits, kappa=1.5, speed=1.5))]

    @classmethod
    def coordinate_sizes(cls, features: SurfaceFeatures) -> Values:
        level = features.level
        return {"v0": level, "kappa": 3.0, "theta": level, "sigma": 3 * level**0.5, "rho": 0.5}

    @classmethod
    def coordinate_limits(cls, limits: Limits) -> Limits:
        return limits

    @classmethod
    def from_coordinates(cls, coordinates: Values, limits: Limits) -> Self:
        theta = coordinates["theta"] / theta_scale(coordinates["kappa"], limits)
        return unchecked(cls, coordinates | {"theta": theta})

    def coordinates(self, limits: Limits) -> Values:
        return field_values(self) | {"theta": self.theta * theta_scale(self.kappa, limits)}


def theta_scale(speed: Real, limits: Limits, name: str = "theta") -> Array:
    """Return theta's coordinate per unit of theta, given the mean's speed of reversion.

    As that speed goes to zero the quotes fix only its product with theta, so the product is the
    coordinate, unless the user's own limits on theta need it to be theta itself.
    """
    return jnp.where((limits.low[name] == 0) & (limits.high[name] == math.inf), speed, 1.0)


def start_at(
    features: SurfaceFeatures,
    limits: Limits,
    *,
    kappa: float,
    speed: float,
    levels: Iterable[str] = ("theta",),
) -> Values:
    """Return Heston coordinates that roughly match the features, for the given speeds."""
    return {
        "v0": features.short_variance,
        "kappa": kappa,
        **{name: features.long_variance * theta_scale(speed, limits, name) for name in levels},
        "sigma": 2.5 * jnp.sqrt(kappa * features.level),
        "rho": jnp.clip(4 * features.skew, -0.7, 0.7),
    }
