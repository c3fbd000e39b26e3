"""A commodity whose price reverts to a level. Swishchuk (2012)."""

from dataclasses import replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.models.dynamics import Dynamics
from dhjax.models.factor import Factor, OneFactor
from dhjax.models.linear import Linear, reverting, reverts
from dhjax.models.schemes import AssetScheme, lognormal_steps
from dhjax.numerics import pde
from dhjax.numerics.elementary import decay_integral
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import Rules, within
from dhjax.numerics.types import Real

# Of the coarsest of three grids.
_CELLS, _STEPS = 160, 8


class MeanRevertingAsset(OneFactor):
    """A commodity whose price reverts to a level, and cannot be held. See Swishchuk (2012).

        dS = kappa (theta - S) dt + sigma S dW

    The parameters are physical. The market gives only the spot and the discounting.

    Options solve one forward equation for each maturity, on three grids. A price whose estimated
    error is over 1e-5 of the forward is NaN. That happens where a low vol meets a strong pull to a
    distant level, and far from the money once `sigma^2 T` is above about 5.

    Args:
        kappa: The speed at which the price reverts, a year.
        theta: The long-run price, in the spot's currency.
        sigma: The annual vol, as a decimal.
        price_of_risk: For pricing, it raises the speed by that many `sigma`, and leaves
            `kappa theta` as it is.

    Examples:
        >>> model = dh.MeanRevertingAsset(kappa=1, theta=110, sigma=0.3)
        >>> round(float(dh.call_price(model, dh.Market(spot=100, rate=0.05), 100, 1.0)), 5)
        10.90442
    """

    kappa: Real = within(POSITIVE)
    theta: Real = within(POSITIVE)
    sigma: Real = within(NON_NEGATIVE)
    price_of_risk: Real = within(FINITE, default=0.0)

    draws_path_by_path = True
    solves_for_calls = True
    curve_parameters = "kappa", "theta"
    lacks: ClassVar = {object: "it has no random variance and no transform"}

    def rules(self) -> Rules:
        return reverts(self._process(1.0))

    def dynamics(self) -> "RevertingPrice":
        return RevertingPrice(self._process(1.0), self.price_of_risk)

    def factor(self, spot: Real) -> Factor:
        return Factor(self._process(spot))

    def _process(self, spot: Real) -> Linear:
        return reverting(spot, self.kappa, self.theta, self.sigma, self.price_of_risk)


class RevertingPrice(Dynamics):
    process: Linear
    price_of_risk: Real = 0.0

    moves_by_vol = True

    @property
    def v0(self) -> Real:
        return self.process.scale**2

    def moved(self, time: Real, change: Real) -> Self:
        decay, scale = self.process.decay + self.price_of_risk * change, self.process.scale + change
        return replace(self, process=self.process._replace(decay=decay, scale=scale))

    def variance_beta(self) -> Real:
        return 0.0

    def forward(self, spot: Array, time: Array) -> Array:
        return self.process._replace(start=spot).mean(time)

    def scheme(self, cells: int, spot: Array) -> AssetScheme:
        return AssetScheme(spot, lognormal_steps(self.process), self.process.scale**2)

    def calls(self, spot: Array, strikes: Array, time: Array) -> tuple[Array, Array]:
        # In units of the spot, so that the payoff's kink stays on a node as the spot moves.
        unit = self.process._replace(start=1.0, inflow=self.process.inflow / spot)
        coarse, middle, fine = (_calls(unit, strikes / spot, time, level) for level in (1, 2, 4))
        value = pde.extrapolate(middle, fine)
        # At fourth order the error is a fifteenth of this difference; a third leaves a margin.
        error = jnp.abs(value - pde.extrapolate(coarse, middle)) / 3
        certain = self.process.scale == 0
        value = jnp.where(certain, jnp.maximum(unit.mean(time) - strikes / spot, 0.0), value)
        return spot * value, jnp.where(certain, 0.0, spot * error)


def _calls(process: Linear, strikes: Array, time: Array, level: int) -> Array:
    """Solve the forward equation, in the strike and the maturity, which prices every strike."""
    _, inflow, decay, scale, *_ = process
    x = lax.stop_gradient(_nodes(process, time, level))
    drift = (decay * x - inflow).at[np.array([0, -1])].set(0.0)
    # The lowest strike is sure to be exercised, so its call follows the forward.
    source = jnp.zeros_like(x).at[0].set(inflow - decay * x[0])
    equation = pde.Equation(x, 0.5 * (scale * x) ** 2, drift, jnp.full_like(x, -decay), source)
    values = pde.evolve(equation, jnp.maximum(1 - x, 0.0), time, level * _STEPS)
    inside = jnp.where(strikes < x[0], x[0], jnp.where(strikes > x[-1], x[-1], strikes))
    found = jax.vmap(pde.interpolate, (None, None, 0))(x, values, inside)
    return found + jnp.where(strikes < x[0], x[0] - strikes, 0.0)


def _nodes(process: Linear, time: Array, level: int) -> Array:
    """Return strikes that crowd about the spot, which is one of them, and cover both tails."""
    decay, scale = process.decay, jnp.maximum(process.scale, 1e-4)
    deviation = scale * jnp.sqrt(decay_integral(2 * jnp.maximum(decay, 0.0), time))
    # Reversion turns a lognormal tail into a power.
    free, held = 0.5 * scale**2 * time + 6 * scale * jnp.sqrt(time), 10 * scale**2 / jnp.abs(decay)
    reach = jnp.minimum(8 * deviation + jnp.minimum(free, held), 40.0)
    shift = jnp.log(process.mean(time))
    width = jnp.minimum(deviation, 0.5) + 0.5 * jnp.abs(shift)
    down, up = (jnp.arcsinh((reach + jnp.maximum(x, 0.0)) / width) for x in (-shift, shift))
    below = jnp.ceil(_CELLS * down / (down + up))
    steps = np.arange(level * _CELLS + 1) / level - below
    return jnp.exp(width * jnp.sinh(steps * (down + up) / _CELLS))
