"""Nodes that crowd where they are needed, and functions put on them so that errors stay regular.

Richardson's extrapolation needs an error that is a smooth multiple of the squared spacing, wherever
a kink or a jump falls between two nodes. Averaging with each node's hat function gives that.
"""

import itertools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics.types import Real

_HALVINGS = 44
_GAUSS = 0.5 + np.array([[-0.5, 0.5]]) / np.sqrt(3)
_IS_OWN = np.eye(6, dtype=bool)


def crowded(low: Array, high: Array, shares: Array, places: Array) -> Array:
    """Return the nodes at `shares` of the way from `low` to `high`, counted in nodes.

    The rows of `places` are centres, widths and weights. Each column adds to the density of nodes
    as a sinh grid about its centre would.
    """
    centres, widths, weights = places[:, None]

    def count(x: Array) -> Array:
        return jnp.sum(weights * jnp.arcsinh((x[:, None] - centres) / widths), axis=1)

    first, last = count(jnp.stack([low, high]))
    goal = first + (last - first) * shares

    def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, step = state
        return jnp.where(count(x + step) <= goal, x + step, x), step / 2

    found = lax.fori_loop(0, _HALVINGS, halve, (jnp.full_like(shares, low), (high - low) / 2))[0]
    return jnp.where(shares < 1, found, high)


def hat_means(function: Callable[[Array], Array], nodes: Array, breaks: list[Real]) -> Array:
    """Return a function's mean under each node's hat. `breaks` are its rising kinks and jumps."""
    start, end = nodes[:-1, None], nodes[1:, None]
    edges = [start, *(jnp.clip(x, start, end) for x in breaks), end]
    pieces = [(a, b - a) for a, b in itertools.pairwise(edges)]
    x = jnp.hstack([a + width * _GAUSS for a, width in pieces])
    mass = function(x) * jnp.hstack([width * np.ones((1, 2)) for _, width in pieces])
    upper = jnp.sum(mass * (x - start) / (end - start), axis=1)
    gaps = jnp.diff(nodes)
    total = jnp.pad(upper, (1, 0)) + jnp.pad(mass.sum(axis=1) - upper, (0, 1))
    return total / (jnp.pad(gaps, (1, 0)) + jnp.pad(gaps, (0, 1)))


def hat_offsets(nodes: Array) -> Array:
    """Return how far the centre of each node's hat lies above the node."""
    gaps = jnp.diff(nodes)
    return (jnp.pad(gaps, (0, 1)) - jnp.pad(gaps, (1, 0))) / 3


def smoothed(function: Callable[[Array], Array], nodes: Array, kink: Real) -> Array:
    """Return `hat_means`, moved back to the nodes so that a straight line stays as it is."""
    means, offsets = hat_means(function, nodes, [kink]), hat_offsets(nodes)
    centres = nodes + offsets
    return means - offsets * jnp.pad((means[2:] - means[:-2]) / (centres[2:] - centres[:-2]), 1)


def nearest_six(nodes: Array, point: Real, count: Array) -> tuple[Array, Callable[[Real], Array]]:
    """Return the first of the six nodes around a point, and their Lagrange weights at any point.

    Only the first `count` nodes are used.
    """
    first = jnp.clip(jnp.sum(nodes < point, dtype=count.dtype) - 3, 0, count - 6)
    near = lax.dynamic_slice_in_dim(nodes, first, 6)
    gaps = jnp.where(_IS_OWN, 1.0, near[:, None] - near[None])

    def weights(at: Real) -> Array:
        a, b, c, d, e, f = jnp.where(_IS_OWN, 1.0, (at - near[None]) / gaps).T
        return a * b * c * d * e * f

    return first, weights
