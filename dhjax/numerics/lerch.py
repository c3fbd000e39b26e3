"""The Lerch sum `M(z, p) = sum of z^(n+1) / (n + p)`, continued to the plane cut along `[1, inf)`.

The defining series is useless near `|z| = 1`. The map `z = -4 w / (1 - w)^2` takes the cut plane
to the unit disc, and `z M' + (p - 1) M = z / (1 - z)` gives the Taylor coefficients in `w`:

    m_0 = 0,    (n + p - 1) m_n = 4 (-1)^n + (n - p) m_(n-1)

This converges as fast as Gauss's continued fraction, and its remainder has a geometric bound.
"""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Number
from dhjax.numerics.derivatives import elementwise_partials
from dhjax.numerics.elementary import EPSILON, horner

_SHORT_TERMS = 8
# Beyond this |w| the sum would need over a thousand terms.
_LARGEST_RADIUS = 0.97


def lerch_sums(points: list[Number], p: Number, precise: Array) -> tuple[list[Number], Array]:
    """Return `M(z, p)` for each `z` in `points`, and a bound on the error of any one of them.

    `Re p` must exceed 1/2. A `precise` sum goes on to rounding; the other is short and has no loop.
    """
    radius = jnp.sqrt(
        reduce(jnp.maximum, [cx.norm(z * _disc_ratio(z)) for z in lax.stop_gradient(points)])
    )
    # The most that |m_n| reaches beyond the short sum.
    largest_coefficient = jnp.where(p.real >= 1, 0.6, 4.0)
    remainder = jnp.where(
        precise,
        jnp.where(radius < _LARGEST_RADIUS, EPSILON, 1 / EPSILON),
        largest_coefficient * radius ** (_SHORT_TERMS + 1) / (1 - radius),
    )
    return _sums(points, p, radius, precise.astype(float)), remainder


def _disc_ratio(z: Number) -> Number:
    """Return `w / z`."""
    inverse = cx.reciprocal(1 + cx.sqrt(1 - z))
    return -(inverse * inverse)


def _next_coefficient(last: Number, n: Any, sign: Any, p: Number) -> Number:
    return ((2 * n - 1) * last + 4 * sign) * cx.reciprocal(p + (n - 1)) - last


def _short_series(discs: list[Number], p: Number, *_: Array) -> list[Number]:
    coefficients = [-4 * cx.reciprocal(p)]
    for n in range(2, _SHORT_TERMS + 1):
        coefficient = _next_coefficient(coefficients[-1], n, (-1) ** n, p)
        # Storing every third keeps the kernels both few and short.
        coefficients.append(coefficient if n % 3 else cx.keep(coefficient))
    return [horner(w, coefficients) for w in discs]


def _long_series(discs: list[Number], p: Number, radius: Array, wanted: Array) -> list[Number]:
    slowest = jnp.max(jnp.where(radius < _LARGEST_RADIUS, radius, 0.0))
    terms = jnp.fmax(jnp.log(EPSILON * (1 - slowest)) / jnp.log(slowest), _SHORT_TERMS)
    # Under `vmap` both series run, so the one that is not wanted must end at once.
    terms = jnp.where(wanted > 0, terms, 0.0)

    def add_term(state: tuple[Array, Number, list[Number], list[Number]]) -> Any:
        n, last, powers, totals = state
        last = _next_coefficient(last, n, 1 - 2 * (n % 2), p)
        totals = [total + last * power for total, power in zip(totals, powers, strict=True)]
        return n + 1, last, [power * w for power, w in zip(powers, discs, strict=True)], totals

    zero = jax.tree.map(jnp.zeros_like, p)
    start = (jnp.ones(()), zero, [zero + 1] * len(discs), [zero] * len(discs))
    return lax.while_loop(lambda state: state[0] <= terms, add_term, start)[-1]


def _sums_over_z(points: list[Number], p: Number, radius: Array, precise: Array) -> list[Number]:
    ratios = [_disc_ratio(z) for z in points]
    discs = [z * ratio for z, ratio in zip(points, ratios, strict=True)]
    series = lax.cond(precise > 0, _long_series, _short_series, discs, p, radius, precise)
    return [ratio * total for ratio, total in zip(ratios, series, strict=True)]


@jax.custom_jvp
def _sums(points: list[Number], p: Number, radius: Array, precise: Array) -> list[Number]:
    quotients = _sums_over_z(points, p, radius, precise)
    return [z * quotient for z, quotient in zip(points, quotients, strict=True)]


@elementwise_partials
def _sums_over_z_and_slopes(points: list[Number], p: Number, *settings: Array) -> Any:
    one = jax.tree.map(jnp.zeros_like, p) + 1
    return jax.jvp(lambda p: _sums_over_z(points, p, *settings), (p,), (one,))


@_sums.defjvp
def _sums_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    # The slope in z comes from the differential equation, so the series carries one tangent only.
    (points, p, *_), (moves, p_move, *_) = primals, tangents
    quotients, slopes = _sums_over_z_and_slopes(*primals)
    changes = [
        (cx.reciprocal(1 - z) - (p - 1) * quotient) * move + z * slope * p_move
        for z, quotient, slope, move in zip(points, quotients, slopes, moves, strict=True)
    ]
    return [z * quotient for z, quotient in zip(points, quotients, strict=True)], changes
