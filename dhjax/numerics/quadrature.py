"""A fixed rule for smooth integrands that may change quickly near either end."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

# Tanh-sinh nodes on (0, 1). This step resolves exp(-x / layer) to rounding for layers down to 1e-4.
_STEP = 1 / 32
_T = _STEP * np.arange(-104, 105)
_FROM_START = 1 / (1 + np.exp(-np.pi * np.sinh(_T)))
_TO_END = _FROM_START[::-1]
_WEIGHTS = _STEP * np.pi * np.cosh(_T) * _FROM_START * _TO_END


def integrate(integrand: Callable[[Array, Array], Any], length: Array) -> Any:
    """Integrate `integrand(s, length - s)`, a pytree that `length` broadcasts to, from 0 on."""

    def weighted(from_start: Array, to_end: Array, weight: Array) -> Any:
        values = integrand(length * from_start, length * to_end)
        return jax.tree.map(lambda x: weight * length * x, values)

    terms = jax.vmap(weighted)(_FROM_START, _TO_END, _WEIGHTS)
    return jax.tree.map(lambda x: x.sum(axis=0), terms)
