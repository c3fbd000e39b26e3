"""A fixed rule for smooth integrands that may change quickly near either end."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

# Tanh-sinh nodes on (0, 1). This step resolves exp(-x / layer) to rounding for layers down to 1e-4.
_STEP = 1 / 32
_T = _STEP * np.arange(-104, 105)
_FROM_START = 1 / (1 + np.exp(-np.pi * np.sinh(_T)))
_TO_END = _FROM_START[::-1]
_WEIGHTS = _STEP * np.pi * np.cosh(_T) * _FROM_START * _TO_END


def integrate(integrand: Callable[[Array, Array], Array], length: Array) -> Array:
    """Integrate `integrand(s, length - s)` from 0 to the scalar `length`."""
    return length * jnp.sum(_WEIGHTS * integrand(length * _FROM_START, length * _TO_END))
