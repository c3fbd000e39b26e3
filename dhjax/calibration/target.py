"""The errors of a model on a table of option quotes."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dhjax.calibration.grid import QuoteTable
from dhjax.engines.fourier import DEFAULT_TOLERANCE, TimeValues, implied_vols, time_values
from dhjax.market import black
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.ranges import POSITIVE
from dhjax.numerics.tiles import Runs

# That of an option five deviations out. Further out, the pricer's noise would swamp a price error.
SMALLEST_VEGA = math.exp(-12.5)


class Gaps(NamedTuple):
    """How far a model is from each quote."""

    vol: Array
    residual: Array  # in the terms of the loss
    resolved: Array  # whether the model's price implies a vol
    priced: Array  # whether every price met the tolerance


def gaps_of(
    dynamics: Dynamics, grid: QuoteTable, runs: Runs | None, loss: str, live: Array | bool
) -> Gaps:
    """Compare a model with the quotes, any invalid ones made harmless. Unless `live`, price none.

    No quote leaves the loss. A price too small to resolve counts as the smallest that can be,
    or as a match if the market's is that small too.
    """
    strike, forward, vol = (POSITIVE.sanitise(x)[0] for x in (grid.strike, grid.forward, grid.vol))
    k, years = black.log_moneyness(forward, strike)[0], jnp.asarray(grid.maturity)
    x = jnp.where(k >= 0, -k, k)
    table = time_values(
        dynamics,
        k.reshape(len(years), -1),
        x.reshape(len(years), -1),
        years,
        jnp.where(live, DEFAULT_TOLERANCE, jnp.inf),
        for_vols=True,
        most_blocks=dynamics.most_blocks,
        runs=runs,
    )
    values = TimeValues(*(part.ravel() for part in table))
    maturity = jnp.broadcast_to(years, table.value.shape).ravel()
    vols, resolved = implied_vols(values, x, maturity)
    unseen = (values.value <= values.resolution) & (vols >= vol)
    residual = error = jnp.where(unseen, 0.0, vols - vol)
    if loss == "price":
        root_time = jnp.sqrt(maturity)
        vega = jnp.maximum(black.vega(x, vol * root_time), SMALLEST_VEGA) * root_time
        residual = (values.value - black.time_value(x, vol * root_time)) / vega
    return Gaps(error, residual, resolved, values.accurate.all())
