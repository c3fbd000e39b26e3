"""What the models of a log price with one stable factor share."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.schemes import Markov, Span
from dhjax.numerics.ranges import concrete
from dhjax.numerics.records import Real
from dhjax.numerics.stable import cumulant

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


@dataclass(frozen=True)
class LogPriceScheme(Markov):
    """Steps factors, of which the first is the log price."""

    start: tuple[Real, ...]
    advance: Any
    variance: Real

    def path_start(self, shape: tuple[int, int], key: Array) -> Any:
        return tuple(jnp.full(shape, x, float) for x in self.start), jnp.zeros(shape)

    def path_step(self, state: Any, step: Span, key: Array) -> Any:
        return self.advance(state[0], step.length, jax.random.split(key, 3)), state[1] + step.length

    def path_point(self, state: Any, key: Array) -> Any:
        (log_spot, *_), time = state
        return state, (log_spot, jnp.full_like(time, self.variance), self.variance * time)

    def spot(self, log_spot: Array, forward: Array) -> Array:
        return jnp.exp(log_spot)
