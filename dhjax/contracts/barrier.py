"""Contracts that end, or come to life, when the price reaches a barrier."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.contracts.base import Contract, require_single
from dhjax.contracts.boundaries import Boundaries
from dhjax.contracts.dated import (
    dates_to_come,
    padded_dates,
    require_dates,
    rules_of_dates,
    was_hit,
)
from dhjax.contracts.european import Option
from dhjax.contracts.inputs import Fixings, Path, Prices
from dhjax.numerics.elementary import floored
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range, is_traced
from dhjax.numerics.records import Rule, Rules, static, unchecked, within
from dhjax.numerics.types import Real

# Stands for a missing upper barrier, since a term must be finite.
_NEVER = 1e300


class Cash(Contract):
    """A sure payment, which is what a barrier contract may become."""

    amount: Real = within(FINITE)
    maturity: Real = within(NON_NEGATIVE)

    def payoff(self, path: Path) -> Array:
        return jnp.full_like(path.spot[-1], self.amount)

    def closed_form(self, prices: Prices) -> Array:
        return prices.discount(self.maturity) * self.amount

    def boundaries(self) -> Boundaries:
        return Boundaries(self.maturity, jnp.ones_like, quantity=self.amount)

    def size_at(self, spot: Real) -> Real:
        return jnp.abs(self.amount)


class _Knock(Contract):
    """Any barrier or touch as numbers, so that all share a program. It is built unchecked."""

    maturity: Real = within(NON_NEGATIVE)
    lower: Real = within(NON_NEGATIVE)
    upper: Real = within(POSITIVE)
    sign: Real  # 1 for a call, -1 for a put, and 0 for neither
    strike: Real = within(NON_NEGATIVE)
    cash: Real  # paid at expiry beside the option
    rebate: Real = within(NON_NEGATIVE)
    rebate_at_hit: Real
    quantity: Real = within(FINITE)
    dates: np.ndarray | None = within(NON_NEGATIVE, default=None)
    knock_in: bool = static()

    def rules(self) -> Rules:
        yield Rule("upper - lower", self.upper - self.lower, POSITIVE)
        yield from rules_of_dates(self.dates, self.maturity)

    def boundaries(self) -> Boundaries:
        terms = {k: x for k, x in vars(self).items() if k not in ("sign", "strike", "cash")}
        return Boundaries(payoff=self._payoff, kink=self.strike, **terms)

    def size_at(self, spot: Real) -> Real:
        return jnp.abs(self.quantity) * (jnp.abs(self.sign) * (spot - 1) + 1)

    def _payoff(self, spot: Array) -> Array:
        return floored(self.sign * (spot - self.strike)) + self.cash


class _Watched(Contract):
    """What barriers and touches share."""

    maturity: Real = within(NON_NEGATIVE)
    lower: Real | None = within(POSITIVE, default=None)
    upper: Real | None = within(POSITIVE, default=None)
    monitoring: np.ndarray | None = within(NON_NEGATIVE, default=None)
    hit: bool = static(default=False)
    quantity: Real = within(FINITE, default=1.0)

    def __post_init__(self) -> None:
        require_single(self)
        require_dates("monitoring", self.monitoring, self.maturity)
        if self.lower is None and self.upper is None:
            raise ValueError("give a barrier: lower, upper or both")
        if self.lower is not None and self.upper is not None and not is_traced(self):
            Range(float(self.lower), strict=True).check("upper, above lower,", self.upper)

    def once_hit(self) -> Contract:
        """Return what is left after a hit on an earlier day."""
        raise NotImplementedError

    def if_never_hit(self) -> Contract:
        """Return what is left once the last date has passed with no hit."""
        raise NotImplementedError

    def boundaries(self) -> Boundaries:
        return self.padded().boundaries()

    def aged(self, history: Fixings) -> Contract:
        maturity = history.years_to(self.maturity)
        dates = None if self.monitoring is None else dates_to_come(self.monitoring, history)
        hit = self.hit or was_hit(self.lower or 0, self.upper or math.inf, self.monitoring, history)
        is_over = dates is not None and not dates.size
        left = dataclasses.replace(
            self, maturity=maturity, hit=hit, monitoring=None if is_over else dates
        )
        return left.if_never_hit() if is_over and not hit else left

    def after_close(self, spot: float) -> Contract:
        is_watched = self.monitoring is None or self.monitoring[0] <= 0
        is_inside = (self.lower or 0) < spot < (self.upper or math.inf)
        return dataclasses.replace(self, hit=True) if is_watched and not is_inside else self

    def _as_numbers(self, **terms: Real | bool) -> Contract:
        if self.hit:
            return self.once_hit()
        own = {
            "maturity": self.maturity,
            "lower": 0.0 if self.lower is None else self.lower,
            "upper": _NEVER if self.upper is None else self.upper,
            "quantity": self.quantity,
            "dates": padded_dates(self.monitoring),
        }
        return unchecked(_Knock, own | terms)


class Barrier(_Watched):
    """European calls or puts that end, or only come to life, if the price reaches a barrier.

    A barrier is hit when the price is at or beyond it, today's spot included. `Boundaries` says how
    the grid and the simulation value it.

    Args:
        strike: The strike, in the spot's currency.
        maturity: Years to expiry.
        call: True for a call and False for a put.
        lower: A barrier below the spot. Give this, `upper` or both.
        upper: A barrier above the spot.
        knock_in: False if a hit ends the option, and True if it needs one.
        rebate: Cash for each option that never pays: at the hit for a knock-out, and at expiry
            for a knock-in.
        monitoring: The rising times, in years, at which a hit counts. By default it always does.
        hit: Whether a barrier was hit before today. A knock-out has then paid its rebate.
        quantity: The number of options, each on one unit of the underlying; negative if short.

    Examples:
        With no rates, this call is worth the distance to the barrier, whatever the vol.

        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> call = dh.Barrier(strike=90, maturity=1, lower=90)
        >>> round(float(dh.present_value(model, market, call).value), 3)
        10.0
    """

    strike: Real = within(POSITIVE)
    call: bool = static(default=True)
    knock_in: bool = static(default=False)
    rebate: Real = within(NON_NEGATIVE, default=0.0)

    def size_at(self, spot: Real) -> Real:
        return jnp.abs(self.quantity) * spot

    def once_hit(self) -> Contract:
        return self._option() if self.knock_in else Cash(amount=0.0, maturity=self.maturity)

    def if_never_hit(self) -> Contract:
        rebate = Cash(amount=self.rebate * self.quantity, maturity=self.maturity)
        return rebate if self.knock_in else self._option()

    def padded(self) -> Contract:
        option = {"sign": 1.0 if self.call else -1.0, "strike": self.strike, "cash": 0.0}
        return self._as_numbers(
            **option, rebate=self.rebate, rebate_at_hit=1.0, knock_in=self.knock_in
        )

    def _option(self) -> Option:
        return Option(
            strike=self.strike, maturity=self.maturity, call=self.call, quantity=self.quantity
        )


class Touch(_Watched):
    """Cash that is paid if the price reaches a barrier, or if it never does.

    A barrier is hit when the price is at or beyond it, today's spot included. `Boundaries` says how
    the grid and the simulation value it.

    Args:
        maturity: Years to expiry.
        lower: A barrier below the spot. Give this, `upper` or both.
        upper: A barrier above the spot.
        no_touch: False to pay if a barrier is hit, and True to pay at expiry if none is.
        at_hit: Whether a touch pays at the hit, in place of at expiry.
        monitoring: The rising times, in years, at which a hit counts. By default it always does.
        hit: Whether a barrier was hit before today. A touch that pays at the hit has then paid.
        quantity: The cash that it pays; negative if short.

    Examples:
        BENCHOP (von Sydow and others, 2019) gives 0.899829 for this double-no-touch.

        >>> model = dh.Heston(v0=0.114, kappa=2.58, theta=0.043, sigma=1, rho=-0.36)
        >>> corridor = dh.Touch(maturity=1, lower=50, upper=150, no_touch=True)
        >>> round(float(dh.present_value(model, dh.Market(spot=100), corridor).value), 4)
        0.8998
    """

    no_touch: bool = static(default=False)
    at_hit: bool = static(default=False)

    def __post_init__(self) -> None:
        _Watched.__post_init__(self)
        if self.no_touch and self.at_hit:
            raise ValueError("a no_touch pays at expiry, so it cannot pay at_hit")

    def size_at(self, spot: Real) -> Real:
        return jnp.abs(self.quantity)

    def once_hit(self) -> Contract:
        return self._cash(not (self.no_touch or self.at_hit))

    def if_never_hit(self) -> Contract:
        return self._cash(self.no_touch)

    def padded(self) -> Contract:
        paid = {"cash": float(self.no_touch), "rebate": float(not self.no_touch)}
        return self._as_numbers(
            **paid, sign=0.0, strike=0.0, rebate_at_hit=float(self.at_hit), knock_in=False
        )

    def _cash(self, is_paid: bool) -> Cash:
        return Cash(amount=self.quantity * is_paid, maturity=self.maturity)
