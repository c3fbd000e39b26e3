"""A surface of option quotes as the optimiser sees it."""

import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from dhjax.calibration.grid import Grid
from dhjax.market import black
from dhjax.models.search import Sketch
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.pricing.lewis import DEFAULT_TOLERANCE, TimeValues, implied_vols, time_values

# A trial model that needs more nodes than this is rejected: it would stall the whole fit.
_MOST_BLOCKS = 2**9
_ROUGH_TOLERANCE = 1.0
# That of an option five deviations out. Further out, the pricer's noise would swamp a price error.
_SMALLEST_VEGA = math.exp(-12.5)


class Gaps(NamedTuple):
    """How far a model is from each quote."""

    vol: Array
    price: Array  # over the market's vega
    resolved: Array  # whether the model's price implies a vol
    priced: Array  # whether every price met the tolerance


class Target(NamedTuple):
    """Screened quotes, with what can be computed once before the search."""

    years: Array  # a column, with an entry a row
    maturity: Array
    k: Array
    x: Array
    vol: Array
    time_value: Array
    weight: Array
    valid: Array

    @classmethod
    def build(cls, grid: Grid) -> Self:
        columns = jnp.stack([grid.strike, grid.forward, grid.vol])
        (strike, forward, vol), positive = POSITIVE.screen(columns)
        weight, weighable = NON_NEGATIVE.screen(grid.weight)
        maturity = jnp.repeat(grid.maturity[:, 0], len(vol) // len(grid.maturity))
        k, x = black.log_moneyness(forward, strike)
        time_value = black.time_value(x, vol * jnp.sqrt(maturity))
        valid = positive.all() & weighable.all() & (weight.sum() > 0)
        return cls(grid.maturity, maturity, k, x, vol, time_value, weight, valid)

    def gaps(self, dynamics: Any, refine: Array | bool) -> Gaps:
        """Compare a model with the quotes; without `refine`, as cheaply and roughly as can be.

        No quote leaves the loss. A price too small to resolve counts as the smallest that can be,
        or as a match if the market's is that small too.
        """
        table = time_values(
            dynamics,
            self._rows(self.k),
            self._rows(self.x),
            self.years,
            jnp.where(refine, DEFAULT_TOLERANCE, _ROUGH_TOLERANCE),
            for_vols=refine,
            most_blocks=getattr(dynamics, "most_blocks", _MOST_BLOCKS),
        )
        values = TimeValues(*(part.ravel() for part in table))
        vols, resolved = implied_vols(values, self.x, self.maturity)
        unseen = jnp.maximum(values.value, self.time_value) <= values.resolution
        root_time = jnp.sqrt(self.maturity)
        vega = jnp.maximum(black.vega(self.x, self.vol * root_time), _SMALLEST_VEGA) * root_time
        return Gaps(
            vol=jnp.where(unseen, 0.0, vols - self.vol),
            price=(values.value - self.time_value) / vega,
            resolved=resolved,
            priced=values.accurate.all(),
        )

    def sketch(self) -> Sketch:
        """Read the level and the skew off the quotes near the money."""
        distance = self._rows(self.k / (self.vol * jnp.sqrt(self.maturity)))
        trust = self._rows(self.weight / (self.weight.sum() + 1e-200)) / (1 + distance**4)
        same_expiry = self.years == self.years.T

        def by_expiry(values: Array) -> Array:
            return jnp.where(same_expiry, values.sum(axis=1)[None], 0.0).sum(axis=1)

        total = by_expiry(trust)
        counted = total > 0

        def centred(values: Array) -> tuple[Array, Array]:
            mean = by_expiry(trust * values) / jnp.where(counted, total, 1.0)
            return mean, values - mean[:, None]

        level, log_vol = centred(self._rows(jnp.log(self.vol)))
        _, distance = centred(distance)
        skew = (trust * distance * log_vol).sum() / ((trust * distance**2).sum() + 1e-12)
        first, last = level[jnp.argmax(counted)], level[::-1][jnp.argmax(counted[::-1])]
        return Sketch(jnp.exp(2 * first), jnp.exp(2 * last), skew)

    def _rows(self, values: Array) -> Array:
        return values.reshape(len(self.years), -1)
