"""The floating leg of a swap contract: exact if it is linear in variance, and else simulated."""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.market.curves import Market
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.records import screen
from dhjax.pricing.book.contracts import SwapTerms, VolatilitySwap
from dhjax.pricing.discrete import padded_count, squared_returns
from dhjax.pricing.sensitivities import Moves
from dhjax.simulation.engine import Paths, Plan
from dhjax.simulation.grid import LONGEST_STEP, plan_grid
from dhjax.simulation.monte_carlo import Estimate, average
from dhjax.simulation.streams import Batch

_POINTS = 100.0


class Leg(NamedTuple):
    """A swap as numbers, so that contracts of about one length share a program.

    Realised variance, in squared vol points, is `realised + sum(weights * returns^2)`. The periods
    before a forward start have no weight, and those to spare at the end no length either.
    """

    times: Any
    weights: Any
    realised: Any
    last_fixing: Any  # 0 if the first is still to come
    is_root: Any
    ceiling: Any  # on the realised variance
    strike: Any  # in the unit of the leg
    notional: Any
    valid: Any

    @classmethod
    def of(cls, swap: SwapTerms) -> Self:
        left = swap.fixings - swap.fixed if swap.maturity else 0
        lead = np.linspace(0, swap.start, math.ceil(swap.start / LONGEST_STEP) + 1)[1:]
        times = np.r_[lead, np.linspace(swap.start, swap.maturity, left + 1)[1:]]
        spare = padded_count(len(times)) - len(times)
        weight = _POINTS**2 * swap.annualisation / swap.fixings
        past = np.ones(1) if swap.past is None else swap.past
        times = np.r_[times, np.full(spare, swap.maturity)]
        weights = np.r_[np.zeros(len(lead)), np.full(left, weight), np.zeros(spare)]

        terms, valid = screen(swap)
        is_root = isinstance(swap, VolatilitySwap)
        notional = getattr(terms, "variance_notional", None)
        if notional is None:
            notional = terms.vega_notional / (1 if is_root else 2 * terms.strike)
        return cls(
            times=times,
            weights=weights,
            realised=weight * np.sum(np.diff(np.log(past)) ** 2),
            last_fixing=0.0 if swap.past is None else past[-1],
            is_root=is_root,
            ceiling=math.inf if terms.cap is None else (terms.cap * terms.strike) ** 2,
            strike=terms.strike if is_root else terms.strike**2,
            notional=notional if swap.long else -notional,
            valid=valid,
        )

    def carry(self, market: Market, moves: Moves) -> tuple[Array, Array]:
        """Return each fixing's forward over the last price fixed, and the discount factor."""
        forward, discount = moves.carry(market, self.times)
        origin = jnp.where(self.last_fixing > 0, self.last_fixing, market.spot + moves.spot)
        return forward / origin, jnp.where(self.times[-1] > 0, discount[-1], 1.0)

    def exact(self, dynamics: Any, growth: Array) -> Estimate:
        """Return the mean of a leg that is linear in variance, or already fixed."""
        return Estimate(self._paid(self._mean_variance(dynamics, growth)), jnp.zeros(()))

    def simulated(
        self, dynamics: Any, growth: Array, key: Array, batch: Batch, steps: int
    ) -> Estimate:
        """Return the leg's mean for each row of `growth`, all on the same paths."""
        means = jax.vmap(self._mean_variance, (None, 0))(dynamics, growth)
        drifts = jnp.diff(jnp.log(growth), prepend=0.0)
        weighted = drifts * self.weights[None]
        known = self.realised + jnp.sum(weighted * drifts, axis=1)

        def outcomes(path: Paths) -> Array:
            noise = jnp.diff(jnp.log(path.spot), prepend=0.0)
            variance = known + 2 * (weighted @ noise) + self.weights @ noise**2
            return jnp.stack([self._paid(variance), variance - means])

        grid = plan_grid(self.times, None, steps)
        plan = Plan(dynamics, dynamics.path_steps(*grid.steps()), jnp.ones_like(self.times))
        return average(plan, grid, outcomes, key, batch)[0]

    def worth(self, floating: Estimate, discount: Array) -> Estimate:
        size = discount * self.notional
        error = jax.lax.stop_gradient(jnp.abs(size) * floating.standard_error)
        return Estimate(size * (floating.value - self.strike), error)

    def _mean_variance(self, dynamics: Any, growth: Array) -> Array:
        drift = jnp.diff(jnp.log(growth), prepend=0.0)
        return self.realised + self.weights @ squared_returns(
            dynamics, jnp.append(0.0, self.times), drift
        )

    def _paid(self, variance: Array) -> Array:
        capped = jnp.where(variance > self.ceiling, self.ceiling, variance)
        return jnp.where(self.is_root > 0, root_or_zero(capped), capped)


def steps_per_fixing(swap: SwapTerms) -> int:
    """Return the steps for each period: one for daily fixings, and 32 or more in all if rarer."""
    left = max(swap.fixings - swap.fixed, 1)
    period = (swap.maturity - swap.start) / left
    return 1 if period < 0.012 else max(math.ceil(period / LONGEST_STEP), -(-32 // left))


def is_simulated(swap: SwapTerms) -> bool:
    return swap.maturity > 0 and (isinstance(swap, VolatilitySwap) or swap.cap is not None)
