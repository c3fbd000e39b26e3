"""The value, the fair strike and the risks of one contract."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.engines.simulation.monte_carlo import Estimate, require_samples
from dhjax.engines.simulation.streams import PathBatch
from dhjax.market.curves import Market, require_single_market, safe_carry
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import require_model, require_offers, safe_dynamics
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.noise import key_or_default
from dhjax.numerics.records import sanitise
from dhjax.pricing.book.contracts import Contract, Option, SwapTerms, VarianceSwap, VolatilitySwap
from dhjax.pricing.book.sampled import Exposure, Leg, is_simulated, steps_per_fixing
from dhjax.pricing.book.slopes import by_autodiff, by_differences
from dhjax.pricing.european import call_price, put_price
from dhjax.pricing.greeks import market_greeks
from dhjax.pricing.sensitivities import Bumps, named
from dhjax.pricing.simulated import PATHS


def present_value(
    model: Model,
    market: Market,
    contract: Contract,
    *,
    paths: int = PATHS,
    key: Array | None = None,
) -> Estimate:
    """Return the value today of a `VarianceSwap`, a `VolatilitySwap` or an `Option`.

    Options and variance swaps with no cap are exact. The rest are simulated, with realised variance
    as control variate. The default key is `jax.random.key(0)`, so that values repeat.

    >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
    >>> swap = dh.VarianceSwap(strike=18, maturity=1, vega_notional=100_000)
    >>> round(float(dh.present_value(model, dh.Market(spot=100, rate=0.05), swap).value), -2)
    201700.0
    """
    _require_arguments(model, market, contract)
    if isinstance(contract, Option):
        price = call_price if contract.call else put_price
        value = contract.quantity * price(model, market, contract.strike, contract.maturity)
        return Estimate(value, jnp.zeros(()))
    return _run(_value, model, market, contract, paths, key)[0]


def fair_strike(
    model: Model, market: Market, swap: SwapTerms, *, paths: int = PATHS, key: Array | None = None
) -> Estimate:
    """Return the strike, in vol points, at which a swap is worth nothing. See `present_value`.

    A cap stays at the level that the swap's own strike gives it.
    """
    _require_arguments(model, market, swap)
    if isinstance(swap, Option):
        raise TypeError("fair_strike takes a VarianceSwap or a VolatilitySwap, got an Option")
    mean, error = _run(_value, model, market, swap, paths, key)[1]
    if isinstance(swap, VolatilitySwap):
        return Estimate(mean, error)
    return Estimate(jnp.sqrt(mean), jnp.where(error == 0, 0.0, error / (2 * jnp.sqrt(mean))))


def risks(
    model: Model,
    market: Market,
    contract: Contract,
    *,
    paths: int = PATHS,
    key: Array | None = None,
) -> dict[str, Array]:
    """Return a contract's `value` and `standard_error`, and its Greeks as `Greeks` defines them.

    Those of a simulated swap are central differences on the same random numbers.
    """
    _require_arguments(model, market, contract)
    if isinstance(contract, Option):
        terms = contract.strike, contract.maturity, contract.call
        value, found = market_greeks(model, market, *terms)
        found = {name: contract.quantity * x for name, x in ({"value": value} | found).items()}
        return found | {"standard_error": jnp.zeros(())}
    return swap_risks(model, market, contract, paths, key)[0]


def swap_risks(
    model: Model, market: Market, swap: SwapTerms, paths: int, key: Array | None
) -> tuple[dict[str, Array], Exposure]:
    return _run(_risks, model, market, swap, paths, key)


def _require_arguments(model: Model, market: Market, contract: Any) -> None:
    require_model(model)
    require_single_market(market)
    if not isinstance(contract, VarianceSwap | VolatilitySwap | Option):
        kind = type(contract).__name__
        raise TypeError(f"expected a dh.VarianceSwap, dh.VolatilitySwap or dh.Option, got {kind}")


def _run(
    program: Compiled, model: Model, market: Market, swap: SwapTerms, paths: int, key: Array | None
) -> Any:
    batch = require_samples(PathBatch.of(paths, True, key))
    arguments = model, market, Leg.of(swap), key_or_default(key)
    if is_simulated(swap):
        return program.plain(*arguments, batch=batch, steps=steps_per_fixing(swap))
    return program.plain_small(*arguments, batch=None, steps=0)


def _screened(
    model: Model, market: Market, leg: Leg, batch: PathBatch | None
) -> tuple[Any, Market, Any]:
    """Return harmless inputs, and a function that puts NaN in the results of invalid ones."""
    dynamics, valid = safe_dynamics(model, Dynamics.return_moments)
    if batch:
        require_offers(model, dynamics, Dynamics.scheme)
    valid &= safe_carry(market, jnp.zeros(()))[2] & (leg.valid > 0)
    masked = functools.partial(jax.tree.map, lambda x: jnp.where(valid, x, jnp.nan))
    return dynamics, sanitise(market)[0], masked


@Compiled
def _value(
    model: Model, market: Market, leg: Leg, key: Array, *, batch: PathBatch | None, steps: int
) -> Any:
    dynamics, market, masked = _screened(model, market, leg, batch)
    growth, discount = leg.carry(market, Bumps.none())
    if batch is None:
        floating = leg.exact(dynamics, growth)
    else:
        floating = jax.tree.map(
            jnp.squeeze, leg.simulated(dynamics, growth[None], key, batch, steps)[0]
        )
    return masked((leg.worth(floating, discount), floating))


@Compiled
def _risks(
    model: Model, market: Market, leg: Leg, key: Array, *, batch: PathBatch | None, steps: int
) -> Any:
    dynamics, market, masked = _screened(model, market, leg, batch)
    if batch is None:
        estimate, slopes, gamma, exposure = by_autodiff(dynamics, market, leg)
    else:
        estimate, slopes, gamma, exposure = by_differences(dynamics, market, leg, key, batch, steps)
    found = named(slopes, gamma, dynamics, market.spot)
    return masked((estimate._asdict() | found, exposure))
