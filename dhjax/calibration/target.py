"""A table of option quotes as the optimiser sees it."""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from dhjax.calibration.grid import QuoteTable
from dhjax.engines.fourier import DEFAULT_TOLERANCE, TimeValues, implied_vols, time_values
from dhjax.market import black
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.numerics.tiles import Runs

# That of an option five deviations out. Further out, the pricer's noise would swamp a price error.
_SMALLEST_VEGA = math.exp(-12.5)


class Gaps(NamedTuple):
    """How far a model is from each quote."""

    vol: Array
    residual: Array  # in the terms of the loss
    resolved: Array  # whether the model's price implies a vol
    priced: Array  # whether every price met the tolerance


class Target(NamedTuple):
    """Quotes, with invalid ones made harmless."""

    years: Array  # a column, with an entry a row
    k: Array
    vol: Array
    weight: Array
    runs: Runs | None

    @classmethod
    def of(cls, grid: QuoteTable, runs: Runs | None = None) -> Self:
        strike, forward, vol = (
            POSITIVE.sanitise(x)[0] for x in (grid.strike, grid.forward, grid.vol)
        )
        k = black.log_moneyness(forward, strike)[0]
        return cls(grid.maturity, k, vol, NON_NEGATIVE.sanitise(grid.weight)[0], runs)

    def gaps(self, dynamics: Dynamics, loss: str, live: Array | bool) -> Gaps:
        """Compare a model with the quotes. Unless `live`, nothing is priced.

        No quote leaves the loss. A price too small to resolve counts as the smallest that can be,
        or as a match if the market's is that small too.
        """
        x = jnp.where(self.k >= 0, -self.k, self.k)
        table = time_values(
            dynamics,
            self.k.reshape(len(self.years), -1),
            x.reshape(len(self.years), -1),
            self.years,
            jnp.where(live, DEFAULT_TOLERANCE, jnp.inf),
            for_vols=True,
            most_blocks=dynamics.most_blocks,
            runs=self.runs,
        )
        values = TimeValues(*(part.ravel() for part in table))
        maturity = jnp.broadcast_to(self.years, table.value.shape).ravel()
        vols, resolved = implied_vols(values, x, maturity)
        unseen = (values.value <= values.resolution) & (vols >= self.vol)
        residual = error = jnp.where(unseen, 0.0, vols - self.vol)
        if loss == "price":
            root_time = jnp.sqrt(maturity)
            vega = jnp.maximum(black.vega(x, self.vol * root_time), _SMALLEST_VEGA) * root_time
            residual = (values.value - black.time_value(x, self.vol * root_time)) / vega
        return Gaps(error, residual, resolved, values.accurate.all())
