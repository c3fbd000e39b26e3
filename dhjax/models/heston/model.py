"""Heston's stochastic volatility model."""

import math
from typing import ClassVar

from dhjax.models.dynamics import Dynamics
from dhjax.models.factor import Factor, OneFactor
from dhjax.models.heston.affine import AffineVariance
from dhjax.models.linear import Linear
from dhjax.models.parameters import Bounds
from dhjax.numerics.ranges import CORRELATION, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import within
from dhjax.numerics.types import Real


class Heston(OneFactor):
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
    default_bounds: ClassVar[Bounds] = {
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
        return Factor(
            Linear(self.v0, self.kappa * self.theta, self.kappa, self.sigma), exponent=0.5
        )
