"""Black's formula and its inverse.

Both work on the time value per unit of `sqrt(F K)`, as a function of `x = -|ln(F / K)|` and the
total volatility `s`, following Jäckel, "Let's Be Rational" (2015).
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from dhjax.numerics.elementary import EPSILON, erfcx, horner
from dhjax.numerics.elementwise import elementwise
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.flags import require_flags
from dhjax.numerics.loops import iterate
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range, common_shape, is_traced
from dhjax.numerics.types import ArrayPair, Real

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# Five were the most that 400,000 values across the whole range took.
_MOST_HALLEY_STEPS = 8
_CONTRACT = {"forward": POSITIVE, "strike": POSITIVE, "discount": POSITIVE}
_PRICE_RANGES = _CONTRACT | {"maturity": NON_NEGATIVE, "vol": NON_NEGATIVE}
_VOL_RANGES = _CONTRACT | {"maturity": POSITIVE, "price": FINITE}


def black_price(
    *,
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    vol: ArrayLike,
    discount: ArrayLike = 1.0,
    call: ArrayLike = True,
) -> Array:
    """Return the price of a European option by Black's formula.

    A call is worth `discount (F N(d1) - K N(d2))` and a put `discount (K N(-d2) - F N(-d1))`,
    where `s = vol sqrt(T)`, `d1 = ln(F / K) / s + s / 2` and `d2 = d1 - s`. Arguments broadcast.

    Args:
        forward: The forward price `F` of the underlying, for delivery when the option pays.
        strike: The strike `K`, in the units of the forward.
        maturity: The time `T` to expiry, in years.
        vol: The volatility a year, as a decimal: 0.2 for 20%.
        discount: The value today of 1 paid when the option pays.
        call: True for a call and False for a put, or an array of those.

    Returns:
        The price today, in the units of the forward. It is NaN where a traced input is invalid.

    Raises:
        ValueError: If a concrete input is out of range, such as a negative `vol`.

    Examples:
        At the money the price is `F (2 N(s / 2) - 1)`, which is close to `0.4 F s`:

        >>> round(float(dh.black_price(forward=100, strike=100, maturity=1, vol=0.2)), 6)
        7.965567
    """
    return _price(None, *_checked(_PRICE_RANGES, call, forward, strike, discount, maturity, vol))


def black_vol(
    *,
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    discount: ArrayLike = 1.0,
    call: ArrayLike = True,
) -> Array:
    """Return the volatility at which `black_price` gives `price`, to near rounding.

    Arguments broadcast. The formulation follows Jäckel, "Let's Be Rational" (2015). For a price
    out of the money, the tests hold the vol to a relative 5e-15.

    Args:
        price: The option's price today, in the units of the forward.
        forward: The forward price `F` of the underlying, for delivery when the option pays.
        strike: The strike `K`, in the units of the forward.
        maturity: The time `T` to expiry, in years.
        discount: The value today of 1 paid when the option pays.
        call: True for a call and False for a put, or an array of those.

    Returns:
        The volatility a year, as a decimal. A price that is within rounding of a no-arbitrage
        bound says nothing of the volatility, and gives NaN, as invalid traced input does.

    Raises:
        ValueError: If a concrete price is below the discounted intrinsic value, or above the
            discounted forward for a call or the discounted strike for a put.

    Examples:
        >>> round(float(dh.black_vol(price=7.965567, forward=100, strike=100, maturity=1)), 6)
        0.2
    """
    arguments = _checked(_VOL_RANGES, call, forward, strike, discount, maturity, price)
    if not is_traced(arguments):
        _refuse_arbitrage(*np.broadcast_arrays(*arguments))
    return _vol(None, *arguments)


def intrinsic_value(forward: Real, strike: Real, call: ArrayLike) -> Array:
    """Return the undiscounted intrinsic value, with the call out of the money at `F = K`.

    Time values use the same side there, so that the kinks cancel in every derivative of the sum.
    """
    return jnp.where(
        strike >= forward,
        jnp.where(call, 0.0, strike - forward),
        jnp.where(call, forward - strike, 0.0),
    )


def log_moneyness(forward: Real, strike: Real) -> tuple[Array, Array]:
    """Return `k = ln(K / F)` and `x = -|k|`, to full relative accuracy near the money."""
    high = strike >= forward
    gap = jnp.log1p(
        jnp.where(high, strike - forward, forward - strike) / jnp.where(high, forward, strike)
    )
    return jnp.where(high, gap, -gap), -gap


@jax.custom_jvp
def time_value(x: Array, s: Array) -> Array:
    """Return the out-of-the-money price per unit of `sqrt(F K)`, for `x <= 0` and `s > 0`."""
    ratio, is_gap = _over_vega(x, s)
    scaled = vega(x, s) * ratio
    return jnp.where(is_gap, jnp.exp(x / 2) - scaled, scaled)


@time_value.defjvp
def _time_value_jvp(primals: ArrayPair, tangents: ArrayPair) -> ArrayPair:
    value = time_value(*primals)
    return value, _slope_in_x(*primals, value) * tangents[0] + vega(*primals) * tangents[1]


@jax.custom_jvp
def total_vol(x: Array, value: Array) -> Array:
    """Invert `time_value` for `0 < value < exp(x / 2)`."""
    ceiling = jnp.exp(x / 2)
    # The logarithm of the distance to the nearer bound is concave in s, and each guess below lies
    # on the side from which Newton's method converges monotonically.
    upper = value > ceiling / 2
    target = jnp.where(upper, ceiling - value, value)
    depth = jnp.sqrt(-2 * jnp.log(target))
    guess = jnp.where(upper, 2 * depth, jnp.maximum(-x / depth, _ROOT_TWO_PI * value))

    def halley(s: Array) -> tuple[Array, Array]:
        ratio, is_gap = _over_vega(x, s)
        # Vega per unit of target, in two factors so that neither underflows.
        half = jnp.exp(_log_vega(x, s) / 2)
        rate = half / target * half
        reached = jnp.where(is_gap == upper, rate * ratio, ceiling / target - rate * ratio)
        slope = jnp.where(upper, -rate, rate) / reached
        newton = -jnp.log(reached) / slope
        curvature = (x / s) ** 2 / s - s / 4 - slope
        step = newton / jnp.maximum(1 + newton * curvature / 2, 0.5)
        return s + step, jnp.any(jnp.abs(step) > 2e-6 * s)

    return iterate(halley, guess, _MOST_HALLEY_STEPS)


def _total_vol_jvp(primals: ArrayPair, tangents: ArrayPair) -> ArrayPair:
    x, value = primals
    s = total_vol(x, value)
    change = jnp.zeros_like(s) if isinstance(tangents[1], SymbolicZero) else tangents[1]
    if not isinstance(tangents[0], SymbolicZero):
        change -= _slope_in_x(x, s, value) * tangents[0]
    return s, change / vega(x, s)


total_vol.defjvp(_total_vol_jvp, symbolic_zeros=True)


def total_vol_of_log(x: Array, log_share: Array, upper: Array) -> tuple[Array, Array]:
    """Invert `time_value` where it would underflow. Only forward mode differentiates this.

    `log_share` is the logarithm of the value over its ceiling or, if `upper`, of the rest of 1. It
    is the smaller of the two. Also return the size of its slope in `ln s`.
    """
    log_target = log_share + x / 2
    depth = jnp.sqrt(-2 * log_target)
    lower_guess = jnp.maximum(-x / depth, _ROOT_TWO_PI * jnp.exp(log_target))

    def halley(_: Array, state: ArrayPair) -> ArrayPair:
        s = state[0]
        (ratio, is_gap), log_vega = _over_vega(x, s), _log_vega(x, s)
        direct = log_vega + jnp.log(ratio)
        reached = jnp.where(is_gap == upper, direct, x / 2 + jnp.log1p(-jnp.exp(direct - x / 2)))
        rate = jnp.where(is_gap == upper, 1 / ratio, jnp.exp(log_vega - reached))
        slope = jnp.where(upper, -rate, rate)
        newton = (log_target - reached) / slope
        curvature = (x / s) ** 2 / s - s / 4 - slope
        step = newton / jnp.clip(1 + newton * curvature / 2, 0.5, 2.0)
        return s + step, jnp.where(jnp.abs(step) < 1e-10 * s, s * rate, jnp.nan)

    guess = jnp.where(upper, 2 * depth, lower_guess)
    return lax.fori_loop(0, _MOST_HALLEY_STEPS + 2, halley, (guess, guess))


def vega(x: Array, s: Array) -> Array:
    """Return the slope of `time_value` in `s`."""
    return jnp.exp(_log_vega(x, s))


def _log_vega(x: Array, s: Array) -> Array:
    return -0.5 * ((x / s) ** 2 + (s / 2) ** 2) - math.log(_ROOT_TWO_PI)


def _slope_in_x(x: Array, s: Array, value: Array) -> Array:
    lower_leg = 0.5 * jnp.exp(-x / 2) * lax.erfc((s / 2 - x / s) * math.sqrt(0.5))
    return value / 2 + lower_leg


def _mills(d: Array) -> Array:
    """Return `N(d) / N'(d)`."""
    return math.sqrt(math.pi / 2) * erfcx(-d * math.sqrt(0.5))


@jax.jit
def _over_vega(x: Array, s: Array) -> tuple[Array, Array]:
    """Return the time value over vega or, where flagged, its gap to `exp(x / 2)` over vega."""
    h, t = x / s, s / 2
    narrow = (t < 0.15) & (x > -1) & (h > -60)
    is_gap = ~narrow & (h + t > 0)
    near, far = _mills(jnp.where(narrow, h, -jnp.abs(h + t))), _mills(h - t)
    # The difference of two close Mills ratios is summed as a Taylor series about their midpoint.
    derivatives = [near, 1 + h * near]
    for n in range(1, 13):
        derivatives.append(h * derivatives[n] + n * derivatives[n - 1])
    series = s * horner(t * t, [derivatives[n] * (1 / math.factorial(n)) for n in range(1, 14, 2)])
    return jnp.where(narrow, series, jnp.where(is_gap, near + far, near - far)), is_gap


def _checked(ranges: dict[str, Range], call: object, *values: object) -> list[Real]:
    checked = {name: ranges[name].check(name, x) for name, x in zip(ranges, values, strict=True)}
    flag = require_flags("call", call)
    common_shape(**checked, call=flag)
    return [flag, *checked.values()]


def _sanitised(ranges: dict[str, Range], call: Array, values: tuple[Array, ...]) -> list[Array]:
    """Return the valid mask, the call flag and harmless values, all of one shape."""
    flag, *arrays = jnp.broadcast_arrays(call.astype(bool), *values)
    safe, masks = zip(*map(Range.sanitise, ranges.values(), arrays), strict=True)
    return [jnp.all(jnp.stack(masks), axis=0), flag, *safe]


@elementwise(block=32)
def _price(_: None, call: Array, *values: Array) -> Array:
    valid, call, forward, strike, discount, maturity, vol = _sanitised(_PRICE_RANGES, call, values)
    alive = maturity > 0
    # The offset keeps x / s finite at zero vol, where it leaves the slope in vol right.
    s = vol * jnp.sqrt(jnp.where(alive, maturity, 1.0))
    value = time_value(log_moneyness(forward, strike)[1], s + 1e-100)
    extra = (
        jnp.sqrt(forward)
        * jnp.sqrt(strike)
        * jnp.where(s > 0, value, value - lax.stop_gradient(value))
    )
    price = discount * (intrinsic_value(forward, strike, call) + jnp.where(alive, extra, 0.0))
    return jnp.where(valid, price, jnp.nan)


@elementwise(block=32)
def _vol(_: None, call: Array, *values: Array) -> Array:
    valid, call, forward, strike, discount, maturity, price = _sanitised(_VOL_RANGES, call, values)
    x, unit = log_moneyness(forward, strike)[1], jnp.sqrt(forward) * jnp.sqrt(strike)
    value = (price / discount - intrinsic_value(forward, strike, call)) / unit
    rounding = 4 * EPSILON * price / (discount * unit) + 1e-300
    within_bounds = valid & (value >= -rounding) & (value <= jnp.exp(x / 2) + rounding)
    valid &= (value > rounding) & (value < jnp.exp(x / 2) - rounding) & (price > 0)
    s = total_vol(x, jnp.where(valid, value, jnp.exp(x / 2) / 4))
    vol = jnp.where(valid, s / jnp.sqrt(maturity), jnp.nan)
    return with_nan_derivatives(vol, within_bounds, (), values)


def _refuse_arbitrage(*arguments: np.ndarray) -> None:
    call, forward, strike, discount, _, price = arguments
    low = discount * np.maximum(np.where(call, forward - strike, strike - forward), 0.0)
    high = discount * np.where(call, forward, strike)
    slack = 4 * EPSILON * high
    for outside, bound, words in (
        (price < np.maximum(low - slack, 0.0), low, "below its discounted intrinsic value"),
        (price > high + slack, high, "above the no-arbitrage bound"),
    ):
        if outside.any():
            at = tuple(np.argwhere(outside)[0])
            kind = "call" if call[at] else "put"
            raise ValueError(
                f"price {price[at]:g} of the {kind} struck at {strike[at]:g} is {words} "
                f"{bound[at]:g}"
            )
