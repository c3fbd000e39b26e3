"""Contracts as they trade, with their times in years from today."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from dhjax.numerics.counts import whole
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range, is_traced
from dhjax.numerics.records import record, static, within
from dhjax.numerics.types import Real
from dhjax.pricing.discrete import FIXINGS

TRADING_DAYS = 252.0


@dataclass(frozen=True, kw_only=True)
class SwapTerms:
    """What variance and volatility swaps share.

    Realised variance is `annualisation / fixings` times the sum of the squared log returns, and its
    root, like `strike`, is in vol points: 20 for 20%. `maturity` is the time to the last fixing and
    to payment, and `start` to the first. A seasoned swap has `past`: its prices so far, from the
    first. `fixings` counts the returns of its whole life; those to come are evenly spaced. By
    default they are daily, with an `annualisation` of 252. `cap` limits the realised vol to a
    multiple of the strike. A notional is positive, and `long` says who receives realised.
    """

    strike: Real = within(POSITIVE)
    maturity: Real = within(NON_NEGATIVE, is_static=True)
    vega_notional: Real = within(NON_NEGATIVE, default=None)
    long: bool = static(default=True)
    start: Real = within(NON_NEGATIVE, default=0.0, is_static=True)
    past: Real = within(POSITIVE, default=None, is_static=True)
    fixings: Real = within(FIXINGS, default=None, is_static=True)
    annualisation: Real = within(POSITIVE, default=None, is_static=True)
    cap: Real = within(Range(1.0, 10.0), default=None)

    def __post_init__(self) -> None:
        _require_single(self, "long", ("maturity", "start", "past", "annualisation"))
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
        self._settle_schedule()

    @property
    def fixed(self) -> int:
        """The number of returns that are already known."""
        return 0 if self.past is None else len(self.past) - 1

    def _settle_schedule(self) -> None:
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


@record
class VarianceSwap(SwapTerms):
    """Pays `variance_notional * (realised vol^2 - strike^2)`, with both in vol points.

    Give that, or `vega_notional = 2 * strike * variance_notional`. `SwapTerms` explains the rest.
    """

    variance_notional: Real = within(NON_NEGATIVE, default=None)

    def __post_init__(self) -> None:
        SwapTerms.__post_init__(self)
        if (self.vega_notional is None) == (self.variance_notional is None):
            raise ValueError("give one of vega_notional and variance_notional")


@record
class VolatilitySwap(SwapTerms):
    """Pays `vega_notional * (realised vol - strike)`, in vol points. See `SwapTerms`."""

    def __post_init__(self) -> None:
        SwapTerms.__post_init__(self)
        if self.vega_notional is None:
            raise ValueError("give vega_notional, the amount paid for each vol point")


@record
class Option:
    """`quantity` European calls or puts, each on one unit of the underlying; negative if short."""

    strike: Real = within(POSITIVE)
    maturity: Real = within(NON_NEGATIVE)
    call: bool = static(default=True)
    quantity: Real = within(FINITE, default=1.0)

    def __post_init__(self) -> None:
        _require_single(self, "call", ())


Contract = VarianceSwap | VolatilitySwap | Option


def decimal_strike(strike: float) -> str:
    return f"strike is in vol points, so {strike:g} means a vol of {strike:g}%"


def _require_single(contract: Any, flag: str, concrete: tuple[str, ...]) -> None:
    if not isinstance(getattr(contract, flag), bool | np.bool_):
        raise ValueError(f"{flag} must be True or False, got {getattr(contract, flag)!r}")
    for name, value in vars(contract).items():
        if name in concrete and is_traced(value):
            raise ValueError(f"{name} must be concrete, since it fixes the swap's schedule")
        if name != "past" and np.ndim(value):
            raise ValueError(f"{name} must be one number, since a record is one contract")
