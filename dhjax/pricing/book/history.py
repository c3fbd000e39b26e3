"""The closes that a contract has seen, since the date that its times count from."""

import datetime as dt
import functools
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from dhjax.contracts.base import Contract
from dhjax.contracts.boundaries import Boundaries
from dhjax.contracts.inputs import Path
from dhjax.market.calendars import Calendar
from dhjax.numerics.types import Real
from dhjax.pricing.book.dates import date_after
from dhjax.pricing.book.snapshot import Closes

# More business days in a row with no price are a hole in the history, and not holidays.
_LONGEST_GAP = 5


@dataclass(frozen=True)
class TradeHistory:
    """The `Fixings` that a contract ages by. A day that is closed takes the close before it.

    A price that is missing is an error if it `is_whole`, and otherwise NaN.
    """

    start: dt.date
    today: dt.date
    calendar: Calendar
    prices: Closes
    is_whole: bool = True

    def years_to(self, times: Real) -> np.ndarray:
        days = np.round(365 * np.asarray(times), 9) - (self.today - self.start).days
        return np.where(np.floor(days + 0.5) == 0, 0.0, days / 365)

    def closes(self, times: Real) -> np.ndarray:
        return self._at(times, self.prices.without_dividends())

    def restated_closes(self, times: Real) -> np.ndarray:
        return self._at(times, self._restated)

    def quoted_closes(self) -> np.ndarray:
        return np.append(self._watched()[1], self._close(self.today, self._restated))

    def adjusted_closes(self, since: Real, for_dividends: bool = True) -> np.ndarray:
        first = self.calendar.preceding(date_after(self.start, since))
        prices = self.prices if for_dividends else self.prices.without_dividends()
        return prices.between(first, self.today, self.calendar)

    def paid(self, contract: Contract, since: dt.date) -> float:
        """Return the sum of the cash flows from one day up to yesterday."""
        if not contract.offers(Contract.cash_flows):
            has_boundaries = contract.offers(Contract.boundaries)
            return self._rebate(contract.boundaries(), since) if has_boundaries else 0.0
        times = np.asarray(contract.observation_times())
        left, spot = self.years_to(times), jnp.asarray(self.closes(times))
        flows = contract.cash_flows(Path(spot, spot * np.nan, spot * np.nan, jnp.ones_like(spot)))
        is_due = np.array([date_after(self.start, time) >= since for time in times])
        return float(np.asarray(flows)[is_due & (left < 0)].sum())

    def _rebate(self, terms: Boundaries, since: dt.date) -> float:
        """Return what a first hit has paid, if it came in those days."""
        if terms.knock_in or not (terms.rebate and terms.rebate_at_hit):
            return 0.0
        if terms.dates is None:
            days, closes = self._watched()
        else:
            past = np.asarray(terms.dates)[self.years_to(terms.dates) < 0]
            days = np.array([date_after(self.start, time) for time in past], "datetime64[D]")
            closes = self.restated_closes(past)
        hits = days[(closes <= float(terms.lower)) | (closes >= float(terms.upper))]
        return float(terms.rebate * terms.quantity) if hits.size and hits[0] >= since else 0.0

    @functools.cached_property
    def _restated(self) -> Closes:
        return self.prices.restated(dt.date.min, self.today)

    def _at(self, times: Real, prices: Closes) -> np.ndarray:
        days = [min(date_after(self.start, time), self.today) for time in np.ravel(times)]
        found = {day: self._close(day, prices) for day in sorted({*days})}
        return np.reshape([found[day] for day in days], np.shape(times))

    def _close(self, day: dt.date, prices: Closes) -> float:
        try:
            return prices.fixing(day, self.calendar, "fixed")
        except ValueError:
            if self.is_whole:
                raise
            return np.nan

    def _watched(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the business days before today that have a price, and those prices."""
        due = self.calendar.days(self.start - dt.timedelta(1), self.today - dt.timedelta(1))
        days, places, rows = np.intersect1d(due, self._restated.days, return_indices=True)
        gaps = np.diff(places, prepend=-1, append=len(due)) - 1
        if self.is_whole and due.size and (not days.size or gaps.max() > _LONGEST_GAP):
            first = due[np.append(0, places + 1)[gaps.argmax()]]
            raise ValueError(
                f"its barrier has been watched since {self.start}, but there are no prices "
                f"(--prices) from {first}: give them, or say whether it has been hit"
            )
        return days, self._restated.prices[rows]
