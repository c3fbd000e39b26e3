"""What the models of a log price with one stable factor share."""

import numpy as np

from dhjax.numerics.ranges import concrete
from dhjax.numerics.stable import cumulant
from dhjax.numerics.types import Real

NO_VARIANCE = "it is a model of the futures curve, with no random variance and no transform"


def require_skew(skew: float | None, stability: Real | None, only: int, reason: str) -> None:
    if skew is None or stability is None or skew == only:
        return
    if (known := concrete(stability)) is None or np.any(known < 2):
        raise ValueError(f"skew must be {only}, got {skew:g}: {reason}")


def or_zero(value: Real | None) -> Real:
    return 0.0 if value is None else value


def moment_growth(u: Real, stability: Real | None) -> Real:
    """Return a year's growth in `E exp(u L)`, with any jumps pointing down."""
    return u * u / 2 if stability is None else cumulant(u, stability)
