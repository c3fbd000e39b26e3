"""A book's change in value over a table of moves in the spot and in the vol."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.calibration.risk.surfaces import on_surface, require_calibrated
from dhjax.core.errors import Unsupported
from dhjax.market.surface.fit import shifted
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.local.model import LocalModel
from dhjax.models.offers import name_of, offers
from dhjax.models.rolled import Rolled, roll, variance_now
from dhjax.numerics.ranges import Range
from dhjax.pricing.book.on_surface import SurfaceLines
from dhjax.pricing.book.refits import Refits
from dhjax.pricing.book.remarks import Remarks, listed
from dhjax.pricing.book.snapshot import Fitted, Snapshot
from dhjax.pricing.book.trades import Trade
from dhjax.pricing.book.underlyings import (
    Calendars,
    Histories,
    Snapshots,
    SubBook,
    all_remarks,
    blaming,
    each_frame,
    sub_books,
)
from dhjax.pricing.book.valuer import Valuer
from dhjax.pricing.simulated import PATHS

if TYPE_CHECKING:
    import pandas

Moves = ArrayLike | Sequence[float]
Vol = Literal["implied", "instantaneous"]
SPOT_MOVES, VOL_MOVES = (-0.1, -0.05, -0.02, 0.0, 0.02, 0.05, 0.1), (-0.02, 0.0, 0.02)
# Beyond these, a move was surely given in percent.
_SPOT_RANGE, _VOL_RANGE = Range(-1.0, 4.0, strict=True), Range(-1.0, 1.0, strict=True)
_MEANINGS = {
    "implied": "A vol move is added to every quoted vol, and the model is fitted again",
    "instantaneous": "A vol move is added to the model's vol today. If the variance reverts it "
    "fades, and does less than the same move of every implied vol",
}
_ON_SURFACE = (
    "A vol move is added to every quoted vol, and the surface and the model are fitted again. "
    "Under a leverage the stochastic parameters are held"
)


def scenario_ladder(
    trades: Iterable[Trade],
    snapshot: Snapshots,
    prices: Histories = None,
    *,
    spot_moves: Moves = SPOT_MOVES,
    vol_moves: Moves | None = None,
    vol: Vol | None = None,
    calendar: Calendars = None,
    splits: Histories = None,
    dividends: Histories = None,
    tolerance: float | None = None,
    paths: int = PATHS,
    key: Array | None = None,
) -> "pandas.DataFrame":
    """Return a book's change in value if the spot and the vol move just after the close.

    Every trade is valued again in each scenario, on the same random numbers. The curves stay, and
    the smile moves with the spot. Past fixings stay too, today's included, so the next return of a
    variance swap holds the move. A barrier that a move reaches is hit if it is watched that day,
    and one that today's close has hit stays hit. A vol move that cannot be made, as when a vol
    would be negative, gives NaN and a warning.

    With a surface, trades under a plain model need the snapshot's `fit` for a vol move, and without
    it only the spot moves. Several underlyings are given as in `value_book`, and each has its own
    rows.

    Args:
        trades: The trades, as `read_book` gives them.
        snapshot: The day, with its model and market, and any fit or surface.
        prices: The underlying's closes by date, for trades that have begun to fix.
        spot_moves: Shares of the spot: -0.05 is a fall of 5%. The default is 0, and 2%, 5% and 10%
            each way.
        vol_moves: Decimal vols: 0.02 is two points up. The default is -0.02, 0 and 0.02, or only 0
            for a model that has no vol to move.
        vol: `"implied"` adds each move to every quote and fits the model again, which needs the
            snapshot's `fit` and is the default if it has one. `"instantaneous"` adds it to the
            model's vol today, as `vega` does. With a surface it must be `"implied"`, and the
            surface is fitted again too. A local model is calibrated to that, and needs no `fit`.
        calendar: A `Calendar` or its name, for the trades that have none.
        splits: New shares per old, by ex-date. They add to those in `prices.attrs`.
        dividends: Cash a share, by ex-date. They replace those in `prices.attrs`.
        tolerance: The largest error in a value, as `value_book` takes it.
        paths: The number of paths of each trade that is simulated.
        key: A JAX key, which every scenario shares. The default is `jax.random.key(0)`.

    Returns:
        A DataFrame with a row for each spot move and a column for each vol move. Its `attrs` hold
        the `vol` that moved, the `assumptions`, and the `warnings`, which explain any NaN.

    Examples:
        A fall of 10% knocks this call out, and loses all its value.

        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> today = dh.Snapshot(date="2025-01-02", model=model, market=market)
        >>> call = dh.Barrier(strike=95, maturity=1, lower=95)
        >>> trade = dh.Trade(name="call", instrument=call, start="2025-01-02")
        >>> ladder = dh.scenario_ladder([trade], today, spot_moves=[-0.1, 0, 0.1], vol_moves=[0])
        >>> ladder[0].round(2).tolist()
        [-5.0, 0.0, 10.0]
    """
    if vol not in (None, *_MEANINGS):
        raise ValueError(f"vol must be 'implied' or 'instantaneous', got {vol!r}")
    spots, vols = checked_moves(spot_moves, vol_moves)
    books = sub_books(trades, [snapshot], prices, calendar, splits, dividends)
    frame = each_frame(books, lambda x: _ladder(x, Valuer(paths, key, tolerance), spots, vols, vol))
    frame.attrs.update(all_remarks(books).issued())
    return frame


def checked_moves(spots: Moves, vols: Moves | None) -> tuple[list[float], list[float] | None]:
    found = _checked("spot_moves", spots, _SPOT_RANGE)
    return found, None if vols is None else _checked("vol_moves", vols, _VOL_RANGE)


def _checked(name: str, given: Moves, allowed: Range) -> list[float]:
    try:
        moves = np.atleast_1d(allowed.check(name, given))
    except ValueError as error:
        raise ValueError(f"{error}: moves are decimals, so 5% is 0.05") from None
    if moves.ndim != 1 or not 0 < len(moves) == len(np.unique(moves)):
        raise ValueError(f"{name} must list one or more different moves, got {moves.tolist()}")
    return (moves + 0.0).tolist()


def _ladder(
    book: SubBook, valuer: Valuer, spots: list[float], vols: list[float] | None, vol: Vol | None
) -> "pandas.DataFrame":
    import pandas

    (snapshot,), remarks = book.snapshots, book.remarks
    vol = vol or ("implied" if snapshot.fit or snapshot.surface else "instantaneous")
    spot, contracts, live = float(snapshot.market.spot), book.contracts(), {}
    # What expires today is cash.
    for trade in (x for x in book.trades if x.expiry > snapshot.date):
        with blaming(f"trade {trade.name}"):
            live[id(trade)] = contracts[id(trade)].after_close(spot)
    lines = SurfaceLines({k: valuer.padded(x) for k, x in live.items() if snapshot.surface})
    trades = [x for x in book.trades if id(x) in live]
    surfaces: dict[float, VolSurface] = {}
    if snapshot.surface is None:
        vols, models = _models(snapshot, vols, vol, remarks)
    else:
        by_model = [x.name for x in trades if id(x) not in lines]
        vols, models, surfaces = _surfaces(snapshot, snapshot.surface, vols, vol, by_model, remarks)
    markets = {x: dataclasses.replace(snapshot.market, spot=spot * (1 + x)) for x in (0.0, *spots)}
    scenarios = dict.fromkeys([(0.0, 0.0), *((x, y) for x in spots for y in vols if y in models)])
    totals, failed = np.zeros(len(scenarios)), []
    marked = [lines.values(surfaces[y], markets[x]) for x, y in scenarios if surfaces]
    states = [(models[y], markets[x]) for x, y in scenarios]
    if snapshot.local_model:
        states = [(x.in_market(m) if isinstance(x, LocalModel) else x, m) for x, m in states]
    for trade in trades:
        if id(trade) in lines:
            values = np.array([each[id(trade)] for each in marked])
        else:
            with blaming(f"trade {trade.name}"):
                found = [valuer.value(trade.name, *x, live[id(trade)]) for x in states]
            values = np.array([float(x.value) for x in found])
        totals += trade.units * (values - values[0])
        failed += [trade.name] * (not np.isfinite(values).all())
    valuer.report(remarks)
    if failed:
        remarks.warn(f"some scenarios are NaN, since {listed(failed)} could not be valued in them")
    book.review()
    changes = dict(zip(scenarios, totals + 0.0, strict=True))
    frame = pandas.DataFrame(
        [[changes.get((x, y), math.nan) for y in vols] for x in spots],
        pandas.Index(spots, name="spot_move"),
        pandas.Index(vols, name="vol_move"),
    )
    frame.attrs["vol"] = vol
    return frame


def _models(
    snapshot: Snapshot, given: list[float] | None, vol: Vol, remarks: Remarks
) -> tuple[list[float], dict[float, Model]]:
    """Return the vol moves, and the model after no move and after each that can be made."""
    model, fit, moves = snapshot.model, snapshot.fit, given or [*VOL_MOVES]
    if vol == "implied" and fit is None:
        raise ValueError("a move of implied vols needs the fit: give Snapshot(..., fit=)")
    if not any(moves):
        return moves, {0.0: model}
    if vol == "instantaneous" and not offers(model, Dynamics.restarted, Dynamics.mean_variance):
        if given:
            raise Unsupported(f"{name_of(model)} has no variance to move, so vol_moves must be 0")
        remarks.assume(f"{name_of(model)} has no variance to move, so only the spot moves")
        return [0.0], {0.0: model}
    remarks.assume(f"{_MEANINGS[vol]} [vol]")
    models = {}
    for move in dict.fromkeys([0.0, *moves]):
        try:
            if fit is not None and vol == "implied":
                models[move] = _refitted(snapshot, fit, move, remarks)
            else:
                models[move] = _moved(model, move)
        except ValueError as error:
            if not move:
                raise
            remarks.warn(f"the scenarios with a vol move of {move:+g} are NaN: {error}")
    return moves, models


def _surfaces(
    snapshot: Snapshot,
    surface: VolSurface,
    given: list[float] | None,
    vol: Vol,
    by_model: list[str],
    remarks: Remarks,
) -> tuple[list[float], dict[float, Model], dict[float, VolSurface]]:
    """Return the same with the surfaces. The model moves with them, for the trades `by_model`."""
    local, fit, moves = snapshot.local_model, snapshot.fit, given or [*VOL_MOVES]
    models, surfaces = {0.0: snapshot.model}, {0.0: surface}
    if local and by_model:
        require_calibrated(local)
    if not any(moves):
        return moves, models, surfaces
    if vol == "instantaneous":
        raise ValueError("vol must be 'implied' with a surface, or the model would move without it")
    if by_model and not (local or fit):
        why = f"with no fit, the model of {listed(by_model)} cannot move with the surface"
        if given:
            raise ValueError(f"{why}: give Snapshot(..., fit=), or a local model")
        remarks.assume(f"Only the spot moves: {why}")
        return [0.0], models, surfaces
    remarks.assume(_ON_SURFACE)
    for move in dict.fromkeys([0.0, *moves]):
        try:
            surfaces[move] = shifted(surface, move) if move else surface
            if by_model and fit:
                models[move] = _refitted(snapshot, fit, move, remarks)
            elif by_model and local and move:
                models[move] = on_surface(local, surfaces[move])
            else:
                models[move] = snapshot.model
        except ValueError as error:
            if not move:
                raise
            remarks.warn(f"the scenarios with a vol move of {move:+g} are NaN: {error}")
    return moves, models, surfaces


def _moved(model: Model, move: float) -> Model:
    vol = math.sqrt(variance_now(model))
    if not vol + move >= 0:
        raise ValueError(f"the model's vol today is only {vol:.4g}")
    return roll(model, 0.0, (vol + move) ** 2)


def _refitted(snapshot: Snapshot, fit: Fitted, move: float, remarks: Remarks) -> Model:
    with warnings.catch_warnings(action="ignore"):  # they would repeat those of the fit itself
        found = fit.refitted(move)
    if found.failed:
        raise ValueError(f"the new fit failed: {found.reason}")
    if not found.converged:
        remarks.warn(f"the fit after a vol move of {move:+g} did not converge: {found.reason}")
    model = Refits(snapshot, fit).on_the_day(found.model)
    if isinstance(model, Rolled) and model.variance < 0:
        raise ValueError("today's variance would be negative")
    return model
