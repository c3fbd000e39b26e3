"""Fixed rules of integration."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.numerics.compilation import calls_a_library
from dhjax.numerics.types import Real

T = TypeVar("T")

# Tanh-sinh nodes on (0, 1). This step resolves exp(-x / layer) to rounding for layers down to 1e-4.
_STEP = 1 / 32
_T = _STEP * np.arange(-104, 105)
_FROM_START = 1 / (1 + np.exp(-np.pi * np.sinh(_T)))
_TO_END = _FROM_START[::-1]
_WEIGHTS = _STEP * np.pi * np.cosh(_T) * _FROM_START * _TO_END


def integrate(integrand: Callable[[Array, Array], T], length: Real) -> T:
    """Integrate `integrand(s, length - s)`, a pytree that `length` broadcasts to, from 0 on.

    It must be smooth, but may change quickly near either end.
    """

    def weighted(from_start: Array, to_end: Array, weight: Array) -> T:
        values = integrand(from_start * length, to_end * length)
        return jax.tree.map(lambda x: weight * length * x, values)

    terms = jax.vmap(weighted)(_FROM_START, _TO_END, _WEIGHTS)
    return jax.tree.map(lambda x: x.sum(axis=0), terms)


def integrate_twice(integrand: Callable[[Array, Array], T], length: Real) -> tuple[T, T]:
    """Return what `integrate` does, and the same from every other node."""
    values = jax.vmap(integrand)(jnp.multiply(_FROM_START, length), jnp.multiply(_TO_END, length))

    def total(weights: np.ndarray) -> T:
        return jax.tree.map(
            lambda x: length * (jnp.expand_dims(weights, range(1, x.ndim)) * x).sum(axis=0), values
        )

    return total(_WEIGHTS), total(_WEIGHTS * np.resize([2.0, 0.0], len(_WEIGHTS)))


def gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss and Legendre's nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


_NODES, _NODE_WEIGHTS = gauss_rule(24)


def integrate_smooth(integrand: Callable[[Array], Array], start: Real, length: Real) -> Array:
    """Integrate an elementwise function that changes by under exp(40) or so, on each interval."""
    start, length = (x[..., None] for x in jnp.broadcast_arrays(start, length))
    points = start + length * _NODES.reshape((1,) * (start.ndim - 1) + (-1,))
    return length[..., 0] * (integrand(points) @ _NODE_WEIGHTS)


def integrate_cells(integrand: Callable[[Array], Array], edges: Array | np.ndarray) -> Array:
    """Integrate a function that is smooth between the edges."""
    return integrate_smooth(integrand, edges[:-1], jnp.diff(edges)).sum()


# Panels that shrink towards zero, with so many nodes each.
_PANELS, _ORDER = np.append(0.0, [4.0**-5, 4.0**-4, 4.0**-3, 4.0**-2, 0.25, 0.5, 1.0]), 12
_OWN_NODES = gauss_rule(_ORDER)[0]
PRODUCT_NODES = (_PANELS[:-1, None] + np.diff(_PANELS)[:, None] * _OWN_NODES).ravel()
# Takes Legendre's polynomials at a point to Lagrange's on a panel's nodes.
_TO_LAGRANGE = np.linalg.inv(np.polynomial.legendre.legvander(2 * _OWN_NODES - 1, _ORDER - 1))
_FINE_NODES, _FINE_WEIGHTS = gauss_rule(40)


def product_weights(factor: Callable[[Array], Array], kinks: Real) -> Array:
    """Return weights on `PRODUCT_NODES` for the integral over (0, 1) of `factor` times another.

    The other must be smooth, but may change quickly near 0. `factor` is smooth between the `kinks`.
    """
    calls_a_library()  # to sort
    edges = jnp.sort(jnp.concatenate([_PANELS, jnp.clip(kinks, 0.0, 1.0)]))
    widths = jnp.diff(edges)[:, None]
    points = edges[:-1, None] + widths * _FINE_NODES[None]
    middle = jax.lax.stop_gradient(edges[:-1, None] + widths / 2)
    panel = (middle > _PANELS[None, 1:-1]).sum(axis=1)
    owner = jax.nn.one_hot(panel, len(_PANELS) - 1, dtype=float)
    x = 2 * (points - (owner @ _PANELS[:-1])[:, None]) / (owner @ np.diff(_PANELS))[:, None] - 1
    terms = [widths * _FINE_WEIGHTS[None] * factor(points)]
    terms.append(terms[0] * x)
    for n in range(1, _ORDER - 1):
        terms.append(((2 * n + 1) * x * terms[-1] - n * terms[-2]) / (n + 1))
    return (owner.T @ jnp.stack([term.sum(axis=1) for term in terms], 1) @ _TO_LAGRANGE).ravel()
