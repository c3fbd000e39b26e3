"""The value, the fair strike and the risks of one contract."""

import warnings

import jax.numpy as jnp
from jax import Array

from dhjax.contracts.base import Contract, require_contract
from dhjax.contracts.swaps import SwapTerms
from dhjax.engines.estimate import Estimate
from dhjax.engines.simulation.streams import require_sampler
from dhjax.market.curves import Market, require_single_market
from dhjax.models.base import Model
from dhjax.models.offers import has_leverage, require_model, warn_beyond_quotes
from dhjax.numerics.ranges import concrete
from dhjax.pricing.methods.request import Request
from dhjax.pricing.methods.table import solve
from dhjax.pricing.simulated import PATHS
from dhjax.pricing.surface import TOLERANCES


def present_value(
    model: Model,
    market: Market,
    contract: Contract,
    *,
    method: str | None = None,
    tolerance: float | None = None,
    paths: int = PATHS,
    key: Array | None = None,
    sampler: str = "random",
) -> Estimate:
    """Return a contract's value today, by the first method that it and the model allow.

    The methods are tried in this order:

    - `"exact"` values forwards under any model. Under a model with a characteristic function it
      also values options, digitals, variance swaps with no cap, and some Asians, cliquets and gamma
      swaps. A digital is the slope of an option's price in its strike, so it includes the skew. A
      transform that decays slowly, as variance gamma's does over a few days, gives NaN for a
      digital: use `method="simulation"` then.
    - `"pde"` solves on a grid. It values barriers, touches and early exercise under a diffusion,
      and options and digitals under a model that solves for its calls, as `MeanRevertingAsset`
      does.
    - `"simulation"` values any payoff, if the model has paths and its rate is not random. A call
      has the forward as its control variate. Volatility swaps and capped swaps have realised
      variance as theirs under the Heston and Bates models and `GeometricBrownian`, where its mean
      is exact.

    The value can be differentiated in the model, the market and the contract. A simulation's first
    derivatives see the jump of a digital, a barrier or a touch, but not one in a `payoff` of your
    own. Its second derivatives miss a kink, so use `risks` for gamma. The times of a simulated
    contract must be concrete under `jit` and `vmap`.

    Args:
        model: A model with a characteristic function, or with paths.
        market: One spot, with its rates and dividends.
        contract: One of the library's contracts, or your own `Contract`.
        method: `"exact"`, `"pde"` or `"simulation"`. By default it is the first that can serve.
        tolerance: The largest error, as a share of the contract's size: `quantity` times the spot,
            a digital's `quantity`, or a swap's vega notional. Each option in a closed form meets
            it or is NaN: by default 1e-9, for a digital 1e-5, and on a grid 1e-5, which is the
            least there. A simulation runs its `paths`, and warns if its standard error is larger.
            Under a leverage a variance swap is on a grid too, by default to 1e-3.
        paths: The number of paths, if it is simulated.
        key: A JAX key. The default is `jax.random.key(0)`, so that values repeat.
        sampler: `"random"`, or `"sobol"` for scrambled Sobol points; see `monte_carlo`.

    Returns:
        The value in the spot's currency, and its standard error. That is 0 for a closed form, and
        on a barrier's or an American's grid it is the grid's estimate of its own error.

    Raises:
        Unsupported: If the method cannot serve. The message says why, and which would.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> swap = dh.VarianceSwap(strike=18, maturity=1, vega_notional=100_000)
        >>> round(float(dh.present_value(model, dh.Market(spot=100, rate=0.05), swap).value), -2)
        201700.0
    """
    request = _request(model, market, contract, paths, key, method, tolerance, sampler)
    found = solve(request, lambda engine: engine.value)
    _warn_of_error(request, contract, *found)
    return found


def fair_strike(
    model: Model,
    market: Market,
    swap: SwapTerms,
    *,
    paths: int = PATHS,
    key: Array | None = None,
    sampler: str = "random",
) -> Estimate:
    """Return the strike at which a variance or a volatility swap is worth nothing.

    Args:
        model: A model with a characteristic function, or with paths.
        market: One spot, with its rates and dividends.
        swap: A `VarianceSwap`, a `VolatilitySwap` or a `GammaSwap`. A cap stays at the level that
            the swap's own strike gives it.
        paths: The number of paths, if it is simulated.
        key: A JAX key. The default is `jax.random.key(0)`, so that values repeat.
        sampler: `"random"`, or `"sobol"` for scrambled Sobol points; see `monte_carlo`.

    Returns:
        The strike in vol points, and its standard error.

    Examples:
        >>> swap = dh.VarianceSwap(strike=18, maturity=1, vega_notional=100_000)
        >>> found = dh.fair_strike(dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100), swap)
        >>> round(float(found.value), 2)
        20.0
    """
    request = _request(model, market, swap, paths, key, sampler=sampler)
    if (leg := request.contract.swap_leg()) is None:
        kind = type(swap).__name__
        raise TypeError(f"fair_strike takes a VarianceSwap or a VolatilitySwap, got {kind}")
    floating = leg.replaced(strike=0.0, notional=1.0, is_discounted=False)
    mean, error = solve(request._replace(contract=floating), lambda engine: engine.value)
    if leg.is_root:
        return Estimate(mean, error)
    return Estimate(jnp.sqrt(mean), jnp.where(error == 0, 0.0, error / (2 * jnp.sqrt(mean))))


def risks(
    model: Model,
    market: Market,
    contract: Contract,
    *,
    method: str | None = None,
    tolerance: float | None = None,
    paths: int = PATHS,
    key: Array | None = None,
    sampler: str = "random",
) -> dict[str, Array]:
    """Return a contract's value and its Greeks, by the method that `present_value` would take.

    A closed form's Greeks are its derivatives. A simulation's are differences on the same random
    numbers, and they have sampling errors of their own, gamma's and volga's most of all. The spot
    moves by a fifth of the price's mean absolute move. That is wide enough for a payoff that jumps,
    at the cost of a small bias in a digital's delta. The Greeks take up to 15 simulations.

    Args:
        model: A model with a variance or a vol to move.
        market: One spot, with its rates and dividends.
        contract: One of the library's contracts, or your own `Contract`.
        method: `"exact"`, `"pde"` or `"simulation"`, and by default the first that serves.
        tolerance: The largest error in the value, as `present_value` takes it.
        paths: The number of paths, if it is simulated.
        key: A JAX key. The default is `jax.random.key(0)`, so that values repeat.
        sampler: `"random"`, or `"sobol"` for scrambled Sobol points; see `monte_carlo`.

    Returns:
        By name: `value`, `standard_error`, the Greeks as `Greeks` defines them but for the
        parameters', and `vanna` and `volga`, the slopes of `vega` in the spot and in its vol. Those
        three are NaN if the model gives no `instantaneous_variance`, and `minimum_variance_delta`
        if it gives no `variance_beta`.

    Examples:
        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> found = dh.risks(model, market, dh.Forward(strike=90, maturity=2))
        >>> float(found["delta"]), float(found["rho"])  # rho is the strike times the maturity
        (1.0, 180.0)
    """
    request = _request(model, market, contract, paths, key, method, tolerance, sampler)
    found = solve(request, lambda engine: engine.risks)[0]
    if has_leverage(model):
        from dhjax.models.local.first_day import warn_of_greeks  # no other model needs it

        warn_of_greeks(model)
    _warn_of_error(request, contract, found["value"], found["standard_error"])
    return found


def _request(
    model: Model,
    market: Market,
    contract: Contract,
    paths: int,
    key: Array | None,
    method: str | None = None,
    tolerance: float | None = None,
    sampler: str = "random",
) -> Request:
    require_model(model)
    require_single_market(market)
    require_contract(contract)
    tolerance = checked_tolerance(tolerance)
    padded = contract.padded()
    if has_leverage(model):
        warn_beyond_quotes(model, padded.observation_times(), market.spot)
    return Request(model, market, padded, paths, key, method, tolerance, require_sampler(sampler))


def checked_tolerance(tolerance: float | None) -> float | None:
    return None if tolerance is None else TOLERANCES.check_one("tolerance", tolerance)


def _warn_of_error(request: Request, contract: Contract, value: Array, error: Array) -> None:
    if request.tolerance is None:
        return
    # A grid that has failed gives NaN, and its own warning.
    ratio = concrete(
        (error + 0 * value) / (request.tolerance * contract.size_at(request.market.spot))
    )
    if ratio is not None and ratio > 1:
        warnings.warn(
            f"the standard error is {ratio:.3g} times what the tolerance allows: "
            f"that needs about {request.paths * ratio**2:.2g} paths",
            stacklevel=3,
        )
