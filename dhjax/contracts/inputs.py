"""What a contract's methods are handed: a path, a model's prices, and the closes so far."""

from typing import NamedTuple, Protocol, Self

import numpy as np
from jax import Array

from dhjax.core.errors import Unsupported
from dhjax.numerics.types import Real


class Path(NamedTuple):
    """One path, with an entry for each of a contract's `observation_times`.

    Attributes:
        spot: The price.
        variance: The annual instantaneous variance. It is NaN at a time that a book has fixed.
        integrated_variance: Its integral from today. It is NaN at a time that a book has fixed.
        discount: The value today of 1 paid then.
    """

    spot: Array
    variance: Array
    integrated_variance: Array
    discount: Array


def without_variances(path: Path, reasons: dict[str, str]) -> Path:
    """Return a path that refuses to give these fields, since a comparison would hide their NaN."""

    def refusal(name: str) -> property:
        def refuse(_: Path) -> None:
            raise Unsupported(f"the contract reads path.{name}, but {reasons[name]}")

        return property(refuse)

    return type("Path", (Path,), {name: refusal(name) for name in reasons})(*path)


class Prices(Protocol):
    """A model's prices in a market, for a closed form. Times are in years, and arrays broadcast.

    A method raises `Unsupported` if the model cannot give it, and the next engine is then tried.
    """

    def forward(self, time: Real) -> Array:
        """Return the mean of the price at `time`."""

    def discount(self, time: Real) -> Array:
        """Return the value today of 1 paid at `time`."""

    def option(self, strike: Real, maturity: Real, call: bool = True) -> Array:
        """Return the value today of a European call, or else a put."""

    def digital(self, strike: Real, maturity: Real, call: bool = True) -> Array:
        """Return the value today of 1 paid if the price ends above the strike, or else if not."""

    def squared_returns(self, times: Real, last_fixing: Real = 0.0) -> Array:
        """Return the mean square of the log return up to each time, from the time before it.

        The first return runs from today's spot, or from `last_fixing` if that is positive.
        """

    def weighted_squared_returns(self, times: Real, base: Real, last_fixing: Real = 0.0) -> Array:
        """Return the same means, with each square times the price after it over that at `base`."""

    def forward_start(self, moneyness: Real, start: Real, maturity: Real) -> Array:
        """Return the value today of `max(S(maturity) / S(start) - moneyness, 0)`."""

    def geometric_option(
        self, strike: Real, times: Real, weights: Real, call: Real = True
    ) -> Array:
        """Return the value today of one call or put on `prod(S(times) ** weights)`.

        It is paid at the last time. The weights are not negative, and sum to 1 at most.
        """

    def counted_from(self, years_ago: Real) -> Self:
        """Return the same prices, for times that count from an earlier date."""


class Fixings(Protocol):
    """A trade's closes up to today. Its times are a contract's, and fall on the nearest date."""

    def years_to(self, times: Real) -> np.ndarray:
        """Return the years from today to each time: 0 on its date, and negative after it."""

    def closes(self, times: Real) -> np.ndarray:
        """Return the close at each time as it was quoted, and today's for those to come."""

    def restated_closes(self, times: Real) -> np.ndarray:
        """Return `closes` in today's shares, if there has been a split."""

    def quoted_closes(self) -> np.ndarray:
        """Return the business days' closes from the trade's start to today, in today's shares."""

    def adjusted_closes(self, since: Real, for_dividends: bool = True) -> np.ndarray:
        """Return each business day's close from that time on, net of splits and dividends."""
