"""A swap contract's value, its slope in each move, and its gamma."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.market.curves import Market
from dhjax.pricing.book.sampled import Leg
from dhjax.pricing.sensitivities import Moves
from dhjax.simulation.monte_carlo import Estimate

# Moves of the carry leave the paths as they are, so their steps can be small.
_TINY_STEP, _SPOT_STEP, _WIDE_STEP = 1e-6, 1e-3, 0.05


def by_autodiff(dynamics: Any, market: Market, leg: Leg) -> tuple[Estimate, Moves, Array]:
    def value(moves: Moves) -> Array:
        growth, discount = leg.carry(market, moves)
        later = leg._replace(times=jnp.where(leg.times > 0, leg.times - moves.time, 0.0))
        return leg.worth(later.exact(moves.dynamics(dynamics), growth), discount).value

    still = Moves.none()
    found, slopes = jax.value_and_grad(value)(still)
    gamma = jax.jacfwd(jax.jacfwd(lambda move: value(still._replace(spot=move))))(still.spot)
    return Estimate(found, jnp.zeros(())), slopes, gamma


def by_differences(
    dynamics: Any, market: Market, leg: Leg, *settings: Any
) -> tuple[Estimate, Moves, Array]:
    """Difference on the same random numbers: pathwise slopes are wild where variance nears 0."""
    spot_step, (none, *only) = _SPOT_STEP * market.spot, jnp.eye(6)
    carries = Moves(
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
    time_step = jnp.minimum(_WIDE_STEP * leg.times[-1], 0.9 * jnp.where(lead > 0, lead, jnp.inf))
    level = dynamics.v0 + 0.1 * dynamics.mean_variance(leg.times[-1]) + 1e-8
    up, down = 2 * _WIDE_STEP * level, jnp.minimum(2 * _WIDE_STEP * level, dynamics.v0)

    def run(change: Array) -> Estimate:
        moves = Moves.none()._replace(variance=change[0], time=change[1])
        later = leg._replace(times=leg.times - moves.time * share)
        return leg.worth(later.simulated(moves.dynamics(dynamics), growth, *settings), discount)

    changes = jnp.array([[0, 0], [up, 0], [-down, 0], [0, time_step], [0, -time_step]], float)
    values, errors = lax.map(run, changes)
    value, higher, lower, *by_carry = values[0]
    time, rate, dividend = ((x - value) / _TINY_STEP for x in by_carry)
    slopes = Moves(
        spot=(higher - lower) / (2 * spot_step),
        variance=(values[1, 0] - values[2, 0]) / (up + down),
        time=time + (values[3, 0] - values[4, 0]) / (2 * time_step),
        rate=rate,
        dividend=dividend,
    )
    return Estimate(value, errors[0, 0]), slopes, (higher - 2 * value + lower) / spot_step**2
