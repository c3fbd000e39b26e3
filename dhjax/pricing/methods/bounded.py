"""A contract's `boundaries` on a model's paths: barriers, touches and early exercise."""

import contextlib
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.base import Contract
from dhjax.contracts.boundaries import Boundaries
from dhjax.core.errors import Unsupported
from dhjax.engines.estimate import Estimate
from dhjax.engines.simulation import barriers
from dhjax.engines.simulation.averaging import average
from dhjax.engines.simulation.barriers import PathStart, Schedule, Skews
from dhjax.engines.simulation.checks import warn_of_steps
from dhjax.engines.simulation.engine import PathPlan, Paths, run_stream
from dhjax.engines.simulation.exercise import Exercise
from dhjax.engines.simulation.grid import TimeGrid, plan_grid
from dhjax.engines.simulation.streams import PathBatch
from dhjax.models.base import LONGEST_STEP
from dhjax.models.dynamics import Dynamics, Scheme
from dhjax.models.offers import innermost, require_offers, require_scalars
from dhjax.numerics import threefry
from dhjax.numerics.elementary import floored
from dhjax.numerics.smoothing import step_slope
from dhjax.numerics.types import ArrayPair
from dhjax.pricing.methods import bumped
from dhjax.pricing.methods.bumped import Draws, Sampling, SimulationResult
from dhjax.pricing.methods.prices import ModelPrices, boundaries_of
from dhjax.pricing.methods.request import Request

# The count of steps is this times a power of four, so that few programs serve all maturities.
_FEWEST_STEPS, _MOST_STEPS = 128, 2**15
# The pairs of paths that a rule of exercise is learnt from, and the most prices that they hold.
_TRAINING_PAIRS, _TRAINING_PRICES = 8192, 2**22
_INSTANT = 1e-9


def sampling(request: Request) -> Sampling:
    model, market, contract, *_ = request
    require_scalars(model)
    needs, batch = innermost(model).resolution(), request.batch()
    if needs.longest_step is None:
        raise ValueError("this model's steps follow from its parameters, so they must be concrete")
    with jax.ensure_compile_time_eval():
        terms = boundaries_of(contract)
        times = bumped.concrete_times(terms.maturity)
        if terms.dates is not None:
            times = np.append(bumped.concrete_times(terms.dates), times)
    times, longest = np.nan_to_num(np.atleast_1d(times)), min(needs.longest_step, LONGEST_STEP)
    steps = _FEWEST_STEPS
    while steps * longest < times[-1] * (1 - 1e-9):
        steps *= 4
    if steps > _MOST_STEPS:
        most = _MOST_STEPS * longest
        raise ValueError(f"maturity must be at most {most:.3g} to be simulated, got {times[-1]:g}")
    count = _FEWEST_STEPS if terms.can_exercise else steps
    if terms.dates is None:
        grid = plan_grid(np.linspace(0, times[-1], count + 1)[1:], None, steps // count)
    else:
        grid = _through(times, steps)
    # A difference in a model's delay lengthens it.
    memory = None if steps <= 512 else needs.memory and 1.15 * needs.memory
    cells = grid.steps_within(memory)
    if terms.dates is None and market.cash_dividends is not None:
        # Each dividend adds two times, and a bump of today shortens the steps before the first.
        added = 2 * len(market.cash_dividends.times)
        cells = grid.steps_within(memory and 1.25 * memory) + added * (steps // count)
        grid = plan_grid(np.linspace(0, times[-1], count + added + 1)[1:], None, steps // count)
    if needs.memory != 0:
        batch = batch._replace(cells=cells)
    warn_of_steps(model, float(times[-1]) / steps, stacklevel=6)
    return Sampling(_simulated, grid, batch, is_discontinuous=True)


def _through(times: np.ndarray, steps: int) -> TimeGrid:
    """Share out the steps by length, with one more for each time, so that the count is fixed."""
    times = np.maximum.accumulate(times.clip(0))
    shares = times / times[-1] if times[-1] else np.ones_like(times)
    ends = np.round(steps * shares).astype(int) + np.arange(1, len(times) + 1)
    counts = np.diff(ends, prepend=0)
    interval = np.repeat(np.arange(len(times)), counts)
    place = np.arange(ends[-1]) - (ends - counts)[interval]
    edges = (place[:, None] + np.arange(2.0)) / counts[interval][:, None]
    return TimeGrid(times, interval, edges, ends - 1)


def _simulated(
    prices: ModelPrices, contract: Contract, draws: Draws, batch: PathBatch
) -> SimulationResult:
    dynamics = require_offers(prices.model, prices.dynamics, Dynamics.scheme)
    terms, (grid, key, sizes) = boundaries_of(contract), draws
    schedule = _schedule(prices, terms, len(grid.times))
    grid, scheme = grid._replace(times=schedule.years), bumped.scheme_of(prices, batch)
    dividends = None if prices.market.cash_dividends is None else schedule.dividends
    plan = PathPlan(scheme, scheme.path_steps(*grid.steps()), schedule.forward, dividends)
    watches_today = jnp.asarray(terms.dates is None or jnp.min(terms.dates) <= 0)
    surplus, lacks_variance = _control(prices, terms, schedule), None

    if terms.can_exercise:
        is_carried = not dynamics.offers(Dynamics.forward)
        right = Exercise(terms.payoff, schedule, prices.spot, is_carried, surplus)
        pairs = min(_TRAINING_PAIRS, _TRAINING_PRICES // len(grid.interval) // 4 * 2)
        own_key, training = threefry.fold_in(key, 2**30), batch._replace(width=pairs)
        rule, mix = right.learn(run_stream(plan, grid.last_block, own_key, training).paths)

        def cash(path: Paths) -> ArrayPair:
            return right.follow(rule, mix, path, _at_expiry(path, terms, schedule))
    else:
        start = PathStart(prices.spot, prices.spot - prices.net_spot, _first_variance(scheme, key))
        # A bump of the spot neither makes nor undoes today's hit.
        spot = prices.market.spot
        is_hit = watches_today & ((spot <= terms.lower) | (spot >= terms.upper))
        if terms.dates is None:
            has_barrier = (terms.lower > 0) | (terms.upper < math.inf)
            lacks_variance = jnp.isnan(start.variance) & has_barrier & ~is_hit

        def cash(path: Paths) -> ArrayPair:
            if terms.dates is None:
                skews = Skews.of(dynamics, terms, start, schedule)
                alive, at_hit = barriers.between_steps(
                    path, terms, start, schedule, skews, is_even=dividends is None
                )
            else:
                alive, at_hit = barriers.on_dates(path, terms, schedule)
            alive, at_hit = jnp.where(is_hit, 0.0, alive), jnp.where(is_hit, 1.0, at_hit)
            paid, discount = _at_expiry(path, terms, schedule), schedule.discount[-1]
            control = surplus(path.spot[-1])
            if terms.knock_in:
                return (1 - alive) * paid + alive * discount * terms.rebate, control
            rebates = jnp.where(terms.rebate_at_hit > 0, at_hit, (1 - alive) * discount)
            return alive * paid + terms.rebate * rebates, control

    def outcomes(path: Paths) -> Array:
        (paid, control), move = cash(path), jnp.abs(path.spot[-1] / schedule.forward[-1] - 1)
        # A path that has failed must not pass for one that was knocked out.
        return jnp.array([[paid + 0 * move, move], [control, 0.0]])

    ((found, move), (error, _)), checks = average(plan, grid, outcomes, key, batch, sizes)
    if terms.can_exercise:
        now = terms.payoff(prices.spot)
        stops = watches_today & (now >= found)
        found, error = jnp.where(stops, now, found), jnp.where(stops, 0.0, error)
    estimate = Estimate(terms.quantity * found, jnp.abs(terms.quantity) * error)
    return SimulationResult(estimate, move, checks, lacks_variance)


def _schedule(prices: ModelPrices, terms: Boundaries, count: int) -> Schedule:
    """Return the contract's dates and expiry, or else so many steps from a bumped today."""
    life, today = prices.years(terms.maturity), prices.bumps.time
    if terms.dates is None:
        if (cash := prices.market.cash_dividends) is None:
            years = life * np.linspace(0, 1, count + 1)[1:]
        else:
            years = _with_ex_dates(prices, bumped.around_ex_dates(cash, terms), terms, count)
        times = jnp.where(life > 0, jnp.maximum(years + today, _INSTANT), 0.0)
    else:
        times = jnp.append(jnp.minimum(terms.dates, terms.maturity), terms.maturity)
        years = prices.years(times)
    forward, discount = prices.carry(times)
    # No curve reaches back to where a bump may put today, so growth up to its start is even.
    share = jnp.where(years > 0, years / jnp.where(years > 0, times - today, 1.0), 1.0)
    forward, discount = prices.spot + share * (forward - prices.spot), 1 + share * (discount - 1)
    dividends = prices.dividends(times)
    return Schedule(years, forward, discount, 0 * years if dividends is None else dividends)


def _with_ex_dates(prices: ModelPrices, added: Array, terms: Boundaries, count: int) -> Array:
    """Return the years to `count` times: those `added`, and even ones up to expiry.

    A bump of today moves only the steps before the first ex-date, so each keeps its random draws.
    """
    even = terms.maturity * np.linspace(0, 1, count - len(added) + 1)[1:]
    times, first = jnp.sort(jnp.append(even, added)), added.min()
    early = prices.years(first) * (times / jnp.where(first > 0, first, 1.0))
    return jnp.where(times < first, early, prices.years(times))


def _first_variance(scheme: Scheme, key: Array) -> Array:
    """Return today's variance as the paths report it, which is NaN if they have none."""
    return scheme.path_point(scheme.path_start((1, 2), key), key)[1][1][0, 0]


def _at_expiry(path: Paths, terms: Boundaries, schedule: Schedule) -> Array:
    """Return the discounted payoff, with any jump at the kink in its derivatives."""
    kink, spot = lax.stop_gradient(jnp.asarray(terms.kink, float)), path.spot[-1]
    jump = lax.stop_gradient(terms.payoff(kink * (1 + 1e-12)) - terms.payoff(kink * (1 - 1e-12)))
    width = kink * barriers.jump_width(path, schedule, schedule.years[-1])
    slope = jnp.where(kink > 0, jump, 0.0) * step_slope(spot - terms.kink, width)
    return schedule.discount[-1] * (terms.payoff(spot) + slope)


def _control(
    prices: ModelPrices, terms: Boundaries, schedule: Schedule
) -> Callable[[Array], Array]:
    """Return what a European option pays beyond its exact value, or failing that a forward.

    It is struck at the payoff's kink, on the side that pays more, or else out at a barrier.
    """
    has_kink, has_lower, spot = terms.kink > 0, terms.lower > 0, prices.market.spot
    barrier = jnp.where(has_lower, terms.lower, jnp.minimum(terms.upper, 2 * spot))
    strike = lax.stop_gradient(jnp.where(has_kink, terms.kink, barrier))
    rises = terms.payoff(1.5 * strike) > terms.payoff(strike / 1.5)
    call, discount = jnp.where(has_kink, rises, jnp.logical_not(has_lower)), schedule.discount[-1]
    with contextlib.suppress(Unsupported):
        mean = prices.option(strike, terms.maturity, call)  # type: ignore[arg-type]

        def surplus(last: Array) -> Array:
            paid = discount * floored(jnp.where(call, last - strike, strike - last))
            return jnp.where(jnp.isfinite(mean), paid - mean, 0.0)

        return surplus
    return lambda last: discount * (last - schedule.forward[-1])
