"""Variance that is sampled at fixings: exact expectations of squared log returns."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.contracts.fixing_times import padded_count
from dhjax.contracts.swaps import FIXINGS
from dhjax.engines.laplace import INSTANT
from dhjax.market.curves import (
    Market,
    padded_market,
    require_no_cash_dividends,
    require_single_market,
    safe_carry,
)
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import safe_dynamics, warn_of_variance
from dhjax.numerics.counts import whole
from dhjax.numerics.elementwise import elementwise
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.ranges import NON_NEGATIVE, common_shape, is_traced


def squared_returns(dynamics: Dynamics, edges: Array, drift: Array) -> Array:
    """Return the mean square of each period's log return, of which `drift` is the known part."""
    mean, variance = jax.vmap(dynamics.return_moments)(edges[:-1], jnp.diff(edges))
    return (drift + mean) ** 2 + variance


def discrete_strike(model: Model, market: Market, maturity: object, fixings: object) -> Array:
    warn_of_variance(model)
    require_single_market(market)
    require_no_cash_dividends(market, "squared returns have no exact mean: use fair_strike")
    counts, periods = checked_fixings(fixings)
    maturity = NON_NEGATIVE.check("maturity", maturity)
    common_shape(maturity=maturity, fixings=counts)
    return _strike((model, padded_market(market)), maturity, counts, periods=periods)


def checked_fixings(fixings: object) -> tuple[np.ndarray, int]:
    """Return counts of fixings, and the periods to compile for."""
    if is_traced(fixings):
        whole("fixings", fixings)
    counts = np.asarray(FIXINGS.check("fixings", fixings))
    most = max((whole("fixings", count) for count in np.unique(counts)), default=1)
    return counts, padded_count(most)


@elementwise(block=1)
def _strike(
    shared: tuple[Model, Market], maturity: Array, fixings: Array, *, periods: int
) -> Array:
    model, market = shared
    dynamics, model_valid = safe_dynamics(model, Dynamics.return_moments)

    def one(maturity: Array, fixings: Array) -> tuple[Array, Array]:
        maturity, timely = NON_NEGATIVE.sanitise(maturity)
        maturity = jnp.where(maturity > 0, maturity, maturity + INSTANT)
        edges = maturity * jnp.minimum(np.arange(periods + 1.0) / fixings, 1.0)
        forward, _, market_valid = safe_carry(market, edges)
        total = squared_returns(dynamics, edges, jnp.diff(jnp.log(forward))).sum()
        valid = model_valid & timely & market_valid[0]
        return jnp.where(valid, total / maturity, jnp.nan), valid

    each = jnp.vectorize(one, signature="(),()->(),()")
    values, valid = each(*jnp.broadcast_arrays(maturity, fixings))
    return with_nan_derivatives(values, valid, (model, market), maturity)
