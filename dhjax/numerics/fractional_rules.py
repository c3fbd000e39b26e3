"""Rules of collocation on (0, 1) for `I^a f(t) = int_0^t (t - s)^(a - 1) f(s) ds / Gamma(a)`.

A solution of `y = I^a F(y)` is analytic in `z = t^a`, and if it is stiff it has a layer at zero.
So it is taken as a polynomial in `x = ln(1 + z (exp(stretch) - 1)) / stretch`, at Radau's nodes.
The weights are smooth in the order, so NumPy fits them once with polynomials in it.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev, legendre

from dhjax.numerics.materialise import materialise

# These terms reach rounding for orders from 1/2 to 1.
_TERMS = 18
# A tanh-sinh rule, which takes the singularities at both ends in its stride.
_T = np.arange(-72, 73) / 18
_FROM_START = 1 / (1 + np.exp(-np.pi * np.sinh(_T)))
_TO_END = _FROM_START[::-1]
_WEIGHTS = np.pi / 18 * np.cosh(_T) * _FROM_START * _TO_END


class CollocationMesh(NamedTuple):
    nodes: int
    stretch: float


class CollocationRule(NamedTuple):
    """Weights on a function's values at the nodes."""

    integral: Array  # `I^a` at each node, a row a node
    of_one: Array  # `I^a 1` at each node
    whole: Array  # `I^1` at 1
    complement: Array  # `I^(1 - a)` at 1
    last_terms: Array  # the two highest coefficients of its Legendre series


def rule_of(mesh: CollocationMesh, order: Array) -> CollocationRule:
    """Return the rule for an order from 1/2 to 1."""
    x, powers = 4 * order - 3, jnp.ones(_TERMS)
    for bit in range(_TERMS.bit_length()):
        x, powers = x * x, powers * jnp.where(np.arange(_TERMS) >> bit & 1, x, 1.0)
    rows, count = (materialise(powers) @ _fitted(mesh)).reshape(-1, mesh.nodes), mesh.nodes
    return CollocationRule(
        rows[:count], rows[count], rows[count + 1], rows[count + 2], rows[count + 3 :]
    )


@functools.cache
def _fitted(mesh: CollocationMesh) -> np.ndarray:
    """Return the coefficients of all the weights, with a row for each power of `4 a - 3`."""
    points = chebyshev.chebpts1(_TERMS)
    weights = [np.vstack(_weights(mesh, (x + 3) / 4)).ravel() for x in points]
    to_powers = [np.pad(chebyshev.cheb2poly(x), (0, _TERMS))[:_TERMS] for x in np.eye(_TERMS)]
    return np.transpose(to_powers) @ chebyshev.chebfit(points, weights, _TERMS - 1)


def _weights(mesh: CollocationMesh, order: float) -> tuple[np.ndarray, ...]:
    count, stretch = mesh
    x = _radau(count, 1 / order - 1)
    z = np.expm1(stretch * (x + 1) / 2) / math.expm1(stretch)
    to_series = np.linalg.inv(legendre.legvander(x, count - 1))

    def basis(z: np.ndarray) -> np.ndarray:
        return legendre.legvander(2 * np.log1p(z * math.expm1(stretch)) / stretch - 1, count - 1)

    kernel = _WEIGHTS * _TO_END ** (order - 1) / math.gamma(order)
    earlier = basis(z[:, None] * _FROM_START**order)
    # Every Legendre polynomial is 1 at the end. Taking that out tames the kernel as `a` nears 1.
    complement = 1 + (1 - order) * (_WEIGHTS * _TO_END**-order) @ (earlier[-1] - 1)
    return (
        z[:, None] * (kernel @ earlier) @ to_series,
        z / math.gamma(1 + order),
        _WEIGHTS @ earlier[-1] @ to_series,
        complement @ to_series / math.gamma(2 - order),
        to_series[-2:],
    )


def _radau(count: int, power: float) -> np.ndarray:
    """Return nodes on (-1, 1] for the weight `(1 + x)^power`, by Golub and Welsch's method."""
    n = np.arange(count - 1.0)
    s = 2 * n + 1 + power
    beside = (
        2 / s[1:] * np.sqrt((n * (n + 1) * (n + power) * (n + 1 + power))[1:] / (s[1:] ** 2 - 1))
    )
    matrix = np.diag((power**2 - 1) / (s * (s + 2))) + np.diag(beside, -1)
    return np.append(np.linalg.eigvalsh(matrix), 1.0)
