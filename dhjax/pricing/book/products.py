"""Each kind of trade: the terms that it has, and the contract that they make."""

import datetime as dt
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dhjax.contracts.american import American
from dhjax.contracts.asian import Asian
from dhjax.contracts.barrier import Barrier, Touch
from dhjax.contracts.base import Contract
from dhjax.contracts.cliquet import Cliquet
from dhjax.contracts.european import Digital, Forward, Option
from dhjax.contracts.future import Future
from dhjax.contracts.option_pair import OptionPair
from dhjax.contracts.swaps import GammaSwap, SwapTerms, VarianceSwap, VolatilitySwap

if TYPE_CHECKING:
    from dhjax.pricing.book.trades import Trade


class Deal(NamedTuple):
    """A trade with its dates as years from one day, and its size with a sign."""

    trade: "Trade"
    maturity: float
    times: np.ndarray | None
    quantity: float
    hit: bool

    @property
    def call(self) -> bool:
        return self.trade.kind.endswith("call")

    @property
    def fixings(self) -> np.ndarray:
        return np.zeros(0) if self.times is None else self.times


class Product(NamedTuple):
    needs: str  # its terms, a space apart
    may_have: str
    build: Callable[[Deal], Contract]


def _option(x: Deal) -> Contract:
    return Option(strike=x.trade.strike, maturity=x.maturity, call=x.call, quantity=x.quantity)


def _digital(x: Deal) -> Contract:
    return Digital(strike=x.trade.strike, maturity=x.maturity, call=x.call, quantity=x.quantity)


def _american(x: Deal) -> Contract:
    return American(
        strike=x.trade.strike,
        maturity=x.maturity,
        call=x.call,
        exercise=x.times,
        quantity=x.quantity,
    )


def _asian(x: Deal) -> Contract:
    return Asian(
        strike=x.trade.strike,
        times=x.fixings,
        call=x.call,
        geometric=bool(x.trade.geometric),
        quantity=x.quantity,
    )


def _barrier(x: Deal) -> Contract:
    return Barrier(
        strike=x.trade.strike,
        maturity=x.maturity,
        call=x.call,
        lower=x.trade.lower,
        upper=x.trade.upper,
        knock_in=bool(x.trade.knock_in),
        rebate=x.trade.rebate or 0.0,
        monitoring=x.times,
        hit=x.hit,
        quantity=x.quantity,
    )


def _touch(x: Deal) -> Contract:
    return Touch(
        maturity=x.maturity,
        lower=x.trade.lower,
        upper=x.trade.upper,
        no_touch=x.trade.kind == "no_touch",
        at_hit=bool(x.trade.at_hit),
        monitoring=x.times,
        hit=x.hit,
        quantity=x.quantity,
    )


def _cliquet(x: Deal) -> Contract:
    return Cliquet(
        times=x.fixings,
        local_floor=x.trade.local_floor,
        local_cap=x.trade.local_cap,
        global_floor=x.trade.global_floor,
        global_cap=x.trade.global_cap,
        quantity=x.quantity,
    )


def _forward(x: Deal) -> Contract:
    return Forward(strike=x.trade.strike, maturity=x.maturity, quantity=x.quantity)


def _future(x: Deal) -> Contract:
    maturity = 0.0 if x.trade.kind == "spot" else x.maturity
    return Future(strike=x.trade.strike or 0.0, maturity=maturity, quantity=x.quantity)


def _pair(x: Deal) -> Contract:
    put, call = (
        x.trade.strike if k is None else k for k in (x.trade.put_strike, x.trade.call_strike)
    )
    puts = -x.quantity if x.trade.kind == "risk_reversal" else x.quantity
    return OptionPair(
        put_strike=put, call_strike=call, maturity=x.maturity, puts=puts, calls=x.quantity
    )


_SCHEDULE = "dates frequency"
_BARRIERS = f"lower upper hit {_SCHEDULE}"
_OPTIONS = {
    "": Product("strike", "", _option),
    "digital_": Product("strike", "", _digital),
    "american_": Product("strike", "", _american),
    "bermudan_": Product("strike", _SCHEDULE, _american),
    "asian_": Product("strike", f"geometric fixings {_SCHEDULE}", _asian),
    "barrier_": Product("strike", f"knock_in rebate {_BARRIERS}", _barrier),
}
PRODUCTS = {style + right: x for style, x in _OPTIONS.items() for right in ("call", "put")} | {
    "one_touch": Product("", f"at_hit {_BARRIERS}", _touch),
    "no_touch": Product("", _BARRIERS, _touch),
    "cliquet": Product("", f"local_floor local_cap global_floor global_cap {_SCHEDULE}", _cliquet),
    "straddle": Product("strike", "", _pair),
    "strangle": Product("put_strike call_strike", "", _pair),
    "risk_reversal": Product("put_strike call_strike", "", _pair),
    "forward": Product("strike", "", _forward),
    "future": Product("strike", "", _future),
    "spot": Product("", "strike", _future),
}
SWAPS: dict[str, type[SwapTerms]] = {
    "variance_swap": VarianceSwap,
    "volatility_swap": VolatilitySwap,
    "gamma_swap": GammaSwap,
}
SWAP_TERMS = ("vega_notional", "variance_notional", "fixings", "annualisation", "cap")
_ON_VARIANCE = frozenset(("strike", "lower", "upper", *SWAP_TERMS))
TERMS = {
    "variance_swap": _ON_VARIANCE,
    "volatility_swap": _ON_VARIANCE - {"variance_notional", "lower", "upper"},
    "gamma_swap": _ON_VARIANCE,
} | {kind: frozenset(f"quantity {x.needs} {x.may_have}".split()) for kind, x in PRODUCTS.items()}
"""The terms that each kind may have, beside those that any trade may."""

WATCHED = frozenset(kind for kind, terms in TERMS.items() if "hit" in terms)
AVERAGED = frozenset(("asian_call", "asian_put", "cliquet"))
PAYS_CASH = frozenset(("digital_call", "digital_put", "one_touch", "no_touch", "cliquet"))
# A spot position's expiry.
NEVER = dt.date.max


def named(kind: str) -> str:
    return f"{'an' if kind.startswith('a') else 'a'} {kind}"
