"""The floating leg of a swap contract: exact if it is linear in variance, and else simulated."""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.engines.simulation.engine import PathPlan, Paths
from dhjax.engines.simulation.grid import plan_grid
from dhjax.engines.simulation.monte_carlo import Estimate, average
from dhjax.engines.simulation.streams import PathBatch
from dhjax.market.curves import Market
from dhjax.models.base import LONGEST_STEP
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.records import sanitise
from dhjax.pricing.book.contracts import SwapTerms, VolatilitySwap
from dhjax.pricing.discrete import padded_count, squared_returns
from dhjax.pricing.sensitivities import Bumps

_POINTS = 100.0


class Exposure(NamedTuple):
    """The mean of a swap's sum of squared returns to come, and the slopes of the swap's value.

    They are in that mean and in the mean of the sum's root, each with the other held.
    """

    to_come: Array
    variance_slope: Array
    vol_slope: Array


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

        terms, valid = sanitise(swap)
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

    def carry(self, market: Market, bumps: Bumps) -> tuple[Array, Array]:
        """Return each fixing's forward over the last price fixed, and the discount factor."""
        forward, discount = bumps.carry(market, self.times)
        origin = jnp.where(self.last_fixing > 0, self.last_fixing, market.spot + bumps.spot)
        return forward / origin, jnp.where(self.times[-1] > 0, discount[-1], 1.0)

    def exact(self, dynamics: Any, growth: Array) -> Estimate:
        """Return the mean of a leg that is linear in variance, or already fixed."""
        return Estimate(self._paid(self.mean_variance(dynamics, growth)), jnp.zeros(()))

    def simulated(
        self, dynamics: Any, growth: Array, key: Array, batch: PathBatch, steps: int
    ) -> tuple[Estimate, tuple[Array, Array]]:
        """Return the leg's mean for each row of `growth`, all on the same paths.

        Also its slopes in the means of the variance and of the vol to come. To move one mean and
        hold the other, each path's vol bumps by a linear function of itself.
        """
        means = jax.vmap(self.mean_variance, (None, 0))(dynamics, growth)
        drifts = jnp.diff(jnp.log(growth), prepend=0.0)
        weighted = drifts * self.weights[None]
        known = self.realised + jnp.sum(weighted * drifts, axis=1)

        def outcomes(path: Paths) -> Array:
            noise = jnp.diff(jnp.log(path.spot), prepend=0.0)
            variance = known + 2 * (weighted @ noise) + self.weights @ noise**2
            vol = root_or_zero(variance[:1] - self.realised)
            gain = jax.jvp(self._paid, (variance[:1],), (2 * vol,))[1]
            paid = jnp.concatenate([self._paid(variance), vol, gain, vol * gain])
            control = variance - means
            return jnp.stack([paid, jnp.append(control, jnp.full(3, control[0]))])

        grid = plan_grid(self.times, None, steps)
        scheme = dynamics.scheme(0, jnp.ones(()))
        plan = PathPlan(scheme, scheme.path_steps(*grid.steps()), jnp.ones_like(self.times))
        mean, error = average(plan, grid, outcomes, key, batch)[0]
        vol, gain, product = mean[-3:]
        scatter = means[0] - self.realised - vol**2
        by_variance = (product - vol * gain) / jnp.where(scatter > 0, 2 * scatter, jnp.inf)
        return Estimate(mean[:-3], error[:-3]), (by_variance, gain - 2 * vol * by_variance)

    def worth(self, floating: Estimate, discount: Array) -> Estimate:
        size = discount * self.notional
        error = jax.lax.stop_gradient(jnp.abs(size) * floating.standard_error)
        return Estimate(size * (floating.value - self.strike), error)

    def exposure(self, mean_variance: Array, slopes: tuple[Any, Any], discount: Array) -> Exposure:
        weight, size = jnp.max(self.weights), discount * self.notional
        to_come = (mean_variance - self.realised) / jnp.where(weight > 0, weight, 1.0)
        return Exposure(to_come, size * slopes[0] * weight, size * slopes[1] * jnp.sqrt(weight))

    def mean_variance(self, dynamics: Any, growth: Array) -> Array:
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
