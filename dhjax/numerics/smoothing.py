"""The derivatives of a jump, for a mean over paths, which would otherwise miss it."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.numerics.types import Real

# The scale of a logistic distribution whose standard deviation is 1.
_LOGISTIC = 0.5513
# A step's width in standard deviations, and the annual variance to assume where there is none.
_WIDTH, _USUAL_VARIANCE = 0.2, 0.04


def step_width(variance: Real, years: Real) -> Array:
    """Return the width for a step in a move that takes `years`. Its `variance` may be NaN."""
    variance = jnp.where(variance > 0, variance, _USUAL_VARIANCE * years)
    return _WIDTH * jnp.sqrt(lax.stop_gradient(variance))


def step_slope(x: Real, width: Real) -> Array:
    """Return zero, with the derivatives of a step from 0 to 1 at `x = 0` spread over `width`.

    Two widths are combined so that the bias of a mean is of fourth order. A width of 0 gives none.
    """
    x, width = jnp.broadcast_arrays(x, lax.stop_gradient(width))
    scaled = jnp.where(width > 0, x, 0.0) / (_LOGISTIC * jnp.where(width > 0, width, 1.0))
    return _derivatives_of((4 * lax.logistic(scaled) - lax.logistic(scaled / 2)) / 3)


# A custom rule, so that a call which is not differentiated computes none of the argument.
@jax.custom_jvp
def _derivatives_of(x: Array) -> Array:
    return jnp.zeros_like(x)


_derivatives_of.defjvps(lambda tangent, *_: tangent)
