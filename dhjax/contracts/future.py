"""A margined position in the underlying."""

import dataclasses
from typing import Self

import jax.numpy as jnp
from jax import Array

from dhjax.contracts.base import Contract
from dhjax.contracts.inputs import Fixings, Path, Prices
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE
from dhjax.numerics.records import within
from dhjax.numerics.types import Real


class Future(Contract):
    """It is worth `quantity * (forward - strike)`, undiscounted, since margin is paid daily.

    With no time to run, it is the underlying itself, less what was paid for it.
    """

    strike: Real = within(NON_NEGATIVE)
    maturity: Real = within(NON_NEGATIVE)
    quantity: Real = within(FINITE, default=1.0)

    def payoff(self, path: Path) -> Array:
        return (path.spot[-1] - self.strike) * self.quantity / path.discount[-1]

    def closed_form(self, prices: Prices) -> Array:
        return (prices.forward(self.maturity) - self.strike) * self.quantity

    def size_at(self, spot: Real) -> Real:
        return jnp.abs(self.quantity) * spot

    def aged(self, history: Fixings) -> Self:
        return dataclasses.replace(self, maturity=history.years_to(self.maturity).clip(0))
