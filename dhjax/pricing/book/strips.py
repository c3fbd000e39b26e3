"""Variance, corridor and gamma swaps, by the strips of options that replicate them.

With no jumps, `E int g(S) vol^2 dt = 2 int int g(F e^k) e^-k dc(k, t) dk`, where `c` is the
out-of-the-money price per unit of forward. A fixing adds the square of its mean return.

The first return runs from the last close, which gives a seasoned swap its delta and gamma. This is
exact on a flat surface. It leaves out the covariance of a day's return with its variance, which is
small. A corridor tests the last close for the first return, and is watched without a break after
that. Corridor and gamma swaps allow for the drift of the forward.
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.leg import Leg
from dhjax.market import black
from dhjax.numerics.quadrature import gauss_rule
from dhjax.numerics.types import Real
from dhjax.pricing.book.surface_prices import SurfacePrices

_NODES, _WEIGHTS = gauss_rule(48)
# A strip ends so many deviations from the money, and at most so far in the log strike.
_DEVIATIONS, _FURTHEST = 200.0, 30.0
# A corridor's moneyness follows the forward in steps, which are shortest at first.
_EDGES = np.linspace(0, 1, 13) ** 2
_NO_END = 1e100


class Strip(NamedTuple):
    """One unit of a swap's notional. The return under way, if any, ends at `first`."""

    first: Real  # or else the years to the first fixing
    end: Real
    has_begun: Real
    later: Real  # the count of returns after `first`
    weight: Real
    accrued: Real  # the realised variance less the strike
    last_fixing: Real
    low: Real
    high: Real
    is_gamma: Real
    first_fixing: Real

    @classmethod
    def of(cls, leg: Leg) -> Self | None:
        """Return None if options do not replicate it."""
        (start, end, count), (low, high, is_gamma, first_fixing) = leg.schedule(), leg.weighting()
        if leg.is_root or leg.ceiling < math.inf or (is_gamma and start):
            return None
        times = start or leg.times[0], end, not start, count - (not start)
        terms = leg.weights.max(), leg.realised - leg.strike, leg.last_fixing
        ends = max(float(low), 1 / _NO_END), min(float(high), _NO_END)
        return cls._make(map(float, (*times, *terms, *ends, is_gamma, first_fixing)))


def plain_swap(swap: Strip, prices: SurfacePrices) -> Array:
    return _value(swap, prices, None)


def weighted_swap(swap: Strip, prices: SurfacePrices) -> Array:
    edges = swap.first + (swap.end - swap.first) * jnp.asarray(_EDGES)
    forwards = jnp.tile(prices.forward((edges[:-1] + edges[1:]) / 2), 2)
    ends = jnp.log(swap.low / forwards), jnp.log(swap.high / forwards)
    found = _strips(prices, jnp.append(edges[:-1], edges[1:]), *ends, swap.is_gamma)
    before, after = (found * _gamma_weight(swap, prices, forwards)).reshape(2, -1)
    return _value(swap, prices, jnp.sum(after - before))


def _value(swap: Strip, prices: SurfacePrices, weighted: Array | None) -> Array:
    """`weighted` is what the later returns count for, if they are sampled without a break."""
    times, wide = jnp.array([swap.first, swap.end]), jnp.full(2, _FURTHEST)
    (near, far), (early, late) = prices.forward(times), _strips(prices, times, -wide, wide, 0.0)
    last = jnp.where(swap.last_fixing > 0, swap.last_fixing, prices.curves.spot)
    half, later = swap.is_gamma - 0.5, late - early
    counts = (swap.has_begun > 0) & (last > swap.low) & (last <= swap.high)
    opening = (early + (jnp.log(near / last) + half * early) ** 2) * _gamma_weight(
        swap, prices, near
    )
    means = (jnp.log(far / near) + half * later) ** 2 / jnp.maximum(swap.later, 1)
    share = 1.0 if weighted is None else weighted / jnp.where(later > 0, later, 1.0)
    to_come = jnp.where(counts, opening, 0.0) + share * (later + means)
    return prices.discount(swap.end) * (swap.accrued + swap.weight * to_come)


def _gamma_weight(swap: Strip, prices: SurfacePrices, price: Array) -> Array:
    first = jnp.where(swap.first_fixing > 0, swap.first_fixing, prices.curves.spot)
    return jnp.where(swap.is_gamma > 0, price / first, 1.0)


def _strips(prices: SurfacePrices, times: Array, low: Array, high: Array, power: Real) -> Array:
    """Return `2 int c(k, t) exp((power - 1) k) dk` from `low` to `high`, for each time."""
    years = prices.curves.years(times)[:, None]
    level = lax.stop_gradient(prices.total_vols(jnp.zeros_like(years), years))
    reach = jnp.minimum(_DEVIATIONS * level, _FURTHEST)
    # The puts and the calls, which meet in a kink, each by its distance from the money.
    near, far = (
        jnp.arcsinh(jnp.clip(jnp.stack(x, axis=1), 0, reach) / level)[..., None]
        for x in ((-high, low), (-low, high))
    )
    u = near + (far - near) * _NODES[None, None]
    distance = level[..., None] * jnp.sinh(u)
    weights = 2 * level[..., None] * jnp.cosh(u) * (far - near) * _WEIGHTS[None, None]
    k = distance * np.array([-1.0, 1.0])[None, :, None]
    s = prices.total_vols(k.reshape(len(k), -1), years).reshape(k.shape)
    found = weights * jnp.exp((power - 0.5) * k) * black.time_value(-distance, s)
    return jnp.where(years[:, 0] > 0, found.sum(axis=(1, 2)), 0.0)
