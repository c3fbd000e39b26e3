"""A swap on realised variance by simulation, with the exact mean variance as control variate.

It serves dynamics that give the moments of returns. Those do not depend on the price, so paths
start from 1, and one set of them serves every bump of the spot and the rates.
"""

import math
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.contracts.leg import Exposure, Leg
from dhjax.core.errors import Unsupported
from dhjax.engines.estimate import Estimate
from dhjax.engines.simulation.averaging import average
from dhjax.engines.simulation.checks import Checks, warn_of_paths
from dhjax.engines.simulation.engine import PathPlan, Paths
from dhjax.engines.simulation.grid import TimeGrid, plan_grid
from dhjax.engines.simulation.slopes import with_sound_slopes
from dhjax.engines.simulation.streams import PathBatch
from dhjax.market.curves import Market
from dhjax.models.base import LONGEST_STEP, Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import innermost, require_offers, warn_of_variance
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.noise import key_or_default
from dhjax.numerics.types import ArrayPair
from dhjax.pricing.discrete import squared_returns
from dhjax.pricing.methods.prices import ModelPrices, safe_inputs
from dhjax.pricing.methods.request import Request, Risks
from dhjax.pricing.sensitivities import Bumps, named, vanna_and_volga

T = TypeVar("T")
# Bumps of the carry leave the paths as they are, so their steps can be small.
_TINY_STEP, _SPOT_STEP, _WIDE_STEP = 1e-6, 1e-3, 0.05
_DAY = 1 / 365


def value(request: Request) -> Estimate:
    return _run(_value, request)


def risks(request: Request) -> Risks:
    return _run(_risks, request)


def _run(program: Compiled[tuple[T, Checks]], request: Request) -> T:
    model, leg = request.model, request.contract.variance_leg()
    if not (leg and leg.times[-1] and innermost(model).has_steady_mean):
        raise Unsupported("the contract has no variance to come whose mean the paths follow")
    # One step for daily fixings, and 32 or more in all if they are rarer.
    start, maturity, left = leg.schedule()
    period = (maturity - start) / left
    steps = 1 if period < 0.012 else max(math.ceil(period / LONGEST_STEP), -(-32 // left))
    inputs = model, request.market, leg, key_or_default(request.key)
    found, checks = program.plain(*inputs, batch=request.batch(), steps=steps)
    warn_of_paths(checks, request.paths)
    warn_of_variance(model)
    return found


@Compiled
def _value(
    model: Model, market: Market, leg: Leg, key: Array, *, batch: PathBatch, steps: int
) -> tuple[Estimate, Checks]:
    def run(
        model: Model, market: Market, grid: TimeGrid, leg: Leg, key: Array
    ) -> tuple[Array, tuple[Array, Checks]]:
        prices = safe_inputs(model, market, leg)[0]
        dynamics = require_offers(model, prices.dynamics, Dynamics.return_moments, Dynamics.scheme)
        carry = jax.tree.map(lambda x: x[None], _carry(leg, prices))
        found, _, checks = _simulated(dynamics, leg, carry, key, batch, steps)
        return jnp.squeeze(found.value), (jnp.squeeze(found.standard_error), checks)

    inputs = model, market, plan_grid(leg.times, None, steps), leg, key
    mean, (error, checks) = with_sound_slopes(run, *inputs, batch=batch)
    return safe_inputs(model, market, leg)[2](Estimate(mean, error)), checks


@Compiled
def _risks(
    model: Model, market: Market, leg: Leg, key: Array, *, batch: PathBatch, steps: int
) -> tuple[Risks, Checks]:
    """Difference on the same random numbers: pathwise slopes are wild where variance nears 0."""
    prices, _, masked = safe_inputs(model, market, leg)
    dynamics = require_offers(model, prices.dynamics, Dynamics.return_moments, Dynamics.scheme)
    spot_step, (none, *only) = _SPOT_STEP * prices.spot, jnp.eye(6)
    carries = Bumps(
        spot=spot_step * (only[0] - only[1]),
        variance=0 * none,
        time=_TINY_STEP * only[2],
        rate=_TINY_STEP * only[3],
        dividend=_TINY_STEP * only[4],
    )
    carry = jax.vmap(lambda bumps: _carry(leg, prices._replace(bumps=bumps)))(carries)

    # Time is taken evenly from all the steps up to a forward start, or else up to the end.
    lead = jnp.max(jnp.where(jnp.cumsum(leg.weights) == 0, leg.times, 0.0))
    share = jnp.minimum(leg.times / jnp.where(lead > 0, lead, leg.times[-1]), 1.0)
    room = jnp.where(lead > 0, jnp.maximum(0.1 * lead, jnp.minimum(0.9 * lead, _DAY)), jnp.inf)
    time_step = jnp.minimum(_WIDE_STEP * leg.times[-1], room)
    up = 2 * _WIDE_STEP * (dynamics.v0 + 0.1 * dynamics.mean_variance(leg.times[-1]) + 1e-8)
    down = jnp.minimum(up, dynamics.largest_fall())

    def run(change: Array) -> tuple[Estimate, Exposure, Checks]:
        variance, shortening, ageing = change
        shorter = leg.replaced(times=leg.times - shortening * share)
        return _simulated(dynamics.moved(ageing, variance), shorter, carry, key, batch, steps)

    # The model's own clock takes a short step, since its inflow can fade within days.
    ups, downs = (jnp.array([x, time_step, _DAY / 2]) for x in (up, down))
    changes = jnp.vstack([jnp.zeros(3), jnp.diag(ups), -jnp.diag(downs)])
    (values, errors), *others = lax.map(run, changes)
    exposure, checks = jax.tree.map(lambda x: x[0], others)
    variance, shortening, ageing = (values[1:4, 0] - values[4:, 0]) / (ups + downs)
    value, higher, lower, *by_carry = values[0]
    time, rate, dividend = ((x - value) / _TINY_STEP for x in by_carry)
    delta, gamma = (higher - lower) / (2 * spot_step), (higher - 2 * value + lower) / spot_step**2
    slopes = Bumps(delta, variance, time + shortening + ageing, rate, dividend)
    found = Estimate(value, errors[0, 0])._asdict() | named(slopes, gamma, dynamics, prices.spot)
    deltas = (values[:, 1] - values[:, 2]) / (2 * spot_step)
    rise, fall = (values[1, 0] - value) / up, (value - values[4, 0]) / jnp.where(down > 0, down, up)
    cross, curvature = (deltas[1] - deltas[4]) / (up + down), 2 * (rise - fall) / (up + down)
    found |= vanna_and_volga(variance, cross, curvature, dynamics)
    return masked((found, exposure)), checks


def _carry(leg: Leg, prices: ModelPrices) -> ArrayPair:
    """Return the known part of each log return, and the discount factor."""
    return prices.drifts(leg.times, leg.last_fixing), prices.discount(leg.times[-1])


def _simulated(
    dynamics: Dynamics, leg: Leg, carry: ArrayPair, key: Array, batch: PathBatch, steps: int
) -> tuple[Estimate, Exposure, Checks]:
    """Return the value for each row of `carry`, all on the same paths, and the first's exposure.

    To move the mean of the variance to come and hold that of its root, or the other way about,
    each path's vol moves by a linear function of itself.
    """
    (drifts, discount), edges = carry, jnp.append(0.0, leg.times)
    squares = jax.vmap(squared_returns, (None, None, 0))(dynamics, edges, drifts)
    means, weighted = squares @ leg.weights + leg.realised, drifts * leg.weights[None]
    known = jnp.sum(weighted * drifts, axis=1) + leg.realised

    def outcomes(path: Paths) -> Array:
        noise = jnp.diff(jnp.log(path.spot), prepend=0.0)
        variance = known + 2 * (weighted @ noise) + leg.weights @ noise**2
        vol = root_or_zero(variance[:1] - leg.realised)
        gain = jax.jvp(leg.floating, (variance[:1],), (2 * vol,))[1]
        paid = jnp.concatenate([leg.floating(variance), vol, gain, vol * gain])
        control = variance - means
        return jnp.stack([paid, jnp.append(control, jnp.full(3, control[0]))])

    grid = plan_grid(leg.times, None, steps)
    scheme = dynamics.scheme(0, jnp.ones(()))
    plan = PathPlan(scheme, scheme.path_steps(*grid.steps()), jnp.ones_like(leg.times))
    (mean, error), checks = average(plan, grid, outcomes, key, batch)
    (vol, gain, product), size = mean[-3:], leg.size(discount)
    scatter = means[0] - leg.realised - vol**2
    by_variance = (product - vol * gain) / jnp.where(scatter > 0, 2 * scatter, jnp.inf)
    exposure = leg.exposure(means[0], (by_variance, gain - 2 * vol * by_variance), discount[0])
    error = lax.stop_gradient(jnp.abs(size) * error[:-3])
    return Estimate(size * (mean[:-3] - leg.strike), error), exposure, checks
