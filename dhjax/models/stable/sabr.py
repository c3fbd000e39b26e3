"""SABR with a volatility that stable noise drives. Swishchuk (2012)."""

from dataclasses import replace
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from dhjax.models.dynamics import Dynamics, Point, Scheme, Span
from dhjax.models.factor import Driver, Factor, StableDriven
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
# The log return, the vol and the integrated variance.
_Values = tuple[Array, Array, Array]


class StableSabr(StableDriven):
    """SABR with a volatility that stable noise drives. See Swishchuk (2012).

        dX = a X^exponent dW,    da = sigma a dL

    `X` is the price without its carry. It starts at the spot, and is absorbed at zero. `L` jumps
    only up, independently of `W`. Options are simulated.

    Args:
        vol: Today's `a`. With an `exponent` of 1 it is the annual vol, as a decimal.
        sigma: The scale of a year's noise in `a`.
        exponent: SABR's beta, from 0 for normal moves to 1 for lognormal ones.
        stability: The index of the stable noise, above 1 and at most 2. Less is heavier-tailed.

    Examples:
        >>> model = dh.StableSabr(vol=0.2, sigma=0.3, exponent=1, stability=1.7)
        >>> round(float(dh.futures_price(model, dh.Market(spot=100), 1.0)), 6)
        100.0
    """

    vol: Real = within(NON_NEGATIVE)
    sigma: Real = within(NON_NEGATIVE)
    exponent: Real = within(Range(0.0, 1.0))
    stability: Real = within(STABILITY)

    lacks: ClassVar = {
        Dynamics.mean_variance: "under stable noise its mean variance is infinite",
        object: "it has no transform",
    }

    def factor(self, spot: Real) -> Factor:
        return Factor(Linear(self.vol, 0.0, 0.0, self.sigma), Driver(self.stability))

    def dynamics(self) -> "_Sabr":
        return _Sabr(self.factor(1.0), self.exponent)


class _Sabr(Dynamics, Scheme):
    """Lognormal steps, which keep the price a martingale however large its variance is."""

    vol: Factor
    exponent: Real
    log_spot: Real = 0.0

    def scheme(self, cells: int, spot: Array) -> Scheme:
        return replace(self, log_spot=jnp.log(spot))

    def path_start(self, shape: tuple[int, int], key: Array) -> _Values:
        return jnp.zeros(shape), self.vol.start(shape), jnp.zeros(shape)

    def path_step(self, state: _Values, step: Span, key: Array) -> _Values:
        (log_return, vol, integrated), keys = state, threefry.split(key)
        moved = self.vol.advance_above_zero(vol, step.length, keys[0])
        added = 0.5 * (vol**2 + moved**2) * self._leverage(log_return) * step.length
        change = root_or_zero(added) * draw(keys[1], vol.shape).normal - 0.5 * added
        return jnp.maximum(log_return + change, -_RUINED), moved, integrated + added

    def path_point(self, state: _Values, key: Array) -> tuple[_Values, Point]:
        log_return, vol, integrated = state
        return state, (log_return, vol**2 * self._leverage(log_return), integrated)

    def spot(self, log_return: Array, forward: Array) -> Array:
        return jnp.where(log_return > -_RUINED, forward * jnp.exp(log_return), 0.0)

    def _leverage(self, log_return: Array) -> Array:
        power = 2 * (self.exponent - 1) * (self.log_spot + log_return)
        return jnp.where(log_return > -_RUINED, jnp.exp(power), 0.0)
