"""A whole book's risk to each quote."""

from collections.abc import Iterable, Mapping
from typing import overload

import numpy as np
from jax import Array

from dhjax.calibration.fit import Fit
from dhjax.calibration.risk.slopes import singular_warning, slopes_of
from dhjax.calibration.risk.vega import MarketVega, through_fit
from dhjax.pricing.book.refits import Refits
from dhjax.pricing.book.remarks import listed
from dhjax.pricing.book.snapshot import Snapshot
from dhjax.pricing.book.trades import Trade
from dhjax.pricing.book.underlyings import (
    Calendars,
    Histories,
    Snapshots,
    SubBook,
    all_remarks,
    blaming,
    sub_books,
)
from dhjax.pricing.book.valuer import Valuer
from dhjax.pricing.simulated import PATHS


@overload
def book_vega(
    trades: Iterable[Trade],
    snapshot: Snapshot,
    prices: Histories = None,
    *,
    calendar: Calendars = None,
    splits: Histories = None,
    dividends: Histories = None,
    tolerance: float | None = None,
    paths: int = PATHS,
    key: Array | None = None,
) -> MarketVega: ...
@overload
def book_vega(
    trades: Iterable[Trade],
    snapshot: Mapping[str, Snapshot],
    prices: Histories = None,
    *,
    calendar: Calendars = None,
    splits: Histories = None,
    dividends: Histories = None,
    tolerance: float | None = None,
    paths: int = PATHS,
    key: Array | None = None,
) -> dict[str, MarketVega]: ...
def book_vega(
    trades: Iterable[Trade],
    snapshot: Snapshots,
    prices: Histories = None,
    *,
    calendar: Calendars = None,
    splits: Histories = None,
    dividends: Histories = None,
    tolerance: float | None = None,
    paths: int = PATHS,
    key: Array | None = None,
) -> MarketVega | dict[str, MarketVega]:
    """Return a book's risk to each quote that its model was fitted to.

    It adds up the trades' slopes in the model's parameters, and applies those of the parameters in
    the quotes once. If the model is rolled to a later day, its variance moves as its mean does.

    Args:
        trades: The trades, as `read_book` gives them.
        snapshot: The day, with its `fit`. For several underlyings, see `value_book`.
        prices: The underlying's closes by date, for trades that have begun to fix.
        calendar: A `Calendar` or its name, for the trades that have none.
        splits: New shares per old, by ex-date. They add to those in `prices.attrs`.
        dividends: Cash a share, by ex-date. They replace those in `prices.attrs`.
        tolerance: The largest error in a value, as `value_book` takes it.
        paths: The number of paths of each trade that is simulated.
        key: A JAX key, which all the trades share. The default is `jax.random.key(0)`.

    Returns:
        The book's value and its slopes, with `by_expiry` and `by_pillar`; or for a mapping of
        snapshots, a dict of those. They are NaN, with a warning, if the fit is singular or a trade
        cannot be valued.

    Examples:
        Black's vega of this call is about 40.

        >>> fit = dh.calibrate(dh.Heston, dh.example_quotes())
        >>> market = dh.Market(spot=100)
        >>> today = dh.Snapshot(date="2011-09-30", model=fit.model, market=market, fit=fit)
        >>> call = dh.Trade(name="call", kind="call", strike=100, expiry="2012-09-29", quantity=1)
        >>> vega = dh.book_vega([call], today)
        >>> round(vega.total, -1), len(vega.by_expiry())
        (40.0, 14)
    """
    books, found = sub_books(trades, [snapshot], prices, calendar, splits, dividends), {}
    for book in books:
        with blaming(book.underlying):
            found[book.underlying or ""] = _vega(book, Valuer(paths, key, tolerance))
    all_remarks(books).issued()
    return found[""] if books[0].underlying is None else found


def _vega(book: SubBook, valuer: Valuer) -> MarketVega:
    (snapshot,), remarks = book.snapshots, book.remarks
    if not isinstance(fit := snapshot.fit, Fit):
        raise ValueError("vega to the quotes needs the fit: give Snapshot(..., fit=)")
    slopes, refits, contracts = slopes_of(fit), Refits(snapshot, fit), book.contracts()
    # A parameter that is held, or lies on a bound, does not answer to the quotes.
    moving = [x for x in fit.parameters if x not in fit.held and slopes.parameters[x].vol.any()]
    if slopes.singular:
        remarks.warn(singular_warning(fit))
    value, gradient, failed = 0.0, np.zeros(len(moving)), []
    for trade in (x for x in book.trades if id(x) in contracts):
        # What expires today is cash.
        is_still = slopes.singular or trade.expiry == snapshot.date
        with blaming(f"trade {trade.name}"):
            own = refits.gradient(valuer, trade.name, contracts[id(trade)], moving * (not is_still))
        value += trade.units * own[0]
        gradient += 0.0 if is_still else trade.units * own[1]
        failed += [trade.name] * (not np.isfinite(np.append(*own)).all())
    valuer.report(remarks)
    if failed:
        remarks.warn(f"the vega is NaN, since {listed(failed)} could not be valued")
    book.review()
    return through_fit(fit, slopes, value, dict(zip(moving, gradient, strict=True)))
