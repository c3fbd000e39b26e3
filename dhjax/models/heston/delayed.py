"""The delayed Heston model of Swishchuk and Vadori, "Smiling for the Delayed Volatility Swaps"."""

import math
from typing import ClassVar

from jax import Array

from dhjax.models.base import VarianceModel
from dhjax.models.delay import OneDelay, long_run_variance, mean_speed
from dhjax.models.dynamics import Dynamics
from dhjax.models.heston.affine import AffineVariance
from dhjax.models.heston.model import Heston
from dhjax.numerics.ranges import CORRELATION, FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import within
from dhjax.numerics.types import Real, Values


class DelayedHeston(VarianceModel):
    """Heston, with a mean variance that remembers the last `tau` years with strength `alpha`.

        dV = (a(t) - kappa V) dt + sigma sqrt(V) dW
        E V_t = theta_tau + (v0 - theta_tau) exp(-kappa_tau t)

    The inflow `a(t)`, which is the constant `kappa theta` in Heston, is the one that gives that
    mean. So the term structure reverts at `kappa_tau`, while shocks fade at `kappa`. With
    `alpha = 0` or `tau = 0` the model is Heston. See Swishchuk and Vadori, "Smiling for the Delayed
    Volatility Swaps".

    Args:
        v0: Today's instantaneous variance, a year: 0.04 is a vol of 20%.
        kappa: The speed at which a shock to the variance fades, a year.
        theta: The long-run variance without the memory, a year.
        sigma: The volatility of the variance.
        rho: The correlation of the price's noise with the variance's, from -1 to 1.
        alpha: The strength of the memory, as a speed a year.
        tau: The length of the memory, in years.
        excess_drift: The price's physical drift less the rate, a year.

    Examples:
        >>> model = dh.DelayedHeston(
        ...     v0=0.0343, kappa=3.9037, theta=1e-8, sigma=0.808,
        ...     rho=-0.5057, alpha=71.35, tau=0.7821,
        ... )
        >>> round(float(model.kappa_tau), 4)
        0.1307
    """

    kappa: Real = within(POSITIVE)
    theta: Real = within(NON_NEGATIVE)
    sigma: Real = within(NON_NEGATIVE)
    rho: Real = within(CORRELATION)
    alpha: Real = within(NON_NEGATIVE)
    tau: Real = within(NON_NEGATIVE)
    excess_drift: Real = within(FINITE, default=0.0)

    draws_path_by_path = True
    default_bounds: ClassVar = {**Heston.default_bounds, "alpha": (0.0, math.inf)}
    # Prices see theta, alpha, tau and excess_drift only through theta_tau and kappa_tau.
    default_holds: ClassVar = {"tau": 1.0, "excess_drift": 0.0}

    @property
    def kappa_tau(self) -> Array:
        """The speed at which the mean variance reverts, a year.

        It is the `x` with `kappa - x = alpha ((exp(x tau) - 1) / (x tau) - 1)`.
        """
        return mean_speed(self.kappa, self.alpha, OneDelay(self.tau))

    @property
    def theta_tau(self) -> Real:
        """The mean's long-run level, `theta + alpha tau excess_drift^2 / kappa`: a variance."""
        return long_run_variance(self.kappa, self.theta, self.alpha, self.tau, self.excess_drift)

    def derived(self) -> Values:
        """Return `kappa_tau` and `theta_tau`, through which alone prices see the memory."""
        return {"kappa_tau": self.kappa_tau, "theta_tau": self.theta_tau}

    def dynamics(self, *, kappa_tau: Real | None = None, theta_tau: Real | None = None) -> Dynamics:
        speed = self.kappa_tau if kappa_tau is None else kappa_tau
        level = self.theta_tau if theta_tau is None else theta_tau
        fading = self.v0 - level, speed
        return AffineVariance(self.v0, self.kappa, self.sigma, self.rho, level, fading)
