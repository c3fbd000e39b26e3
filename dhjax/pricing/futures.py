"""Futures prices."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dhjax.market.curves import (
    Curves,
    Market,
    Numbers,
    joined_market,
    require_market,
    require_no_cash_dividends,
    safe_carry,
    split_market,
)
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import require_model, require_offers, safe_dynamics
from dhjax.numerics.elementwise import elementwise
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE


def futures_price(model: Model, market: Market, maturity: ArrayLike) -> Array:
    """Return the mean price at `maturity`: a commodity model's own, or else the market's forward.

    Args:
        model: Any model of one price with a finite mean.
        market: The spot, and for an asset that can be held, the rates and the dividends.
        maturity: Years to delivery.

    Returns:
        Undiscounted prices, in the spot's currency.

    Examples:
        >>> model = dh.MeanRevertingAsset(kappa=1, theta=110, sigma=0.3)
        >>> round(float(dh.futures_price(model, dh.Market(spot=100), 1.0)), 4)  # 110 - 10 / e
        106.3212
    """
    require_model(model)
    require_market(market)
    curves, numbers = split_market(market)
    return _futures((model, curves), numbers, NON_NEGATIVE.check("maturity", maturity))


def safe_forward(dynamics: Dynamics, market: Market, maturity: Array) -> tuple[Array, Array, Array]:
    """Like `safe_carry`, with the model's own forward if it has one."""
    forward, discount, valid = safe_carry(market, maturity)
    if dynamics.offers(Dynamics.forward):
        require_no_cash_dividends(market, "a model cannot have a forward of its own")
        spot = POSITIVE.sanitise(market.spot)[0]
        forward = dynamics.forward(*jnp.broadcast_arrays(spot, maturity, forward)[:2])
    return forward, discount, valid


@elementwise(block=8)
def _futures(shared: tuple[Model, Curves], numbers: Numbers, maturity: Array) -> Array:
    model, market = shared[0], joined_market(shared[1], numbers)
    dynamics, valid = safe_dynamics(model)
    if not (dynamics.offers(Dynamics.log_characteristic) or dynamics.offers(Dynamics.scheme)):
        require_offers(model, dynamics, Dynamics.forward)
    years, timely = NON_NEGATIVE.sanitise(maturity)
    forward, _, market_valid = safe_forward(dynamics, market, years)
    valid &= market_valid & jnp.broadcast_to(timely, forward.shape)
    forward = jnp.where(valid, forward, jnp.nan)
    return with_nan_derivatives(forward, valid, shared, (numbers, maturity))
