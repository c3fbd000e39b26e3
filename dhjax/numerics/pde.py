"""`u_t = diffusion u_xx + drift u_x + rate u + source`, with coefficients constant in time.

The nodes are the last axis. Errors in space are of second order if they lie on a smooth curve.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics.compilation import calls_a_library
from dhjax.numerics.types import Real

_STENCIL = np.arange(6)
# exp(z) to fifth order, as a sum of powers of 1 / (1 - pole z). With this pole it is L-stable
# (Hairer and Wanner, "Solving Ordinary Differential Equations II", table IV.6.4).
_POLE = 1 / np.polynomial.laguerre.lagroots([0] * 5 + [1])[2]
_SHARES = np.linalg.solve(
    [[math.prod(range(k, k + n)) * _POLE**n for k in range(1, 6)] for n in range(5)], np.ones(5)
)


class Equation(NamedTuple):
    """Arrays of one shape. The ends have no diffusion, and their drift must not point outwards.

    Several grids may lie end to end, and then share one program.
    """

    nodes: Array
    diffusion: Array
    drift: Array
    rate: Array
    source: Array
    starts: Sequence[int] = (0,)  # the first node of each grid


def evolve(equation: Equation, start: Array, time: Real, steps: int) -> Array:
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


def interpolate(
    nodes: Array, values: Array, point: Real, start: int | Array = 0, end: int | Array | None = None
) -> Array:
    """Return the quintic through the six nodes nearest to one point, in `nodes[start:end]`."""
    end, index = len(nodes) if end is None else end, np.arange(len(nodes))
    place = start + jnp.sum((index >= start) & (index < end) & (nodes < point))
    near = jnp.clip(place - 3, start, end - 6) + _STENCIL
    x = nodes[near]
    # Lagrange's weights. The unit keeps their products within range on any grid.
    unit = lax.stop_gradient(1 / (x[-1] - x[0]))
    above = below = jnp.ones_like(x)
    for n in _STENCIL:
        above *= jnp.where(n == _STENCIL, 1.0, (point - x[n]) * unit)
        below *= jnp.where(n == _STENCIL, 1.0, (x - x[n]) * unit)
    # The weights sum to 1, so only differences need them, which keeps slopes from cancelling.
    base = values[near[2]]
    return base + jnp.sum(above / below * (values[near] - base))


def extrapolate(coarse: Array, fine: Array) -> Array:
    """Cancel the second-order error, given results whose spacings differ by a factor of two."""
    return fine + (fine - coarse) / 3


def _bands(equation: Equation) -> tuple[Array, Array, Array]:
    nodes, diffusion, drift, rate, _, starts = equation
    is_start = np.isin(np.arange(nodes.shape[-1]), starts)
    first, last = (jnp.broadcast_to(x, nodes.shape) for x in (is_start, np.roll(is_start, -1)))
    back, ahead = nodes - jnp.roll(nodes, 1, axis=-1), jnp.roll(nodes, -1, axis=-1) - nodes
    back, ahead = jnp.where(first, ahead, back), jnp.where(last, back, ahead)
    below = (2 * diffusion - drift * ahead) / (back * (back + ahead))
    above = (2 * diffusion + drift * back) / (ahead * (back + ahead))
    below = jnp.where(first, 0.0, jnp.where(last, -drift / back, below))
    above = jnp.where(last, 0.0, jnp.where(first, drift / ahead, above))
    return below, rate - below - above, above
