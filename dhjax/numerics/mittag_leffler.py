"""Mittag-Leffler's function, `E(x) = sum x^n / Gamma(order n + shift)`, on the negative axis."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex
from dhjax.numerics.materialise import materialise
from dhjax.numerics.types import Real

# The trapezoid rule on the upper half of a parabola around the negative axis.
_STEP, _VERTEX = 0.125, 4.0
_ROOTS = 1 + 1j * _STEP * (np.arange(25) + 0.5)
_LOGS = np.log(_VERTEX * _ROOTS**2)
_LOG_WEIGHTS = _VERTEX * _ROOTS**2 + np.log(2 * _STEP * _VERTEX / np.pi * _ROOTS)


def mittag_leffler(order: Real, shift: Real, decay: Real) -> Array:
    """Return `E(-decay)` to about 1e-14, for a scalar order in (0, 1] and a shift in [1/2, 3].

    It inverts the Laplace transform `s^(order - shift) / (s^order + decay)`.
    """
    logs, weights = (Complex(*jnp.array([x.real, x.imag])) for x in (_LOGS, _LOG_WEIGHTS))

    def exp(z: Complex) -> Complex:
        turn = cx.expm1(Complex(jnp.zeros_like(z.real), z.imag)) + 1
        return materialise(turn * jnp.exp(z.real))

    def add(total: Array, node: tuple[Complex, Complex]) -> tuple[Array, None]:
        return total + (node[0] * cx.reciprocal(node[1] + decay)).real, None

    decay, nodes = materialise(decay), (exp(weights + logs * (order - shift)), exp(logs * order))
    return lax.scan(add, jnp.zeros_like(decay), nodes)[0]
