"""Options that can be exercised early."""

import dataclasses
from typing import Self

import jax.numpy as jnp
import numpy as np

from dhjax.contracts.base import Contract, require_single
from dhjax.contracts.boundaries import Boundaries
from dhjax.contracts.dated import dates_to_come, padded_dates, require_dates, rules_of_dates
from dhjax.contracts.european import Option
from dhjax.contracts.inputs import Fixings
from dhjax.numerics.elementary import floored
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import Rules, static, unchecked, within
from dhjax.numerics.types import Real


class American(Contract):
    """Calls or puts that the holder may exercise at any time, or on listed dates and at expiry.

    `Boundaries` says how the grid and the simulation value it. A simulated value is a lower bound,
    and its standard error does not include the gap.

    Args:
        strike: The strike, in the spot's currency.
        maturity: Years to expiry.
        call: True for a call and False for a put.
        exercise: For a Bermudan option, the rising times in years at which it can be exercised.
        quantity: The number of options, each on one unit of the underlying. If it is negative
            they are sold, and the buyer chooses when to exercise.

    Examples:
        Ikonen and Toivanen (2005) give 0.520038 for this put.

        >>> model = dh.Heston(v0=0.0625, kappa=5, theta=0.16, sigma=0.9, rho=0.1)
        >>> put = dh.American(strike=10, maturity=0.25, call=False)
        >>> round(float(dh.present_value(model, dh.Market(spot=10, rate=0.1), put).value), 3)
        0.52
    """

    strike: Real = within(POSITIVE)
    maturity: Real = within(NON_NEGATIVE)
    call: bool = static(default=True)
    exercise: np.ndarray | None = within(NON_NEGATIVE, default=None)
    quantity: Real = within(FINITE, default=1.0)

    def __post_init__(self) -> None:
        require_single(self)
        require_dates("exercise", self.exercise, self.maturity)

    def rules(self) -> Rules:
        return rules_of_dates(self.exercise, self.maturity)

    def boundaries(self) -> Boundaries:
        sign = 1.0 if self.call else -1.0
        return Boundaries(
            self.maturity,
            lambda spot: floored(sign * (spot - self.strike)),
            kink=self.strike,
            can_exercise=True,
            dates=self.exercise,
            quantity=self.quantity,
        )

    def size_at(self, spot: Real) -> Real:
        return jnp.abs(self.quantity) * spot

    def padded(self) -> Self:
        return unchecked(type(self), vars(self) | {"exercise": padded_dates(self.exercise)})

    def aged(self, history: Fixings) -> Contract:
        maturity = history.years_to(self.maturity)
        dates = None if self.exercise is None else dates_to_come(self.exercise, history)
        if dates is None or dates.size:
            return dataclasses.replace(self, maturity=maturity, exercise=dates)
        return Option(strike=self.strike, maturity=maturity, call=self.call, quantity=self.quantity)
