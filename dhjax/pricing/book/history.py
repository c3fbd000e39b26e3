"""The closes that a contract has seen, since the date that its times count from."""

import datetime as dt
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np

from dhjax.contracts.base import Contract
from dhjax.contracts.inputs import Path
from dhjax.market.calendars import Calendar
from dhjax.numerics.types import Real
from dhjax.pricing.book.dates import date_after
from dhjax.pricing.book.snapshot import Closes


@dataclass(frozen=True)
class TradeHistory:
    """The `Fixings` that a contract ages by. A day that is closed takes the close before it."""

    start: dt.date
    today: dt.date
    calendar: Calendar
    prices: Closes

    def years_to(self, times: Real) -> np.ndarray:
        days = np.round(365 * np.asarray(times), 9) - (self.today - self.start).days
        return np.where(np.floor(days + 0.5) == 0, 0.0, days / 365)

    def closes(self, times: Real) -> np.ndarray:
        days = [min(date_after(self.start, time), self.today) for time in np.ravel(times)]
        found = {day: self.prices.fixing(day, self.calendar, "fixed") for day in sorted({*days})}
        return np.reshape([found[day] for day in days], np.shape(times))

    def quoted_closes(self) -> np.ndarray:
        days = self.calendar.days(self.start - dt.timedelta(1), self.today)
        return self.closes((days - np.datetime64(self.start)).astype(float) / 365)

    def adjusted_closes(self, since: Real, for_dividends: bool = True) -> np.ndarray:
        first = self.calendar.preceding(date_after(self.start, since))
        prices = self.prices
        if not for_dividends:
            prices = replace(prices, actions=prices.actions.splits_alone())
        return prices.between(first, self.today, self.calendar)

    def paid(self, contract: Contract, since: dt.date) -> float:
        """Return the sum of the cash flows from one day up to yesterday."""
        times = np.asarray(contract.observation_times())
        left, spot = self.years_to(times), jnp.asarray(self.closes(times))
        flows = contract.cash_flows(Path(spot, spot * np.nan, spot * np.nan, jnp.ones_like(spot)))
        is_due = np.array([date_after(self.start, time) >= since for time in times])
        return float(np.asarray(flows)[is_due & (left < 0)].sum())
