"""The periods and the columns of a leverage's table, for a given surface."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.market.curves import safe_carry
from dhjax.market.surface.surface import VolSurface
from dhjax.models.local.leverage import Leverage, table_nodes
from dhjax.numerics.records import unchecked

COLUMNS, _PERIODS = 257, 176
# The table runs on to this multiple of the last expiry.
HORIZON = 2.0
# Periods are of equal length in this power of the time.
_CLOCK = 0.3
# The columns are even within this many of the first expiry's deviations.
_WIDTH = 0.35
# They end so many of a wing's deviations out, and at most so far in the log price.
_DEVIATIONS, _FURTHEST = 5.0, 12.0


class LeverageLayout(NamedTuple):
    times: Array
    forwards: Array
    width: Array
    stretch: Array

    @classmethod
    def of(cls, surface: VolSurface) -> "LeverageLayout":
        """Local vols may jump at an expiry, so each is an edge. Derivatives see one layout."""
        held = lax.stop_gradient(surface)
        expiries = jnp.asarray(held.expiries)
        own = HORIZON * expiries[-1] * np.linspace(0, 1, _PERIODS + 1) ** (1 / _CLOCK)
        times = jnp.sort(jnp.concatenate([own, expiries]))
        ends = jnp.stack([expiries[0], expiries[-1]])[:, None]

        def further(_: int, reach: Array) -> Array:
            sides = jnp.outer(reach * np.array([0.0, 1.0]), jnp.array([-1.0, 1.0]))
            total = held.total_variance(sides, ends).max(axis=1)
            return jnp.minimum(_DEVIATIONS * jnp.sqrt(total) + total / 2, _FURTHEST)

        first, reach = lax.fori_loop(0, 4, further, jnp.zeros(2))
        width = _WIDTH / _DEVIATIONS * first
        return cls(times, safe_carry(surface.market, times)[0], width, jnp.arcsinh(reach / width))

    @property
    def nodes(self) -> Array:
        return table_nodes(self.width, self.stretch, COLUMNS)

    @property
    def middles(self) -> Array:
        return (self.times[:-1] + self.times[1:]) / 2

    def across(self) -> tuple[Array, Array]:
        """Return the log moneyness of each cell, and a column of the periods' middles."""
        middles = self.middles[:, None]
        return jnp.broadcast_to(self.nodes, (len(middles), COLUMNS)), middles

    def filled(self, squares: Array) -> Leverage:
        return unchecked(Leverage, self._asdict() | {"squares": squares})
