"""Implied volatility quotes, grouped by expiry."""

import dataclasses
import functools
import inspect
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.market.curves import Market, ZeroCurve
from dhjax.market.origin import Origin
from dhjax.market.spreads import Spreads, checked_sides
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, is_traced
from dhjax.numerics.records import aside, field_values, flatten_fields, record, within
from dhjax.numerics.types import Vector

if TYPE_CHECKING:
    import pandas


class Expiries(NamedTuple):
    """A table with one row for each expiry."""

    maturity: np.ndarray  # a column, ascending
    slots: np.ndarray  # the quote in each cell; a short row repeats its last quote


@record
class Quotes:
    """Black implied volatilities of European options: the surface that `calibrate` fits.

    The fields are flat arrays with an entry for each quote, in any order. A scalar is repeated.
    The forward and the discount factor are taken as given, so delivery need not be expiry. Every
    field but `maturity` may be traced. `==` and JAX's transformations omit `bid_vol`, `ask_vol`
    and `origin`.

    Args:
        maturity: The years to expiry.
        strike: The strike, in the units of the forward.
        implied_vol: The Black volatility a year, as a decimal: 0.2 for 20%.
        forward: The forward price of the underlying, for the option's delivery.
        discount: The value today of 1 paid at delivery.
        weight: How much the quote counts in a fit. At 0 it does not count.
        bid_vol: The bid as a volatility, or NaN where a quote lacks one. Bids and asks judge a
            fit and never move it. Through `dataclasses.replace` each quote keeps its own, found
            by its maturity and strike.
        ask_vol: The ask, likewise. Give both or neither. A bid may be 0, but not above its ask.
            Neither moves with `implied_vol`, so to shift the whole market replace all three.
        origin: How a reader such as `read_quotes` made the quotes.

    Examples:
        >>> quotes = dh.Quotes(maturity=[1, 1, 2], strike=[9, 11, 10], implied_vol=0.2, forward=10)
        >>> quotes
        <Quotes: 3 at 2 expiries, 1 to 2 years>
        >>> len(quotes), quotes.implied_vol.tolist()
        (3, [0.2, 0.2, 0.2])
    """

    maturity: Vector = within(POSITIVE, is_static=True)
    strike: Vector = within(POSITIVE)
    implied_vol: Vector = within(POSITIVE)
    forward: Vector = within(POSITIVE)
    discount: Vector = within(POSITIVE, default=1.0)
    weight: Vector = within(NON_NEGATIVE, default=1.0)
    bid_vol: np.ndarray | None = aside(default=None)
    ask_vol: np.ndarray | None = aside(default=None)
    origin: Origin | None = aside(default=None)
    # Only `dataclasses.replace` passes this, which tells copied bids and asks from given ones.
    _spreads: dataclasses.InitVar[Spreads | None] = None

    def __post_init__(self, copied: Spreads | None) -> None:
        if is_traced(self.maturity):
            raise ValueError("maturity must be concrete, since quotes are grouped by it")
        flatten_fields(self)
        if self.bid_vol is not None or self.ask_vol is not None:
            self._attach_spreads(copied)

    def _attach_spreads(self, copied: Spreads | None) -> None:
        quoted = self.maturity, self.strike, self.implied_vol
        sides = [self.bid_vol, self.ask_vol]
        vars(self).update(bid_vol=None, ask_vol=None)
        if is_traced(sides):
            return
        if copied and any(is_copy := [x is y for x, y in zip(sides, copied[-2:], strict=True)]):
            places = copied.places(*quoted)
            if all(is_copy) and (places < 0).all():
                return
            for n in np.flatnonzero(is_copy):
                sides[n] = np.where(places < 0, np.nan, copied[-2:][n][places])
        bid, ask = checked_sides(sides[0], sides[1], len(self))
        vars(self).update(bid_vol=bid, ask_vol=ask, _spreads=Spreads(*quoted, bid, ask))

    def __len__(self) -> int:
        return len(self.maturity)

    def __repr__(self) -> str:
        times = self.expiries.maturity[:, 0]
        span = f"{times[0]:.4g} to {times[-1]:.4g} years"
        return f"<Quotes: {len(self)} at {len(times)} expiries, {span}>"

    def __str__(self) -> str:
        return "\n".join([repr(self), *(self.origin.lines() if self.origin else ())])

    @property
    def labels(self) -> dict[str, list[str]]:
        """What the file calls each quote, by any of `tenor`, `expiry`, `delta` and `symbol`.

        It is empty for quotes that were not read from a file.
        """
        return self.origin.labels_at(self.maturity, self.strike) if self.origin else {}

    def to_frame(self) -> "pandas.DataFrame":
        """Return the quotes as a table, which `read_quotes` takes back.

        Returns:
            A pandas data frame with a row for each quote, and a column for each label and field.
        """
        import pandas

        return pandas.DataFrame(quote_columns(self))

    def market(self, spot: float | None = None) -> Market:
        """Return a market whose curves pass through each expiry's forward and discount factor.

        Args:
            spot: The spot price. By default it is the one that the forwards were built from, or
                else the first forward's value today. It affects no price at or between the
                expiries.

        Returns:
            A `Market` with a `ZeroCurve` for its rate and another for its dividend.

        Raises:
            ValueError: If the quotes of one expiry differ in forward or in discount factor.
        """
        times, slots = self.expiries.maturity[:, 0], self.expiries.slots
        for name in ("forward", "discount"):
            table = np.asarray(getattr(self, name))[slots]
            if (uneven := np.ptp(table, axis=1) > 1e-9 * table[:, 0]).any():
                raise ValueError(f"the quotes at maturity {times[uneven][0]:g} differ in {name}")
        forward, discount = (np.asarray(x)[slots[:, 0]] for x in (self.forward, self.discount))
        if spot is None:
            spot = (self.origin and self.origin.spot) or forward[0] * discount[0]
        level = POSITIVE.check("spot", spot)
        return Market(
            spot=level,
            rate=ZeroCurve(times=times, rates=-np.log(discount) / times),
            dividend=ZeroCurve(times=times, rates=-np.log(forward * discount / level) / times),
        )

    @functools.cached_property
    def expiries(self) -> Expiries:
        """The distinct maturities as a column, and in `slots` the indices of their quotes."""
        times, counts = np.unique(self.maturity, return_counts=True)
        order, firsts = np.argsort(self.maturity, kind="stable"), np.cumsum(counts) - counts
        columns = np.arange(counts.max())
        slots = order[firsts[:, None] + np.minimum(columns, counts[:, None] - 1)]
        return Expiries(times[:, None], slots)


# Help and the reference should not offer `_spreads`.
Quotes.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [x for x in inspect.signature(Quotes).parameters.values() if x.name != "_spreads"]
)


def quote_columns(quotes: Quotes) -> dict[str, list[str] | np.ndarray]:
    """Return the labels and the fields as the columns of a table."""
    fields = field_values(quotes) | spread_columns(quotes)
    return quotes.labels | {name: np.asarray(x) for name, x in fields.items()}


def spread_columns(quotes: Quotes) -> dict[str, np.ndarray]:
    """Return `bid_vol` and `ask_vol` by name, or nothing if the quotes have none."""
    sides = {"bid_vol": quotes.bid_vol, "ask_vol": quotes.ask_vol}
    return {name: side for name, side in sides.items() if side is not None}


def spread_widths(quotes: Quotes) -> np.ndarray:
    """Return each quote's ask less its bid, or NaN if it lacks either."""
    if quotes.bid_vol is None or quotes.ask_vol is None:
        return np.full(len(quotes), np.nan)
    return quotes.ask_vol - quotes.bid_vol


def is_inside(quotes: Quotes, errors: ArrayLike) -> np.ndarray:
    """Return 1 where a quote's vol plus its error is within its bid and ask, and 0 where not.

    A quote that lacks a bid or an ask is NaN. An error of NaN is outside.
    """
    if quotes.bid_vol is None or quotes.ask_vol is None:
        return np.full(np.shape(errors), np.nan)
    vols = np.asarray(quotes.implied_vol) + np.asarray(errors)
    within_both = (quotes.bid_vol <= vols) & (vols <= quotes.ask_vol)
    return np.where(np.isnan(spread_widths(quotes)), np.nan, within_both)


def share_inside(
    quotes: Quotes, errors: ArrayLike, among: slice | np.ndarray = slice(None)
) -> float | None:
    """Return the mean of `is_inside` over the quotes `among` that have a bid and an ask, if any."""
    verdicts = is_inside(quotes, errors)[among]
    return None if np.isnan(verdicts).all() else float(np.nanmean(verdicts))
