"""Splits and dividends, which a term sheet takes out of a swap's returns."""

import dataclasses
import datetime as dt
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, Self, runtime_checkable

import numpy as np

from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, Range
from dhjax.pricing.book.dates import as_date
from dhjax.pricing.book.remarks import Remarks

# A log return this large stands out from a day's noise, as a split of 5 for 4 does.
_SPLIT_SIZED = 0.2
# In median absolute returns, which is about five standard deviations.
_OUTLIER = 8
_USUAL_SPLITS = [(5, 4), (4, 3), (3, 2), (5, 2), *((n, 1) for n in range(2, 101))]

ByDate = Mapping[dt.date, float]


@runtime_checkable
class Dated(Protocol):
    """Numbers by date, as a dict or a pandas Series holds them. A date may be text."""

    def items(self) -> Iterable[tuple[object, float]]: ...


@dataclass(frozen=True)
class CorporateActions:
    """By ex-date: new shares per old share, and cash per share.

    `steps` are those of a file's adjusted close over its plain one. `adjusted` prices have no
    dividends left to take out, and `taken_out` has the steps of those that the file shows.
    """

    splits: ByDate = field(default_factory=dict)
    dividends: ByDate = field(default_factory=dict)
    steps: ByDate = field(default_factory=dict)
    adjusted: bool = False
    has_both_closes: bool = False
    taken_out: ByDate = field(default_factory=dict)
    last_adjustment: float = 1.0

    @classmethod
    def of(cls, history: Dated | None, splits: Dated | None, dividends: Dated | None) -> Self:
        """Take those in a history's `attrs`. Given splits add to them, and dividends replace."""
        attrs = getattr(history, "attrs", {})
        adjusted = bool(attrs.get("adjusted"))
        steps = _by_date("adjustment", None if adjusted else attrs.get("adjustment"), POSITIVE)
        listed = _by_date("splits", attrs.get("splits"), POSITIVE)
        paid = _by_date("dividends", attrs.get("dividends"), NON_NEGATIVE)
        cash = paid if dividends is None else _by_date("dividends", dividends, NON_NEGATIVE)
        large = {
            d: x for d, x in steps.items() if abs(math.log(x)) > _SPLIT_SIZED and d not in paid
        }
        if adjusted and dividends is not None and cash:
            raise ValueError(
                "the prices are adjusted for dividends already: give no dividends, "
                "or plain closes, which read_prices reads with adjusted=False"
            )
        known = large | listed | _by_date("splits", splits, POSITIVE)
        if dividends is not None:
            steps = {day: x for day, x in steps.items() if day in known}
        shown = _by_date("adjustment", attrs.get("adjustment") if adjusted else None, POSITIVE)
        taken_out = {
            day: x
            for day, x in shown.items()
            if day not in known and (day in paid or abs(math.log(x)) <= _SPLIT_SIZED)
        }
        last = POSITIVE.check_one("last_adjustment", attrs.get("last_adjustment", 1.0))
        has_both = "adjustment" in attrs
        return cls(known, {} if adjusted else cash, steps, adjusted, has_both, taken_out, last)

    def with_dividends_back(self, days: np.ndarray, prices: np.ndarray) -> np.ndarray | None:
        """Undo the adjustment for dividends, or return None if the file shows none."""
        if not (self.adjusted and self.has_both_closes):
            return None
        # A split after the file's last day stays in, as those within it do.
        is_split = abs(math.log(self.last_adjustment)) > _SPLIT_SIZED
        quoted = prices / (1.0 if is_split else self.last_adjustment)
        for ex_date, step in self.taken_out.items():
            quoted[days < ex_date] *= step
        return quoted.round(10)  # so that a close at a barrier is still at it

    def has_ex_date(self, after: dt.date, up_to: dt.date) -> bool:
        paid = {day: x for day, x in self.steps.items() if day not in self.splits}
        return any(_between({**paid, **self.taken_out, **self.dividends}, after, up_to))

    def up_to(self, day: dt.date) -> Self:
        splits, dividends, steps = (
            {ex_date: x for ex_date, x in events.items() if ex_date <= day}
            for events in (self.splits, self.dividends, self.steps)
        )
        return dataclasses.replace(self, splits=splits, dividends=dividends, steps=steps)

    def splits_alone(self) -> Self:
        steps = {day: x for day, x in self.steps.items() if day in self.splits}
        return dataclasses.replace(self, dividends={}, steps=steps)

    def split_between(self, after: dt.date, up_to: dt.date = dt.date.max) -> float:
        return math.prod(_between(self.splits, after, up_to))

    def back_adjusted(self, days: np.ndarray, prices: np.ndarray, remarks: Remarks) -> np.ndarray:
        """Scale earlier prices, so that an ex-date's return is `ln(P / (P_before / split - D))`."""
        ex_dates = np.array([*self.splits, *self.dividends, *self.steps], "datetime64[D]")
        factors = np.ones(len(prices))
        for at in np.unique(np.searchsorted(days, ex_dates)):
            if 0 < at < len(days):
                ends = slice(at - 1, at + 1)
                factors[at - 1] = self._factor(days[ends], prices[ends], remarks)
        adjusted = prices * np.cumprod(factors[::-1])[::-1]
        self._name_likely_splits(days[1:].tolist(), np.diff(np.log(adjusted)), remarks)
        return adjusted

    def _factor(self, days: np.ndarray, prices: np.ndarray, remarks: Remarks) -> float:
        (eve, day), (before, after) = days.tolist(), prices
        ratio, step = self.split_between(eve, day), math.prod(_between(self.steps, eve, day))
        cash = sum(_between(self.dividends, eve, day))
        if not (cash or _between(self.splits, eve, day)):
            cash = before * (1 - 1 / step)
        elif ratio != 1 and not self._shows(day, ratio, step, after / before, remarks):
            remarks.assume(f"The prices already allow for the split of {day}")
            ratio = 1.0
        if cash >= before / ratio:
            raise ValueError(
                f"the dividend of {cash:g} on {day} is not below the price before it, "
                f"{before / ratio:g}; are they in one unit?"
            )
        if ratio != 1:
            remarks.assume(f"The return of {day} is adjusted for a split of {ratio:.6g} for 1")
        if cash:
            remarks.assume(f"The return of {day} is adjusted for a dividend of {cash:.4g}")
        return 1 / ratio - cash / before

    def _shows(self, day: dt.date, ratio: float, step: float, move: float, say: Remarks) -> bool:
        """Say whether the prices fall with a split. Many downloads list one that they hide."""
        size = math.log(ratio)
        falls = -math.log(move) / size > 0.5
        if abs(size) > _SPLIT_SIZED:
            return falls
        if self.adjusted or self.has_both_closes:
            return math.log(step) / size > 0.5
        say.warn(
            f"the split of {ratio:g} for 1 on {day} is too small to tell whether the prices allow "
            f"for it; they moved {move - 1:+.1%}, so it was {'' if falls else 'not '}applied. "
            "Adjusted closes would settle it"
        )
        return falls

    def _name_likely_splits(
        self, days: list[dt.date], returns: np.ndarray, remarks: Remarks
    ) -> None:
        sizes = np.abs(returns)
        # A few returns say nothing of the usual size.
        usual = np.median(sizes) if len(sizes) > 4 else 0.0
        for at in np.flatnonzero(sizes > max(_SPLIT_SIZED, _OUTLIER * usual)):
            if self.splits.get(day := days[at]) == 1:
                continue
            new, old = min(_USUAL_SPLITS, key=lambda x: abs(math.log(x[0] / x[1]) - sizes[at]))
            new, old = (new, old) if returns[at] < 0 else (old, new)
            remarks.warn(
                f"the price moves {math.expm1(returns[at]):+.1%} on {day}, which counts as "
                f"a real move but looks like a split of {new} for {old}: if it is one, give "
                f"splits (--split {day}={new / old:.6g}), and if it is not, a ratio of 1"
            )


def _between(events: ByDate, after: dt.date, up_to: dt.date) -> list[float]:
    return [x for day, x in events.items() if after < day <= up_to]


def _by_date(name: str, events: Dated | None, allowed: Range) -> dict[dt.date, float]:
    if not isinstance(events, Dated | None):
        raise TypeError(f"{name} must map ex-dates to numbers, got {type(events).__name__}")
    return {
        as_date(f"each date of {name}", day): allowed.check_one(name, x)
        for day, x in (() if events is None else events.items())
    }
