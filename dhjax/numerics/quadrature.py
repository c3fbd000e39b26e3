"""Fixed rules of integration."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Tanh-sinh nodes on (0, 1). This step resolves exp(-x / layer) to rounding for layers down to 1e-4.
_STEP = 1 / 32
_T = _STEP * np.arange(-104, 105)
_FROM_START = 1 / (1 + np.exp(-np.pi * np.sinh(_T)))
_TO_END = _FROM_START[::-1]
_WEIGHTS = _STEP * np.pi * np.cosh(_T) * _FROM_START * _TO_END


def integrate(integrand: Callable[[Array, Array], Any], length: Array) -> Any:
    """Integrate `integrand(s, length - s)`, a pytree that `length` broadcasts to, from 0 on.

    It must be smooth, but may change quickly near either end.
    """

    def weighted(from_start: Array, to_end: Array, weight: Array) -> Any:
        values = integrand(length * from_start, length * to_end)
        return jax.tree.map(lambda x: weight * length * x, values)

    terms = jax.vmap(weighted)(_FROM_START, _TO_END, _WEIGHTS)
    return jax.tree.map(lambda x: x.sum(axis=0), terms)


def gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss and Legendre's nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


_NODES, _NODE_WEIGHTS = gauss_rule(24)


def integrate_smooth(integrand: Callable[[Array], Array], start: Array, length: Array) -> Array:
    """Integrate an elementwise function that changes by under exp(40) or so, on each interval."""
    start, length = (x[..., None] for x in jnp.broadcast_arrays(start, length))
    points = start + length * _NODES.reshape((1,) * (start.ndim - 1) + (-1,))
    return length[..., 0] * (integrand(points) @ _NODE_WEIGHTS)


def integrate_cells(integrand: Callable[[Array], Array], edges: Array) -> Array:
    """Integrate a function that is smooth between the edges."""
    return integrate_smooth(integrand, edges[:-1], jnp.diff(edges)).sum()
