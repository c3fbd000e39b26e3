"""Zero curves, and the market that they make with a spot price."""

from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.core.errors import Unsupported
from dhjax.market.dividends import SAME_DATE, Dividends
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.elementwise import elementwise
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, common_shape, is_traced
from dhjax.numerics.records import record, sanitise, unchecked, within
from dhjax.numerics.types import Real, Vector

T = TypeVar("T")

# Curves are compiled for this many times, or for 8, 64, ... times as many.
_FEWEST_TIMES = 32


@record
class ZeroCurve:
    """Continuously compounded zero rates at increasing times, for a `Market`'s rate or dividend.

    The discount factor at `time` is `exp(-rate * time)`. `rate * time` is linear between the
    times, and forward rates are flat beyond the ends.

    Args:
        times: Years from today. They must increase, and end above 0.
        rates: The zero rate to each time, as a decimal a year: 0.05 for 5%.

    Examples:
        Midway between 0.02 * 1 and 0.04 * 2, `rate * time` is 0.05:

        >>> curve = dh.ZeroCurve(times=[1, 2], rates=[0.02, 0.04])
        >>> round(float(dh.Market(spot=100, rate=curve).discount(1.5)), 6)  # exp(-0.05)
        0.951229
    """

    times: Vector = within(NON_NEGATIVE)
    rates: Vector = within(FINITE)

    def __post_init__(self) -> None:
        shapes = np.shape(self.times), np.shape(self.rates)
        if shapes[0] != shapes[1] or len(shapes[0]) != 1 or not shapes[0][0]:
            raise ValueError(f"times and rates must be lists of one length, got shapes {shapes}")
        if not is_traced(self.times):
            times = np.asarray(self.times)
            if times[-1] == 0 or np.any(np.diff(times) <= 0):
                raise ValueError(f"times must increase and end above 0, got {times.tolist()}")


@record
class Market:
    """A spot price, with the interest rate and the dividend yield that give its forwards.

    The forward for `T` years is `spot * exp((rate - dividend) * T)`. Both rates are continuously
    compounded decimals a year, and each is a number or a `ZeroCurve`. Each cash dividend up to `T`
    comes off the forward, grown at `rate - dividend` from its ex-date.

    Args:
        spot: The price of the underlying today.
        rate: The interest rate, which also discounts. For a currency pair, the domestic rate.
        dividend: The dividend yield. For a currency pair, the foreign rate.
        cash_dividends: Any `Dividends` of known amounts, beside the yield. Together they must be
            worth less than the spot.

    Examples:
        >>> market = dh.Market(spot=100, rate=0.05, dividend=0.02)
        >>> round(float(market.forward(2.0)), 4)  # 100 exp(0.06)
        106.1837
    """

    spot: Real = within(POSITIVE)
    rate: Real | ZeroCurve = within(FINITE, default=0.0, unless=ZeroCurve)
    dividend: Real | ZeroCurve = within(FINITE, default=0.0, unless=ZeroCurve)
    cash_dividends: Dividends | None = None

    def __post_init__(self) -> None:
        if (cash := self.cash_dividends) is None:
            return
        if not isinstance(cash, Dividends):
            raise TypeError(f"cash_dividends must be a dh.Dividends, got {type(cash).__name__}")
        if not len(cash.times):
            vars(self)["cash_dividends"] = None
        elif not is_traced(self):
            growth, payout = (_known_totals(x, cash.times) for x in (self.rate, self.dividend))
            worth = np.exp(payout - growth) @ np.asarray(cash.amounts)
            worth, spot = np.broadcast_arrays(worth, self.spot)
            if (over := worth >= spot).any():
                raise ValueError(
                    f"cash_dividends must be worth less than the spot, {spot[over][0]:g}, "
                    f"got {worth[over][0]:g} in today's money"
                )

    def __repr__(self) -> str:
        cash = "" if self.cash_dividends is None else f", cash_dividends={self.cash_dividends!r}"
        return f"Market(spot={self.spot!r}, rate={self.rate!r}, dividend={self.dividend!r}{cash})"

    def __setstate__(self, state: dict[str, object]) -> None:
        # Release 0.1.0 pickled no cash dividends.
        vars(self).update(state, cash_dividends=state.get("cash_dividends"))

    def forward(self, maturity: ArrayLike) -> Array:
        """Return the forward price, `spot * exp((rate - dividend) * maturity)` less cash dividends.

        Args:
            maturity: The years to delivery, as a number or an array.

        Returns:
            The forward for each maturity, in the units of the spot.
        """
        return _carry(*split_market(self), NON_NEGATIVE.check("maturity", maturity), 0.0)

    def discount(self, maturity: ArrayLike) -> Array:
        """Return the discount factor, `exp(-rate * maturity)`.

        Args:
            maturity: The years to payment, as a number or an array.

        Returns:
            The value today of 1 paid at each maturity.
        """
        return _carry(*split_market(self), NON_NEGATIVE.check("maturity", maturity), 1.0)


Curves = dict[str, ZeroCurve | Dividends | None]
Numbers = dict[str, Real]
# The types of a market's fields that do not broadcast against a maturity.
CURVE_TYPES = (ZeroCurve, Dividends, type(None))


def split_market(market: Market) -> tuple[Curves, Numbers]:
    """Return a market's padded curves, and the fields that broadcast against a maturity."""
    fields = vars(padded_market(market)).items()
    curves = {name: x for name, x in fields if type(x) in CURVE_TYPES}
    return curves, {name: x for name, x in fields if name not in curves}


def joined_market(curves: Curves, numbers: Numbers) -> Market:
    return unchecked(Market, curves | numbers)


def rolled_market(market: Market, years: float) -> Market:
    """Return the market `years` on, with the same spot and the same forward rate for each date.

    Cash dividends that have gone ex by then are dropped.
    """

    def rolled(rate: Real | ZeroCurve) -> Real | ZeroCurve:
        if not isinstance(rate, ZeroCurve):
            return rate
        # The count of times is kept, so that nothing compiles again; spare ones go to the far end.
        ahead = np.asarray(rate.times)[np.asarray(rate.times) > years + 1e-9] - years
        times = np.append(ahead, ahead.max(initial=0) + np.arange(len(rate.times) - len(ahead)) + 1)
        totals = np.asarray(_totals(rate, np.append(0, times) + years))
        return ZeroCurve(times=times, rates=(totals[1:] - totals[0]) / times)

    rate, dividend = rolled(market.rate), rolled(market.dividend)
    cash = market.cash_dividends and market.cash_dividends.rolled(years)
    return Market(spot=market.spot, rate=rate, dividend=dividend, cash_dividends=cash)


@Compiled
def _totals(rate: ZeroCurve, time: Array) -> Array:
    return _accumulated(rate, time)[0]


def padded_market(market: Market) -> Market:
    """Return the same market with curves of a standard length, so that they share a program."""
    if market.cash_dividends is not None:
        market = padded_dividends(market)
    if not (isinstance(market.rate, ZeroCurve) or isinstance(market.dividend, ZeroCurve)):
        return market
    return unchecked(Market, {name: padded_curve(x) for name, x in vars(market).items()})


def padded_dividends(market: Market) -> Market:
    """Return the same market with a standard count of cash dividends, if it has any."""
    if market.cash_dividends is None:
        return market
    return unchecked(Market, vars(market) | {"cash_dividends": market.cash_dividends.padded()})


def without_cash_dividends(market: Market) -> Market:
    return unchecked(Market, vars(market) | {"cash_dividends": None})


def require_no_cash_dividends(market: Market, reason: str) -> None:
    """Refuse a market with cash dividends. The `reason` completes "with cash dividends, ..."."""
    if market.cash_dividends is not None:
        raise Unsupported(f"with cash dividends, {reason}")


def padded_curve(curve: T) -> T:
    """Add times beyond a curve's end, at its last forward rate. Anything else is returned as is."""
    if not isinstance(curve, ZeroCurve) or is_traced(curve):
        return curve
    times, rates, length = np.asarray(curve.times), np.asarray(curve.rates), _FEWEST_TIMES
    while length < len(times):
        length *= 8
    end, total = times[-1], times[-1] * rates[-1]
    start, before = (times[-2], times[-2] * rates[-2]) if len(times) > 1 else (0.0, 0.0)
    # Steps this long keep rounding out of the forward rates.
    beyond = np.arange(1, 1 + length - len(times)) * (1e3 + end)
    later = (total + (total - before) / (end - start) * beyond) / (end + beyond)
    times, rates = np.concatenate([times, end + beyond]), np.concatenate([rates, later])
    return unchecked(type(curve), {"times": times, "rates": rates})


def require_market(market: Market) -> None:
    if not isinstance(market, Market):
        raise TypeError(f"market must be a dh.Market, got {type(market).__name__}")


def require_single_market(market: Market) -> None:
    """Refuse a batch of markets."""
    require_market(market)
    if any(np.ndim(x) for x in vars(market).values() if type(x) not in CURVE_TYPES):
        raise ValueError("the spot and the rates must be scalars: use jax.vmap over markets")


def safe_carry(market: Market, maturity: Array) -> tuple[Array, Array, Array]:
    """Return the forward and the discount factor, harmless where invalid, and the valid mask."""
    if market.cash_dividends is not None:
        forward, discount, valid = safe_carry(without_cash_dividends(market), maturity)
        cash = carried_dividends(market, maturity)
        return forward - cash.paid, discount, valid & cash.valid
    market, valid = sanitise(market)
    growth, rate_valid = _accumulated(market.rate, maturity)
    payout, dividend_valid = _accumulated(market.dividend, maturity)
    common_shape(spot=market.spot, rate=growth, dividend=payout)
    spot, growth, payout, valid = jnp.broadcast_arrays(market.spot, growth, payout, valid)
    return spot * jnp.exp(growth - payout), jnp.exp(-growth), valid & rate_valid & dividend_valid


class CarriedDividends(NamedTuple):
    """A market's cash dividends, valued at some time. Each array is shaped like the forward."""

    paid: Array  # those that have gone ex, which come off the forward
    to_come: Array  # the others, below which the price cannot fall
    valid: Array


def carried_dividends(market: Market, time: Array, shift: Real = 0.0) -> CarriedDividends:
    """Carry each cash dividend to `time`, at the market's rate less its yield, plus `shift`."""
    assert market.cash_dividends is not None
    cash, valid = sanitise(market.cash_dividends)
    market = sanitise(market)[0]

    def growth(time: Array, axes: tuple[int, ...]) -> Array:
        given = market.rate, market.dividend, shift
        rates = (x if isinstance(x, ZeroCurve) else jnp.expand_dims(x, axes) for x in given)
        rate, payout, more = jnp.broadcast_arrays(*(_accumulated(x, time)[0] for x in rates))
        return jnp.exp(rate - payout + more)

    times = jnp.asarray(cash.times)
    today = jnp.divide(*jnp.broadcast_arrays(cash.amounts, growth(times, (-1,))))
    valid &= jnp.less(*jnp.broadcast_arrays(today.sum(axis=-1), market.spot))
    today, times, ends = jnp.broadcast_arrays(today, times, time[..., None] + SAME_DATE)
    paid, to_come = (jnp.where(x, today, 0.0).sum(axis=-1) for x in (times <= ends, times > ends))
    paid, to_come, grown, valid = jnp.broadcast_arrays(paid, to_come, growth(time, ()), valid)
    grown = jnp.where(valid, grown, 0.0)
    return CarriedDividends(paid * grown, to_come * grown, valid)


def dividends_to_come(market: Market, time: Array, shift: Real = 0.0) -> Array | None:
    """Return `D` in `S = (F - D) X + D`, or None if the market has no cash dividends."""
    return None if market.cash_dividends is None else carried_dividends(market, time, shift).to_come


def less_dividends(price: Array, dividends: Array | None) -> Array:
    """Return the part of a price or a forward that the model drives."""
    return price if dividends is None else price - dividends


@elementwise(block=32)
def _carry(curves: Curves, numbers: Numbers, maturity: Array, wants_discount: Array) -> Array:
    maturity, timely = NON_NEGATIVE.sanitise(maturity)
    forward, discount, valid = safe_carry(joined_market(curves, numbers), maturity)
    valid &= jnp.broadcast_to(timely, valid.shape)
    return jnp.where(valid, jnp.where(wants_discount > 0, discount, forward), jnp.nan)


def known_carry(market: Market, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one concrete market's forwards, before cash dividends, and discount factors."""
    growth, payout = (_known_totals(x, times) for x in (market.rate, market.dividend))
    return np.asarray(market.spot) * np.exp(growth - payout), np.exp(-growth)


def _known_totals(rate: Real | ZeroCurve, times: np.ndarray) -> np.ndarray:
    """Return `rate * time` with the times as a last axis, in NumPy so that nothing compiles."""
    if not isinstance(rate, ZeroCurve):
        return np.multiply.outer(np.asarray(rate), times)
    ends, rates = np.asarray(rate.times), np.asarray(rate.rates)
    ends, totals = np.append(0, ends), np.append(0, ends * rates)
    last_rate = (totals[-1] - totals[-2]) / (ends[-1] - ends[-2])
    return np.interp(times, ends, totals) + last_rate * np.maximum(times - ends[-1], 0)


def _accumulated(rate: Real | ZeroCurve, time: Array) -> tuple[Array, Array]:
    """Return `rate * time`, and whether a curve is valid."""
    if not isinstance(rate, ZeroCurve):
        common_shape(rate=rate, maturity=time)
        return jnp.multiply(*jnp.broadcast_arrays(rate, time)), jnp.asarray(True)
    curve, valid = sanitise(rate)
    ends = jnp.asarray(curve.times)
    totals = ends * curve.rates
    starts, before = (jnp.concatenate([jnp.zeros(1), x[:-1]]) for x in (ends, totals))
    forward_rates = (totals - before) / jnp.where(ends > starts, ends - starts, 1.0)
    time, starts, ends, before, forward_rates = jnp.broadcast_arrays(
        time[..., None], starts, ends.at[-1].set(jnp.inf), before, forward_rates
    )
    pieces = jnp.where(
        (time >= starts) & (time < ends), before + forward_rates * (time - starts), 0
    )
    return pieces.sum(axis=-1), jnp.all(valid) & jnp.all(jnp.diff(curve.times) > 0)
