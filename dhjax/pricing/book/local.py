"""A local model in a book, where it keeps to its surface as the market moves and time passes.

A book reads its surface by moneyness and by time to expiry. Calibrating to that again gives the
same leverage by moneyness and time from today, so nothing need be calibrated.
"""

import dataclasses
import math
from typing import Self

import numpy as np

from dhjax.contracts.base import Contract
from dhjax.market.curves import Market, ZeroCurve
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import Model
from dhjax.models.local.dynamics import Levered
from dhjax.models.local.model import LocalModel
from dhjax.numerics.records import nested, unchecked
from dhjax.numerics.types import Real
from dhjax.pricing.book.valuer import Valuer
from dhjax.pricing.methods.request import Risks

# The leverage moves by this share of the price's deviation over a contract's life.
_STEP = 0.1
_ONE_DAY = 1 / 365


class _Timeless(Levered):
    def moved(self, time: Real, change: Real) -> Self:
        return super().moved(0.0, change)


class _Renewed(Model, abstract=True):
    """A local model whose clock stands still in theta, as if it were calibrated each day."""

    model: LocalModel = nested()

    def innermost(self) -> Model:
        return self.model

    def dynamics(self) -> Levered:
        return _Timeless(**vars(self.model.dynamics()))


def risks_with_surface(
    valuer: Valuer,
    name: str,
    model: LocalModel,
    surface: VolSurface,
    market: Market,
    contract: Contract,
) -> Risks:
    """Return the model's own Greeks, plus the effect of the leverage following the forwards.

    That effect is a difference in which only the leverage moves, so no barrier is crossed.
    """
    years = max(float(np.asarray(contract.observation_times())[-1]), _ONE_DAY)
    spot = float(market.spot)
    share = _STEP * math.sqrt(years) * float(surface.vol(surface.market.spot, years))

    def risks(move: float) -> Risks:
        moved = model.in_market(dataclasses.replace(market, spot=spot * (1 + move)))
        return valuer.risks(name, unchecked(_Renewed, {"model": moved}), market, contract)

    def value(drift: float) -> float:
        moved = model.in_market(dataclasses.replace(market, rate=_raised(market.rate, drift)))
        return float(valuer.value(name, moved, market, contract).value)

    by_drift = (value(share / years) - value(-share / years)) * years / (2 * share)
    (up, _), (down, _), (own, exposure) = map(risks, (share, -share, 0.0))
    step = share * spot

    def slope(figure: str) -> float:
        return (float(up[figure]) - float(down[figure])) / (2 * step)

    bend = (float(up["value"]) - 2 * float(own["value"]) + float(down["value"])) / step**2
    more = {
        "delta": slope("value"),
        "gamma": 2 * slope("delta") + bend,
        "vanna": slope("vega"),
        "rho": by_drift,
        "dividend_rho": -by_drift,
    }
    return own | {figure: own[figure] + x for figure, x in more.items()}, exposure


def _raised(rate: Real | ZeroCurve, shift: float) -> Real | ZeroCurve:
    if isinstance(rate, ZeroCurve):
        return dataclasses.replace(rate, rates=np.asarray(rate.rates) + shift)
    return rate + shift
