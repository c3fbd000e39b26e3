"""What the models of a log price with one stable factor share."""

from typing import Any

import numpy as np
from jax import Array

from dhjax.numerics.ranges import concrete
from dhjax.numerics.stable import cumulant
from dhjax.numerics.types import Real

NO_VARIANCE = "it is a model of the futures curve, with no random variance and no transform"


def require_skew(model: Any, only: int, reason: str) -> None:
    if model.skew is None or model.stability is None or model.skew == only:
        return
    if (stability := concrete(model.stability)) is None or np.any(stability < 2):
        raise ValueError(f"skew must be {only}, got {model.skew:g}: {reason}")


def or_zero(value: Real) -> Real:
    return 0.0 if value is None else value


def moment_growth(u: Array, stability: Real) -> Array:
    """Return a year's growth in `E exp(u L)`, with any jumps pointing down."""
    return u * u / 2 if stability is None else cumulant(u, stability)
