"""Variance and volatility swaps as they trade."""

import math
import warnings
from collections.abc import Sequence, Sized
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.contracts.base import Contract, require_single
from dhjax.contracts.fixing_times import on_steps, padded_count
from dhjax.contracts.inputs import Fixings, Path
from dhjax.contracts.leg import Leg, WeightedLeg
from dhjax.models.base import LONGEST_STEP
from dhjax.numerics.counts import whole
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, Range, is_traced
from dhjax.numerics.records import sanitise, static, unchecked, within
from dhjax.numerics.types import Real

TRADING_DAYS = 252.0
FIXINGS = Range(1, 1e5)
_POINTS = 100.0


class SwapTerms(Contract):
    """What variance and volatility swaps share. `VarianceSwap` explains each term."""

    strike: Real = within(POSITIVE)
    maturity: float = within(NON_NEGATIVE, is_static=True)
    vega_notional: Real | None = within(NON_NEGATIVE, default=None)
    long: bool = static(default=True)
    start: float = within(NON_NEGATIVE, default=0.0, is_static=True)
    past: np.ndarray | None = within(POSITIVE, default=None, is_static=True)
    fixings: int = within(FIXINGS, default=None, is_static=True)
    annualisation: float = within(POSITIVE, default=None, is_static=True)
    cap: Real | None = within(Range(1.0, 10.0), default=None)

    pays_vol: ClassVar[bool] = False
    """Whether it pays the root of realised variance."""

    def __post_init__(self) -> None:
        self._check_terms()

    def _check_terms(self) -> None:
        for name in ("maturity", "start", "past", "annualisation"):
            if is_traced(vars(self)[name]):
                raise ValueError(f"{name} must be concrete, since it fixes the swap's schedule")
        require_single(self)
        if self.past is not None:
            vars(self)["past"] = np.atleast_1d(np.asarray(self.past))
            if self.past.ndim != 1 or not self.past.size:
                raise ValueError(f"past must be a list of prices, got shape {self.past.shape}")
            if self.start:
                raise ValueError("a swap with past prices has begun, so start must be 0")
        if self.start >= self.maturity and not (self.maturity == 0 == self.start and self.fixed):
            raise ValueError(
                f"maturity must be after start ({self.start:g}), got {self.maturity:g}"
            )
        if not is_traced(self.strike) and self.strike < 1:
            warnings.warn(decimal_strike(self.strike), stacklevel=5)
        self._count_fixings()
        self._notional()

    @property
    def fixed(self) -> int:
        """The number of returns that are already known."""
        return 0 if self.past is None else len(self.past) - 1

    @property
    def is_weighted(self) -> bool:
        """Whether a return counts by the price's level, so that it may need `past_levels`."""
        return False

    def with_levels(self, levels: np.ndarray) -> Self:
        """Return the swap with these `past_levels`, if it `is_weighted`."""
        return self

    def observation_times(self) -> Real:
        return self._leg().observation_times()

    def payoff(self, path: Path) -> Array:
        return self._leg().payoff(path)

    def size_at(self, spot: Real) -> Real:
        return self._notional() * (1 if self.pays_vol else 2 * self.strike)

    def fixes_daily_from(self) -> float | None:
        return self.start if 240 <= self.annualisation <= 266 else None

    def aged(self, history: Fixings) -> Contract:
        if self.fixes_daily_from() is None:
            return self.padded().aged(history)
        start, maturity = history.years_to(np.array([self.start, self.maturity])).tolist()
        past = None if start > 0 else history.adjusted_closes(self.start)
        if self.past is not None:
            past = self.past if past is None else np.append(self.past, past[1:])
        return self.with_schedule(start, maturity, past)

    def with_schedule(self, start: float, maturity: float, past: np.ndarray | None) -> Self:
        """Return the swap on another day."""
        # More days may fix than the terms expected; each still counts for as much.
        extra = max(((0 if past is None else len(past) - 1) + (maturity > 0)) / self.fixings, 1)
        count = {
            "fixings": round(self.fixings * extra),
            "annualisation": self.annualisation * extra,
        }
        times = {"start": max(start, 0.0), "maturity": maturity, "past": past}
        if past is not None:
            POSITIVE.check("past", past)
        return unchecked(type(self), vars(self) | times | count)

    def padded(self) -> Leg:
        return self._leg()

    def _leg(self) -> Leg:
        left = self.fixings - self.fixed if self.maturity else 0
        lead = np.linspace(0, self.start, math.ceil(self.start / LONGEST_STEP) + 1)[1:]
        times = np.r_[lead, np.linspace(self.start, self.maturity, left + 1)[1:]]
        spare = padded_count(len(times)) - len(times)
        weight = _POINTS**2 * self.annualisation / self.fixings
        past = np.ones(1) if self.past is None else self.past
        terms, valid = sanitise(self) if is_traced(self) else (self, True)
        numbers = {
            "times": np.r_[times, np.full(spare, self.maturity)],
            "weights": np.r_[np.zeros(len(lead)), np.full(left, weight), np.zeros(spare)],
            "realised": weight * np.sum(np.diff(np.log(past)) ** 2),
            "last_fixing": 0.0 if self.past is None else past[-1],
            "is_root": self.pays_vol,
            "ceiling": math.inf if terms.cap is None else (terms.cap * terms.strike) ** 2,
            "strike": terms.strike if self.pays_vol else terms.strike**2,
            "notional": terms._notional() if self.long else -terms._notional(),
            "is_discounted": True,
            "valid": valid,
            "is_linear": not (self.maturity and (self.pays_vol or self.cap is not None)),
        }
        return unchecked(Leg, numbers)

    def _notional(self) -> Real:
        """Return what one unit of the floating leg pays."""
        if self.vega_notional is None:
            raise ValueError("give vega_notional, the amount paid for each vol point")
        return self.vega_notional

    def _count_fixings(self) -> None:
        years, per_year = self.maturity - self.start, self.annualisation or TRADING_DAYS
        if self.fixings is None:
            fixings = self.fixed + (max(round(per_year * years), 1) if years else 0)
        else:
            fixings = whole("fixings", self.fixings)
        # Disrupted days leave an expired swap with fewer returns than its terms expected.
        if fixings < self.fixed + (years > 0):
            raise ValueError(f"fixings must exceed the {self.fixed} returns in past, got {fixings}")
        left = fixings - self.fixed
        if self.annualisation is None and years and not years * 126 - 3 < left < years * 400 + 10:
            raise ValueError(
                f"{left} fixings in {years:.3g} years are not daily; give annualisation, "
                "the number of fixings in a year"
            )
        vars(self).update(fixings=fixings, annualisation=per_year)


class _OnVariance(SwapTerms):
    """What variance and gamma swaps share."""

    variance_notional: Real | None = within(NON_NEGATIVE, default=None)
    corridor: tuple[Real | None, Real | None] | None = None
    past_levels: np.ndarray | None = within(POSITIVE, default=None, is_static=True)

    is_gamma: ClassVar[bool] = False
    """Whether a squared return counts by the price after it."""

    def __post_init__(self) -> None:
        self._check_terms()
        if self.corridor is not None:
            vars(self)["corridor"] = _checked_corridor(self.corridor)
        if self.past_levels is not None:
            if is_traced(self.past_levels) or np.shape(self.past_levels) != (self.fixed + 1,):
                raise ValueError("past_levels must be a concrete list of prices as long as past")
            if self.past is None:
                raise ValueError("past_levels goes with past, so give both")
            vars(self)["past_levels"] = np.asarray(self.past_levels)

    @property
    def is_weighted(self) -> bool:
        return self.is_gamma or self.corridor is not None

    def aged(self, history: Fixings) -> Contract:
        swap = SwapTerms.aged(self, history)
        if not self.is_weighted or self.fixes_daily_from() is None or vars(swap)["past"] is None:
            return swap
        # A dividend is taken out of a return, but does not move the earlier prices' levels.
        levels = history.adjusted_closes(self.start, for_dividends=False)
        if self.past is not None:
            earlier = self.past if self.past_levels is None else self.past_levels
            levels = np.append(earlier, levels[1:])
        return unchecked(type(self), vars(swap) | {"past_levels": levels})

    def with_levels(self, levels: np.ndarray) -> Self:
        return unchecked(type(self), vars(self) | {"past_levels": levels})

    def _leg(self) -> Leg:
        leg = SwapTerms._leg(self)
        if not self.is_weighted:
            return leg
        low, high = _ends(self.corridor or (None, None))
        past = np.ones(1) if self.past is None else self.past
        levels = past if self.past_levels is None else self.past_levels
        squares = np.diff(np.log(past)) ** 2 * (levels[1:] / levels[0] if self.is_gamma else 1)
        where = jnp.where if is_traced(low, high) else np.where
        squares = where((low < levels[:-1]) & (high >= levels[:-1]), squares, 0.0)
        shared = {
            "realised": _POINTS**2 * self.annualisation / self.fixings * squares.sum(),
            "valid": where((low >= 0) & (high > low), leg.valid, False),
        }
        if not self.maturity:
            return leg.replaced(**shared)
        steps, places = on_steps(leg.times[: np.flatnonzero(leg.weights)[-1] + 1])
        numbers = {
            "steps": steps,
            "places": np.pad(places + 1.0, (0, len(leg.times) - len(places)), "edge"),
            "low": low,
            "high": high,
            "is_gamma": self.is_gamma,
            "first_fixing": 0.0 if self.past is None else levels[0],
            "is_linear": self.corridor is None and self.cap is None,
        }
        return unchecked(WeightedLeg, vars(leg) | shared | numbers)

    def _notional(self) -> Real:
        if (self.vega_notional is None) == (self.variance_notional is None):
            raise ValueError("give one of vega_notional and variance_notional")
        if self.variance_notional is None:
            return SwapTerms._notional(self) / (2 * self.strike)
        return self.variance_notional


class VarianceSwap(_OnVariance):
    """A swap that pays `variance_notional * (realised vol^2 - strike^2)`, with both in vol points.

    Realised variance is `annualisation / fixings` times the sum of the squared log returns, with no
    mean taken out. Give one of the two notionals, which are positive.

    A swap has no delta or gamma until its first price is fixed. For one that was struck just now,
    give `past=[spot]`.

    Args:
        strike: The strike in vol points: 20 for 20%.
        maturity: Years to the last fixing, and to payment.
        vega_notional: About what a vol point pays, `2 * strike * variance_notional`.
        long: True to receive realised variance, and False to pay it.
        start: Years to the first fixing, for a forward start.
        past: A seasoned swap's prices so far, from its first. The next return runs from the last.
        fixings: The returns of its whole life. Those to come are evenly spaced, by default daily.
        annualisation: The fixings in a year, by default 252. Fixings that are not daily need it.
        cap: The most that realised vol counts for, as a multiple of the strike.
        variance_notional: What a squared vol point pays.
        corridor: `(low, high)`, to count a return only if the price before it is above `low` and
            at most `high`. Either may be None. The sum is still divided by all the `fixings`.
        past_levels: The prices of `past` as they were quoted, for the corridor, if `past` is
            adjusted for dividends.

    Examples:
        >>> swap = dh.VarianceSwap(strike=18, maturity=1, variance_notional=1)
        >>> found = dh.present_value(dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100), swap)
        >>> round(float(found.value), 1)  # 20^2 - 18^2
        76.0
    """


class GammaSwap(_OnVariance):
    """A variance swap whose squared returns each count by the price after it over the first price.

    Give one of the two notionals, which are positive.

    With no cap and no corridor it is exact for its own discrete fixings, under the models that give
    an exact geometric `Asian`. A cap or a corridor on it is simulated, with that swap as control
    variate. Other gamma swaps, and a `VarianceSwap` with a corridor, are simulated with the plain
    variance swap as control, under the library's models that give its mean. The strips of options
    that replicate these swaps hold only for continuous sampling and no carry, so they are not used.

    A corridor's sum is divided by all the `fixings`, so corridors that meet add up to the whole
    leg. After a split, give the corridor in today's shares.

    Args:
        strike: The strike in vol points: 20 for 20%.
        maturity: Years to the last fixing, and to payment.
        vega_notional: About what a vol point pays, `2 * strike * variance_notional`.
        long: True to receive realised variance, and False to pay it.
        start: Years to the first fixing, for a forward start. That is then the first price.
        past: A seasoned swap's prices so far, from its first.
        fixings: The returns of its whole life. Those to come are evenly spaced, by default daily.
        annualisation: The fixings in a year, by default 252.
        cap: The most that realised vol counts for, as a multiple of the strike.
        variance_notional: What a squared vol point pays.
        corridor: `(low, high)`, as a `VarianceSwap` takes it.
        past_levels: The prices of `past` as they were quoted, for the weights and the corridor, if
            `past` is adjusted for dividends.

    Examples:
        This one has expired after one return of 1%.

        >>> swap = dh.GammaSwap(strike=10, maturity=0, past=[100, 101], variance_notional=1)
        >>> found = dh.present_value(dh.GeometricBrownian(sigma=0.2), dh.Market(spot=101), swap)
        >>> round(float(found.value), 2)  # 1.01 * 252 (100 ln(1.01))^2 - 10^2
        152.0
    """

    is_gamma: ClassVar[bool] = True


class VolatilitySwap(SwapTerms):
    """A swap that pays `vega_notional * (realised vol - strike)`, with both in vol points.

    Realised vol is the root of a `VarianceSwap`'s realised variance.

    Args:
        strike: The strike in vol points: 20 for 20%.
        maturity: Years to the last fixing, and to payment.
        vega_notional: What a vol point pays. It is positive, and must be given.
        long: True to receive realised vol, and False to pay it.
        start: Years to the first fixing, for a forward start.
        past: A seasoned swap's prices so far, from its first.
        fixings: The returns of its whole life. Those to come are evenly spaced, by default daily.
        annualisation: The fixings in a year, by default 252.
        cap: The most that realised vol counts for, as a multiple of the strike.

    Examples:
        This one has expired after one return of 1%.

        >>> swap = dh.VolatilitySwap(strike=10, maturity=0, past=[100, 101], vega_notional=1)
        >>> found = dh.present_value(dh.GeometricBrownian(sigma=0.2), dh.Market(spot=101), swap)
        >>> round(float(found.value), 3)  # 100 sqrt(252) ln(1.01) - 10
        5.796
    """

    pays_vol: ClassVar[bool] = True


def _checked_corridor(corridor: Sequence[Real | None]) -> tuple[Real | None, Real | None]:
    """Return a corridor's ends as numbers, with None for one that is open."""
    if not isinstance(corridor, Sized) or isinstance(corridor, str) or len(corridor) != 2:
        raise ValueError(f"corridor must be a pair of prices (low, high), got {corridor!r}")
    low, high = corridor
    if low is not None:
        low = NON_NEGATIVE.check_one("corridor's low", low)
    if high is None or (not is_traced(high) and np.array_equal(high, math.inf)):
        return low, None
    least = 0.0 if low is None or is_traced(low) else float(low)
    return low, Range(least, strict=True).check_one("corridor's high, above its low,", high)


def _ends(corridor: tuple[Real | None, Real | None]) -> tuple[Real, Real]:
    low, high = corridor
    return 0.0 if low is None else low, math.inf if high is None else high


def decimal_strike(strike: Real) -> str:
    return f"strike is in vol points, so {strike:g} means a vol of {strike:g}%"
