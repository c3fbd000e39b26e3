"""A simulated value, with its Greeks by differences.

The differences are on the same random numbers, and wide enough for a payoff that jumps.

The spot takes a shorter step near a barrier, and never crosses a continuous one. A rule of exercise
is learnt again for each bump. Time moves at most halfway to the contract's next date, and a fifth
of the way to the first ex-date, so theta is noisy when either is near.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.base import Contract
from dhjax.contracts.boundaries import Boundaries
from dhjax.engines.estimate import Estimate
from dhjax.engines.simulation.averaging import with_sizes_as_data
from dhjax.engines.simulation.checks import Checks, warn_of_paths
from dhjax.engines.simulation.grid import TimeGrid
from dhjax.engines.simulation.slopes import with_sound_slopes
from dhjax.engines.simulation.streams import PathBatch
from dhjax.market.curves import Market
from dhjax.market.dividends import SAME_DATE, Dividends
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics, Scheme
from dhjax.models.offers import name_of, require_offers
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.noise import key_or_default
from dhjax.numerics.ranges import concrete
from dhjax.numerics.types import ArrayPair, Real
from dhjax.pricing.methods.prices import ModelPrices, boundaries_of, safe_inputs, times_of
from dhjax.pricing.methods.request import Request, Risks
from dhjax.pricing.sensitivities import Bumps, named, vanna_and_volga

T = TypeVar("T")
# The grid, the key, and the `sizes` of a batch that serves any count of paths.
Draws = tuple[TimeGrid, Array, Array | None]
# As shares of the price's mean absolute move, of the variance, and of the contract's life.
_SPOT_STEP, _VARIANCE_STEP, _TIME_STEP = 0.2, 0.1, 0.05
# The model's own clock takes a short step, since its inflow can fade within days.
_CLOCK_STEP = 0.5 / 365
# The share of its step that the spot still takes away from a continuous barrier that is near.
_LEAST_SHARE = 0.1
# The share of the time to an ex-date that a bump may take, since the value bends sharply there.
_EX_DATE_SHARE = 0.2
# No bump; each of two rows of six alone; and in each row, the spot with the variance.
_RUNS = np.vstack([np.eye(13, 12, -1), np.kron(np.eye(2), [1, 1, 0, 0, 0, 0])]).reshape(-1, 2, 6)


class SimulationResult(NamedTuple):
    """What one simulation gives."""

    estimate: Estimate
    move: Array  # the mean absolute move of the price, as a share of its forward
    checks: Checks
    lacks_variance: Array | None = None  # whether a continuous barrier had to estimate one


Simulate = Callable[[ModelPrices, Contract, Draws, PathBatch], SimulationResult]


class Sampling(NamedTuple):
    """How to simulate a contract."""

    simulate: Simulate
    grid: TimeGrid
    batch: PathBatch
    is_discontinuous: bool  # if so, slopes in the model are differences


def value(request: Request, sampling: Sampling) -> Estimate:
    is_differenced = sampling.is_discontinuous and sampling.batch.differentiable
    return _run(_value, request, sampling, is_discontinuous=is_differenced)


def risks(request: Request, sampling: Sampling) -> Risks:
    return _run(_risks, request, sampling)


def concrete_times(times: Real) -> np.ndarray:
    if (known := concrete(times)) is None:
        raise ValueError("a simulated contract's times must be concrete, since they fix the steps")
    return known


def scheme_of(prices: ModelPrices, batch: PathBatch) -> Scheme:
    dynamics = require_offers(prices.model, prices.dynamics, Dynamics.scheme)
    scheme = dynamics.scheme(batch.cells, prices.net_spot)
    return scheme.with_forward(lambda time: prices.net_forward(time + prices.bumps.time))


def around_ex_dates(cash: Dividends, terms: Boundaries) -> Array:
    """Return a time just before each ex-date and one on it, or expiry if it changes nothing."""
    watches = terms.can_exercise | (terms.lower > 0) | (terms.upper < jnp.inf)
    matters = watches & (cash.amounts > 0) & (cash.times <= terms.maturity + SAME_DATE)
    before = jnp.maximum(cash.times - 4 * SAME_DATE, cash.times / 2)
    times = jnp.minimum(jnp.stack([before, jnp.asarray(cash.times)]), terms.maturity)
    return jnp.where(matters[None], times, terms.maturity).ravel()


def _run(
    program: Compiled[tuple[T, SimulationResult]],
    request: Request,
    sampling: Sampling,
    **flags: bool,
) -> T:
    (model, market, contract, *_), (simulate, grid, batch, _) = request, sampling
    batch, sizes = with_sizes_as_data(batch, model)
    draws = grid, key_or_default(request.key), sizes
    found, first = program.plain(
        model, market, contract, draws, simulate=simulate, batch=batch, **flags
    )
    warn_of_paths(first.checks, request.paths)
    if first.lacks_variance is not None and concrete(first.lacks_variance):
        warnings.warn(
            f"{name_of(model)} gives no instantaneous_variance, so the chance of a hit between "
            "steps is estimated from each path's own returns; the standard error leaves that out",
            stacklevel=7,
        )
    return found


@Compiled
def _value(
    model: Model,
    market: Market,
    contract: Contract,
    draws: Draws,
    *,
    simulate: Simulate,
    batch: PathBatch,
    is_discontinuous: bool,
) -> tuple[Estimate, SimulationResult]:
    def run(
        model: Model, market: Market, grid: TimeGrid, contract: Contract, key: Array
    ) -> tuple[Array, SimulationResult]:
        found = simulate(*safe_inputs(model, market, contract)[:2], (grid, key, draws[2]), batch)
        return found.estimate.value, jax.tree.map(lambda x: jnp.asarray(x, float), found)

    inputs = model, market, draws[0], contract, draws[1]
    mean, found = with_sound_slopes(run, *inputs, batch=batch, is_discontinuous=is_discontinuous)
    found, masked = lax.stop_gradient(found), safe_inputs(model, market, contract)[2]
    return masked(found.estimate._replace(value=mean)), found


@Compiled
def _risks(
    model: Model,
    market: Market,
    contract: Contract,
    draws: Draws,
    *,
    simulate: Simulate,
    batch: PathBatch,
) -> tuple[Risks, SimulationResult]:
    prices, contract, masked = safe_inputs(model, market, contract)
    dynamics = require_offers(model, prices.dynamics, Dynamics.scheme, Dynamics.moved)

    # The first run has no bump, and its paths show how wide the others' must be.
    def run(steps: Array, row: Array) -> tuple[Array, SimulationResult]:
        *bumps, clock = jnp.sum(row * steps, axis=0)
        moved = prices._replace(dynamics=dynamics.moved(clock, bumps[1]), bumps=_WideBumps(*bumps))
        found = simulate(moved, contract, draws, batch)
        return jnp.where(row.any(), steps, _steps(prices, contract, found.move)), found

    steps, runs = lax.scan(run, jnp.zeros((2, 6)), jnp.asarray(_RUNS))
    first, values = jax.tree.map(lambda x: x[0], runs), runs.estimate.value
    alone, together = (values[1:13] - values[0]).reshape(2, 6), values[13:] - values[0]
    # Each slope is that of the parabola through no bump and the bumps `a` and `b`.
    (a, b), (by_a, by_b) = steps, alone / steps
    *slopes, by_clock = (b * by_a - a * by_b) / (b - a)
    slopes[2] += by_clock
    gamma, curvature, *_ = 2 * (by_a - by_b) / (a - b)
    # Each corner counts by its area, since a narrow one is mostly noise.
    areas = steps[:, 0] * steps[:, 1]
    cross = jnp.sign(areas) @ (together - alone[:, 0] - alone[:, 1]) / jnp.abs(areas).sum()
    greeks = named(Bumps(*slopes), gamma, dynamics, prices.net_spot)
    greeks |= vanna_and_volga(slopes[1], cross, curvature, dynamics)
    return (masked(first.estimate._asdict() | greeks), None), first


class _WideBumps(Bumps):
    def carry(self, market: Market, maturity: Array) -> ArrayPair:
        """Let time pass at today's short rates, since no curve reaches back before today."""

        def at(time: Array) -> ArrayPair:
            return Bumps.carry(self._replace(time=time), market, maturity)

        return jax.tree.map(jnp.add, *jax.jvp(at, (jnp.zeros(()),), (self.time,)))


def _steps(prices: ModelPrices, contract: Contract, move: Array) -> Array:
    """Return two rows of `Bumps` and a step of the clock, from the price's mean absolute move."""
    dynamics, times = prices.dynamics, times_of(contract)
    move, life = jnp.clip(jnp.nan_to_num(move), 1e-4, 0.5), jnp.maximum(times[-1], 1e-6)
    terms = boundaries_of(contract) if contract.offers(Contract.boundaries) else None
    if terms and terms.dates is not None:
        times = jnp.append(times, terms.dates)
    share, first = _SPOT_STEP * move, jnp.min(jnp.where(times > 0, times, life))
    level = jnp.fmax(dynamics.v0, move**2 / life)
    variance = _VARIANCE_STEP * (jnp.sqrt(level) / 2 if dynamics.moves_by_vol else level)
    time = jnp.minimum(_TIME_STEP * life, first / 2)
    if terms and terms.dates is None and (cash := prices.market.cash_dividends) is not None:
        ex_date = around_ex_dates(cash, terms).min()
        time = jnp.minimum(time, _EX_DATE_SHARE * jnp.where(ex_date > 0, ex_date, life))
    up = jnp.array([share * prices.spot, variance, time, share / life, share / life, _CLOCK_STEP])
    # If the variance cannot fall, both bumps raise it, and wider since their errors do not cancel.
    pair = jnp.where(variance > dynamics.largest_fall(), jnp.array([2.0, 4]), jnp.array([1.0, -1]))
    steps = jnp.stack([up, -up]).at[:, 1].set(variance * pair)
    if terms is None:
        return steps
    # The value bends at a barrier, so the spot goes only halfway to one that is always watched.
    below = jnp.where(terms.lower > 0, prices.spot - terms.lower, jnp.inf)
    room = 0.5 * jnp.abs(jnp.stack([terms.upper - prices.spot, below]))
    least = _LEAST_SHARE if terms.dates is None else jnp.sqrt(first / life)
    spot = jnp.full(2, jnp.clip(room.min(), least * up[0], up[0]))
    if terms.dates is None:
        spot = jnp.minimum(spot, jnp.where(room > 0, room, jnp.inf))
    return steps.at[:, 0].set(spot * np.array([1.0, -1]))
