"""The modified Bessel function of the first kind, in logarithms, for a real order.

Debye's uniform expansion (DLMF 10.41) is accurate for every argument once the order is large. It is
taken at a raised order, and the recurrence in the order, which is stable downwards, brings it back.
That stands in for the power series at small arguments, so there is no branch and no gamma function
to compile, and derivatives of any order in either argument are those of one smooth formula.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Polynomial

from dhjax.numerics.elementary import horner
from dhjax.numerics.types import Real

_RAISED_BY = 14
_TERMS = 7


def _debye_polynomials() -> tuple[list[list[float]], list[list[float]]]:
    """Return each `U_k(p) / p^k` in powers of `p^2`, and the same for `U_k / 2 + p U_k'`."""
    p, polynomial = Polynomial([0.0, 1.0]), Polynomial([1.0])
    values, slopes = [], []
    for k in range(_TERMS):
        coefficients = np.asarray(polynomial.coef, np.float64)[k::2]
        values.append(coefficients.tolist())
        slopes.append((coefficients * np.arange(k + 0.5, 3 * k + 1, 2.0)).tolist())
        integral = ((1 - 5 * p**2) * polynomial).integ()
        polynomial = p**2 * (1 - p**2) * polynomial.deriv() / 2 + integral / 8
    return values, slopes[:-1]


_VALUES, _SLOPES = _debye_polynomials()


def log_scaled_bessel(order: Real, log_x: Real) -> Array:
    """Return `ln I(x) - x`, for an order above -1 and `x` below 1e150.

    It takes `ln x`, so that neither it nor its derivatives overflow as `x` tends to 0. The error is
    below 1e-10, or 1e-14 of the result if that is more.
    """
    x, raised = jnp.exp(log_x), order + _RAISED_BY
    radius = jnp.sqrt(raised * raised + x * x)
    inverse, excess = 1 / radius, raised * raised / (radius + x)
    square = (raised * inverse) ** 2
    value = horner(inverse, [horner(square, each) for each in _VALUES])
    slope = horner(inverse, [horner(square, each) for each in _SLOPES])

    # The recurrence runs on `I_n / t^n`, with `t = x / (raised + radius)`, which stays near 1.
    unit = 1 / (raised + radius)
    t_squared = (x * unit) ** 2
    above = value - (raised + radius) * inverse * inverse * slope
    for n in range(_RAISED_BY, 0, -1):
        value, above = 2 * (order + n) * unit * value + t_squared * above, value
    log_t = -jnp.logaddexp(0.0, jnp.log(raised + excess) - log_x)
    return excess + order * log_t + jnp.log(value * jnp.sqrt(inverse / (2 * math.pi)))
