"""A leverage on the backward grid: its value at the nodes, and how far it lets the price go."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.models.dynamics import Dynamics
from dhjax.numerics.meshes import hat_means
from dhjax.numerics.types import Real

# A smaller squared leverage stops the price just as well, and its root would have no slope.
_LEAST_SQUARE = 1e-12
_NEAREST, _PROBES = 1e-5, 64


def at_nodes(
    dynamics: Dynamics, prices: Array, last: Array, starts: Array, lengths: Array
) -> Array:
    """Return the leverage at each price, with a row for each step.

    A second difference is the mean of `u_SS` under a node's hat, and `u_SS` goes as `1 / L^2`. So
    that mean keeps the error regular where the leverage is rough, and lets every quote be felt.
    """

    def over_step(start: Array, length: Array) -> Array:
        square = dynamics.squared_leverage(start, length)

        def inverse(spot: Array) -> Array:
            return 1 / (square(jnp.minimum(spot, prices[last])) + _LEAST_SQUARE)

        return lax.rsqrt(hat_means(inverse, prices, []))

    return jax.vmap(over_step)(starts, lengths)


def stretched(
    dynamics: Dynamics, spot: Real, years: Array, distances: Array, furthest: float
) -> Array:
    """Return how far the log price goes where, with no leverage, it would go these `distances`.

    There is a row for each, with the way down first and then the way up. A distance is the integral
    of `1 / L`, which is Lamperti's transform.
    """
    x = np.append(0.0, np.geomspace(_NEAREST, furthest, _PROBES))
    middles = np.outer([-1, 1], (x[:-1] + x[1:]) / 2)
    squares = dynamics.squared_leverage(0.0, years)(jnp.multiply(spot, np.exp(middles)))
    pace = lax.rsqrt(jnp.nan_to_num(lax.stop_gradient(squares), nan=1.0) + _LEAST_SQUARE)
    gaps = pace * np.diff(x)[None]
    shares = (distances[:, None, None] - (jnp.cumsum(gaps, axis=1) - gaps)[None]) / gaps[None]
    return jnp.sum(jnp.clip(shares, 0.0, 1.0) * np.diff(x)[None, None], axis=2)
