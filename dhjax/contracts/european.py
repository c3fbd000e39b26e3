"""Contracts that pay by the price at one date."""

import dataclasses
from typing import Self

import jax.numpy as jnp
from jax import Array

from dhjax.contracts.base import Contract, require_single
from dhjax.contracts.boundaries import Boundaries
from dhjax.contracts.inputs import Fixings, Path, Prices
from dhjax.market.black import intrinsic_value
from dhjax.numerics.elementary import floored
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import static, unchecked, within
from dhjax.numerics.smoothing import step_slope, step_width
from dhjax.numerics.types import Real


class _European(Contract):
    strike: Real = within(POSITIVE)
    maturity: Real = within(NON_NEGATIVE)

    def __post_init__(self) -> None:
        require_single(self)

    def aged(self, history: Fixings) -> Self:
        return dataclasses.replace(self, maturity=history.years_to(self.maturity))


class Forward(_European):
    """An agreement to buy the underlying later, which pays `quantity * (S - strike)`.

    Args:
        strike: The price agreed, in the spot's currency.
        maturity: Years to delivery.
        quantity: Units of the underlying; negative to sell.

    Examples:
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> forward = dh.Forward(strike=90, maturity=1, quantity=3)
        >>> float(dh.present_value(model, dh.Market(spot=100), forward).value)
        30.0
    """

    quantity: Real = within(FINITE, default=1.0)

    def payoff(self, path: Path) -> Array:
        return (path.spot[-1] - self.strike) * self.quantity

    def boundaries(self) -> Boundaries:
        return Boundaries(self.maturity, lambda spot: spot - self.strike, quantity=self.quantity)

    def closed_form(self, prices: Prices) -> Array:
        gain = prices.forward(self.maturity) - self.strike
        return prices.discount(self.maturity) * gain * self.quantity

    def size_at(self, spot: Real) -> Real:
        return jnp.abs(self.quantity) * spot


class Option(_European):
    """European calls, which each pay `max(S - strike, 0)`, or puts, `max(strike - S, 0)`.

    Args:
        strike: The strike, in the spot's currency.
        maturity: Years to expiry.
        call: True for a call and False for a put.
        quantity: The number of options, each on one unit of the underlying; negative if short.

    Examples:
        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> calls = dh.Option(strike=100, maturity=1, quantity=10)
        >>> round(float(dh.present_value(model, market, calls).value), 4)  # Black's, times 10
        79.6557
    """

    call: bool = static(default=True)
    quantity: Real = within(FINITE, default=1.0)

    def payoff(self, path: Path) -> Array:
        return intrinsic_value(path.spot[-1], self.strike, self.call) * self.quantity

    def closed_form(self, prices: Prices) -> Array:
        return prices.option(self.strike, self.maturity, self.call) * self.quantity

    def boundaries(self) -> Boundaries:
        def payoff(spot: Array) -> Array:
            return floored(spot - self.strike if self.call else self.strike - spot)

        return Boundaries(self.maturity, payoff, self.strike, quantity=self.quantity)

    def control_variate(self) -> Forward | None:
        # It takes the price's upper tail, which may be too heavy for a standard error.
        terms = {"strike": self.strike, "maturity": self.maturity, "quantity": 1.0}
        return unchecked(Forward, terms) if self.call else None

    def size_at(self, spot: Real) -> Real:
        return jnp.abs(self.quantity) * spot

    def as_option(self) -> Self:
        return self


class Digital(_European):
    """A cash-or-nothing option: a call pays `quantity` if `S > strike`, and a put if not.

    Its exact value is the slope of a European option's in the strike, so it includes the skew.

    Args:
        strike: The strike, in the spot's currency.
        maturity: Years to expiry.
        call: True for a call and False for a put.
        quantity: The cash that it pays; negative if short.

    Examples:
        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> found = dh.present_value(model, market, dh.Digital(strike=100, maturity=1))
        >>> round(float(found.value), 6)  # N(-0.1)
        0.460172
    """

    call: bool = static(default=True)
    quantity: Real = within(FINITE, default=1.0)

    def payoff(self, path: Path) -> Array:
        spot, variance = path.spot[-1], path.integrated_variance[-1]
        slope = step_slope(spot - self.strike, self.strike * step_width(variance, self.maturity))
        paid = jnp.where((spot > self.strike) == self.call, 1.0, 0.0)
        return (paid + slope if self.call else paid - slope) * self.quantity

    def is_discontinuous(self) -> bool:
        return True

    def boundaries(self) -> Boundaries:
        def payoff(spot: Array) -> Array:
            return ((spot > self.strike) == self.call).astype(float)

        return Boundaries(self.maturity, payoff, self.strike, quantity=self.quantity)

    def closed_form(self, prices: Prices) -> Array:
        return prices.digital(self.strike, self.maturity, self.call) * self.quantity

    def size_at(self, spot: Real) -> Real:
        return jnp.abs(self.quantity)
