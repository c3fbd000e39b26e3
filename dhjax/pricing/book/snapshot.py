"""What is known at the close of a day: the model, the market and the prices so far."""

import dataclasses
import datetime as dt
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import jax
import numpy as np

from dhjax.market.calendars import Calendar
from dhjax.market.curves import Market, require_no_cash_dividends, require_single_market
from dhjax.market.quotes import Quotes
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.local.model import LocalModel
from dhjax.models.offers import innermost, name_of, offers, require_model
from dhjax.models.rolled import Rolled
from dhjax.pricing.book.actions import CorporateActions, Dated
from dhjax.pricing.book.dates import as_date
from dhjax.pricing.book.remarks import Remarks

# A longer run of days with no price is a hole in the history, not a holiday.
_LONGEST_GAP = 10
_LARGEST_MOVE = 0.25


@runtime_checkable
class Fitted(Protocol):
    """What a book asks of a `Fit`."""

    @property
    def model(self) -> Model: ...
    @property
    def quotes(self) -> Quotes | None: ...
    @property
    def failed(self) -> object: ...
    @property
    def converged(self) -> object: ...
    @property
    def reason(self) -> str: ...
    def parallel_slopes(self) -> dict[str, float]: ...
    def refitted(self, shift: float) -> "Fitted": ...


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """A model and a market at the close of one day, on which a book is valued.

    With a `surface`, everything that vanilla options determine is marked on that surface:

    - Calls, puts, their combinations, forwards, futures and spot take Black's formula at the
      surface's vol, and digitals take the slope of that price in the strike.
    - Variance swaps, with or without a corridor, and gamma swaps that have begun take the options
      that replicate them, which assumes that the price does not jump. So does the hedging swap.
    - A barrier that has been hit, and your own `closed_form` in options, digitals and forwards, are
      marked on the surface too.

    The model marks the rest: capped swaps, volatility swaps, forward-starting gamma swaps and all
    other exotics. A local model brings its own surface, so its exotics agree with those vanillas. A
    rolled local model, or a leverage of your own, has none and marks every trade itself. A leverage
    whose model has changed since it was calibrated is refused when a trade needs it.

    The surface is sticky in moneyness and in time to expiry, so the smile moves with the spot, as
    it does under Heston's model. A local model keeps to the surface in the same way, which is what
    calibrating it again would give. A surface cannot go with cash dividends, with a model that has
    its own forward or rate, or with a local model that was calibrated to another surface.

    Args:
        date: The day, as a date or as text such as `"2024-01-31"`.
        model: The model as it stands that day. Use `roll` on one that was fitted earlier.
        market: One spot, with rates and dividends whose times count from that day.
        quotes: The quotes that the model was fitted to, of that day or an earlier one. They give
            a variance swap its replicated strike.
        fit: The `Fit` that `model` is from, as it is or by `roll`. It gives the risks to the
            quotes: `book_vega`, an exotic's parallel vega, and a ladder's moves of implied vol.
            Its quotes are the default `quotes`.
        surface: A `VolSurface` that marks the European options and the variance swaps, in place of
            the model. By default it is a local model's own. It is read by moneyness and by time to
            expiry, in `market` and from `date`, and that model's leverage likewise.

    Examples:
        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> dh.Snapshot(date="2024-01-31", model=model, market=market).date
        datetime.date(2024, 1, 31)
    """

    date: dt.date
    model: Model
    market: Market
    quotes: Quotes | None = None
    fit: Fitted | None = field(default=None, repr=False)
    surface: VolSurface | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        require_model(self.model)
        require_single_market(self.market)
        vars(self)["date"] = as_date("date", self.date)
        if self.fit is not None:
            _require_source(self.fit, self.model)
            if self.quotes is None:
                vars(self)["quotes"] = self.fit.quotes
        if self.surface is None and isinstance(self.model, LocalModel):
            vars(self)["surface"] = self.model.surface
        if self.surface is not None:
            _require_partner(self.surface, self.model, self.market)
            if self.quotes is None:
                vars(self)["quotes"] = self.surface.quotes
        if not isinstance(self.quotes, Quotes | None):
            raise TypeError(f"quotes must be dh.Quotes, got {type(self.quotes).__name__}")
        if self.quoted_on > self.date:
            raise ValueError(f"the quotes are of {self.quoted_on}, which is after {self.date}")

    @property
    def quoted_on(self) -> dt.date:
        """The date of the quotes, which is the snapshot's if they have none."""
        origin = None if self.quotes is None else self.quotes.origin
        return (origin and origin.date) or self.date

    @property
    def local_model(self) -> LocalModel | None:
        """The model, if it is calibrated to the snapshot's surface."""
        is_on_surface = self.surface is not None
        return self.model if is_on_surface and isinstance(self.model, LocalModel) else None

    def model_in(self, market: Market) -> Model:
        """Return the model for a market. One that is calibrated to the surface keeps to it."""
        return self.model if (local := self.local_model) is None else local.in_market(market)


def _require_partner(surface: VolSurface, model: Model, market: Market) -> None:
    """Refuse what would mark one part of a book at odds with the rest."""
    if not isinstance(surface, VolSurface):
        kind = type(surface).__name__
        raise TypeError(f"surface must be a dh.VolSurface, as fit_surface returns, got {kind}")
    require_no_cash_dividends(market, "a surface cannot mark a book: give them as a yield")
    if not isinstance(inner := innermost(model), LocalModel):
        if inner.has_random_rate or offers(model, Dynamics.forward):
            raise ValueError(f"a surface needs the market's forwards, which {name_of(model)} lacks")
    elif inner is not model or inner.surface != surface:
        raise ValueError(
            "a local model goes only with the surface that it is calibrated to, and only if it is "
            "not rolled: give surface=None"
        )


def _require_source(fit: Fitted, model: Model) -> None:
    if not isinstance(fit, Fitted):
        raise TypeError(f"fit must be a dh.Fit, as calibrate returns, got {type(fit).__name__}")
    source = model.model if isinstance(model, Rolled) else model
    own, fitted = jax.tree.leaves(source), jax.tree.leaves(fit.model)
    is_alike = type(source) is type(fit.model) and len(own) == len(fitted)
    if not (is_alike and all(map(np.array_equal, own, fitted))):
        raise ValueError("model must be fit.model, or that model rolled to the date by dh.roll")


@dataclass(frozen=True)
class Closes:
    """The underlying's closing prices, by ascending day, and its splits and dividends.

    If `prices` are adjusted for dividends and their file shows how, `quoted` are without that.
    """

    days: np.ndarray
    prices: np.ndarray
    actions: CorporateActions = field(default_factory=CorporateActions)
    quoted: np.ndarray | None = None

    @classmethod
    def of(
        cls, history: Dated | None, splits: Dated | None = None, dividends: Dated | None = None
    ) -> "Closes":
        """Take a pandas Series by date, as `read_prices` gives, a dict, or None."""
        if not isinstance(history, Dated | None):
            raise TypeError(f"prices must map dates to prices, got {type(history).__name__}")
        items = () if history is None else history.items()
        closes = {as_date("each price's date", day): x for day, x in sorted(items) if x == x}
        days, prices = np.array([*closes], "datetime64[D]"), np.array([*closes.values()], float)
        actions = CorporateActions.of(history, splits, dividends)
        return cls(days, prices, actions, actions.with_dividends_back(days, prices))

    def on(self, day: dt.date) -> float | None:
        return next(iter(self.prices[self.days == day].tolist()), None)

    def fixing(self, day: dt.date, calendar: Calendar, event: str) -> float:
        """Return a day's close, or if the calendar is closed then, the one before."""
        if (close := self.on(day) or self.on(calendar.preceding(day))) is None:
            raise ValueError(f"it {event} on {day}, so it needs that day's price (--prices)")
        return close

    def up_to(self, snapshot: Snapshot) -> "Closes":
        """End at the snapshot's day, whose spot is its close unless the history has one."""
        day, spot, known = snapshot.date, float(snapshot.market.spot), self.days <= snapshot.date
        days, prices, actions = self.days[known], self.prices[known], self.actions.up_to(day)
        quoted = None if self.quoted is None else self.quoted[known]
        if days.size and (day - days[-1].item()).days <= _LONGEST_GAP:
            scale = self._to_units_of(spot, day, days[-1].item(), prices[-1])
            quoted = None if quoted is None else scale * quoted
            if actions.adjusted and days[-1].item() == day < self.days[-1].item():
                scale = spot / prices[-1]  # later dividends have scaled the close too
            cash = {ex_date: scale * x for ex_date, x in actions.dividends.items()}
            prices, actions = scale * prices, dataclasses.replace(actions, dividends=cash)
        if not self.on(day):
            days, prices = np.append(days, np.datetime64(day)), np.append(prices, spot)
            quoted = None if quoted is None else np.append(quoted, spot)
        return Closes(days, prices, actions, quoted)

    def extended(self, days: np.ndarray, prices: np.ndarray) -> "Closes":
        quoted = None if self.quoted is None else np.append(self.quoted, prices)
        days, prices = np.append(self.days, days), np.append(self.prices, prices)
        return Closes(days, prices, self.actions, quoted)

    def _to_units_of(self, spot: float, day: dt.date, last: dt.date, close: float) -> float:
        """Return what undoes a history's adjustment for splits after the spot's day."""
        later, since = self.actions.split_between(day), self.actions.split_between(last, day)
        gap, scale = min(
            (abs(np.log(spot * split / (close * scale))), scale)
            for scale in (1.0, later)
            for split in (1.0, since)
        )
        if gap > _LARGEST_MOVE:
            raise ValueError(
                f"the spot on {day} is {spot:.6g}, but the close of {last} is {close:.6g}; are "
                "they one underlying, in one unit? If a split lies between, give splits (--split)"
            )
        return scale

    def without_dividends(self) -> "Closes":
        """Return the closes as they were quoted, with only the splits left to adjust for."""
        prices = self.prices if self.quoted is None else self.quoted
        return Closes(self.days, prices, self.actions.splits_alone())

    def restated(self, first: dt.date, last: dt.date, remarks: Remarks | None = None) -> "Closes":
        """Return the quoted closes from one day to another, in the shares of the later."""
        plain, chosen = self.without_dividends(), (self.days >= first) & (self.days <= last)
        days, prices = plain.days[chosen], plain.prices[chosen]
        if remarks is not None or plain.actions.splits:
            prices = plain.actions.back_adjusted(days, prices, remarks or Remarks())
        return Closes(days, prices)

    def between(
        self, first: dt.date, last: dt.date, calendar: Calendar, remarks: Remarks | None = None
    ) -> np.ndarray:
        """Return the prices on the days of the calendar, adjusted for splits and dividends."""
        chosen = (self.days >= first) & (self.days <= last)
        chosen[chosen] = calendar.is_open(self.days[chosen])
        if self.on(first) is None:
            raise ValueError(f"it began on {first}, so it needs prices (--prices) with that day's")
        days = np.append(self.days[chosen], np.datetime64(last))
        for at in np.flatnonzero(np.diff(days).astype(int) > _LONGEST_GAP):
            # Some exchanges do close for that long.
            if calendar.count(days[at], days[at + 1]) > _LONGEST_GAP // 2:
                raise ValueError(f"the prices have nothing between {days[at]} and {days[at + 1]}")
        return self.actions.back_adjusted(days[:-1], self.prices[chosen], remarks or Remarks())
