"""What the models whose variance remembers its past have in common."""

from dhjax.numerics.delay import STIFFEST
from dhjax.numerics.ranges import Range
from dhjax.numerics.records import Rule
from dhjax.numerics.types import Real


def long_run_variance(
    kappa: Real, theta: Real, alpha: Real, tau: Real, drift: Real, jump_variance: Real = 0.0
) -> Real:
    """Return `theta_tau`, given the mean of a year's shocks and the variance that jumps add."""
    return theta + alpha * (jump_variance + tau * drift**2) / kappa


def stiffness_rule(kappa: Real, alpha: Real, tau: Real) -> Rule:
    """Keep the delay equation within the reach of its solver."""
    return Rule("(kappa + alpha) * tau", (kappa + alpha) * tau, Range(0.0, STIFFEST))
