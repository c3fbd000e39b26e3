"""Random long-run levels of variance, each with noise of its own. Swishchuk (2007).

The parameters are physical. A `price_of_risk` takes that many `sigma` off the drift.
"""

from typing import ClassVar

from dhjax.models.linear import Linear, reverting, reverts
from dhjax.models.parameters import Part
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import Rules, nested, within
from dhjax.numerics.types import Real


class Level(Part, abstract=True):
    """A long-run variance that follows a process."""

    can_turn_negative: ClassVar[bool] = False

    def process(self) -> Linear:
        """Return the level's process under the pricing measure."""
        raise NotImplementedError


class GeometricLevel(Level):
    """A `DelayGarch`'s long-run variance, as a geometric Brownian motion. See Swishchuk (2007).

        dV = drift V dt + sigma V dZ

    Args:
        start: Today's level, as an annual variance.
        drift: Its physical growth rate, a year.
        sigma: Its annual vol, as a decimal.
        price_of_risk: For pricing, it takes that many `sigma` off the growth rate.

    Examples:
        >>> level = dh.GeometricLevel(start=0.04, drift=0.1, sigma=0.3)
        >>> dh.DelayGarch(v0=0.04, kappa=2, theta=level, alpha=6, tau=0.25).theta.start
        0.04
    """

    start: Real = within(POSITIVE)
    drift: Real = within(FINITE)
    sigma: Real = within(NON_NEGATIVE)
    price_of_risk: Real = within(FINITE, default=0.0)

    def process(self) -> Linear:
        return Linear(self.start, 0.0, self.price_of_risk * self.sigma - self.drift, self.sigma)


class OrnsteinUhlenbeckLevel(Level):
    """A `DelayGarch`'s long-run variance that reverts, with additive noise. See Swishchuk (2007).

        dV = kappa (theta - V) dt + sigma dZ

    It can turn negative and take the variance with it. The formulas ignore that; a simulation
    holds the variance at zero, and warns.

    Args:
        start: Today's level, as an annual variance.
        kappa: The speed at which the level reverts, a year.
        theta: The annual variance to which it reverts, physically.
        sigma: The size of its noise over a year, as a variance.
        price_of_risk: For pricing, it takes that many `sigma` off the drift.

    Examples:
        >>> level = dh.OrnsteinUhlenbeckLevel(start=0.04, kappa=1, theta=0.06, sigma=0.01)
        >>> dh.DelayGarch(v0=0.04, kappa=2, theta=level, alpha=6, tau=0.25).theta.theta
        0.06
    """

    start: Real = within(POSITIVE)
    kappa: Real = within(POSITIVE)
    theta: Real = within(POSITIVE)
    sigma: Real = within(NON_NEGATIVE)
    price_of_risk: Real = within(FINITE, default=0.0)

    can_turn_negative = True

    def process(self) -> Linear:
        inflow = self.kappa * self.theta - self.price_of_risk * self.sigma
        return Linear(self.start, inflow, self.kappa, noise=self.sigma)


class PilipovicLevel(Level):
    """A `DelayGarch`'s long-run variance that reverts, and stays positive. See Swishchuk (2007).

        dV = kappa (theta - V) dt + sigma V dZ

    Args:
        start: Today's level, as an annual variance.
        kappa: The speed at which the level reverts, a year.
        theta: The annual variance to which it reverts, physically.
        sigma: Its annual vol, as a decimal.
        price_of_risk: For pricing, it raises the speed by that many `sigma`, and leaves
            `kappa theta` as it is.

    Examples:
        >>> level = dh.PilipovicLevel(start=0.04, kappa=1, theta=0.06, sigma=0.3)
        >>> dh.DelayGarch(v0=0.04, kappa=2, theta=level, alpha=6, tau=0.25).theta.theta
        0.06
    """

    start: Real = within(POSITIVE)
    kappa: Real = within(POSITIVE)
    theta: Real = within(POSITIVE)
    sigma: Real = within(NON_NEGATIVE)
    price_of_risk: Real = within(FINITE, default=0.0)

    def rules(self) -> Rules:
        return reverts(self.process())

    def process(self) -> Linear:
        return reverting(self.start, self.kappa, self.theta, self.sigma, self.price_of_risk)


class TwoFactorLevel(Level):
    """A `DelayGarch`'s long-run variance that reverts to a random one. See Swishchuk (2007).

        dV = kappa (L - V) dt + sigma V dZ

    Args:
        start: Today's level, as an annual variance.
        kappa: The speed at which the level reverts, a year.
        theta: The `GeometricLevel` that `L` follows.
        sigma: The level's annual vol, as a decimal.
        price_of_risk: For pricing, it raises the speed by that many `sigma`, and leaves `kappa L`
            as it is.

    Examples:
        >>> target = dh.GeometricLevel(start=0.06, drift=0.1, sigma=0.3)
        >>> dh.TwoFactorLevel(start=0.04, kappa=1, theta=target, sigma=0.3).theta.start
        0.06
    """

    start: Real = within(POSITIVE)
    kappa: Real = within(POSITIVE)
    theta: GeometricLevel = nested(GeometricLevel)
    sigma: Real = within(NON_NEGATIVE)
    price_of_risk: Real = within(FINITE, default=0.0)

    def rules(self) -> Rules:
        return reverts(self.process())

    def process(self) -> Linear:
        target = self.theta.process()
        own = reverting(self.start, self.kappa, target.start, self.sigma, self.price_of_risk)
        return own._replace(growth=-target.decay, inflow_scale=target.scale)


LEVELS = GeometricLevel, OrnsteinUhlenbeckLevel, PilipovicLevel, TwoFactorLevel
