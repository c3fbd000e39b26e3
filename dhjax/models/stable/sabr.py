"""SABR with a volatility that stable noise drives. Swishchuk (2012)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from dhjax.models.base import EULER
from dhjax.models.dynamics import Dynamics, Resolution, Scheme, Span
from dhjax.models.factor import Driver, Factor, OneFactor
from dhjax.models.linear import Linear
from dhjax.numerics import threefry
from dhjax.numerics.elementary import root_or_zero
from dhjax.numerics.noise import draw
from dhjax.numerics.ranges import NON_NEGATIVE, Range
from dhjax.numerics.records import within
from dhjax.numerics.stable import STABILITY
from dhjax.numerics.types import Real

# A price that has fallen by this many e-folds is absorbed at zero.
_RUINED = 60.0


class StableSabr(OneFactor):
    """`dX = a X^exponent dW` and `da = sigma a dL`, from `a = vol`, with `X` absorbed at zero.

    `X` is the price without its carry, and starts at the spot. `L` jumps only up, independently.
    """

    vol: Real = within(NON_NEGATIVE)
    sigma: Real = within(NON_NEGATIVE)
    exponent: Real = within(Range(0.0, 1.0))
    stability: Real = within(STABILITY)

    lacks: ClassVar[Mapping[object, str]] = {
        Dynamics.mean_variance: "under stable noise its mean variance is infinite",
        object: "it has no transform",
    }

    def factor(self, spot: Real) -> Factor:
        return Factor(Linear(self.vol, 0.0, 0.0, self.sigma), Driver(self.stability))

    def dynamics(self) -> "_Sabr":
        return _Sabr(self.factor(1.0), self.exponent)

    def resolution(self) -> Resolution:
        return EULER


class _Sabr(Dynamics):
    vol: Factor
    exponent: Real

    def scheme(self, cells: int, spot: Array) -> "_Scheme":
        return _Scheme(self, jnp.log(spot))


@dataclass(frozen=True)
class _Scheme(Scheme):
    """Lognormal steps, which keep the price a martingale however large its variance is."""

    process: _Sabr
    log_spot: Array

    def path_start(self, shape: tuple[int, int], key: Array) -> Any:
        return jnp.zeros(shape), self.process.vol.start(shape), jnp.zeros(shape)

    def path_step(self, state: Any, step: Span, key: Array) -> Any:
        (log_return, vol, integrated), keys = state, threefry.split(key)
        moved = self.process.vol.advance_above_zero(vol, step.length, keys[0])
        added = 0.5 * (vol**2 + moved**2) * self._leverage(log_return) * step.length
        change = root_or_zero(added) * draw(keys[1], vol.shape).normal - 0.5 * added
        return jnp.maximum(log_return + change, -_RUINED), moved, integrated + added

    def path_point(self, state: Any, key: Array) -> Any:
        log_return, vol, integrated = state
        return state, (log_return, vol**2 * self._leverage(log_return), integrated)

    def spot(self, log_return: Array, forward: Array) -> Array:
        return jnp.where(log_return > -_RUINED, forward * jnp.exp(log_return), 0.0)

    def _leverage(self, log_return: Array) -> Array:
        power = 2 * (self.process.exponent - 1) * (self.log_spot + log_return)
        return jnp.where(log_return > -_RUINED, jnp.exp(power), 0.0)
