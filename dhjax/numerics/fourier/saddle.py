"""`(1 / 2 pi i) int exp(g(z)) / (z (z - 1)) dz`, upwards through a saddle point on the real axis.

There the integrand is largest and does not oscillate, so nothing cancels, however small the result.
The contour is the hyperbola `z = centre + scale (i sinh t + tilt (cosh t - 1))`, and the rule is
the trapezoid in `t`. A tilt turns an oscillating tail into one that falls exponentially.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.numerics import complex as cx
from dhjax.numerics.complex import Complex
from dhjax.numerics.elementary import EPSILON, sine_versine
from dhjax.numerics.materialise import materialise
from dhjax.numerics.types import ArrayPair

# Gives `g`, a bound on its error, and a smooth bound on its real part.
Exponent = Callable[[Complex], tuple[Complex, Array, Array]]

_BLOCK, _MOST_BLOCKS = 32, 2**11
_GRID, _MOST_ZOOMS = np.linspace(0.0, 1.0, 16), 14
# Floats beside the pole at 1 are too coarse for a narrower strip.
_NARROWEST, _WIDEST = 1e-6, 1e14
# A Gaussian still falls along these, which are under 45 degrees from upright.
_TILTS = np.array([0.0, 0.4, -0.4])
# Values of `t` at which to look for the end of the integrand, and the folds by which it must fall.
_PROBES, _FOLDS = np.geomspace(1.5, 56.0, 32), 40.0
# A dip of so many folds below the envelope may lie between peaks that the nodes step over.
_DIP = 8.0


class Contour(NamedTuple):
    centre: Array
    scale: Array
    tilt: Array
    reach: Array  # in `t`
    log_unit: Array  # about the logarithm of the integral's size
    tail: Array  # bounds what lies beyond the reach, in that unit
    is_between: Array  # whether it passes between the poles


class _Sums(NamedTuple):
    total: Array
    companion: Array  # the same a quarter of a period on, so that no error vanishes by chance
    noise: Array
    hidden: Array


def contour_for(exponent: Exponent, pole: Array, edge: Array) -> Contour:
    """Lay a contour between a `pole`, 0 or 1, and the `edge` of the strip beyond it.

    If that leaves too little room, it passes between the poles instead.
    """
    span = jnp.minimum(jnp.abs(edge - pole), _WIDEST)
    starts, spans = jnp.stack([pole, 0.0]), jnp.stack([(2 * pole - 1) * span, 1.0])
    centres, scales, log_units, errors = _saddles(exponent, starts, spans)
    outside, between = log_units + jnp.log(errors + EPSILON * jnp.abs(centres) / scales)
    is_between = (between < outside) | ~(outside < jnp.inf) | (span < _NARROWEST)
    centre, scale, log_unit = (
        jnp.where(is_between, x[1], x[0]) for x in (centres, scales, log_units)
    )

    t, tilts = np.tile(_PROBES, len(_TILTS)), np.repeat(_TILTS, len(_PROBES))
    z, slope = _points(centre, scale, tilts, t)
    size = exponent(z)[2] + 0.5 * jnp.log(cx.norm(slope) / cx.norm(z * (z - 1))) - log_unit
    size = size.reshape(len(_TILTS), -1)
    # Upright, the transform is bounded, so a NaN far out is only a formula that has overflowed.
    size = jnp.where(jnp.isnan(size) & (_TILTS != 0)[:, None], jnp.inf, size)
    ends = jnp.where(size > -_FOLDS, np.arange(1, len(_PROBES) + 1)[None], 0).max(axis=1)
    grows = (size > 3.0).any(axis=1) & (_TILTS != 0)
    best = jnp.argmin(jnp.where(grows, 2 * len(_PROBES), ends))
    end = jnp.minimum(ends[best], len(_PROBES) - 1)
    tilt, reach = jnp.asarray(_TILTS)[best], jnp.asarray(_PROBES)[end]
    return Contour(centre, scale, tilt, reach, log_unit, jnp.exp(size[best, end]), is_between)


def integral(exponent: Exponent, contour: Contour, relative: Array) -> ArrayPair:
    """Return the integral and its error in the contour's unit. Only forward mode differentiates it.

    The step is halved until the error is `relative` to the result, or no halving would help.
    Between the poles, the result that counts is the smaller of the integral and 1 more than it.
    """
    first_step = contour.reach / _BLOCK
    rounding = EPSILON * (4 + jnp.abs(contour.centre) / contour.scale)

    def block(shift: Array, step: Array) -> _Sums:
        t = (shift + np.arange(float(_BLOCK))) * first_step
        z, slope = _points(contour.centre, contour.scale, contour.tilt, t)
        value, error, envelope = materialise(exponent(z))
        weight = slope * cx.reciprocal(z * (z - 1)) * jnp.where(t == 0, 0.5 / math.pi, 1 / math.pi)
        sine, versine = sine_versine(value.imag)
        height = jnp.exp(value.real - contour.log_unit)
        term = cx.where(height != 0, weight * Complex(1 - versine, sine) * height, 0.0)
        is_hidden = (envelope > value.real + _DIP) & (step * jnp.cosh(t) > 1)
        hidden = jnp.where(is_hidden, jnp.exp(envelope - contour.log_unit) * cx.modulus(weight), 0)
        noise = jnp.where(height != 0, cx.modulus(term) * (error + rounding), 0.0)
        checks = (term.real * jnp.tanh(t)).sum(), noise.sum(), hidden.sum()
        return _Sums(term.imag.sum(), *lax.stop_gradient(checks))

    def halve(state: tuple[Array, _Sums, Array, Array]) -> tuple[Array, _Sums, Array, Array]:
        done, before, *_ = state
        count = jnp.maximum(done, 1)
        step = first_step / (done + count).astype(float)

        def add(number: Array, sums: _Sums) -> _Sums:
            shift = jnp.where(done > 0, (number.astype(float) + 0.5) / count.astype(float), 0.0)
            return jax.tree.map(lambda x, more: x + step * more, sums, block(shift, step))

        kept = jax.tree.map(lambda x: x / 2, before)._replace(hidden=jnp.zeros(()))
        sums = lax.fori_loop(jnp.int32(0), count, add, kept)
        total = lax.stop_gradient(sums.total)
        moves = lax.stop_gradient(before.total) - total, before.companion - sums.companion
        change, floor = jnp.hypot(*moves) + 2 * sums.hidden, sums.noise + contour.tail
        rest = jnp.where(contour.is_between, jnp.abs(jnp.exp(-contour.log_unit) + total), jnp.inf)
        allowed = relative * jnp.minimum(jnp.abs(total), rest)
        going = (change + floor > allowed) & (change > 0.25 * floor)
        going = (done == 0) | (going & (done + count < _MOST_BLOCKS))
        return done + count, sums, change + floor, going

    start = jnp.int32(0), _Sums(*jnp.zeros(4)), jnp.zeros(()), jnp.asarray(True)
    _, sums, error, _ = lax.while_loop(lambda state: state[3], halve, start)
    return sums.total, error


def _points(
    centre: Array, scale: Array, tilt: Array | np.ndarray, t: Array | np.ndarray
) -> tuple[Complex, Complex]:
    """Return points of the contour, and its slope in `t` there."""
    sinh, cosh = scale * jnp.sinh(t), scale * jnp.cosh(t)
    z = Complex(centre + tilt * (cosh - scale), sinh)
    return materialise((z, Complex(tilt * sinh, cosh)))


def _saddles(exponent: Exponent, starts: Array, spans: Array) -> tuple[Array, ...]:
    """Find the integrand's lowest point on each interval, on which its logarithm is convex.

    Return the point, the width of the peak across the axis, the log of its area, and its error.
    """

    def zoom(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, _, low, high, *_ = state
        # Log odds resolve a point that is close to either end.
        odds = low[:, None] + (high - low)[:, None] * _GRID[None]
        near, far = jax.nn.sigmoid(odds), jax.nn.sigmoid(-odds)
        z = starts[:, None] + spans[:, None] * near
        value, error, _ = jax.tree.map(
            lambda x: x.reshape(z.shape), exponent(Complex(z.ravel(), jnp.zeros(z.size)))
        )
        height = value.real - jnp.log(jnp.abs(z * (z - 1)))
        # A moment that is not real lies outside the strip. The barrier keeps clear of an edge at
        # which the moment stays finite.
        is_real = jnp.abs(sine_versine(value.imag / 2)[0]) < 1e-6 + error
        cost = height + error - 0.5 * jnp.log(far)
        cost = jnp.where(is_real & jnp.isfinite(cost), cost, jnp.inf)
        best = jnp.clip(jnp.argmin(cost, axis=1), 1, len(_GRID) - 2)

        def around(values: Array) -> list[Array]:
            places = np.arange(len(_GRID), dtype=best.dtype)[None]
            return [jnp.where(places == best[:, None] + n, values, 0).sum(1) for n in (-1, 0, 1)]

        (a, b, c), (at_a, at_b, at_c), (low, _, high) = around(z), around(cost), around(odds)
        curvature = 2 * ((at_c - at_b) / (c - b) - (at_b - at_a) / (b - a)) / (c - a)
        room = jnp.abs(spans) * around(jnp.minimum(near, far))[1]
        scale = jnp.fmin(2 / jnp.sqrt(curvature), room)
        log_unit = jnp.where(at_b < jnp.inf, around(height)[1] + jnp.log(scale), jnp.inf)
        is_steep = (jnp.maximum(at_a, at_c) > at_b + 0.5).any()
        return count + 1, is_steep, low, high, b, scale, log_unit, around(error)[1] + EPSILON

    low = -12 - jnp.log(jnp.maximum(jnp.abs(spans), 1.0))
    start = jnp.int32(0), jnp.asarray(True), low, jnp.full(2, 18.0), *jnp.zeros((4, 2))
    return lax.while_loop(lambda state: state[1] & (state[0] < _MOST_ZOOMS), zoom, start)[4:]
