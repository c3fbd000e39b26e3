"""Dividends of known amounts of cash, on known dates."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from dhjax.numerics.ranges import NON_NEGATIVE, Range, is_traced
from dhjax.numerics.records import Record, unchecked, within
from dhjax.numerics.types import Vector

# Times this close are one date, so that rounding cannot move a payment across an ex-date.
SAME_DATE = 1e-9
# Programs are compiled for this many dividends, or for 8, 64, ... times as many.
_FEWEST = 32


class Dividends(Record):
    """Cash dividends, for a `Market`. On each ex-date the price falls by the amount.

    The price is `S = (F - D) X + D`, where `F` is the forward, `D` the value of the dividends still
    to come, and `X` the martingale that the model drives (Buehler, 2010). So the model's vol is
    that of `S - D`, and a dividend after an option's expiry counts too.

    A model's own `step` sees `S - D`. In simulated paths `spot` is the whole price, and the
    variances are those of `X`. QuantLib's escrowed Black-Scholes engines are this model with no
    dividend after expiry, and the tests compare with them. New amounts and dates compile nothing,
    and nor do new counts up to 32.

    - European options, digitals and forwards stay exact, by a shift of the strike. Implied vols are
      Black's on the true forward, and NaN for a strike at or below `D`. Greeks hold the amounts and
      their dates.
    - Americans, Bermudans and barriers on dates stay on the grid, in `S - D`. An American can be
      exercised just before each ex-date and just after it.
    - Continuous barriers and touches, Asians, cliquets and swaps are simulated. In a swap the fall
      on an ex-date counts as a return, as for an index. If its terms take dividends out of the
      returns, value it with a yield in their place.
    - `forward_start_call`, `forward_implied_vol`, `variance_strike` with `fixings`,
      `simulate_clock`, and a model with a leverage, its own forward or a random rate raise
      `Unsupported`.

    Args:
        times: The years from today to each ex-date, in order. A price at that time is ex-dividend,
            so today's spot is net of any that goes ex today, which is not listed.
        amounts: The cash a share at each, in the spot's currency, or one amount for them all.

    Examples:
        >>> market = dh.Market(spot=100, cash_dividends=dh.Dividends([0.25, 0.75], [1.5, 2.0]))
        >>> market.forward([0.1, 0.5, 1.0]).tolist()
        [100.0, 98.5, 96.5]
    """

    times: Vector = within(Range(SAME_DATE, strict=True))
    amounts: Vector = within(NON_NEGATIVE)

    holds_vectors = True

    def __init__(self, times: ArrayLike | list[float], amounts: ArrayLike | list[float]) -> None:
        vars(self).update(times=times, amounts=amounts)
        self.__post_init__()

    def __post_init__(self) -> None:
        shapes = np.shape(self.times), np.shape(self.amounts)
        if len(shapes[0]) > 1 or shapes[1] not in (shapes[0] or (1,), ()):
            raise ValueError(f"times and amounts must be lists of one length, got shapes {shapes}")
        for name, value in vars(self).items():
            vars(self)[name] = (jnp if is_traced(value) else np).broadcast_to(value, shapes[0] or 1)
        if not is_traced(self.times) and (np.diff(self.times) < 0).any():
            raise ValueError(f"times must not decrease, got {np.asarray(self.times).tolist()}")

    def padded(self) -> Self:
        """Return the same dividends, and more of nothing, so that any count shares a program."""
        if is_traced(self):
            return self
        count, length = len(self.times), _FEWEST
        while length < count:
            length *= 8
        times, amounts = np.full(length, self.times[-1]), np.zeros(length)
        times[:count], amounts[:count] = self.times, self.amounts
        return unchecked(type(self), {"times": times, "amounts": amounts})

    def rolled(self, years: float) -> Self:
        """Return those still to come `years` on, with their times counted from then."""
        ahead = np.asarray(self.times) - years > SAME_DATE
        return type(self)(np.asarray(self.times)[ahead] - years, np.asarray(self.amounts)[ahead])

    def paid_by(self, years: ArrayLike) -> np.ndarray:
        """Return the sum of the amounts that have gone ex by each time, with no interest."""
        count = np.searchsorted(self.times, np.add(years, SAME_DATE), side="right")
        return np.append(0.0, np.cumsum(self.amounts))[count]
