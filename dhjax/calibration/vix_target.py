"""The errors of a model on quotes of options on a volatility index."""

import jax.numpy as jnp

from dhjax.calibration.target import SMALLEST_VEGA
from dhjax.market import black
from dhjax.market.variance_quotes import VixOptionQuotes
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import safe_dynamics
from dhjax.numerics.types import ArrayPair
from dhjax.pricing.vix_options import black_terms, implied_vols, index_options

# A share of the future, some ten thousand times less than a tick of the VIX's options.
_CUSHION = 1e-7


def vix_option_gaps(model: Model, quotes: VixOptionQuotes, loss: str, in_turn: bool) -> ArrayPair:
    """Return the errors in vol, and the residuals in the terms of the loss.

    A model's vol drops to 0 at its index's floor, too steeply for a search to follow. So the
    residual compares the vols of the two prices with a cushion added to each.
    """
    dynamics = safe_dynamics(model, Dynamics.squared_index)[0]
    strike, expiry, window = map(jnp.asarray, (quotes.strike, quotes.expiry, quotes.window))
    options, root_time = index_options(dynamics, strike, expiry, window, in_turn), jnp.sqrt(expiry)
    x, value, _ = black_terms(options, strike)
    quoted, ceiling = black.time_value(x, quotes.vol * root_time), jnp.exp(x / 2)
    cushioned = jnp.stack([value, quoted]) * (1 - 2 * _CUSHION) + (_CUSHION * ceiling)[None]
    ours, theirs = black.total_vol(jnp.stack([x, x]), cushioned)
    residual = (ours - theirs) / root_time
    vol, is_fixed = implied_vols(options, strike, expiry)
    error = jnp.where(is_fixed, vol - quotes.vol, residual)
    if loss == "price":
        vega = jnp.maximum(black.vega(x, quotes.vol * root_time), SMALLEST_VEGA) * root_time
        residual = (value - quoted) / vega
    return error, residual
