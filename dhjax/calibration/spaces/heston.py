"""The searches for Heston and for delayed Heston.

Real optima of the delayed model often lie on an edge: `theta = 0`; `alpha = 0`, which is Heston; or
a ridge on which `kappa_tau` goes to 0 and `theta` to infinity while their product stays the same.
The search therefore moves in `kappa_tau * theta` and `kappa_tau / kappa`. It stops on the ridge at
`SMALLEST_SPEED_RATIO`, and reports that as the upper bound of `alpha`.
"""

import math
from collections.abc import Iterable

import jax.numpy as jnp
from jax import Array

from dhjax.calibration.spaces.base import SearchSpace
from dhjax.market.features import SurfaceFeatures
from dhjax.models.base import Model
from dhjax.models.heston.delayed import DelayedHeston
from dhjax.models.heston.model import Heston
from dhjax.numerics.delay import memory
from dhjax.numerics.search import Limits, Start
from dhjax.numerics.types import Real, Values

# Where a fit stops on the ridge kappa_tau -> 0, theta -> infinity.
SMALLEST_SPEED_RATIO = 1e-4


class HestonSpace(SearchSpace, of=Heston):
    """A long-run level's coordinate is its product with the speed: see `level_scale`."""

    def levels(self) -> Iterable[str]:
        return ("theta",)

    def starts(self, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        return [Start(self.start_at(features, limits, kappa=1.5, speed=1.5))]

    def start_at(
        self, features: SurfaceFeatures, limits: Limits, *, kappa: float, speed: float
    ) -> Values:
        """Return coordinates that roughly match the surface, for the given speeds."""
        return {
            **self.declared_start(),
            "v0": features.short_variance,
            "kappa": kappa,
            **{x: features.long_variance * level_scale(speed, limits, x) for x in self.levels()},
            "sigma": 2.5 * jnp.sqrt(kappa * features.level),
            "rho": jnp.clip(4 * features.skew, -0.7, 0.7),
        }

    def sizes(self, features: SurfaceFeatures) -> Values:
        level = features.level
        own: Values = {"v0": level, "kappa": 3.0, "sigma": 3 * level**0.5, "rho": 0.5}
        return super().sizes(features) | own | dict.fromkeys(self.levels(), level)

    def coordinates(self, limits: Limits) -> Values:
        values = self.model.flat_parameters()
        kappa = values["kappa"]
        return values | {x: values[x] * level_scale(kappa, limits, x) for x in self.levels()}

    def model_at(self, coordinates: Values, limits: Limits) -> Model:
        kappa = coordinates["kappa"]
        levels = {x: coordinates[x] / level_scale(kappa, limits, x) for x in self.levels()}
        return super().model_at(coordinates | levels, limits)


class DelayedSpace(HestonSpace, of=DelayedHeston):
    """The coordinate of `alpha` is `1 - kappa_tau / kappa`, or near it."""

    model: DelayedHeston

    def starts(self, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        # Repeating Heston's search first is what makes this fit never worse than Heston's.
        plain = self.start_at(features, limits, kappa=1.5, speed=1.5) | {"alpha": 0.0}
        delayed = self.start_at(features, limits, kappa=5.0, speed=0.5) | {"alpha": 0.9}
        return [Start(plain, pinned=("alpha",)), Start(delayed), Start(None)]

    def sizes(self, features: SurfaceFeatures) -> Values:
        return super().sizes(features) | {"alpha": 0.25}

    def box(self, limits: Limits) -> Limits:
        low, high = (_plain_coordinate(side["alpha"], side["tau"]) for side in limits)
        ridge = jnp.maximum(low, 1 - SMALLEST_SPEED_RATIO)
        high = jnp.where(limits.high["alpha"] == math.inf, ridge, high)
        return Limits(limits.low | {"alpha": low}, limits.high | {"alpha": high})

    def coordinates(self, limits: Limits) -> Values:
        model = self.model
        share = jnp.where(
            _alpha_is_free(limits),
            1 - model.kappa_tau / model.kappa,
            _plain_coordinate(model.alpha, model.tau),
        )
        theta = model.theta * level_scale(model.kappa * (1 - share), limits)
        return model.flat_parameters() | {"theta": theta, "alpha": share}

    def model_at(self, coordinates: Values, limits: Limits) -> Model:
        kappa, share, tau = coordinates["kappa"], coordinates["alpha"], limits.low["tau"]
        span = jnp.where(tau > 0, tau, 1.0)
        speed = kappa * (1 - share)
        alpha = jnp.where(
            _alpha_is_free(limits),
            kappa * share / memory(speed * span),
            2 * share / ((1 - share) * span),
        )
        own = {"theta": coordinates["theta"] / level_scale(speed, limits), "alpha": alpha}
        return self.model.with_flat_parameters(limits.low | coordinates | own)


def level_scale(speed: Real, limits: Limits, name: str = "theta") -> Array:
    """Return a long-run level's coordinate per unit of it, given the mean's speed of reversion.

    As that speed goes to zero the quotes fix only its product with the level, so the product is the
    coordinate, unless the user's own limits on the level need it to be the level itself.
    """
    return jnp.where((limits.low[name] == 0) & (limits.high[name] == math.inf), speed, 1.0)


def _alpha_is_free(limits: Limits) -> Real:
    """Say whether alpha's coordinate can be the well-scaled `1 - kappa_tau / kappa`."""
    return (limits.low["alpha"] == 0) & (limits.high["alpha"] == math.inf) & (limits.low["tau"] > 0)


def _plain_coordinate(alpha: Real, tau: Real) -> Array:
    """Approximate `1 - kappa_tau / kappa` without kappa, so that limits on alpha stay a box."""
    strength = jnp.minimum(jnp.minimum(alpha, 1e100) * jnp.where(tau > 0, tau, 1.0), 1e12)
    return strength / (2 + strength)
