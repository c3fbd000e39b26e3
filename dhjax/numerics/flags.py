"""Checks of true-or-false arguments, since Python would take "False", "p" and -1 as true."""

import jax
import numpy as np

from dhjax.numerics.ranges import is_traced


def require_flag(name: str, value: object) -> bool:
    """Return one flag as a bool. 1 is true, and 0 and None are false."""
    if value is None or (np.asarray(value).ndim == 0 and value in (0, 1)):
        return bool(value)
    raise ValueError(f"{name} must be True or False, got {value!r}")


def require_flags(name: str, value: object) -> jax.Array | np.ndarray:
    """Return an array of booleans, which may be traced."""
    flags = jax.numpy.asarray(value) if is_traced(value) else np.asarray(value)
    if flags.dtype != bool:
        raise ValueError(f"{name} must be True, False or an array of them, got {value!r}")
    return flags
