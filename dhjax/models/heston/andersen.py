"""Andersen's quadratic-exponential step with the martingale correction, for any inflow.

See Andersen, "Simple and efficient simulation of the Heston stochastic volatility model" (2008).
The step is rearranged around the shock `(V' - E V') / sigma`, so that it holds at `sigma = 0`.
Integrated variance takes its exact conditional mean in place of the trapezoid's.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dhjax.numerics.elementary import floored, log, root_or_zero
from dhjax.numerics.noise import Draw, draw
from dhjax.numerics.types import Real

_SWITCH = 1.5
# Below this mean, the variance has died out.
EXTINCT = 1e-60


class Line(NamedTuple):
    """A conditional moment, as a function of the variance at the start of a step."""

    constant: Array
    slope: Array

    def at(self, variance: Array) -> Array:
        return self.constant + self.slope * variance


class VarianceStep(NamedTuple):
    mean: Line
    variance: Line  # the variance of V', over sigma^2
    integral: Line  # the mean of the integrated variance
    bridge: Array  # how that integral moves with V'
    loading: Array  # how the log price moves with the shock
    sigma: Array


class VarianceState(NamedTuple):
    variance: Array
    integrated: Array
    log_return: Array
    # The integrated variance for which the price has had its own noise, the part independent of
    # the variance's. That is Gaussian given the variance, so one draw serves many steps.
    with_noise: Array


def advance(state: VarianceState, step: VarianceStep, drawn: Draw) -> VarianceState:
    """Take a step. It is NaN with no correction, which can happen if `rho sigma length > 1`."""
    uniform, z = drawn
    sigma, loading = step.sigma, step.loading
    mean, variance = step.mean.at(state.variance), step.variance.at(state.variance)
    moving = (mean > EXTINCT) & (variance > 0)
    m, w = jnp.where(moving, mean, 1.0), jnp.where(moving, variance, 1e-60)
    s2 = sigma * sigma * w
    quadratic = s2 <= _SWITCH * m * m

    # V' = (sqrt(centre) + sigma width z)^2
    centre = jnp.sqrt(m * m - 0.5 * jnp.where(quadratic, s2, 0.0))
    square = 0.5 * w / (m + centre)
    linear, curve = 2 * jnp.sqrt(centre * square), sigma * square
    shock = linear * z + curve * (z * z - 1)

    # V' is zero, or with probability `m / size` exponential with mean `size`.
    inverse_sigma = 1 / jnp.where(sigma > 0, sigma, 1.0)
    size = 0.5 * (s2 + m * m) / m
    odds = m / (size * (1 - uniform))
    jump = size * log(jnp.where(odds > 1, odds, 1.0))
    shock = jnp.where(quadratic, shock, (jump - m) * inverse_sigma)

    # The logarithm of E exp(loading shock), in either case.
    room = 1 - loading * jnp.where(quadratic, 2 * curve, size * inverse_sigma)
    lead = loading * jnp.where(quadratic, linear, m * inverse_sigma)
    ratio = lead / room
    logarithm = log(jnp.where(quadratic, room, 1 + ratio))
    correction = jnp.where(
        quadratic, 0.5 * (lead * ratio - logarithm) - loading * curve, logarithm - lead
    )

    surprise = jnp.where(quadratic, sigma * shock, jump - m)
    added = step.integral.at(state.variance) + step.bridge * surprise
    return state._replace(
        variance=jnp.where(moving, floored(jnp.where(quadratic, m + surprise, jump)), mean),
        integrated=state.integrated + floored(added),
        log_return=state.log_return + jnp.where(room > 0, loading * shock - correction, jnp.nan),
    )


def add_price_noise(state: VarianceState, rho: Real, key: Array) -> VarianceState:
    """Give the price its own noise, up to now."""
    own = (1 - rho * rho) * (state.integrated - state.with_noise)
    change = root_or_zero(own) * draw(key, own.shape).normal - 0.5 * own
    return state._replace(log_return=state.log_return + change, with_noise=state.integrated)
