"""A whole book's risk to each quote."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import overload

import jax
import numpy as np
from jax import Array

from dhjax.calibration.fit import Fit
from dhjax.calibration.risk.slopes import singular_warning, slopes_of
from dhjax.calibration.risk.surfaces import added, model_link, surface_link
from dhjax.calibration.risk.vega import MarketVega, through_fit, through_surface
from dhjax.contracts.base import Contract
from dhjax.market.surface.smiles import Smiles
from dhjax.market.surface.surface import VolSurface
from dhjax.models.local.model import LocalModel
from dhjax.numerics.types import PyTree
from dhjax.pricing.book.on_surface import SurfaceLines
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

_Live = list[tuple[Trade, Contract]]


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

    It adds up the trades' slopes in the model's parameters, and then applies the slopes of the
    parameters in the quotes once. A closed form's slopes are central differences over 0.1% of each
    parameter. A simulation's are over 5%, on the same random numbers, so they see a jump in the
    payoff and have a sampling error. A grid's are one gradient, which each process compiles once
    for each kind of trade. If the model is rolled to a later day, the expiries are still the fit's,
    and today's variance moves as its mean does.

    The result is what fitting again would give. A model with few parameters therefore spreads one
    option's vega over every expiry, with both signs. It also cannot move its smiles exactly in
    parallel, so the total differs from the sum of `parallel_vega` in `value_book`.

    Trades that are marked on a surface, or under a local model, go through that surface instead,
    which keeps an option's vega in the quotes around it. Any stochastic parameters under the
    leverage are held. Trades under a plain model then need its `fit` to the surface's own quotes.

    Args:
        trades: The trades, as `read_book` gives them.
        snapshot: The day, with its `fit` or its surface. For several underlyings, see `value_book`.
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
    (snapshot,), contracts, failed = book.snapshots, book.contracts(), list[str]()
    live = [(x, contracts[id(x)]) for x in book.trades if id(x) in contracts]
    if snapshot.surface is None:
        found = _by_fit(book, live, valuer, failed)
    else:
        found = _by_surface(book, snapshot.surface, live, valuer, failed)
    valuer.report(book.remarks)
    if failed:
        book.remarks.warn(f"the vega is NaN, since {listed(failed)} could not be valued")
    book.review()
    return found


def _by_fit(book: SubBook, live: _Live, valuer: Valuer, failed: list[str]) -> MarketVega:
    (snapshot,) = book.snapshots
    if not isinstance(fit := snapshot.fit, Fit):
        raise ValueError("vega to the quotes needs the fit: give Snapshot(..., fit=)")
    slopes, refits = slopes_of(fit), Refits(snapshot, fit)
    # A parameter that is held, or lies on a bound, does not answer to the quotes.
    moving = [x for x in fit.parameters if x not in fit.held and slopes.parameters[x].vol.any()]
    if slopes.singular:
        book.remarks.warn(singular_warning(fit))
    value, gradient = 0.0, np.zeros(len(moving))
    for trade, contract in live:
        # What expires today is cash.
        is_still = slopes.singular or trade.expiry == snapshot.date
        with blaming(f"trade {trade.name}"):
            own = refits.gradient(valuer, trade.name, contract, moving * (not is_still))
        value += trade.units * own[0]
        gradient += 0.0 if is_still else trade.units * own[1]
        failed += [trade.name] * (not np.isfinite(np.append(*own)).all())
    return through_fit(fit, slopes, value, dict(zip(moving, gradient, strict=True)))


def _by_surface(
    book: SubBook, surface: VolSurface, live: _Live, valuer: Valuer, failed: list[str]
) -> MarketVega:
    (snapshot,) = book.snapshots
    lines = SurfaceLines({n: valuer.padded(x) for n, (_, x) in enumerate(live)})
    units, values = (
        {n: live[n][0].units for n in lines.keys},
        lines.values(surface, snapshot.market),
    )
    value = sum(units[n] * x for n, x in values.items())
    failed += [live[n][0].name for n, x in values.items() if not np.isfinite(x)]
    gradient = jax.tree.map(np.zeros_like, surface_link(surface).numbers)
    for part in lines.gradients(surface, snapshot.market, units):
        gradient = added(gradient, part.smiles)
    if not (rest := [x for n, x in enumerate(live) if n not in lines]):
        return through_surface(surface, value, gradient)
    if local := snapshot.local_model:
        worth, slopes = _by_leverage(snapshot, local, rest, valuer, failed)
        return through_surface(surface, value + worth, added(gradient, slopes))
    if snapshot.fit is None or snapshot.fit.quotes != surface.quotes:
        raise ValueError(
            f"the model marks {listed(x.name for x, _ in rest)}, so vega needs its fit to the "
            "surface's own quotes: give Snapshot(..., fit=), or a local model"
        )
    own, other = through_surface(surface, value, gradient), _by_fit(book, rest, valuer, failed)
    return dataclasses.replace(
        other,
        value=own.value + other.value,
        by_quote=own.by_quote + other.by_quote,
        by_log_strike=own.by_log_strike + other.by_log_strike,
    )


def _by_leverage(
    snapshot: Snapshot, model: LocalModel, live: _Live, valuer: Valuer, failed: list[str]
) -> tuple[float, Smiles]:
    """Add up the trades' slopes in the model, and go back through its calibration once."""
    link, market = model_link(model), snapshot.market

    def worth(numbers: PyTree, trade: Trade, contract: Contract) -> Array:
        moved = link.build(numbers).in_market(market)
        return trade.units * valuer.value(trade.name, moved, market, contract).value

    value, gradient = 0.0, jax.tree.map(np.zeros_like, link.numbers)
    for trade, contract in live:
        with blaming(f"trade {trade.name}"):
            if trade.expiry == snapshot.date:  # it is cash
                own = worth(link.numbers, trade, contract)
            else:
                own, slopes = jax.value_and_grad(worth)(link.numbers, trade, contract)
                gradient = added(gradient, slopes)
        value += float(own)
        failed += [trade.name] * (not np.isfinite(own))
    return value, link.to_smiles(gradient)
