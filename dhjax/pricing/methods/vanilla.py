"""One European option, by the programs of `call_price` and `greeks`, so that none is compiled."""

import jax.numpy as jnp

from dhjax.contracts.european import Option
from dhjax.core.errors import Unsupported
from dhjax.engines.fourier import DEFAULT_TOLERANCE
from dhjax.engines.simulation.monte_carlo import Estimate
from dhjax.pricing.european import call_price, put_price
from dhjax.pricing.greeks import market_greeks
from dhjax.pricing.methods.prices import require_method
from dhjax.pricing.methods.request import Request, Risks


def value(request: Request) -> Estimate:
    option = _option(request)
    terms = request.model, request.market, option.strike, option.maturity
    pricer, tolerance = call_price if option.call else put_price, request.tolerance
    price = pricer(*terms, tolerance=tolerance or DEFAULT_TOLERANCE)
    return Estimate(price * option.quantity, jnp.zeros(()))


def risks(request: Request) -> Risks:
    option = _option(request)
    if request.tolerance is not None:
        raise Unsupported("the program of the Greeks has one tolerance")
    terms = option.strike, option.maturity, option.call
    price, found = market_greeks(request.model, request.market, *terms)
    found = {name: x * option.quantity for name, x in ({"value": price} | found).items()}
    return found | {"standard_error": jnp.zeros(())}, None


def _option(request: Request) -> Option:
    if (option := request.contract.as_option()) is None:
        raise Unsupported("the contract is not one European option")
    require_method(request.model, request.method, request.tolerance)
    return option
