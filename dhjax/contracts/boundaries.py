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

    `Barrier`, `Touch` and `American` are valued in the same way, as follows.

    The grid solves the pricing equation in the price and the variance back from expiry, with the
    market's curves, and does not need Feller's condition. Three grids run first, the finest of 128
    prices, 64 variances and 64 steps. Each further one halves every spacing, at eight times the
    work. The value is Richardson's extrapolation of the last two, and its error is estimated as
    half its change from the two before. A knock-in is the plain option less the knock-out. Each
    size of grid compiles when it is first needed, and all barriers and touches but knock-ins share
    its program.

    On the grid, `jax.grad` works in the model, the market and the contract, barriers and maturity
    included, and `vmap` values many contracts at once. The grid stays still under a bump, and
    `risks` reads delta, gamma, vega, vanna and volga off it. Just beside an exercise boundary,
    gamma is a blend of its two sides. Under `jit`, a value that needs the fifth grid has the
    derivatives of the fourth.

    A simulation takes 128 steps, or 512, 2,048 and so on if the model needs shorter ones. So under
    the Heston family one program serves maturities up to two years, and another up to eight. A
    barrier on dates is tested on each. For a continuous one, each step weights the path by the
    chance that a Brownian bridge missed it, and a rebate at the hit is discounted from the middle
    of its step. The bridge has the instantaneous variance, without jumps, adjusted for the skew. If
    the model gives no `instantaneous_variance`, it is estimated from each path's nearby returns,
    with a warning.

    Simulated exercise is Longstaff and Schwartz's regression on the price and the vol, on 128 even
    dates or a Bermudan's own. The rule is learnt from up to 16,384 paths and followed on fresh
    ones, so the value is a lower bound. With cash dividends, a continuous barrier is also watched,
    and an American can be exercised, just before each ex-date and on it. The control variate is a
    European option, or the forward if the model has no transform. Early exercise adds the
    underlying, held to exercise and to expiry.

    A path's own slope would miss a jump in the payoff. So for these contracts, and for a simulated
    `Digital`, `jax.grad` in the model takes central differences on the same random numbers, at two
    simulations a parameter. Slopes in the market and the contract are pathwise, with the rule of
    exercise held, and with each jump at the `kink` or at a barrier's date spread over a fifth of a
    standard deviation. Second derivatives still miss a kink, so take gamma from `risks`.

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
