"""What the models whose variance remembers its past have in common."""

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from dhjax.numerics.delay import STIFFEST, dominant_rate
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.ranges import Range
from dhjax.numerics.records import Rule
from dhjax.numerics.types import Real

if TYPE_CHECKING:
    from dhjax.models.delay_garch.past import MemoryKernel


class OneDelay(NamedTuple):
    """A `tau` that is a number, or a batch of them, with the members of a `MemoryKernel`."""

    delays: Real

    def longest(self) -> Real:
        return self.delays

    def mean(self) -> Real:
        return self.delays

    def windows(self, alpha: Real) -> tuple[Array, Array]:
        return jnp.reshape(alpha, 1), jnp.reshape(self.delays, 1)

    def speed(self, kappa: Array, alpha: Array) -> Array:
        return dominant_rate(*jnp.broadcast_arrays(kappa, alpha, self.delays))


@Compiled
def mean_speed(kappa: Array, alpha: Array, delay: "OneDelay | MemoryKernel") -> Array:
    """Return `kappa_tau`."""
    return delay.speed(kappa, alpha)


def long_run_variance(
    kappa: Real, theta: Real, alpha: Real, tau: Real, drift: Real, jump_variance: Real = 0.0
) -> Real:
    """Return `theta_tau`, given the mean of a year's shocks and the variance that jumps add."""
    return theta + alpha * (jump_variance + tau * drift**2) / kappa


def stiffness_rule(kappa: Real, alpha: Real, tau: Real) -> Rule:
    """Keep the delay equation within the reach of its solver."""
    return Rule("(kappa + alpha) * tau", (kappa + alpha) * tau, Range(0.0, STIFFEST))
