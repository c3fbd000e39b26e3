"""Time values from a characteristic function, by Lewis's integral with Black as control variate.

With `k = ln(K / F)`, `q = v^2 + 1/4` and `phi(v) = E exp((1/2 + iv) X)`, per unit of `sqrt(F K)`:

    time value = Black's at variance w + (1/pi) Re int_0^inf exp(-ivk) (exp(-wq/2) - phi) / q dv

The contour needs only the moment of order 1/2, which is always finite.

The rule is the trapezoid after a sinh substitution, in blocks of 48 nodes that all the strikes of a
maturity share, up to 6 million nodes. `numerics/fourier/refinement.py` estimates and cuts its
errors. The delayed model's term `int exp(-kappa_tau (T - s)) D(s) ds` has a closed form in two
Lerch sums, from `numerics/lerch.py`. Their continued fraction starts at five levels, and is taken
to rounding if the bound on its remainder matters. Rounding itself is estimated from the size of the
terms that cancel, and makes the price NaN if it exceeds the tolerance.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dhjax.engines import wings
from dhjax.market import black
from dhjax.models.dynamics import ReturnLaw
from dhjax.numerics import complex as cx
from dhjax.numerics.elementary import EPSILON
from dhjax.numerics.fourier.blocks import Sample
from dhjax.numerics.fourier.integral import fourier_integral
from dhjax.numerics.fourier.refinement import Goal, NodePlan
from dhjax.numerics.materialise import materialise
from dhjax.numerics.tiles import Runs

DEFAULT_TOLERANCE = 1e-9
MOST_BLOCKS = 2**17
# An implied vol is sought to this share of the time value, and is NaN at more than the second.
_VOL_GOAL = 1e-6
_VOL_LIMIT = 1e-4
# Nearer a bound than this, a vol that may be out by the second is left to the far wings.
_SMALL_VALUE, _VOL_ERROR = 1e-6, 1e-7
# On a contour, the relative error to aim for at most, and an error that any vol can bear.
_CONTOUR_GOAL, _CONTOUR_NOISE = 1e-8, 1e-16
# A control variate that matched a model without noise would leave nothing to refine, and the
# nodes would then be too few for the derivatives.
_MISMATCH = 1.01


class TimeValues(NamedTuple):
    """Out-of-the-money prices per unit of `sqrt(F K)`."""

    value: Array
    accurate: Array  # whether the tolerance was met
    resolution: Array  # the distance from a bound below which a value implies no vol


def time_values(
    dynamics: ReturnLaw,
    k: Array,
    x: Array,
    maturity: Array,
    tolerance: Array | float,
    *,
    for_vols: Array | bool,
    most_blocks: int = MOST_BLOCKS,
    runs: Runs | None = None,
) -> TimeValues:
    """Price a row of log strikes `k`, with `x = -|k|`, at each of a column of maturities."""
    if dynamics.prefers_contour:
        return _on_contours(dynamics, k, x, maturity, tolerance, for_vols, runs)
    law, years = lax.stop_gradient((dynamics, maturity))
    scales = materialise(lax.stop_gradient(law.scales(years)))
    random = scales.variance > 0
    variance = jnp.where(random, _MISMATCH * scales.variance, 1.0)
    deviation = jnp.sqrt(variance)
    control = materialise(black.time_value(x, jnp.broadcast_to(deviation, x.shape)))

    # In units of the integral. Without variance there is nothing to refine.
    allowed = jnp.where(random, math.pi * tolerance * jnp.exp(-k / 2), jnp.inf)
    # How far the transform must fall: in a Gaussian body, then in an exponential tail. The factors
    # below are tuned for the fewest blocks on models like those that markets give.
    folds = jnp.maximum(jnp.log(0.5 * deviation / jnp.min(allowed, axis=1, keepdims=True)), 8.0)
    tail_length = jnp.where(random, scales.tail_length, 0.0)
    reach = jnp.sqrt(2.9 * folds / variance + 0.92 * (folds * tail_length) ** 2)
    cancellation = jnp.where(random, scales.cancellation, 1.0)
    rounding = 8 * EPSILON * jnp.minimum(deviation, 3.0) * cancellation
    plan = NodePlan(width=1 / deviation, reach=reach, rounding=rounding)
    goal = Goal(allowed, jnp.where(for_vols, _VOL_GOAL, jnp.inf), math.pi * control)
    parameters = dynamics.at_maturities(maturity), maturity, variance
    integral, error = fourier_integral(_integrand, parameters, k, plan, goal, most_blocks, runs)
    value = materialise(jnp.clip(control + integral / math.pi, 0.0, jnp.exp(x / 2)))
    accurate = (error < jnp.inf) & random
    noise = jnp.maximum(jnp.where(accurate, error, 0.0), 2 * rounding)
    resolution = noise / (math.pi * _VOL_LIMIT)
    return TimeValues(jnp.where(random, value, 0.0), accurate | (scales.variance <= 0), resolution)


def implied_vols(values: TimeValues, x: Array, maturity: Array) -> tuple[Array, Array]:
    """Return Black vols, and where they are resolved; elsewhere they are those of the limit."""
    ceiling = jnp.exp(x / 2)
    margin = jnp.minimum(values.resolution, ceiling / 2)
    resolved = values.accurate & (values.value > margin) & (values.value < ceiling - margin)
    value = jnp.where(resolved, values.value, jnp.clip(values.value, margin, ceiling - margin))
    return black.total_vol(x, value) / jnp.sqrt(maturity), resolved


def is_sharp(values: TimeValues, x: Array, maturity: Array, vols: Array) -> Array:
    """Say which resolved vols have not lost digits to rounding."""
    noise, root = values.resolution * _VOL_LIMIT, jnp.sqrt(maturity)
    gap = jnp.minimum(values.value, jnp.exp(x / 2) - values.value)
    is_refined = (gap > _SMALL_VALUE) & (noise < 2 * _VOL_GOAL * gap)
    return is_refined | (noise < _VOL_ERROR * root * black.vega(x, vols * root))


def _on_contours(
    dynamics: ReturnLaw,
    k: Array,
    x: Array,
    maturity: Array,
    tolerance: Array | float,
    for_vols: Array | bool,
    runs: Runs | None,
) -> TimeValues:
    ceiling, relative = jnp.exp(x / 2), jnp.minimum(tolerance, _CONTOUR_GOAL)
    absolute = jnp.where(for_vols, _CONTOUR_NOISE, tolerance * jnp.exp(-k / 2))
    wanted = jnp.ones(k.shape, bool) if runs is None else runs.present
    share, met = wings.shares(dynamics, k, maturity, relative, absolute / ceiling, wanted)
    noise = lax.stop_gradient(jnp.maximum(relative * share * ceiling, _CONTOUR_NOISE))
    return TimeValues(share * ceiling, met | ~wanted, noise / _VOL_LIMIT)


def _integrand(parameters: tuple[ReturnLaw, Array, Array], v: Array, precise: Array) -> Sample:
    dynamics, maturity, variance = parameters
    exponent, error = dynamics.log_characteristic(v, maturity, precise)
    exponent, q = materialise(exponent), v * v + 0.25
    # Both transforms are near 1 at low frequency, where the weight is large.
    gaussian = jnp.expm1(-0.5 * variance * q)
    modulus = 1 + jnp.expm1(exponent.real)
    return Sample(
        value=(gaussian - cx.expm1(exponent)) * (1 / q),
        error=modulus * error / q,
        tail=(modulus + (1 + gaussian)) / v,
    )
