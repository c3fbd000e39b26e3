"""A book's values, risks and hedges on one day."""

import contextlib
import datetime as dt
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from jax import Array

from dhjax.calibration.risk.parallel_vega import ParallelVegas
from dhjax.contracts.base import Contract
from dhjax.contracts.swaps import TRADING_DAYS, VarianceSwap
from dhjax.core.errors import Unsupported
from dhjax.market.calendars import Calendar
from dhjax.market.curves import without_cash_dividends
from dhjax.models.dynamics import Dynamics
from dhjax.models.local.first_day import greeks_caveat
from dhjax.models.offers import has_leverage, name_of, offers
from dhjax.numerics.ranges import POSITIVE
from dhjax.pricing.book.local import risks_with_surface
from dhjax.pricing.book.on_surface import SurfaceLines
from dhjax.pricing.book.remarks import Remarks, listed
from dhjax.pricing.book.replicated import STRIKES, Replicator
from dhjax.pricing.book.surface_remarks import review_marks
from dhjax.pricing.book.trades import Trade
from dhjax.pricing.book.underlyings import (
    Calendars,
    Histories,
    Snapshots,
    SubBook,
    all_remarks,
    each_frame,
    sub_books,
)
from dhjax.pricing.book.valuer import Valuer
from dhjax.pricing.methods import accrued, closed_form
from dhjax.pricing.methods.request import Risks
from dhjax.pricing.simulated import PATHS

if TYPE_CHECKING:
    import pandas

RISKS = ["value", "standard_error", "delta", "gamma", "vega", "theta", "rho", "dividend_rho"]
RISKS += ["minimum_variance_delta"]
SECOND_ORDER = ["vanna", "volga"]
# Each hedge, and the risk that it cancels.
HEDGES = {"hedge_vega_notional": "variance_delta", "parallel_hedge_vega_notional": "parallel_vega"}
_COLUMNS = [*RISKS, "hedge_spot", "hedge_vega_notional"]
_COLUMNS += ["parallel_vega", "parallel_hedge_vega_notional"]
# The Greeks that are NaN in a model without each method.
_OPTIONAL = {
    "instantaneous_variance": ["vega", *SECOND_ORDER],
    "variance_beta": ["minimum_variance_delta"],
}
_HEDGE, _HEDGE_KEY = "the hedging swap", 0


def value_book(
    trades: Iterable[Trade],
    snapshot: Snapshots,
    prices: Histories = None,
    *,
    hedge_maturity: float = 1.0,
    calendar: Calendars = None,
    splits: Histories = None,
    dividends: Histories = None,
    tolerance: float | None = None,
    paths: int = PATHS,
    key: Array | None = None,
) -> "pandas.DataFrame":
    """Return each trade's value, Greeks and hedges on one day.

    Each trade takes the first method of `present_value` that can serve it. A trade that has expired
    is worth nothing. A figure that the model or the contract cannot give is NaN, and the result's
    assumptions say why. If a grid misses its tolerance, that trade's figures are NaN, with a
    warning.

    **Two vegas.** `vega` is the slope in the model's instantaneous vol, and `vanna` and `volga` are
    its own slopes in the spot and in that vol. `parallel_vega` is the slope in every implied vol at
    once, at fixed strikes. Both are per 100% of vol. `parallel_vega` is found as follows:

    - An option has Black's vega at the model's implied vol. In a digital or another closed form,
      each option gains that vega.
    - A variance swap has the change in the cost of the options that replicate it.
    - For a volatility swap or a cap, the simulated variance to come moves by that change, and its
      root moves as the at-the-money vol does. This is an approximation.
    - Any other trade is valued again after every quote moves and the model is fitted again, which
      needs the snapshot's `fit`. Under `GeometricBrownian` the two vegas are equal.

    **Hedges.** `hedge_spot` units of the underlying cancel delta. `hedge_vega_notional` cancels
    `vega`, and `parallel_hedge_vega_notional` cancels `parallel_vega`, with a new variance swap at
    its fair strike, `attrs["hedge_strike"]`.

    **Fair strikes.** If the snapshot has quotes, a variance swap has a `model_strike`, at which it
    would be worth nothing with its returns so far and no cap. Its `replicated_strike` takes the
    variance to come from `replicated_variance` of the quotes instead. A gap of over 0.75 vol points
    gives a warning. A swap that ends outside the quoted expiries has no replicated strike, and nor
    has a corridor or a gamma swap, or any swap in a market with cash dividends.

    **On a surface.** `Snapshot` says which trades a surface marks. The Greeks hold the surface, and
    a local model's leverage, fixed by moneyness and by time to expiry. So delta is Black's less
    vega times the skew, and theta includes the roll down the term structure. They differ from those
    of `risks`, which holds a leverage fixed in the spot. Under a local model, `parallel_vega` moves
    every quote half a point each way, and calibrates the surface and the leverage again. On the
    surface itself `vega` is an approximation, in which every strike gains the variance that the
    model's mean gains, and vanna and volga can be far from the model's, even in sign. The
    minimum-variance delta follows from that vega; under a local model it is Black's delta plus vega
    times the skew, which suits short expiries.

    **Several underlyings.** Give `snapshot`, `prices`, `splits`, `dividends` and any `calendar`
    that they do not share as mappings by underlying, as `{"SPX": ..., "SX5E": ...}`. A DataFrame
    with a column for each underlying also serves as `prices`.

    **Compilation.** Trades of one kind share their programs, whatever their strikes and ages. A new
    program is compiled for a finer grid than any before; for a swap, an Asian or a cliquet with
    over 272 fixings or steps, at each doubling; and for a dated barrier or a Bermudan whose count
    of dates to come passes 16, 32, 64 and so on.

    Args:
        trades: The trades, as `read_book` gives them.
        snapshot: The day, with its model and market, and any surface.
        prices: The underlying's closes by date, for trades that have begun to fix.
        hedge_maturity: The life of the hedging swap, in years.
        calendar: A `Calendar` or its name, for the trades that have none.
        splits: New shares per old, by ex-date. They add to those in `prices.attrs`.
        dividends: Cash a share, by ex-date. They replace those in `prices.attrs`.
        tolerance: The largest error in a value, as `present_value` takes it. On a grid the default
            is 1e-4 of the trade's size.
        paths: The number of paths of each trade that is simulated.
        key: A JAX key, which all the trades share. The default is `jax.random.key(0)`.

    Returns:
        A DataFrame with a row for each trade, and the Greeks as `Greeks` defines them. Its `attrs`
        hold each row's method in `methods`, the `calendar`, the `hedge_strike`, the `warnings` and
        the `assumptions`. With a mapping of snapshots, the rows are indexed by underlying and
        trade, and all `attrs` but the last two are dicts by underlying.

    Examples:
        >>> model, market = dh.GeometricBrownian(sigma=0.2), dh.Market(spot=100)
        >>> today = dh.Snapshot(date="2025-01-02", model=model, market=market)
        >>> call = dh.Trade(name="call", kind="call", strike=100, expiry="2026-01-02", quantity=10)
        >>> dh.value_book([call], today).loc["call", ["value", "hedge_spot"]].round(3).tolist()
        [79.656, -5.398]
    """
    books = sub_books(trades, [snapshot], prices, calendar, splits, dividends)
    years = POSITIVE.check_one("hedge_maturity", hedge_maturity)
    frame = each_frame(books, lambda x: _Marker(x, Valuer(paths, key, tolerance)).marks(years))
    if frame.columns[-1] != SECOND_ORDER[-1]:  # only a later underlying has quotes
        frame = frame[[*_COLUMNS, *STRIKES, *SECOND_ORDER]]
    frame.attrs.update(all_remarks(books).issued())
    return frame


class _Marker:
    """Marks one underlying's trades. It leaves out what cannot be given, and says why."""

    def __init__(self, book: SubBook, valuer: Valuer) -> None:
        self.book, self.valuer, self.remarks = book, valuer, book.remarks
        self.snapshot, self.contracts = book.snapshots[0], book.contracts()
        padded = [*map(valuer.padded, self.contracts.values())]
        has_greeks = self.snapshot.surface is None and any(x.option_legs() for x in padded)
        # Under a leverage each option's Greeks take a grid of their own.
        has_greeks &= not has_leverage(self.snapshot.model)
        self.vegas = ParallelVegas(self.snapshot, valuer, has_greeks)
        self.on_surface: dict[int, dict[str, float]] = {}
        is_replicated = self.snapshot.quotes is not None and any(map(Replicator.serves, padded))
        self.replicator = Replicator(self.snapshot) if is_replicated else None
        self.methods: list[str] = []

    def marks(self, hedge_maturity: float) -> "pandas.DataFrame":
        book, snapshot = self.book, self.snapshot
        unit = self._surface_figures(hedge_maturity) or self._hedge(hedge_maturity)
        discount = float(snapshot.market.discount(hedge_maturity))
        strike = math.sqrt(1 + unit["value"] / discount) if unit else math.nan

        def hedged(trade: Trade) -> dict[str, float]:
            found = self._row(trade)
            for hedge, risk in HEDGES.items():
                if risk in found and risk in unit:
                    found[hedge] = -2 * strike * found[risk] / (unit[risk] or math.nan)
            return found | {"hedge_spot": -found["delta"]}

        strikes = [*STRIKES] * (snapshot.quotes is not None)
        frame = book.frame(hedged, _COLUMNS + strikes + SECOND_ORDER, may_lack=STRIKES)
        self.valuer.report(self.remarks)
        if snapshot.market.cash_dividends and any(
            self.valuer.padded(x).swap_leg() for x in self.contracts.values()
        ):
            self.remarks.assume("A swap's returns to come include the falls by the cash dividends")
        self.vegas.report(self.remarks)
        book.review()
        if snapshot.surface is not None:
            marked = filter(self._rests_on_surface, book.trades)
            review_marks(snapshot, [(x, self.contracts[id(x)]) for x in marked], self.remarks)
        if self.replicator:
            self.replicator.report(self.remarks)
        frame.attrs.update(hedge_strike=strike, hedge_maturity=hedge_maturity)
        frame.attrs.update(calendar=book.calendar and book.calendar.name, methods=(*self.methods,))
        return frame

    def _row(self, trade: Trade) -> dict[str, float]:
        found = dict.fromkeys((*RISKS, *SECOND_ORDER, *HEDGES.values()), 0.0)
        if (contract := self.contracts.get(id(trade))) is None:
            self.methods.append("expired")
            return found
        is_cash, by_model = trade.expiry == self.snapshot.date, id(trade) not in self.on_surface
        if by_model:
            risks = self._risks(trade.name, contract)
            self.methods.append(self.valuer.method)
            every = self._figures(trade.name, contract, risks, is_cash)
        else:
            self.methods.append("surface")
            every = self.on_surface[id(trade)]
        if is_cash:
            every = found | {"value": every["value"]}
        found = {name: trade.units * every[name] for name in found if name in every}
        found["standard_error"] = abs(found["standard_error"])
        leg = Replicator.serves(self.valuer.padded(contract))
        if self.replicator and leg and "to_come" in every:
            found |= self.replicator.strikes(trade.name, leg, every["to_come"], by_model)
        return found

    def _rests_on_surface(self, trade: Trade) -> bool:
        if id(trade) in self.on_surface:
            return bool(self.on_surface[id(trade)]["parallel_vega"])
        return self.snapshot.local_model is not None and trade.expiry > self.snapshot.date

    def _risks(self, name: str, contract: Contract) -> Risks:
        today, valuer = self.snapshot, self.valuer
        if caveat := greeks_caveat(today.model):
            self.remarks.warn(caveat)
        if (local := today.local_model) is None or today.surface is None:
            return valuer.risks(name, today.model, today.market, contract)
        return risks_with_surface(valuer, name, local, today.surface, today.market, contract)

    def _surface_figures(self, hedge_maturity: float) -> dict[str, float]:
        """Mark all that any surface can, and return the figures of one unit of the hedging swap."""
        if (surface := (today := self.snapshot).surface) is None:
            return {}
        swap = _hedging_swap(today.date, hedge_maturity, self.book.calendar, self.remarks)
        padded = {
            k: self.valuer.padded(x) for k, x in (self.contracts | {_HEDGE_KEY: swap}).items()
        }
        found = SurfaceLines(padded).risks(surface, today.market, today.model)
        if lost := [name for name, x in found[_HEDGE_KEY].items() if math.isnan(x)]:
            self.remarks.assume(
                f"{name_of(today.model)} does not say how the surface moves with its variance, so "
                f"what is marked on the surface has no {listed(lost)}"
            )
        if "vega" not in lost:
            self.remarks.assume(
                "On the surface, the instantaneous vega moves every strike's variance alike, so it "
                "is near the model's, but its vanna and volga need not be"
            )
        for key, figures in found.items():
            self.on_surface[key] = own = {k: x for k, x in figures.items() if k not in lost}
            if (leg := Replicator.serves(padded[key])) and (weight := leg.weights.max()):
                size = float(leg.notional * today.market.discount(leg.times[-1])) or math.nan
                own["to_come"] = float(own["value"] / size + leg.strike - leg.realised) / weight
        return self.on_surface[_HEDGE_KEY]

    def _figures(
        self, name: str, contract: Contract, risks: Risks, is_cash: bool = False
    ) -> dict[str, float]:
        model, (greeks, exposure) = self.snapshot.model, risks
        found = {risk: float(x) for risk, x in greeks.items()}
        is_valid = math.isfinite(found["delta"] + found["variance_delta"])
        for needed, lost in _OPTIONAL.items():
            if is_valid and math.isnan(found[lost[0]]):
                self.remarks.assume(
                    f"{name_of(model)} gives no {needed}, so there is no {listed(lost)}"
                )
                found = {risk: x for risk, x in found.items() if risk not in lost}
        if not is_cash:
            found |= self.vegas.of(name, contract, found, exposure)
        return found | ({"to_come": float(exposure.to_come)} if exposure else {})

    def _hedge(self, years: float) -> dict[str, float]:
        """Return the figures of one unit of the hedging swap, or none if the model gives none."""
        model, market = self.snapshot.model, self.snapshot.market
        assumed = [*self.remarks.assumptions]
        swap = _hedging_swap(self.snapshot.date, years, self.book.calendar, self.remarks)
        if market.cash_dividends is not None:
            market = without_cash_dividends(market)
            self.remarks.assume("The hedging swap is on the price less the cash dividends to come")
        # It is no trade, so the book's tolerance is not asked of it.
        valuer = Valuer(self.valuer.paths, self.valuer.key, None)
        with contextlib.suppress(Unsupported):
            engine = accrued if has_leverage(model) else closed_form
            risks = engine.risks(valuer.request(model, market, swap))
            return self._figures(_HEDGE, swap, risks)
        # A model whose options need no simulation does not start one for the hedge alone.
        if not (offers(model, Dynamics.log_characteristic) or offers(model, Dynamics.calls)):
            with contextlib.suppress(Unsupported):
                return self._figures(_HEDGE, swap, valuer.risks(_HEDGE, model, market, swap))
        lack = f"{name_of(model)} values no variance swap to hedge with"
        self.remarks.assumptions = [*assumed, lack]
        return {}


def _hedging_swap(
    today: dt.date, years: float, calendar: Calendar | None, remarks: Remarks
) -> VarianceSwap:
    """Return one unit of variance, which fixes as a trade in the book would."""
    if calendar is None:
        remarks.assume(
            "The hedging swap fixes on every weekday; 252 days a year would put its strike "
            "1.8% higher [calendar]"
        )
    days = calendar or Calendar("WEEKDAYS")
    return VarianceSwap(
        strike=1,
        maturity=years,
        variance_notional=1,
        fixings=days.count(today, today + dt.timedelta(round(365 * years))) or 1,
        annualisation=365 if days.name == "EVERY_DAY" else TRADING_DAYS,
    )
