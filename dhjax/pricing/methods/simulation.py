"""A contract's cash flows on a model's paths, with Greeks by differences.

The differences are on the same random numbers, and wide enough for a payoff that jumps.
"""

import contextlib
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.contracts.base import Contract
from dhjax.contracts.inputs import Path
from dhjax.core.errors import Unsupported
from dhjax.engines.simulation.engine import Checks, PathPlan, Paths, lay_out, warn_of_paths
from dhjax.engines.simulation.grid import TimeGrid
from dhjax.engines.simulation.monte_carlo import Estimate, average
from dhjax.engines.simulation.streams import PathBatch
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import innermost, require_offers
from dhjax.models.parameters import is_in_library
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.noise import key_or_default
from dhjax.numerics.ranges import concrete
from dhjax.numerics.types import ArrayPair
from dhjax.numerics.user_code import plain_arithmetic
from dhjax.pricing.methods.closed_form import evaluated
from dhjax.pricing.methods.payoff_checks import require_a_fitting_path
from dhjax.pricing.methods.prices import ModelPrices, safe_inputs, times_of
from dhjax.pricing.methods.request import Request, Risks
from dhjax.pricing.sensitivities import Bumps, named

T = TypeVar("T")
# The grid, the key, and the `sizes` of a batch that serves any count of paths.
_Draws = tuple[TimeGrid, Array, Array | None]
# As shares of the price's mean absolute move, of the variance, and of the contract's life.
_SPOT_STEP, _VARIANCE_STEP, _TIME_STEP = 0.2, 0.1, 0.05
# The model's own clock takes a short step, since its inflow can fade within days.
_CLOCK_STEP = 0.5 / 365
# A contract may name itself as its control.
_MOST_CONTROLS = 3


def value(request: Request) -> Estimate:
    return _run(_value, request)


def risks(request: Request) -> Risks:
    return _run(_risks, request)


def _run(program: Compiled[tuple[T, Checks]], request: Request) -> T:
    model, market, contract, *_ = request
    if not (contract.offers(Contract.payoff) or contract.offers(Contract.cash_flows)):
        raise Unsupported("the contract has no method payoff")
    if innermost(model).can_change_sign:
        raise Unsupported("with this skew the price changes sign, so a mean has no standard error")
    with jax.ensure_compile_time_eval():
        times = concrete(times_of(contract))
    if times is None:
        raise ValueError("a simulated contract's times must be concrete, since they fix the steps")
    grid, batch = lay_out(model, market, times, None, None, request.batch())
    sizes = None
    if not batch.differentiable:
        sizes, batch = batch.sizes(), batch.for_any_paths(innermost(model).draws_path_by_path)
    draws = grid, key_or_default(request.key), sizes
    found, checks = program.plain(model, market, contract, draws, batch=batch)
    warn_of_paths(checks, request.paths)
    return found


@Compiled
def _value(
    model: Model, market: Market, contract: Contract, draws: _Draws, *, batch: PathBatch
) -> tuple[Estimate, Checks]:
    prices, contract, masked = safe_inputs(model, market, contract)
    (found, error), checks = _simulated(prices, contract, draws, batch)
    return masked(Estimate(found[0], lax.stop_gradient(error[0]))), checks


@Compiled
def _risks(
    model: Model, market: Market, contract: Contract, draws: _Draws, *, batch: PathBatch
) -> tuple[Risks, Checks]:
    prices, contract, masked = safe_inputs(model, market, contract)
    dynamics = require_offers(model, prices.dynamics, Dynamics.scheme, Dynamics.moved)

    # The first run has no bump, and its paths show how wide the others' must be.
    def run(steps: Array, row: Array) -> tuple[Array, tuple[Estimate, Checks]]:
        *bumps, clock = jnp.sum(row * steps, axis=0)
        moved = prices._replace(dynamics=dynamics.moved(clock, bumps[1]), bumps=_WideBumps(*bumps))
        found = _simulated(moved, contract, draws, batch)
        return jnp.where(row.any(), steps, _steps(prices, contract, found[0].value[1])), found

    rows = jnp.eye(13, 12, -1).reshape(13, 2, 6)
    (a, b), ((values, errors), checks) = lax.scan(run, jnp.zeros((2, 6)), rows)
    # Each slope is that of the parabola through no bump and the bumps `a` and `b`.
    by_a, by_b = (values[1:, 0] - values[0, 0]).reshape(2, 6) / jnp.stack([a, b])
    *slopes, by_clock = (b * by_a - a * by_b) / (b - a)
    slopes[2] += by_clock
    greeks = named(Bumps(*slopes), (by_a - by_b)[0] / a[0], dynamics, prices.net_spot)
    found = Estimate(values[0, 0], errors[0, 0])._asdict() | greeks
    return (masked(found), None), jax.tree.map(lambda x: x[0], checks)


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
    share, first = _SPOT_STEP * move, jnp.min(jnp.where(times > 0, times, life))
    level = jnp.fmax(dynamics.v0, move**2 / life)
    variance = _VARIANCE_STEP * (jnp.sqrt(level) / 2 if dynamics.moves_by_vol else level)
    time = jnp.minimum(_TIME_STEP * life, first / 2)
    up = jnp.array([share * prices.spot, variance, time, share / life, share / life, _CLOCK_STEP])
    # If the variance cannot fall, both bumps raise it, and wider since their errors do not cancel.
    pair = jnp.where(variance > dynamics.largest_fall(), jnp.array([2.0, 4]), jnp.array([1.0, -1]))
    return jnp.stack([up, -up]).at[:, 1].set(variance * pair)


def _simulated(
    prices: ModelPrices, contract: Contract, draws: _Draws, batch: PathBatch
) -> tuple[Estimate, Checks]:
    """Return the value, and beside it the mean absolute move of the price from its forwards."""
    dynamics = require_offers(prices.model, prices.dynamics, Dynamics.scheme)
    times, (grid, key, sizes) = times_of(contract), draws
    grid, (forward, discount) = grid._replace(times=prices.years(times)), prices.carry(times)
    scheme = dynamics.scheme(batch.cells, prices.net_spot)
    scheme = scheme.with_forward(lambda time: prices.net_forward(time + prices.bumps.time))
    control, mean = _control(contract, prices)

    if not is_in_library(type(contract)):
        require_a_fitting_path(prices, contract, len(times))

    def outcomes(paths: Paths) -> Array:
        path, surplus = Path(*paths, discount), jnp.zeros(())
        if control and mean is not None:
            gaps = jnp.abs(times[None] - times_of(control)[:, None])
            own = Path(*(x[gaps.argmin(axis=1)] for x in path))
            is_usable = (gaps.min(axis=1).max() < 1e-12) & jnp.isfinite(mean)
            surplus = jnp.where(is_usable, _discounted(control, own) - mean, 0.0)
        move = jnp.abs(path.spot / forward - 1).mean(where=times > 0)
        return jnp.array([[_discounted(contract, path), move], [surplus, 0.0]])

    plan = PathPlan(scheme, scheme.path_steps(*grid.steps()), forward, prices.dividends(times))
    return average(plan, grid, outcomes, key, batch, sizes)


def _control(contract: Contract, prices: ModelPrices) -> tuple[Contract | None, Array | None]:
    """Return the control variate and its value, or its own control if the model lacks that."""
    control: Contract | None = contract
    for _ in range(_MOST_CONTROLS):
        if not (control := control and control.control_variate()):
            break
        control = control.padded()
        is_biased = control.variance_leg() and not innermost(prices.model).has_steady_mean
        if control.offers(Contract.closed_form) and not is_biased:
            with contextlib.suppress(Unsupported):
                return control, evaluated(control, prices)
    return None, None


def _discounted(contract: Contract, path: Path) -> Array:
    with plain_arithmetic():
        flows = jnp.asarray(contract.cash_flows(path), float)
    if flows.shape != path.spot.shape:
        raise ValueError(f"cash_flows must return an amount for each time, got shape {flows.shape}")
    return flows @ path.discount
