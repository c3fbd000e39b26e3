"""Strikes from FX deltas, in NumPy. See Reiswich and Wystup, "FX Volatility Smile Construction"."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.market.numpy_black import normal_cdf
from dhjax.numerics.flags import require_flag, require_flags
from dhjax.numerics.ranges import FINITE, POSITIVE, common_shape


class Convention(NamedTuple):
    """What a delta means: `scale` is the foreign discount factor for spot delta, and else 1."""

    scale: np.ndarray
    premium_adjusted: bool

    def delta(self, k: np.ndarray, s: np.ndarray, sign: np.ndarray) -> np.ndarray:
        """Return the delta of a call (`sign` 1) or a put (-1) at `k = ln(K / F)`, total vol `s`."""
        if self.premium_adjusted:
            return sign * self.scale * np.exp(k) * normal_cdf(sign * (-k / s - s / 2))
        return sign * self.scale * normal_cdf(sign * (s / 2 - k / s))

    def neutral(self, s: np.ndarray) -> np.ndarray:
        """Return the `k` at which a straddle has no delta."""
        return (-0.5 if self.premium_adjusted else 0.5) * s * s

    def log_strike(self, delta: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Return the `k` that has this delta, negative for a put, or NaN if none has."""
        from scipy.special import log_ndtr, ndtri

        sign, size = np.sign(delta), np.abs(delta) / self.scale
        if not self.premium_adjusted:
            reachable = np.where((size > 0) & (size < 1), size, np.nan)
            return s * (s / 2 - sign * ndtri(reachable))
        # ln|delta| is concave in k, so Newton's method is monotone. A call has two roots; it
        # starts from the unadjusted strike, which lies beyond the right-hand one that markets use.
        with np.errstate(all="ignore"):
            k = s * (s / 2 - sign * ndtri(np.minimum(size, 1 - 1e-9)))
            for _ in range(100):
                d = sign * (-k / s - s / 2)
                log_cdf = log_ndtr(d)
                slope = 1 - sign * np.exp(-d * d / 2 - log_cdf) / (s * np.sqrt(2 * np.pi))
                gap = k + log_cdf - np.log(size)
                k = np.where(sign * slope < 0, k - gap / slope, np.nan)
                if not np.any(np.abs(gap) > 1e-11):
                    break
            return np.where(np.abs(gap) <= 1e-11, k, np.nan)


def fx_strike(
    *,
    delta: ArrayLike,
    forward: ArrayLike,
    maturity: ArrayLike,
    vol: ArrayLike,
    foreign_discount: ArrayLike = 1.0,
    premium_adjusted: bool = False,
) -> np.ndarray:
    """Return the strike of the FX option that has a given delta: the inverse of `fx_delta`.

    Two calls can share a premium-adjusted delta, and this gives the higher strike, as markets do.
    Arguments broadcast, and must be concrete. The conventions are those of Reiswich and Wystup,
    "FX Volatility Smile Construction".

    Args:
        delta: A decimal, which is negative for a put: -0.25 for the 25-delta put.
        forward: The forward rate `F`, in domestic currency for a unit of the foreign one.
        maturity: The time `T` to expiry, in years.
        vol: The volatility a year, as a decimal: 0.2 for 20%.
        foreign_discount: The foreign currency's discount factor, for a spot delta. The default
            gives a forward delta.
        premium_adjusted: Whether deltas are net of a premium that is paid in foreign currency.

    Returns:
        The strike, in the units of the forward.

    Raises:
        ValueError: If no strike has that delta.

    Examples:
        >>> round(float(dh.fx_strike(delta=0.25, forward=1.34, maturity=1, vol=0.15)), 4)
        1.4994
    """
    signed = FINITE.check("delta", delta)
    level, s, scale = _checked(forward, maturity, vol, foreign_discount, delta=signed)
    k = _convention(scale, premium_adjusted).log_strike(np.asarray(signed), s)
    if np.isnan(k).any():
        at = np.isnan(k).argmax()
        wanted, total = (np.broadcast_to(x, k.shape).flat[at] for x in (signed, s))
        raise ValueError(
            f"no strike has a delta of {wanted:g} in this convention, at a total vol of {total:g}; "
            "deltas are decimals, such as 0.25"
        )
    return level * np.exp(k)


def fx_delta(
    *,
    strike: ArrayLike,
    forward: ArrayLike,
    maturity: ArrayLike,
    vol: ArrayLike,
    call: ArrayLike = True,
    foreign_discount: ArrayLike = 1.0,
    premium_adjusted: bool = False,
) -> np.ndarray:
    """Return the delta of an FX option: the inverse of `fx_strike`.

    With `w` as 1 for a call and -1 for a put, and `d1` and `d2` as in `black_price`, it is
    `w foreign_discount N(w d1)`. Premium-adjusted, it is `w foreign_discount (K / F) N(w d2)`.
    Arguments broadcast, and must be concrete.

    Args:
        strike: The strike `K`, in the units of the forward.
        forward: The forward rate `F`, in domestic currency for a unit of the foreign one.
        maturity: The time `T` to expiry, in years.
        vol: The volatility a year, as a decimal: 0.2 for 20%.
        call: True for a call and False for a put, or an array of those.
        foreign_discount: The foreign currency's discount factor, for a spot delta. The default
            gives a forward delta.
        premium_adjusted: Whether deltas are net of a premium that is paid in foreign currency.

    Returns:
        The delta as a decimal, which is negative for a put.

    Examples:
        >>> round(float(dh.fx_delta(strike=1.34, forward=1.34, maturity=1, vol=0.2)), 4)  # N(0.1)
        0.5398
    """
    struck = POSITIVE.check("strike", strike)
    if not all(each in (0, 1) for each in np.ravel(call).tolist()):
        require_flags("call", call)
    level, s, scale = _checked(forward, maturity, vol, foreign_discount, strike=struck, call=call)
    sign = np.where(call, 1.0, -1.0)
    return _convention(scale, premium_adjusted).delta(np.log(np.asarray(struck) / level), s, sign)


def fx_atm_strike(
    *, forward: ArrayLike, maturity: ArrayLike, vol: ArrayLike, premium_adjusted: bool = False
) -> np.ndarray:
    """Return the strike of the delta-neutral straddle, which FX markets call at the money.

    It is `F exp(vol^2 T / 2)`, or `F exp(-vol^2 T / 2)` if deltas are premium-adjusted, and is
    the same for spot and forward deltas. Arguments broadcast, and must be concrete.

    Args:
        forward: The forward rate `F`, in domestic currency for a unit of the foreign one.
        maturity: The time `T` to expiry, in years.
        vol: The volatility a year, as a decimal: 0.2 for 20%.
        premium_adjusted: Whether deltas are net of a premium that is paid in foreign currency.

    Returns:
        The strike, in the units of the forward.

    Examples:
        >>> round(float(dh.fx_atm_strike(forward=1, maturity=1, vol=0.2)), 4)  # exp(0.02)
        1.0202
    """
    level, s, scale = _checked(forward, maturity, vol, 1.0)
    return level * np.exp(_convention(scale, premium_adjusted).neutral(s))


def _convention(scale: np.ndarray, premium_adjusted: bool) -> Convention:
    return Convention(scale, require_flag("premium_adjusted", premium_adjusted))


def _checked(
    forward: ArrayLike, maturity: ArrayLike, vol: ArrayLike, scale: ArrayLike, **others: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    given = {"forward": forward, "maturity": maturity, "vol": vol, "foreign_discount": scale}
    values = {name: np.asarray(POSITIVE.check(name, x)) for name, x in given.items()}
    common_shape(**values, **others)
    total = values["vol"] * np.sqrt(values["maturity"])
    return values["forward"], total, values["foreign_discount"]
