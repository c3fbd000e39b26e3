"""The law of a price whose vol is another model's, times a leverage."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from dhjax.models.dynamics import Coefficients, Dynamics, MeanSquare, Need
from dhjax.models.local.leverage import Leverage, LeverageFunction
from dhjax.models.local.scheme import LeveredScheme
from dhjax.numerics.types import Real


class Levered(Dynamics):
    """`dS/S = mu dt + L(S, t) sqrt(V) dZ`, with the variance and any jumps of `process`."""

    process: Dynamics
    leverage: Leverage | LeverageFunction
    elapsed: Real = 0.0  # the years since the leverage's date

    @property
    def v0(self) -> Real:
        return self.process.v0

    def offers(self, need: Need) -> bool:
        is_inherited = need in (Dynamics.coefficients, Dynamics.restarted, Dynamics.moved)
        return self.process.offers(need) if is_inherited else super().offers(need)

    def calibrated_forward(self, time: Array) -> Array | None:
        if isinstance(self.leverage, Leverage):
            return self.leverage.forward(time + self.elapsed)
        return None

    def unlevered(self) -> Dynamics:
        return self.process

    def squared_leverage(self, start: Real, length: Real) -> MeanSquare:
        return self.leverage.mean_square(self.elapsed + start, length)

    def coefficients(self) -> Coefficients:
        return self.process.coefficients()

    def scheme(self, cells: int, spot: Array) -> LeveredScheme:
        base = self.process.scheme(cells, spot)
        return LeveredScheme(base, self.squared_leverage, lambda time: jnp.full_like(time, spot))

    def restarted(self, time: Real, variance: Real) -> Self:
        process = self.process.restarted(time, variance)
        return replace(self, process=process, elapsed=self.elapsed + time)

    def moved(self, time: Real, change: Real) -> Self:
        return replace(self, process=self.process.moved(time, change), elapsed=self.elapsed + time)

    def largest_fall(self) -> Real:
        return self.process.largest_fall()

    def variance_beta(self) -> Real:
        """Return the beta of `process`, which the leverage at today's spot must still divide."""
        return self.process.variance_beta()

    def feller_ratio(self) -> Real:
        return self.process.feller_ratio()
