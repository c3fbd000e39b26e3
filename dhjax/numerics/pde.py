"""`u_t = diffusion u_xx + drift u_x + rate u + source`, with coefficients constant in time.

The nodes are the last axis. Errors in space are of second order if they lie on a smooth curve.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics.dispatch import calls_a_library

_STENCIL = np.arange(6)
# exp(z) to fifth order, as a sum of powers of 1 / (1 - pole z). With this pole it is L-stable
# (Hairer and Wanner, "Solving Ordinary Differential Equations II", table IV.6.4).
_POLE = 1 / np.polynomial.laguerre.lagroots([0] * 5 + [1])[2]
_SHARES = np.linalg.solve(
    [[math.prod(range(k, k + n)) * _POLE**n for k in range(1, 6)] for n in range(5)], np.ones(5)
)


class Equation(NamedTuple):
    """Arrays of one shape. The ends have no diffusion, and their drift must not point outwards."""

    nodes: Array
    diffusion: Array
    drift: Array
    rate: Array
    source: Array


def evolve(equation: Equation, start: Array, time: Array, steps: int) -> Array:
    """Return the solution after `time`, in steps of fifth order that damp whatever is stiff."""
    calls_a_library()
    (below, centre, above), length = _bands(equation), _POLE * time / steps
    bands = -length * below, 1 - length * centre, -length * above

    def implicit_euler(u: Array, _: None) -> tuple[Array, Array]:
        u = lax.linalg.tridiagonal_solve(*bands, (u + length * equation.source)[..., None])[..., 0]
        return u, u

    def step(u: Array, _: None) -> tuple[Array, None]:
        return jnp.tensordot(_SHARES, lax.scan(implicit_euler, u, length=len(_SHARES))[1], 1), None

    return lax.scan(step, start, length=steps)[0]


def interpolate(nodes: Array, values: Array, point: Array) -> Array:
    """Return the quintic through the six nodes nearest to one point, on one row of nodes."""
    place = jnp.searchsorted(nodes, point, method="compare_all")
    near = jnp.clip(place - 3, 0, len(nodes) - 6).astype(int) + _STENCIL
    x, table = nodes[near], values[near]
    for order in _STENCIL[1:]:  # Neville's scheme
        left, right = x[:-order], x[order:]
        table = table[:-1] + (table[1:] - table[:-1]) * (point - left) / (right - left)
    return table[0]


def extrapolate(coarse: Array, fine: Array) -> Array:
    """Cancel the second-order error, given results whose spacings differ by a factor of two."""
    return fine + (fine - coarse) / 3


def _bands(equation: Equation) -> tuple[Array, Array, Array]:
    nodes, diffusion, drift, rate, _ = equation
    gaps = jnp.diff(nodes)
    back, ahead, spread, push = (
        gaps[..., :-1],
        gaps[..., 1:],
        diffusion[..., 1:-1],
        drift[..., 1:-1],
    )
    none = jnp.zeros_like(gaps[..., :1])
    below = (2 * spread - push * ahead) / (back * (back + ahead))
    above = (2 * spread + push * back) / (ahead * (back + ahead))
    below = jnp.concatenate([none, below, -drift[..., -1:] / gaps[..., -1:]], axis=-1)
    above = jnp.concatenate([drift[..., :1] / gaps[..., :1], above, none], axis=-1)
    return below, rate - below - above, above
