"""A contract's `closed_form`, with Greeks by automatic differentiation."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.contracts.base import Contract
from dhjax.contracts.inputs import Prices
from dhjax.core.errors import Unsupported
from dhjax.engines.estimate import Estimate
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.models.offers import has_leverage, innermost, warn_of_variance
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.user_code import plain_arithmetic, returned
from dhjax.pricing.methods.prices import require_method, safe_inputs
from dhjax.pricing.methods.request import Request, Risks
from dhjax.pricing.sensitivities import Bumps, named, vanna_and_volga

T = TypeVar("T")


def value(request: Request) -> Estimate:
    return _run(_value, _unless_for_the_grid(request))


def risks(request: Request) -> Risks:
    return _run(_risks, _unless_for_the_grid(request))


def parallel_vega(request: Request) -> Array:
    """Return the slope in the implied vol of every option in the closed form, at fixed strikes."""
    method = "pde" if innermost(request.model).solves_for_calls else "exact"
    return _run(_parallel_vega, request._replace(method=method))


def evaluated(contract: Contract, prices: Prices) -> Array:
    with plain_arithmetic():
        found = jnp.asarray(returned("closed_form", contract.closed_form(prices)), float)
    if found.ndim:
        raise ValueError(f"closed_form must return one number, got shape {found.shape}")
    return found


def _unless_for_the_grid(request: Request) -> Request:
    """Under a leverage the backward grid gives an error, and Greeks for less than a formula."""
    if request.method == "pde" and has_leverage(request.model):
        terms = request.contract
        if terms.offers(Contract.boundaries) or terms.option_legs() or terms.variance_leg():
            raise Unsupported("the backward grid serves it")
    return request


def _run(program: Compiled[T], request: Request) -> T:
    model, market, contract, *_ = request
    if request.method == "pde":
        require_method(model, "pde", request.tolerance)
    if not contract.offers(Contract.closed_form):
        raise Unsupported("the contract has no closed_form as it stands")
    request.batch()  # bad paths are an error whichever engine serves
    found = program.plain_small(
        model, market, contract, request.tolerance or 0.0, by=request.method
    )
    if contract.variance_leg():
        warn_of_variance(model)
    return found


@Compiled
def _value(model: Model, market: Market, terms: Contract, tolerance: Array, *, by: str) -> Estimate:
    prices, contract, masked = safe_inputs(model, market, terms)
    found = evaluated(contract, prices._replace(tolerance=tolerance, method=by))
    found = with_nan_derivatives(found, jnp.asarray(True), (model, market, terms))
    return masked(Estimate(found, jnp.zeros(())))


@Compiled
def _risks(model: Model, market: Market, terms: Contract, tolerance: Array, *, by: str) -> Risks:
    prices, contract, masked = safe_inputs(model, market, terms)

    def at(bumps: Bumps) -> Array:
        return evaluated(contract, prices._replace(tolerance=tolerance, method=by).bumped(bumps))

    still, exposure = Bumps.none_for(prices.dynamics), None
    found, slopes = jax.value_and_grad(at)(still)
    in_state = jax.jacfwd(jax.jacfwd(lambda x: at(still._replace(spot=x[0], variance=x[1]))))
    (gamma, cross), (_, curvature) = in_state(jnp.zeros(2))
    greeks = {"value": found} | named(slopes, gamma, prices.dynamics, prices.net_spot)
    greeks |= vanna_and_volga(slopes.variance, cross, curvature, prices.dynamics)
    greeks = {name: jnp.where(jnp.isnan(found), jnp.nan, x) for name, x in greeks.items()}
    if leg := contract.variance_leg():
        discount = prices.discount(leg.times[-1])
        exposure = leg.exposure(leg.mean_variance(prices), (1.0, 0.0), discount)
    return masked((greeks | {"standard_error": jnp.zeros(())}, exposure))


@Compiled
def _parallel_vega(
    model: Model, market: Market, terms: Contract, tolerance: Array, *, by: str
) -> Array:
    prices, contract, masked = safe_inputs(model, market, terms)
    prices = prices._replace(tolerance=tolerance, method=by)
    return masked(jax.jacfwd(lambda x: evaluated(contract, prices._replace(vol_shift=x)))(0.0))
