"""A swap contract's value, its slope in each move, and its gamma."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.engines.simulation.monte_carlo import Estimate
from dhjax.market.curves import Market
from dhjax.pricing.book.sampled import Exposure, Leg
from dhjax.pricing.sensitivities import Bumps

# Bumps of the carry leave the paths as they are, so their steps can be small.
_TINY_STEP, _SPOT_STEP, _WIDE_STEP = 1e-6, 1e-3, 0.05
_DAY = 1 / 365
Risks = tuple[Estimate, Bumps, Array, Exposure]


def by_autodiff(dynamics: Any, market: Market, leg: Leg) -> Risks:
    def value(bumps: Bumps) -> Array:
        growth, discount = leg.carry(market, bumps)
        later = leg._replace(times=jnp.where(leg.times > 0, leg.times - bumps.time, 0.0))
        return leg.worth(later.exact(bumps.dynamics(dynamics), growth), discount).value

    still = Bumps.none()
    found, slopes = jax.value_and_grad(value)(still)
    gamma = jax.jacfwd(jax.jacfwd(lambda move: value(still._replace(spot=move))))(still.spot)
    growth, discount = leg.carry(market, still)
    exposure = leg.exposure(leg.mean_variance(dynamics, growth), (1.0, 0.0), discount)
    return Estimate(found, jnp.zeros(())), slopes, gamma, exposure


def by_differences(dynamics: Any, market: Market, leg: Leg, *settings: Any) -> Risks:
    """Difference on the same random numbers: pathwise slopes are wild where variance nears 0."""
    spot_step, (none, *only) = _SPOT_STEP * market.spot, jnp.eye(6)
    carries = Bumps(
        spot=spot_step * (only[0] - only[1]),
        variance=0 * none,
        time=_TINY_STEP * only[2],
        rate=_TINY_STEP * only[3],
        dividend=_TINY_STEP * only[4],
    )
    growth, discount = jax.vmap(leg.carry, (None, 0))(market, carries)

    # Time is taken evenly from all the steps up to a forward start, or else up to the end.
    lead = jnp.max(jnp.where(jnp.cumsum(leg.weights) == 0, leg.times, 0.0))
    share = jnp.minimum(leg.times / jnp.where(lead > 0, lead, leg.times[-1]), 1.0)
    room = jnp.where(lead > 0, jnp.maximum(0.1 * lead, jnp.minimum(0.9 * lead, _DAY)), jnp.inf)
    time_step = jnp.minimum(_WIDE_STEP * leg.times[-1], room)
    level = dynamics.v0 + 0.1 * dynamics.mean_variance(leg.times[-1]) + 1e-8
    up, down = 2 * _WIDE_STEP * level, jnp.minimum(2 * _WIDE_STEP * level, dynamics.v0)

    def run(change: Array) -> tuple[Estimate, Exposure]:
        variance, shortening, ageing = change
        later = Bumps.none()._replace(variance=variance, time=ageing).dynamics(dynamics)
        shorter = leg._replace(times=leg.times - shortening * share)
        floating, by_means = shorter.simulated(later, growth, *settings)
        mean = jax.vmap(shorter.mean_variance, (None, 0))(later, growth)[0]
        return leg.worth(floating, discount), leg.exposure(mean, by_means, discount[0])

    # The model's own clock takes a short step, since its inflow can fade within days.
    ups, downs = (jnp.array([x, time_step, _DAY / 2]) for x in (up, down))
    changes = jnp.vstack([jnp.zeros(3), jnp.diag(ups), -jnp.diag(downs)])
    (values, errors), exposures = lax.map(run, changes)
    variance, shortening, ageing = (values[1:4, 0] - values[4:, 0]) / (ups + downs)
    value, higher, lower, *by_carry = values[0]
    time, rate, dividend = ((x - value) / _TINY_STEP for x in by_carry)
    slopes = Bumps(
        spot=(higher - lower) / (2 * spot_step),
        variance=variance,
        time=time + shortening + ageing,
        rate=rate,
        dividend=dividend,
    )
    gamma = (higher - 2 * value + lower) / spot_step**2
    return Estimate(value, errors[0, 0]), slopes, gamma, Exposure(*(x[0] for x in exposures))
