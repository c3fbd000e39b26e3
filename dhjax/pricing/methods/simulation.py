"""A contract's cash flows on a model's paths, or if it states none, its boundaries."""

import contextlib

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.contracts.base import Contract
from dhjax.contracts.inputs import Path
from dhjax.core.errors import Unsupported
from dhjax.engines.estimate import Estimate
from dhjax.engines.simulation.averaging import average
from dhjax.engines.simulation.engine import PathPlan, Paths, lay_out
from dhjax.engines.simulation.streams import PathBatch
from dhjax.models.offers import innermost
from dhjax.models.parameters import is_in_library
from dhjax.numerics.user_code import plain_arithmetic
from dhjax.pricing.methods import bounded, bumped
from dhjax.pricing.methods.bumped import Draws, Sampling, SimulationResult
from dhjax.pricing.methods.closed_form import evaluated
from dhjax.pricing.methods.payoff_checks import require_a_fitting_path
from dhjax.pricing.methods.prices import ModelPrices, times_of
from dhjax.pricing.methods.request import Request, Risks

# A contract may name itself as its control.
_MOST_CONTROLS = 3


def value(request: Request) -> Estimate:
    return bumped.value(request, _sampling(request))


def risks(request: Request) -> Risks:
    return bumped.risks(request, _sampling(request))


def _sampling(request: Request) -> Sampling:
    model, market, contract, *_ = request
    if innermost(model).can_change_sign:
        raise Unsupported("with this skew the price changes sign, so a mean has no standard error")
    if not (contract.offers(Contract.payoff) or contract.offers(Contract.cash_flows)):
        if contract.offers(Contract.boundaries):
            return bounded.sampling(request)
        raise Unsupported("the contract has no method payoff")
    with jax.ensure_compile_time_eval():
        times = bumped.concrete_times(times_of(contract))
    grid, batch = lay_out(model, market, times, None, None, request.batch())
    return Sampling(_simulated, grid, batch, contract.is_discontinuous())


def _simulated(
    prices: ModelPrices, contract: Contract, draws: Draws, batch: PathBatch
) -> SimulationResult:
    times, (grid, key, sizes) = times_of(contract), draws
    grid, (forward, discount) = grid._replace(times=prices.years(times)), prices.carry(times)
    scheme = bumped.scheme_of(prices, batch)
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
    ((found, move), (error, _)), checks = average(plan, grid, outcomes, key, batch, sizes)
    return SimulationResult(Estimate(found, error), move, checks)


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
