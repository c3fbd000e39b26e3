"""Fitting a surface to quotes, and taking slopes back through the fit."""

import dataclasses
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from dhjax.market.curves import Market, ZeroCurve, padded_market
from dhjax.market.quotes import Quotes, spread_widths
from dhjax.market.surface.smiles import (
    FittedSmiles,
    Smiles,
    Table,
    Targets,
    namespace,
    padded_expiry_count,
    padded_rows,
)
from dhjax.market.surface.spline import SplineSmiles
from dhjax.market.surface.spline_fit import fit_spline, spline_slopes
from dhjax.market.surface.surface import VolSurface, fitted_quotes
from dhjax.market.surface.svi_fit import fit_svi
from dhjax.numerics.dispatch import require_x64
from dhjax.numerics.ranges import Range, concrete, is_traced

METHODS: dict[str, Callable[[Targets, float], FittedSmiles]] = {
    "spline": fit_spline,
    "svi": fit_svi,
}

_SMOOTHING = Range(1e-3, 1e6)
_MOST_NAMED = 5


def fit_surface(
    quotes: Quotes, *, method: str = "spline", smoothing: float = 1.0, spot: float | None = None
) -> VolSurface:
    """Fit a smooth implied volatility surface that has no butterfly or calendar arbitrage.

    A quote counts by its weight, and the more the narrower its bid-ask spread. One that cannot be
    reconciled with its neighbours is left out, with a warning. The fit runs in NumPy and compiles
    nothing, but JAX can trace it and take its first derivatives in the quotes.

    The spread counts by its inverse square, so there is no need for `spread_weights`. A quote is
    left out if the surface misses it by 5% of its vol, and the rest are fitted as if it had no
    weight. At an expiry of 20 quotes or more the limit is 15 times their median error, and at least
    1.5% of the vol. It is never under one and a half spreads. A whole expiry goes if it crosses its
    neighbours. SVI leaves out the same quotes as the spline, unless its slices come near them.

    The spline is cubic in `k = ln(K / F)` for the total variance, with knots that are finest at the
    money and shared by all expiries. Every coefficient rises with time, which rules out calendar
    arbitrage. A penalty keeps the density positive, and grows until the result passes a check on a
    finer grid. A smile's roughness is its distance from a hyperbola such as SSVI's, which sets the
    shape between few quotes and the straight wings beyond them. At least 10 of the last expiry's
    standard deviations out, total variance turns flat. Forward variance is a straight line in time
    within each period, and may step at an expiry. The tests recover a Heston or a delayed model's
    local vol to 1.5%, between the 10-delta strikes, from five quotes a month.

    SVI's slices are fitted together, with penalties against arbitrage that grow until a check
    passes. At a fixed `k`, total variance is a straight line in time from 0 to the first slice, and
    from each to the next. A weak pull to a usual shape and to the slice before, which `smoothing`
    scales, settles what the quotes leave open. Five quotes say little about the wings, so the raw
    parameters can change much between expiries, while the jump-wings `v` and `psi` are steady.

    With either method, every strike gains the last forward variance at the money after the last
    expiry, so the smile fades.

    Derivatives come from the implicit function theorem, in the quotes' vols, strikes, forwards and
    weights. There are no second ones. The knots follow the quotes' rounded sizes, and a quote is
    either in or out, so the fit can jump a little as the quotes move. Bids and asks are not part of
    the `Quotes` pytree, and are ignored if the quotes are an argument of `jit` or their strikes are
    traced: trace the vols alone, with `dataclasses.replace`. A traced fit gives no warning, and
    under `jit` its `left_out` is None.

    Args:
        quotes: The implied vols. Those of one expiry must share a forward and a discount factor.
        method: `"spline"`, for cubic splines of total variance in log strike, or `"svi"`, for raw
            SVI slices, which fit less closely and have `parameters`.
        smoothing: What roughness costs beside the errors, from 0.001 to a million. Change it by
            factors of 10: more gives a smoother local vol and larger errors.
        spot: The spot price, as for `Quotes.market`.

    Returns:
        A `VolSurface`.

    Examples:
        >>> quotes = dh.Quotes(
        ...     maturity=1, strike=[90, 100, 110], implied_vol=[0.22, 0.2, 0.19], forward=100
        ... )
        >>> dh.fit_surface(quotes).vol([90, 100, 110], 1).round(3).tolist()
        [0.22, 0.2, 0.19]
    """
    if not isinstance(quotes, Quotes):
        raise TypeError(f"quotes must be dh.Quotes (see read_quotes), got {type(quotes).__name__}")
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be {' or '.join(map(repr, METHODS))}, got {method!r}")
    if is_traced(smoothing):
        raise ValueError("smoothing must be concrete")
    smoothing = _SMOOTHING.check_one("smoothing", smoothing)
    if is_traced(quotes, spot):
        require_x64()
    market, times = _market(quotes, spot), quotes.expiries.maturity[:, 0]
    smiles, is_left = METHODS[method](_targets(quotes), smoothing)
    known = concrete(is_left)
    surface = VolSurface(
        market=market,
        expiries=padded_rows(times, padded_expiry_count(len(times))),
        smiles=smiles,
        quotes=quotes,
        left_out=None if known is None else np.flatnonzero(known),
        method=method,
        smoothing=smoothing,
    )
    if known is not None and known.any() and not is_traced(surface):
        warnings.warn(left_out_message(surface), stacklevel=2)
    return surface


def refit(surface: VolSurface, quotes: Quotes) -> VolSurface:
    """Fit other quotes with a surface's method, smoothing and spot."""
    method, smoothing = _settings(surface)
    spot = float(np.asarray(surface.market.spot))
    return fit_surface(quotes, method=method, smoothing=smoothing, spot=spot)


def shifted(surface: VolSurface, shift: float) -> VolSurface:
    """Fit a surface again after every quote's vol, bid and ask has moved by `shift`."""
    quotes = fitted_quotes(surface)
    bid, ask = (None if x is None else x + shift for x in (quotes.bid_vol, quotes.ask_vol))
    if bid is not None and ask is not None:  # a spread keeps its width, which weights its quote
        bid, ask = bid - np.minimum(bid, 0), ask - np.minimum(bid, 0)
    vols = quotes.implied_vol + shift
    return refit(surface, dataclasses.replace(quotes, implied_vol=vols, bid_vol=bid, ask_vol=ask))


def quote_slopes(surface: VolSurface, cotangent: VolSurface) -> tuple[np.ndarray, np.ndarray]:
    """Turn slopes in a surface into slopes in each quote's vol and log strike, at fixed forwards.

    Leading axes of the cotangent's leaves are kept, and the quotes are the last axis.
    """
    targets, (method, smoothing) = _targets(fitted_quotes(surface)), _settings(surface)
    if isinstance(cotangent.smiles, SplineSmiles):
        return spline_slopes(targets, smoothing, cotangent.smiles)

    def smiles(vol: Table, k: Table) -> Smiles:
        return METHODS[method](targets._replace(vol=vol, k=k), smoothing).smiles

    fitted, pull = jax.vjp(smiles, targets.vol, targets.k)
    given = jax.tree.map(jnp.asarray, cotangent.smiles)
    for _ in range(jax.tree.leaves(given)[0].ndim - np.ndim(jax.tree.leaves(fitted)[0])):
        pull = jax.vmap(pull)
    by_vol, by_log_strike = pull(given)
    return np.asarray(by_vol), np.asarray(by_log_strike)


def left_out_message(surface: VolSurface) -> str:
    """Name the quotes that a fit left out, with the furthest first."""
    quotes, errors, left = fitted_quotes(surface), np.asarray(surface.errors), surface.left_out
    assert left is not None
    named = [
        f"maturity {quotes.maturity[n]:.4g}, strike {quotes.strike[n]:.6g}, quoted at "
        f"{quotes.implied_vol[n]:.2%} against {quotes.implied_vol[n] + errors[n]:.2%}"
        for n in left[np.argsort(-np.abs(errors[left]))][:_MOST_NAMED]
    ]
    more = f"; and {len(left) - len(named)} more" if len(left) > len(named) else ""
    return (
        f"the surface leaves out {len(left)} of {len(quotes)} quotes, which no smooth surface "
        f"without arbitrage joins to the rest (see its left_out): {'; '.join(named)}{more}"
    )


def _settings(surface: VolSurface) -> tuple[str, float]:
    fitted_quotes(surface)
    return surface.method or "spline", surface.smoothing or 1.0


def _targets(quotes: Quotes) -> Targets:
    if not is_traced(quotes.weight) and not np.any(quotes.weight):
        raise ValueError("weight must be above 0 for some quote, got all 0")
    strike, forward, vol, weight = (
        x if is_traced(x) else np.asarray(x)
        for x in (quotes.strike, quotes.forward, quotes.implied_vol, quotes.weight)
    )
    k = namespace(strike, forward).log(strike / forward)
    relative = weight * (weight > 0).astype(float).sum() / weight.sum()
    return Targets(quotes.maturity, k, vol, relative, spread_widths(quotes))


def _market(quotes: Quotes, spot: float | None) -> Market:
    if not is_traced(quotes.forward, quotes.discount, spot):
        return padded_market(quotes.market(spot))
    times, first = quotes.expiries.maturity[:, 0], quotes.expiries.slots[:, 0]
    forward, discount = (jnp.asarray(x)[first] for x in (quotes.forward, quotes.discount))
    known = quotes.origin and quotes.origin.spot
    level = spot if spot is not None else known or forward[0] * discount[0]
    return Market(
        spot=level,
        rate=ZeroCurve(times=times, rates=-jnp.log(discount) / times),
        dividend=ZeroCurve(times=times, rates=-jnp.log(forward * discount / level) / times),
    )
