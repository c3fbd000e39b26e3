"""Prices that stable noise drives. Swishchuk (2012).

With a `skew` of 1 they jump only up, and stay positive. With any other they change sign.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from dhjax.models.dynamics import Dynamics
from dhjax.models.factor import Driver, Factor, StableDriven
from dhjax.models.linear import Linear
from dhjax.models.schemes import AssetScheme, from_ratio
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, common_shape, is_traced
from dhjax.numerics.records import sanitise, within
from dhjax.numerics.stable import SKEW, STABILITY, cumulant
from dhjax.numerics.types import Real

_LACKS: Mapping[object, str] = {
    object: "its returns are all jumps, so it has no variance process and no transform"
}


class StableGeometric(StableDriven):
    """A price whose returns are stable noise. See Swishchuk (2012).

        dS = (r - q) S dt + sigma S dL

    At a `stability` of 2 it is `GeometricBrownian`, with a vol of `sqrt(2) sigma`.

    Args:
        sigma: The scale of a year's noise.
        stability: The index of the stable noise, above 1 and at most 2. Less is heavier-tailed.
        skew: From -1 to 1. At 1 the price jumps only up and stays positive; at any other it can
            change sign.

    Examples:
        >>> round(float(dh.StableGeometric(sigma=0.3, stability=1.5).moment(1, 1.0)), 6)
        1.0
    """

    sigma: Real = within(NON_NEGATIVE)
    stability: Real = within(STABILITY)
    skew: float = within(SKEW, default=1.0, is_static=True)

    is_carried = True
    lacks: ClassVar = _LACKS

    def moment(self, power: Real, maturity: Real) -> Array:
        """Return `E (S / F)^power`, for the price `S` and its forward `F`.

        Args:
            power: Above 0 and below the `stability`, or any positive number if that is 2.
            maturity: Years from today. It broadcasts with `power`.

        Raises:
            ValueError: If the moment is infinite, or the `skew` is not 1.

        Examples:
            >>> round(float(dh.StableGeometric(sigma=0.3, stability=1.5).moment(0.5, 1.0)), 6)
            0.936549
        """
        if self.can_change_sign:
            raise ValueError("moments need a skew of 1: with any other the price changes sign")
        power, maturity = POSITIVE.check("power", power), NON_NEGATIVE.check("maturity", maturity)
        common_shape(power=power, maturity=maturity)
        known = not is_traced(power, self.stability)
        if known and np.any((power >= self.stability) & (self.stability < 2)):
            raise ValueError(
                f"the moment of order {np.max(power):g} is infinite: "
                f"only those below the stability, {np.min(self.stability):g}, exist"
            )
        return _moment(self, power, maturity)

    def sign_change_probability(self, maturity: Real) -> Array:
        """Return the chance that a jump has taken the price through zero.

        Args:
            maturity: The years from today by which it has.
        """
        return _sign_change(self, NON_NEGATIVE.check("maturity", maturity))

    @property
    def can_change_sign(self) -> bool:
        return self.skew != 1

    def factor(self, spot: Real) -> Factor:
        return Factor(Linear(spot, 0.0, 0.0, self.sigma), Driver(self.stability, self.skew))

    def dynamics(self) -> "_Carried":
        return _Carried(self.factor(1.0))


class StableGarch(StableDriven):
    """A `MeanRevertingAsset` with stable noise. See Swishchuk (2012).

        dS = kappa (theta - S) dt + sigma S dL

    Args:
        kappa: The speed at which the price reverts, a year.
        theta: The long-run price, in the spot's currency.
        sigma: The scale of a year's noise.
        stability: The index of the stable noise, above 1 and at most 2. Less is heavier-tailed.
        skew: From -1 to 1. At 1 the price jumps only up and stays positive; at any other it can
            change sign.

    Examples:
        >>> model = dh.StableGarch(kappa=1, theta=110, sigma=0.2, stability=1.7)
        >>> round(float(dh.futures_price(model, dh.Market(spot=100), 1.0)), 4)  # 110 - 10 / e
        106.3212
    """

    kappa: Real = within(POSITIVE)
    theta: Real = within(POSITIVE)
    sigma: Real = within(NON_NEGATIVE)
    stability: Real = within(STABILITY)
    skew: float = within(SKEW, default=1.0, is_static=True)

    curve_parameters = "kappa", "theta"
    lacks: ClassVar = _LACKS

    @property
    def can_change_sign(self) -> bool:
        return self.skew != 1

    def factor(self, spot: Real) -> Factor:
        drift = Linear(spot, self.kappa * self.theta, self.kappa, self.sigma)
        return Factor(drift, Driver(self.stability, self.skew))

    def dynamics(self) -> "_Reverting":
        return _Reverting(self.factor(1.0))


class _Carried(Dynamics):
    factor: Factor

    def scheme(self, cells: int, spot: Array) -> AssetScheme:
        return AssetScheme(1.0, self.factor.advance_above_zero, price=from_ratio)


class _Reverting(Dynamics):
    factor: Factor

    def forward(self, spot: Array, time: Array) -> Array:
        return self.factor.drift._replace(start=spot).mean(time)

    def scheme(self, cells: int, spot: Array) -> AssetScheme:
        return AssetScheme(spot, self.factor.advance_above_zero)


@Compiled
def _moment(model: StableGeometric, power: Array, maturity: Array) -> Array:
    (model, valid), (power, maturity) = sanitise(model), jnp.broadcast_arrays(power, maturity)
    index, exists = model.stability, (power > 0) & (power < model.stability)
    safe = jnp.where(exists, power, 0.5)
    shape = jnp.exp(gammaln(index - safe) - gammaln(2 - safe))
    rate = cumulant(model.sigma, index) * power * (power - 1) * shape
    valid &= (exists | (index == 2)) & (maturity >= 0)
    return jnp.where(valid, jnp.exp(rate * maturity), jnp.nan)


@Compiled
def _sign_change(model: StableGeometric, maturity: Array) -> Array:
    model, valid = sanitise(model)
    index = model.stability
    tail = jnp.exp(gammaln(index)) * jnp.sin(math.pi / 2 * (2 - index)) / math.pi
    rate = (1 - model.skew) * model.sigma**index * tail
    return jnp.where(valid & (maturity >= 0), -jnp.expm1(-rate * maturity), jnp.nan)
