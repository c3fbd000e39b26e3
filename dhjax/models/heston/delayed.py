"""The delayed Heston model of Swishchuk and Vadori, "Smiling for the Delayed Volatility Swaps"."""

import math
from collections.abc import Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from dhjax.models.heston.affine import AffineVariance
from dhjax.models.heston.model import Heston, start_at, theta_scale
from dhjax.models.search import Limits, Start, SurfaceFeatures, Values
from dhjax.numerics.delay import dominant_rate, memory
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import CORRELATION, FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import Real, field_values, record, unchecked, within

# Where a fit stops on the ridge kappa_tau -> 0, theta -> infinity.
SMALLEST_SPEED_RATIO = 1e-4


@record
class DelayedHeston:
    """Heston, with a mean variance that remembers the last `tau` years with strength `alpha`.

    `dV = (a(t) - kappa V) dt + sigma sqrt(V) dW`, where the inflow `a(t)` gives `V` the mean
    `theta_tau + (v0 - theta_tau) exp(-kappa_tau t)`. `excess_drift` is the physical drift less the
    rate. With `alpha = 0` or `tau = 0` the model is Heston.

    >>> model = dh.DelayedHeston(
    ...     v0=0.0343, kappa=3.9037, theta=1e-8, sigma=0.808, rho=-0.5057, alpha=71.35, tau=0.7821
    ... )
    >>> round(float(model.kappa_tau), 4)
    0.1307
    """

    v0: Real = within(NON_NEGATIVE)
    kappa: Real = within(POSITIVE)
    theta: Real = within(NON_NEGATIVE)
    sigma: Real = within(NON_NEGATIVE)
    rho: Real = within(CORRELATION)
    alpha: Real = within(NON_NEGATIVE)
    tau: Real = within(NON_NEGATIVE)
    excess_drift: Real = within(FINITE, default=0.0)

    draws_path_by_path: ClassVar[bool] = True
    default_bounds: ClassVar[Mapping[str, tuple[float, float]]] = {
        **Heston.default_bounds,
        "alpha": (0.0, math.inf),
    }
    # Prices see theta, alpha, tau and excess_drift only through theta_tau and kappa_tau.
    default_holds: ClassVar[Mapping[str, float]] = {"tau": 1.0, "excess_drift": 0.0}

    @property
    def kappa_tau(self) -> Array:
        """The mean's speed: the `x` with `kappa - x = alpha ((exp(x tau) - 1) / (x tau) - 1)`."""
        return _mean_speed(self.kappa, self.alpha, self.tau)

    @property
    def theta_tau(self) -> Real:
        """The mean's long-run level, `theta + alpha tau excess_drift^2 / kappa`."""
        return self.theta + self.alpha * self.tau * self.excess_drift**2 / self.kappa

    def derived(self) -> Values:
        return {"kappa_tau": self.kappa_tau, "theta_tau": self.theta_tau}

    def dynamics(self, **derived: Array) -> AffineVariance:
        values = derived or self.derived()
        level, speed = values["theta_tau"], values["kappa_tau"]
        return AffineVariance(
            self.v0, self.kappa, level, self.sigma, self.rho, self.v0 - level, speed
        )

    @classmethod
    def starts(cls, features: SurfaceFeatures, limits: Limits) -> list[Start]:
        # Repeating Heston's searches first is what makes this fit never worse than Heston's.
        nested = [
            Start({**start.coordinates, "alpha": 0.0}, pinned=("alpha",))
            for start in Heston.starts(features, limits)
            if start.coordinates is not None
        ]
        delayed = start_at(features, limits, kappa=5.0, speed=0.5) | {"alpha": 0.9}
        return [*nested, Start(delayed), Start(None)]

    @classmethod
    def coordinate_sizes(cls, features: SurfaceFeatures) -> Values:
        return Heston.coordinate_sizes(features) | {"alpha": 0.25}

    @classmethod
    def coordinate_limits(cls, limits: Limits) -> Limits:
        low, high = (_plain_coordinate(side["alpha"], side["tau"]) for side in limits)
        ridge = jnp.maximum(low, 1 - SMALLEST_SPEED_RATIO)
        high = jnp.where(limits.high["alpha"] == math.inf, ridge, high)
        return Limits(limits.low | {"alpha": low}, limits.high | {"alpha": high})

    @classmethod
    def from_coordinates(cls, coordinates: Values, limits: Limits) -> Self:
        kappa, share, tau = coordinates["kappa"], coordinates["alpha"], limits.low["tau"]
        span = jnp.where(tau > 0, tau, 1.0)
        speed = kappa * (1 - share)
        alpha = jnp.where(
            _alpha_is_free(limits),
            kappa * share / memory(speed * span),
            2 * share / ((1 - share) * span),
        )
        held = {name: limits.low[name] for name in cls.default_holds}
        theta = coordinates["theta"] / theta_scale(speed, limits)
        return unchecked(cls, coordinates | held | {"theta": theta, "alpha": alpha})

    def coordinates(self, limits: Limits) -> Values:
        share = jnp.where(
            _alpha_is_free(limits),
            1 - self.kappa_tau / self.kappa,
            _plain_coordinate(self.alpha, self.tau),
        )
        theta = self.theta * theta_scale(self.kappa * (1 - share), limits)
        return field_values(self) | {"theta": theta, "alpha": share}


def _alpha_is_free(limits: Limits) -> Array:
    """Say whether alpha's coordinate can be the well-scaled `1 - kappa_tau / kappa`."""
    return (limits.low["alpha"] == 0) & (limits.high["alpha"] == math.inf) & (limits.low["tau"] > 0)


def _plain_coordinate(alpha: Array, tau: Array) -> Array:
    """Approximate `1 - kappa_tau / kappa` without kappa, so that limits on alpha stay a box."""
    strength = jnp.minimum(jnp.minimum(alpha, 1e100) * jnp.where(tau > 0, tau, 1.0), 1e12)
    return strength / (2 + strength)


@Compiled
def _mean_speed(kappa: Array, alpha: Array, tau: Array) -> Array:
    return dominant_rate(*jnp.broadcast_arrays(kappa, alpha, tau))
