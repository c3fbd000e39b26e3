"""The nodes in the price, the variance and time, at each level of refinement.

A level halves every spacing of the one before. An array may be larger than its level needs, so that
the coarse levels share a program; the nodes beyond `last` are then spare, and nothing moves them.

Prices crowd at the spot, the strike and the barriers, and variances near zero. Steps are shortest
after expiry and after each date. Under a leverage the range of prices follows it into the wings,
and steps shorten toward today as well.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.contracts.boundaries import Boundaries
from dhjax.engines.pde.leverage import stretched
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.elementary import decay_integral
from dhjax.numerics.meshes import crowded
from dhjax.numerics.types import Real

VARIANCE_CELLS = 16
# A step of one price with a still variance takes about as long as one of so many variances.
_STILL_COST = 4
# Steps lengthen by this power away from expiry and from each date, where the value is not smooth.
_GRADING = 1.8
# The widths, in standard deviations, and the weights of the crowds of prices: at the spot, at the
# payoff's kink and at each barrier.
_WIDTHS, _WEIGHTS = np.array([0.5, 0.25, 0.1, 0.1]), np.array([0.5, 1.0, 0.5, 0.5])
# A leverage has detail near the spot at short times, which needs a narrower crowd there.
_LEVERED = np.array([0.25, 1, 1, 1])
# The grid ends so many e-folds into the variance's tail, and at most so far out in the log price.
_VARIANCE_FOLDS, _FURTHEST = 30.0, 12.0
# In narrower cells than this total variance gives, rounding would swamp gamma.
_LEAST_VARIANCE = 1e-8
# A variance that is not random gets six nodes about it, from which vega is read.
_STILL = 1 + 0.02 * (np.arange(6) - 2.5)


class Axis(NamedTuple):
    nodes: Array
    last: Array  # the index of the last node in use

    @property
    def places(self) -> Array:
        return jnp.arange(len(self.nodes), dtype=self.last.dtype)

    @property
    def is_inner(self) -> Array:
        return (self.places > 0) & (self.places < self.last)


class Mesh(NamedTuple):
    price: Axis
    variance: Axis
    ends_at_barrier: Array  # for the lowest price and for the highest


class Cells(NamedTuple):
    """The size of level 0. The defaults are those of a model with no leverage."""

    prices: int = 32
    steps: int = 16
    cost: int = VARIANCE_CELLS  # of one step of one price

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Cells":
        if not dynamics.offers(Dynamics.squared_leverage):
            return cls()
        return cls(32, 20) if dynamics.coefficients().is_random else cls(128, 64, _STILL_COST)

    def steps_per_period(self, periods: int) -> int:
        """A shorter period needs fewer steps, though not in proportion."""
        return max(math.ceil(self.steps / math.sqrt(periods)), 2)

    def work(self, steps: int) -> int:
        return self.prices * self.cost * steps


def step_shares(size: int, coarsening: Array) -> Array:
    """Return the edges of a period's steps, as shares back from its end. Spare steps come last."""
    return jnp.minimum(np.arange(size + 1.0) * coarsening / size, 1.0) ** _GRADING


def levered_times(edges: Array, shares: Array) -> Array:
    """Return the edges of each period's steps under a leverage, from falling `edges` of periods.

    Steps also shorten toward today. Only a period's outer edges move with its dates, since a step
    that slid over a jump in the leverage would spoil theta.
    """
    ends, starts, shares = edges[:-1, None], edges[1:, None], shares[None]
    graded = jnp.where(starts > edges[-1], shares, 1 - (1 - shares) ** 2)
    inner = lax.stop_gradient(ends + (starts - ends) * graded)
    return jnp.where(shares == 0, ends, jnp.where(shares == 1, starts, inner))


def lay_out(
    dynamics: Dynamics,
    terms: Boundaries,
    spot: Real,
    drift: Array,
    size: int,
    coarsening: Array,
    reads_vega: bool,
    widening: float = 1.0,
) -> Mesh:
    """Return a mesh with room for level `size`, and spacings `coarsening` times that level's.

    `drift` is the log of the last forward over the spot. The nodes do not move with the model or
    the market, so derivatives see one grid; they follow only a barrier that they end at.
    `widening` multiplies the range of log prices.
    """
    v0, is_levered = dynamics.v0, dynamics.offers(Dynamics.squared_leverage)
    dynamics, spot, drift, years = lax.stop_gradient(
        (dynamics, spot, drift, jnp.asarray(terms.maturity))
    )
    law, process = dynamics.coefficients(), dynamics.unlevered()
    total = jnp.maximum(process.mean_integrated_variance(years), _LEAST_VARIANCE)
    noise, deviation = law.sigma * decay_integral(law.kappa, years), jnp.sqrt(total)
    reach = widening * (6 * deviation + total / 2 + 4 * noise)
    if is_levered:
        near, far = stretched(dynamics, spot, years, jnp.stack([deviation / 2, reach]), _FURTHEST)
        least = math.sqrt(_LEAST_VARIANCE)
        deviation, reach = jnp.maximum(near.sum(), least) * _LEVERED, jnp.maximum(far, 6 * least)
        reach += jnp.abs(drift) + near.sum() ** 2 / 2
    else:
        reach += jnp.abs(drift)
    cells, reach = Cells.of(dynamics).prices << size, jnp.minimum(reach, _FURTHEST)
    price, at_barrier = _prices(terms, spot, deviation, reach, cells, coarsening)
    if is_levered and not (law.is_random or reads_vega):
        return Mesh(price, Axis(jnp.reshape(v0, 1), jnp.int32(0)), at_barrier)
    return Mesh(price, _variances(process, years, size, coarsening), at_barrier)


def _prices(
    terms: Boundaries, spot: Real, deviation: Array, reach: Array, cells: int, coarsening: Array
) -> tuple[Axis, Array]:
    levels = jnp.array([terms.kink, terms.lower, terms.upper], float)
    logs = jnp.log(jnp.clip(levels / spot, 1e-100, 1e100))
    kink, barriers = lax.stop_gradient(logs[0]), logs[1:]
    has_kink, sides = jnp.abs(kink) < 2 * reach.max(), np.array([-1.0, 1.0])
    far = sides * (reach + jnp.where(has_kink, jnp.maximum(sides * kink, 0.0), 0.0))
    is_near = jnp.abs(barriers) < jnp.abs(far)
    # A barrier that the spot has crossed already is valued without the grid.
    at_barrier = is_near & (sides * barriers > 0) & (terms.dates is None)
    ends = jnp.where(at_barrier, barriers, far)
    low, high = still = lax.stop_gradient(ends)

    wanted = jnp.hstack([True, has_kink & (kink > low) & (kink < high), is_near])
    centres = jnp.hstack([0.0, kink, lax.stop_gradient(barriers)])
    # Each date cuts the value off at a barrier anew, and leaves it little time to smooth.
    widths = _WIDTHS if terms.dates is None else _WIDTHS * [1, 1, 0.25, 0.25]
    places = jnp.stack([centres, deviation * widths, jnp.where(wanted, _WEIGHTS, 0.0)])
    index, last = np.arange(cells + 1.0), cells / coarsening
    x = crowded(low, high, jnp.minimum(index / last, 1.0), places)
    share = (x - low) / (high - low)
    x += (ends - still)[0] * (1 - share) + (ends - still)[1] * share
    x += 1e-3 * jnp.maximum(index - last, 0.0)
    return Axis(jnp.exp(x) * spot, last.astype(jnp.int32)), at_barrier


def variance_span(dynamics: Dynamics, years: Array, share: float = 0.4) -> tuple[Array, Array]:
    """Return the unit of a sinh grid in the vol, and the inverse sinh of its top in that unit.

    The unit is a `share` of the mean vol. The first cell is then so small that one-sided
    differences do at zero.
    """
    law = dynamics.coefficients()
    mean = jnp.maximum(dynamics.mean_integrated_variance(years), _LEAST_VARIANCE) / years
    highest = jnp.maximum(dynamics.mean_variance(years * np.linspace(0, 1, 5)).max(), mean)
    tail = 0.5 * law.sigma**2 * decay_integral(law.kappa, years)
    top, unit = jnp.sqrt(1.5 * highest) + jnp.sqrt(_VARIANCE_FOLDS * tail), share * jnp.sqrt(mean)
    return unit, jnp.arcsinh(top / unit)


def _variances(dynamics: Dynamics, years: Array, size: int, coarsening: Array) -> Axis:
    if not dynamics.coefficients().is_random:
        return Axis(jnp.maximum(dynamics.v0, 1e-10) * _STILL, jnp.int32(len(_STILL) - 1))
    (unit, reach), last = variance_span(dynamics, years), (VARIANCE_CELLS << size) / coarsening
    index = np.arange((VARIANCE_CELLS << size) + 1.0)
    vols = unit * jnp.sinh(reach * jnp.minimum(index / last, 1.0))
    return Axis(vols**2 + jnp.maximum(index - last, 0.0), last.astype(jnp.int32))
