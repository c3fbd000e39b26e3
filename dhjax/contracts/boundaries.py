"""A contract as a payoff at expiry, with any barriers or right to exercise before it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from dhjax.numerics.types import Real


class Boundaries(NamedTuple):
    """What `Contract.boundaries` returns. A grid, or else a simulation, values it.

    Args:
        maturity: Years to expiry.
        payoff: The cash paid at expiry or on exercise, as an elementwise function of the price.
        kink: The price at which the payoff bends or jumps. The grid is finest there. 0 if none.
        lower: A barrier that is hit at or below this price; 0 if there is none.
        upper: A barrier that is hit at or above this price; infinite if there is none.
        rebate: The cash paid in place of the payoff.
        rebate_at_hit: Whether a knock-out pays it at the hit, in place of at expiry.
        knock_in: Whether a hit brings the payoff to life. If none does, expiry pays the rebate.
        can_exercise: Whether the holder may take the payoff early. It cannot go with a barrier.
        dates: The only times, in years, at which a hit or an exercise counts; None for all times.
        quantity: What multiplies the value. The payoff and the rebate are for one long unit.

    Examples:
        A call that pays at most 10, and ends if the price falls to 90:

        >>> class Capped(dh.Contract):
        ...     maturity: float
        ...
        ...     def boundaries(self):
        ...         payoff = lambda spot: (spot - 100).clip(0, 10)
        ...         return dh.Boundaries(self.maturity, payoff, kink=100, lower=90)
        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> round(float(dh.present_value(model, market, Capped(maturity=1)).value), 2)
        2.72
    """

    maturity: Real
    payoff: Callable[[Array], Array]
    kink: Real = 0.0
    lower: Real = 0.0
    upper: Real = math.inf
    rebate: Real = 0.0
    rebate_at_hit: Real = True
    knock_in: bool = False
    can_exercise: bool = False
    dates: Real | None = None
    quantity: Real = 1.0
