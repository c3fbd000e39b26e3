"""American options and cash dividends as NumPy arrays, so that reading a chain compiles nothing."""

from typing import NamedTuple, Self

import numpy as np

from dhjax.market import numpy_black


class DividendSchedule(NamedTuple):
    """Cash dividends, by the years to their ex-dates."""

    times: np.ndarray = np.zeros(0)
    amounts: np.ndarray = np.zeros(0)

    def within(self, maturity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and amounts as a column for each maturity, with 0 for those after it."""
        # An ex-date on the day of expiry counts, though the clocks may have changed before it.
        times, amounts = self.times[:, None], self.amounts[:, None]
        return np.minimum(times, maturity), amounts * (times <= maturity + 0.1 / 365)

    def paid(self, maturity: np.ndarray, growth: np.ndarray) -> np.ndarray:
        """Return what they take from each forward."""
        times, amounts = self.within(maturity)
        return np.sum(amounts * np.exp(growth * (maturity - times)), axis=0)


class Options(NamedTuple):
    """American options, an entry each."""

    side: np.ndarray  # 1 for a call and -1 for a put
    strike: np.ndarray
    maturity: np.ndarray
    forward: np.ndarray
    rate: np.ndarray
    growth: np.ndarray  # the rate less the dividend yield

    def take(self, which: np.ndarray) -> Self:
        return type(self)(*(column[which] for column in self))

    def time_value(self, price: np.ndarray) -> np.ndarray:
        """Return what a European price has beyond its lower bound."""
        gain = np.maximum(self.side * (self.forward - self.strike), 0.0)
        return price - np.exp(-self.rate * self.maturity) * gain

    def total_vol(self, price: np.ndarray) -> np.ndarray:
        """Return `vol * sqrt(maturity)` at a European price."""
        unit = self.forward * np.exp(-self.rate * self.maturity)
        k = np.log(self.strike / self.forward)
        return numpy_black.total_vol(k, self.time_value(price) / unit)

    def exercise_value(self, cash: DividendSchedule) -> np.ndarray:
        forward = self.forward + cash.paid(self.maturity, self.growth)
        return self.side * (forward * np.exp(-self.growth * self.maturity) - self.strike)
