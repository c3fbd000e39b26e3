"""A contract as a payoff at expiry, with any barriers or right to exercise before it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.contracts.dated import require_dates
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, is_traced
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
        2.75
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


def require_boundaries(terms: Boundaries) -> None:
    """Refuse terms that no contract can have, as far as they are concrete."""
    if not isinstance(terms, Boundaries):
        raise TypeError(f"boundaries must return a dh.Boundaries, got {type(terms).__name__}")
    if not callable(terms.payoff):
        raise TypeError(f"payoff must be a function of the price, got {terms.payoff!r}")
    for name in ("maturity", "kink", "lower"):
        NON_NEGATIVE.check_one(name, terms._asdict()[name])
    for name in ("rebate", "quantity"):
        FINITE.check_one(name, terms._asdict()[name])
    if terms.dates is not None:
        require_dates("dates", NON_NEGATIVE.check("dates", terms.dates), terms.maturity)
    if is_traced(terms.lower, terms.upper):
        has_barrier = True
    elif np.ndim(terms.upper) or not terms.upper > terms.lower:
        raise ValueError(f"upper must be one number above lower, {terms.lower}, got {terms.upper}")
    else:
        has_barrier = bool(terms.lower > 0 or terms.upper < math.inf)
    if terms.can_exercise and (has_barrier or terms.knock_in):
        raise ValueError("can_exercise cannot go with lower, upper or knock_in")
    if terms.knock_in and not has_barrier:
        raise ValueError("a knock_in needs a barrier: lower, upper or both")


def once_decided(terms: Boundaries, is_hit: bool) -> Boundaries:
    """Return the payment at expiry that is left after a hit, or after the last date with none."""
    if is_hit == terms.knock_in:
        return Boundaries(terms.maturity, terms.payoff, terms.kink, quantity=terms.quantity)
    unpaid = terms.rebate * (1 - is_hit * terms.rebate_at_hit)
    return Boundaries(terms.maturity, jnp.ones_like, quantity=terms.quantity * unpaid)
