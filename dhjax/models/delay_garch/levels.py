"""Random long-run levels of variance, each with noise of its own. Swishchuk (2007).

The parameters are physical. A `price_of_risk` takes that many `sigma` off the drift.
"""

from dhjax.models.linear import Linear, reverting, reverts
from dhjax.models.parameters import Part
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import Rules, nested, within
from dhjax.numerics.types import Real


class GeometricLevel(Part):
    """`dV = drift V dt + sigma V dZ`, from `start`."""

    start: Real = within(POSITIVE)
    drift: Real = within(FINITE)
    sigma: Real = within(NON_NEGATIVE)
    price_of_risk: Real = within(FINITE, default=0.0)

    def process(self) -> Linear:
        return Linear(self.start, 0.0, self.price_of_risk * self.sigma - self.drift, self.sigma)


class OrnsteinUhlenbeckLevel(Part):
    """`dV = kappa (theta - V) dt + sigma dZ`, from `start`.

    It can turn negative and take the variance with it. The formulas ignore that; a simulation
    holds the variance at zero, and warns.
    """

    start: Real = within(POSITIVE)
    kappa: Real = within(POSITIVE)
    theta: Real = within(POSITIVE)
    sigma: Real = within(NON_NEGATIVE)
    price_of_risk: Real = within(FINITE, default=0.0)

    def process(self) -> Linear:
        inflow = self.kappa * self.theta - self.price_of_risk * self.sigma
        return Linear(self.start, inflow, self.kappa, noise=self.sigma)


class PilipovicLevel(Part):
    """`dV = kappa (theta - V) dt + sigma V dZ`, from `start`."""

    start: Real = within(POSITIVE)
    kappa: Real = within(POSITIVE)
    theta: Real = within(POSITIVE)
    sigma: Real = within(NON_NEGATIVE)
    price_of_risk: Real = within(FINITE, default=0.0)

    def rules(self) -> Rules:
        return reverts(self.process())

    def process(self) -> Linear:
        return reverting(self.start, self)


class TwoFactorLevel(Part):
    """`dV = kappa (L - V) dt + sigma V dZ` from `start`, where `L` is the level `theta`."""

    start: Real = within(POSITIVE)
    kappa: Real = within(POSITIVE)
    theta: GeometricLevel = nested(GeometricLevel)
    sigma: Real = within(NON_NEGATIVE)
    price_of_risk: Real = within(FINITE, default=0.0)

    def rules(self) -> Rules:
        return reverts(self.process())

    def process(self) -> Linear:
        target, decay = self.theta.process(), self.kappa + self.price_of_risk * self.sigma
        own = Linear(self.start, self.kappa * target.start, decay, self.sigma)
        return own._replace(growth=-target.decay, inflow_scale=target.scale)


LEVELS = GeometricLevel, OrnsteinUhlenbeckLevel, PilipovicLevel, TwoFactorLevel
