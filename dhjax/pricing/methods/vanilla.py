"""European options, by the programs of `call_price` and `greeks`, so that none is compiled."""

import jax.numpy as jnp
from jax import Array

from dhjax.contracts.european import Option
from dhjax.core.errors import Unsupported
from dhjax.engines.estimate import Estimate
from dhjax.engines.fourier import DEFAULT_TOLERANCE
from dhjax.models.offers import has_leverage
from dhjax.pricing.european import call_price, put_price
from dhjax.pricing.greeks import market_greeks
from dhjax.pricing.methods.prices import require_method
from dhjax.pricing.methods.request import Request, Risks


def value(request: Request) -> Estimate:
    first, *others = (_value(request, option) for option in _options(request))
    return Estimate(sum(others, first), jnp.zeros(()))


def risks(request: Request) -> Risks:
    first, *others = (_risks(request, option) for option in _options(request))
    found = {name: sum((leg[name] for leg in others), x) for name, x in first.items()}
    return found | {"standard_error": jnp.zeros(())}, None


def _value(request: Request, option: Option) -> Array:
    terms = request.model, request.market, option.strike, option.maturity
    pricer, tolerance = call_price if option.call else put_price, request.tolerance
    return pricer(*terms, tolerance=tolerance or DEFAULT_TOLERANCE) * option.quantity


def _risks(request: Request, option: Option) -> dict[str, Array]:
    if request.tolerance is not None:
        raise Unsupported("the program of the Greeks has one tolerance")
    terms = option.strike, option.maturity, option.call
    price, found = market_greeks(request.model, request.market, *terms)
    return {name: x * option.quantity for name, x in ({"value": price} | found).items()}


def _options(request: Request) -> tuple[Option, ...]:
    if not (options := request.contract.option_legs()):
        raise Unsupported("the contract is not one European option")
    if has_leverage(request.model):
        raise Unsupported("the backward grid gives an option under a leverage its error and Greeks")
    require_method(request.model, request.method, request.tolerance)
    return options
