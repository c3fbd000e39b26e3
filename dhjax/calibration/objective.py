"""A surface of quotes as the optimiser sees it: errors in implied volatility."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from dhjax.market import black
from dhjax.market.quotes import Expiries
from dhjax.models.search import Sketch
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.pricing.lewis import DEFAULT_TOLERANCE, TimeValues, implied_vols, time_values

# A trial model that needs more nodes than this is rejected: it would stall the whole fit.
_MOST_BLOCKS = 2**9


class Target(NamedTuple):
    """Screened quotes, with what can be computed once before the search."""

    expiries: Expiries
    maturity: Array
    k: Array
    x: Array
    vol: Array
    time_value: Array
    weight: Array  # sums to 1
    valid: Array

    @classmethod
    def build(
        cls, expiries: Expiries, strike: Array, forward: Array, vol: Array, weight: Array
    ) -> Self:
        (strike, forward, vol), positive = POSITIVE.screen(jnp.stack([strike, forward, vol]))
        weight, weighable = NON_NEGATIVE.screen(weight)
        maturity = jnp.broadcast_to(expiries.maturity, expiries.slots.shape).ravel()[expiries.cells]
        k, x = black.log_moneyness(forward, strike)
        time_value = black.time_value(x, vol * jnp.sqrt(maturity))
        valid = positive.all() & weighable.all() & (weight.sum() > 0)
        return cls(expiries, maturity, k, x, vol, time_value, weight / weight.sum(), valid)

    def errors(self, dynamics: Any) -> tuple[Array, Array]:
        """Return model less market vols, and where the model's vol is resolved.

        No quote leaves the loss. A price too small to resolve counts as the smallest that can be,
        or as a match if the market's is that small too. A price that fails is NaN.
        """
        maturity, slots, cells = self.expiries
        table = time_values(
            dynamics,
            self.k[slots],
            self.x[slots],
            jnp.asarray(maturity),
            DEFAULT_TOLERANCE,
            for_vols=True,
            most_blocks=_MOST_BLOCKS,
        )
        values = TimeValues(*(part.ravel()[cells] for part in table))
        vols, resolved = implied_vols(values, self.x, self.maturity)
        unseen = jnp.maximum(values.value, self.time_value) <= values.resolution
        errors = jnp.where(unseen, 0.0, vols - self.vol)
        return jnp.where(values.accurate, errors, jnp.nan), resolved

    def sketch(self) -> Sketch:
        """Read the level and the skew off the quotes near the money."""
        slots = self.expiries.slots
        distance = (self.k / (self.vol * jnp.sqrt(self.maturity)))[slots]
        own = self.expiries.cells[slots] == jnp.arange(slots.size).reshape(slots.shape)
        trust = jnp.where(own, self.weight[slots], 0.0) / (1 + distance**4) + 1e-200

        def centred(values: Array) -> tuple[Array, Array]:
            mean = (trust * values).sum(axis=1, keepdims=True) / trust.sum(axis=1, keepdims=True)
            return mean[:, 0], values - mean

        level, log_vol = centred(jnp.log(self.vol)[slots])
        _, distance = centred(distance)
        skew = (trust * distance * log_vol).sum() / ((trust * distance**2).sum() + 1e-12)
        return Sketch(jnp.exp(2 * level[0]), jnp.exp(2 * level[-1]), skew)
