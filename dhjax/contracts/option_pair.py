"""A put and a call with one expiry: a straddle, a strangle or a risk reversal."""

import dataclasses
from typing import Self

import jax.numpy as jnp
from jax import Array

from dhjax.contracts.base import Contract
from dhjax.contracts.european import Option
from dhjax.contracts.inputs import Fixings, Path, Prices
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import unchecked, within
from dhjax.numerics.types import Real


class OptionPair(Contract):
    """`puts` and `calls` are the numbers of each, which are negative if sold."""

    put_strike: Real = within(POSITIVE)
    call_strike: Real = within(POSITIVE)
    maturity: Real = within(NON_NEGATIVE)
    puts: Real = within(FINITE)
    calls: Real = within(FINITE)

    def option_legs(self) -> tuple[Option, ...]:
        put = {"strike": self.put_strike, "call": False, "quantity": self.puts}
        call = {"strike": self.call_strike, "call": True, "quantity": self.calls}
        return tuple(unchecked(Option, leg | {"maturity": self.maturity}) for leg in (put, call))

    def payoff(self, path: Path) -> Array:
        put, call = self.option_legs()
        return put.payoff(path) + call.payoff(path)

    def closed_form(self, prices: Prices) -> Array:
        put, call = self.option_legs()
        return put.closed_form(prices) + call.closed_form(prices)

    def size_at(self, spot: Real) -> Real:
        return (jnp.abs(self.puts) + jnp.abs(self.calls)) * spot

    def aged(self, history: Fixings) -> Self:
        return dataclasses.replace(self, maturity=history.years_to(self.maturity))
