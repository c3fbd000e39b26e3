"""A process with a linear drift and linear noise, which several models have as a factor."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from dhjax.models.dynamics import Dynamics
from dhjax.numerics.elementary import decay_integral, double_decay_integral, root_or_zero
from dhjax.numerics.noise import draw
from dhjax.numerics.ranges import POSITIVE
from dhjax.numerics.records import Rule, Rules
from dhjax.numerics.types import Real


class Linear(NamedTuple):
    """`dX = (A - decay X) dt + (noise + scale X) dW` and `dA = A (growth dt + inflow_scale dZ)`.

    `X` starts at `start` and `A` at `inflow`. `X` has the additive `noise` or else the `scale`, and
    `A` has no noise if `inflow_scale` is None.
    """

    start: Real
    inflow: Real
    decay: Real
    scale: Real = 0.0
    noise: Real | None = None
    growth: Real = 0.0
    inflow_scale: Real | None = None

    def mean(self, time: Real) -> Array:
        return self.start * jnp.exp(-self.decay * time) + self.inflow * self._filled(time)

    def mean_integral(self, time: Array) -> Array:
        """Return the integral of the mean, for an inflow that does not grow."""
        kept = self.start * decay_integral(self.decay, time)
        return kept + self.inflow * double_decay_integral(self.decay, time)

    def later(self, time: Real) -> Self:
        """Return the process from `time` on, with both factors at their means."""
        return self._replace(
            start=self.mean(time), inflow=self.inflow * jnp.exp(self.growth * time)
        )

    def advance(self, state: Sequence[Array], length: Array, keys: Array) -> tuple[Array, Array]:
        """Step `X` and `A` with two keys. The means are exact, and `scale` keeps `X` positive."""
        value, inflow = state
        fading, root = jnp.exp(-self.decay * length), root_or_zero(length)

        def lognormal(scale: Real | None, key: Array) -> Real:
            if scale is None:
                return 1.0
            return jnp.exp(scale * root * draw(key, value.shape).normal - 0.5 * scale**2 * length)

        kept = fading * lognormal(self.scale if self.noise is None else None, keys[0])
        moved = value * kept + inflow * (self._filled(length) / (1 + fading)) * (1 + kept)
        if self.noise is not None:
            deviation = self.noise * root_or_zero(decay_integral(2 * self.decay, length))
            moved += deviation * draw(keys[0], value.shape).normal
        grown = jnp.exp(self.growth * length) * lognormal(self.inflow_scale, keys[1])
        return moved, grown * inflow

    def _filled(self, time: Real) -> Array:
        return jnp.exp(self.growth * time) * decay_integral(self.decay + self.growth, time)


class LinearVariance(Dynamics):
    """A variance with the mean of a `Linear` process, for a price whose noise is independent."""

    process: Linear

    @property
    def v0(self) -> Real:
        return self.process.start

    def restarted(self, time: Real, variance: Real) -> Self:
        return replace(self, process=self.process._replace(start=variance))

    def variance_beta(self) -> Real:
        return 0.0

    def mean_variance(self, time: Array) -> Array:
        return self.process.mean(time)

    def mean_integrated_variance(self, time: Array) -> Array:
        return self.process.mean_integral(time)


def reverting(start: Real, kappa: Real, theta: Real, sigma: Real, price_of_risk: Real) -> Linear:
    """Return `dX = kappa (theta - X) dt + sigma X dW`, less its price of risk."""
    return Linear(start, kappa * theta, kappa + price_of_risk * sigma, sigma)


def reverts(process: Linear) -> Rules:
    """Require that a price of risk leaves a process reverting."""
    yield Rule("kappa + price_of_risk * sigma", process.decay, POSITIVE)
