"""Warnings that a simulation may mislead, from its steps and from what its paths did."""

import functools
import warnings
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from dhjax.engines.simulation.grid import TimeGrid
from dhjax.market.curves import (
    Market,
)
from dhjax.models.base import Model
from dhjax.models.offers import (
    innermost,
    warn_beyond_quotes,
)
from dhjax.numerics.ranges import concrete

# Fewer paths say too little of their own error.
_ENOUGH_PATHS = 500
_FLOORED = "the variance turned negative on {}; holding it at 0 raises its mean"
_LEVERED_JUMPS = (
    "the model's step moved further than its instantaneous_variance allows on {}: a leverage takes "
    "such jumps for diffusion, which biases the price, so use a Bates model or a step with none"
)


class Checks(NamedTuple):
    """What may call for a warning, by path or as means. A scheme has None for what it lacks."""

    floored: Array | None  # whether the variance was held at zero
    gains: tuple[Array, Array] | None  # of the last price over its forward, and its square
    levered_jumps: Array | None  # whether a leverage took a jump for diffusion


def warn_of_horizon(model: Model, market: Market, grid: TimeGrid) -> None:
    """Warn the caller of a public function if the paths outrun a local model's quotes."""
    warn_beyond_quotes(model, grid.times, market.spot)


def warn_of_steps(model: Model, step: float, stacklevel: int) -> None:
    if innermost(model).has_leverage:
        from dhjax.models.local.long_steps import warn_of_long_steps  # no other model needs it

        warn_of_long_steps(model, step, stacklevel + 1)


def warn_of_paths(means: Checks, paths: int) -> None:
    """Warn if the variance was held at zero, a jump was levered, or the forward is missed."""

    def warn(message: str, share: Array | np.ndarray) -> None:
        if share > 0:
            warnings.warn(message.format(f"{100 * float(share):.2g}% of the paths"), stacklevel=4)

    for message, share in (_FLOORED, means.floored), (_LEVERED_JUMPS, means.levered_jumps):
        if share is not None:
            known, tell = concrete(share), functools.partial(warn, message)
            jax.debug.callback(tell, share) if known is None else tell(known)
    gain, square = map(concrete, means.gains) if means.gains else (None, None)
    if gain is None or square is None or paths < _ENOUGH_PATHS:
        return
    error = np.sqrt(np.abs(square - gain**2) / paths)
    if abs(gain) > 6 * error + 1e-3:
        warnings.warn(
            f"the simulated price averages {gain:+.2%} from its forward, with an error of "
            f"{error:.2%}: step must move the X of log_characteristic, with the same drift, or "
            "without that method keep the mean of exp(X) at 1",
            stacklevel=3,
        )
