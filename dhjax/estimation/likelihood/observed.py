"""The density of one step of a history whose variance is observed.

The series is taken for the instantaneous variance `V` itself, with no error. A squared volatility
index is only a proxy: it is a risk-neutral mean of `V` over a month, so it moves less than `V` and
holds a risk premium. A realised variance is another: its noise reads as a high `sigma` and `kappa`.
"""

import math

import jax.numpy as jnp
from jax import Array

from dhjax.estimation.dynamics import RealWorld, trailing_mean
from dhjax.numerics.bessel import log_scaled_bessel
from dhjax.numerics.types import Real


def log_densities(world: RealWorld, returns: Real, variances: Real, step: Real) -> Array:
    """Return the log of each step's joint density of the next variance and the log return.

    The inflow is held over a step of so many years. The variance then has a noncentral chi-square
    law, and the return is normal given the variance at both ends. `variances` has one entry more
    than `returns`. The caller sees that they and `sigma` are positive, and that `|rho| < 1`.
    """
    before, after = jnp.asarray(variances)[:-1], jnp.asarray(variances)[1:]
    inflow = world.inflow(trailing_mean(before, world.tau / step))
    mean, variance = world.log_return(before, after, inflow, step)
    of_return = -0.5 * (jnp.log(2 * math.pi * variance) + (returns - mean) ** 2 / variance)
    return log_transition(world, before, after, inflow, step) + of_return


def log_transition(world: RealWorld, before: Real, after: Real, inflow: Real, step: Real) -> Array:
    """Return the log density of the variance `after` a step, in a form that cannot overflow."""
    _, scale = world.transition(step)
    order, half_decay = 2 * inflow / world.sigma**2 - 1, world.speed * step / 2
    # The logarithms of the square roots of the outcome and of the noncentrality, times `scale`.
    end, start = jnp.log(after) / 2, jnp.log(before) / 2 - half_decay
    distance = jnp.sqrt(after) - jnp.sqrt(before) * jnp.exp(-half_decay)
    bessel = log_scaled_bessel(order, end + start - jnp.log(scale))
    return bessel + order * (end - start) - distance**2 / (2 * scale) - jnp.log(2 * scale)
