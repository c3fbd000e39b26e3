"""The value, the fair strike and the risks of one contract."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.market.curves import Market, require_single_market, screened_carry
from dhjax.models.capabilities import (
    Model,
    ReturnMoments,
    SimulationStep,
    require_capability,
    require_model,
    screened_dynamics,
)
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.noise import require_key
from dhjax.numerics.records import screen
from dhjax.pricing.book.contracts import Contract, Option, SwapTerms, VarianceSwap, VolatilitySwap
from dhjax.pricing.book.sampled import Leg, is_simulated, steps_per_fixing
from dhjax.pricing.european import call_price, put_price
from dhjax.pricing.greeks import market_greeks
from dhjax.pricing.sensitivities import Moves, named
from dhjax.simulation.engine import CHUNK, Batch
from dhjax.simulation.monte_carlo import Estimate, require_samples

PATHS = 32_768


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
    201600.0
    """
    _require_arguments(model, market, contract)
    if isinstance(contract, Option):
        price = call_price if contract.call else put_price
        value = contract.quantity * price(model, market, contract.strike, contract.maturity)
        return Estimate(value, jnp.zeros(()))
    leg, key, settings = _prepared(contract, paths, key)
    return _value.plain(model, market, leg, key, **settings)[0]


def fair_strike(
    model: Model, market: Market, swap: SwapTerms, *, paths: int = PATHS, key: Array | None = None
) -> Estimate:
    """Return the strike, in vol points, at which a swap is worth nothing. See `present_value`.

    A cap stays at the level that the swap's own strike gives it.
    """
    _require_arguments(model, market, swap)
    if isinstance(swap, Option):
        raise TypeError("fair_strike takes a VarianceSwap or a VolatilitySwap, got an Option")
    leg, key, settings = _prepared(swap, paths, key)
    mean, error = _value.plain(model, market, leg, key, **settings)[1]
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
    """Return a contract's `value` and `standard_error`, and its Greeks as `Greeks` defines them."""
    _require_arguments(model, market, contract)
    if isinstance(contract, Option):
        terms = contract.strike, contract.maturity, contract.call
        value, found = market_greeks(model, market, *terms)
        found = {name: contract.quantity * x for name, x in ({"value": value} | found).items()}
        return found | {"standard_error": jnp.zeros(())}
    leg, key, settings = _prepared(contract, paths, key)
    return _risks.plain(model, market, leg, key, **settings)


def _require_arguments(model: Model, market: Market, contract: Any) -> None:
    require_model(model)
    require_single_market(market)
    if not isinstance(contract, VarianceSwap | VolatilitySwap | Option):
        kind = type(contract).__name__
        raise TypeError(f"expected a dh.VarianceSwap, dh.VolatilitySwap or dh.Option, got {kind}")


def _prepared(swap: SwapTerms, paths: int, key: Array | None) -> tuple[Leg, Array, dict[str, Any]]:
    batch, simulated = require_samples(Batch.of(paths, True, CHUNK)), is_simulated(swap)
    settings = {"batch": batch, "steps": steps_per_fixing(swap)}
    key = jax.random.key(0) if key is None else require_key(key)
    return Leg.of(swap), key, settings if simulated else {"batch": None, "steps": 0}


class _Valuer:
    """A swap's value under small moves, harmless if the input is invalid."""

    def __init__(self, model: Model, market: Market, leg: Leg, key: Array, **settings: Any) -> None:
        self.dynamics, valid = screened_dynamics(model, ReturnMoments)
        if settings["batch"]:
            require_capability(model, self.dynamics, SimulationStep)
        self.valid = valid & screened_carry(market, jnp.zeros(()))[2] & (leg.valid > 0)
        self.market, self.leg, self.key, self.settings = screen(market)[0], leg, key, settings

    def __call__(self, moves: Moves) -> tuple[Array, tuple[Array, Estimate]]:
        leg = self.leg
        floating, discount = leg.expected(
            self.dynamics, self.market, moves, self.key, **self.settings
        )
        size = discount * leg.notional
        error = jax.lax.stop_gradient(jnp.abs(size) * floating.standard_error)
        return size * (floating.value - leg.strike), (error, floating)

    def masked(self, results: Any) -> Any:
        return jax.tree.map(lambda x: jnp.where(self.valid, x, jnp.nan), results)


@Compiled
def _value(model: Model, market: Market, leg: Leg, key: Array, **settings: Any) -> Any:
    valuer = _Valuer(model, market, leg, key, **settings)
    value, (error, floating) = valuer(Moves.none())
    return valuer.masked((Estimate(value, error), floating))


@Compiled
def _risks(model: Model, market: Market, leg: Leg, key: Array, **settings: Any) -> Any:
    valuer, still = _Valuer(model, market, leg, key, **settings), Moves.none()
    (value, (error, _)), slopes = jax.value_and_grad(valuer, has_aux=True)(still)
    gamma = jax.jacfwd(jax.jacfwd(lambda move: valuer(still._replace(spot=move))[0]))(still.spot)
    found = named(slopes, gamma, valuer.dynamics, valuer.market.spot)
    return valuer.masked({"value": value, "standard_error": error} | found)
