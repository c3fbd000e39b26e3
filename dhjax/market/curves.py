"""Zero curves, and the market that they make with a spot price."""

from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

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
    compounded decimals a year, and each is a number or a `ZeroCurve`.

    Args:
        spot: The price of the underlying today.
        rate: The interest rate, which also discounts. For a currency pair, the domestic rate.
        dividend: The dividend yield. For a currency pair, the foreign rate.

    Examples:
        >>> market = dh.Market(spot=100, rate=0.05, dividend=0.02)
        >>> round(float(market.forward(2.0)), 4)  # 100 exp(0.06)
        106.1837
    """

    spot: Real = within(POSITIVE)
    rate: Real | ZeroCurve = within(FINITE, default=0.0, unless=ZeroCurve)
    dividend: Real | ZeroCurve = within(FINITE, default=0.0, unless=ZeroCurve)

    def forward(self, maturity: ArrayLike) -> Array:
        """Return the forward price, `spot * exp((rate - dividend) * maturity)`.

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


Curves = dict[str, ZeroCurve]
Numbers = dict[str, Real]


def split_market(market: Market) -> tuple[Curves, Numbers]:
    """Return a market's padded curves, and the fields that broadcast against a maturity."""
    fields = vars(market).items()
    curves = {name: padded_curve(x) for name, x in fields if isinstance(x, ZeroCurve)}
    return curves, {name: x for name, x in fields if name not in curves}


def joined_market(curves: Curves, numbers: Numbers) -> Market:
    return unchecked(Market, curves | numbers)


def rolled_market(market: Market, years: float) -> Market:
    """Return the market `years` on, with the same spot and the same forward rate for each date."""

    def rolled(rate: Real | ZeroCurve) -> Real | ZeroCurve:
        if not isinstance(rate, ZeroCurve):
            return rate
        # The count of times is kept, so that nothing compiles again; spare ones go to the far end.
        ahead = np.asarray(rate.times)[np.asarray(rate.times) > years + 1e-9] - years
        times = np.append(ahead, ahead.max(initial=0) + np.arange(len(rate.times) - len(ahead)) + 1)
        totals = np.asarray(_totals(rate, np.append(0, times) + years))
        return ZeroCurve(times=times, rates=(totals[1:] - totals[0]) / times)

    return Market(spot=market.spot, rate=rolled(market.rate), dividend=rolled(market.dividend))


@Compiled
def _totals(rate: ZeroCurve, time: Array) -> Array:
    return _accumulated(rate, time)[0]


def padded_market(market: Market) -> Market:
    """Return the same market with curves of a standard length, so that they share a program."""
    if not (isinstance(market.rate, ZeroCurve) or isinstance(market.dividend, ZeroCurve)):
        return market
    return unchecked(Market, {name: padded_curve(x) for name, x in vars(market).items()})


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
    if any(np.ndim(x) for x in vars(market).values() if not isinstance(x, ZeroCurve)):
        raise ValueError("the spot and the rates must be scalars: use jax.vmap over markets")


def safe_carry(market: Market, maturity: Array) -> tuple[Array, Array, Array]:
    """Return the forward and the discount factor, harmless where invalid, and the valid mask."""
    market, valid = sanitise(market)
    growth, rate_valid = _accumulated(market.rate, maturity)
    payout, dividend_valid = _accumulated(market.dividend, maturity)
    common_shape(spot=market.spot, rate=growth, dividend=payout)
    spot, growth, payout, valid = jnp.broadcast_arrays(market.spot, growth, payout, valid)
    return spot * jnp.exp(growth - payout), jnp.exp(-growth), valid & rate_valid & dividend_valid


@elementwise(block=32)
def _carry(curves: Curves, numbers: Numbers, maturity: Array, wants_discount: Array) -> Array:
    maturity, timely = NON_NEGATIVE.sanitise(maturity)
    forward, discount, valid = safe_carry(joined_market(curves, numbers), maturity)
    valid &= jnp.broadcast_to(timely, valid.shape)
    return jnp.where(valid, jnp.where(wants_discount > 0, discount, forward), jnp.nan)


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
