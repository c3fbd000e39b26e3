"""Heston's stochastic volatility model."""

import math
from typing import ClassVar

from dhjax.models.base import VarianceModel
from dhjax.models.dynamics import Dynamics
from dhjax.models.factor import Factor, OneFactor
from dhjax.models.heston.affine import AffineVariance
from dhjax.models.linear import Linear
from dhjax.numerics.ranges import CORRELATION, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import within
from dhjax.numerics.types import Real


class Heston(VarianceModel, OneFactor):
    """Heston's model: a price whose variance is random, and reverts to a long-run level.

        dS/S = (r - q) dt + sqrt(V) dZ
        dV = kappa (theta - V) dt + sigma sqrt(V) dW,    d<Z, W> = rho dt

    Feller's condition, `2 kappa theta >= sigma^2`, is not required. See Heston (1993).

    Args:
        v0: Today's instantaneous variance, a year: 0.04 is a vol of 20%.
        kappa: The speed at which a shock to the variance fades, a year.
        theta: The long-run variance, a year.
        sigma: The volatility of the variance.
        rho: The correlation of the price's noise with the variance's, from -1 to 1.

    Examples:
        A variance that starts at its long-run level stays there on average.

        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> round(float(dh.variance_strike(model, 1.0)), 6)
        0.04
    """

    kappa: Real = within(POSITIVE)
    theta: Real = within(NON_NEGATIVE)
    sigma: Real = within(NON_NEGATIVE)
    rho: Real = within(CORRELATION)

    draws_path_by_path = True
    default_bounds: ClassVar = {
        "v0": (1e-6, 25.0),
        "kappa": (1e-3, 200.0),
        "theta": (0.0, math.inf),
        # At zero, rho has no effect, and a search that got there with its wrong sign would stay.
        "sigma": (1e-4, 25.0),
        "rho": (-0.999, 0.999),
    }

    def dynamics(self) -> Dynamics:
        return AffineVariance(self.v0, self.kappa, self.sigma, self.rho, self.theta)

    def factor(self, spot: Real) -> Factor:
        drift = Linear(self.v0, self.kappa * self.theta, self.kappa, self.sigma)
        return Factor(drift, exponent=0.5)
