"""What the spline's fit minimises: errors, roughness, and nearness to arbitrage.

Every term is 0 for a flat surface through its quotes, and none depends on the units of time or vol.
"""

import functools

import numpy as np

from dhjax.market.surface.least_squares import Term
from dhjax.market.surface.mesh import SplineMesh
from dhjax.market.surface.smiles import Targets, durrleman

# The error that a quote may be expected to have: a share of its spread, or of the typical vol.
_OF_SPREAD, _OF_VOL = 0.25, 0.0016
# Beyond this many times that error, a quote pulls no harder.
_PATIENCE = 15.0
# More quotes than this at an expiry share their weight, so that a chain is as smooth as pillars.
_CROWD = 16
# The weights of the slope and the curvature in k of log forward variance, and of that slope's
# change in time. They are small, since they spread a quote's vega to other expiries.
_TILT, _BEND, _TWIST = 0.02, 0.1, 0.015
# The weight of its change in time at the money, which tells a skew from a term structure.
_DRIFT = 0.03
# 3 gives SSVI's smiles. Heston's lose their curvature a little sooner.
_TAPER = 3.5
# Guards act where Durrleman's function, or forward over implied variance, is below these.
_THIN_DENSITY, _THIN_FORWARD = 0.12, 0.1
_DENSITY_GUARD, _FORWARD_GUARD = 3000.0, 3.0


def tolerances(targets: Targets, vol: float) -> np.ndarray:
    """Return the error that each quote may be expected to have, before its weight."""
    known = ~np.isnan(targets.spread)
    if not known.any():
        return np.full(len(known), _OF_VOL * vol)
    spread = np.where(known, targets.spread, 2 * np.median(targets.spread[known]))
    return np.maximum(_OF_SPREAD * spread, _OF_VOL * vol / 2)


def miss(
    total: np.ndarray,
    time: np.ndarray,
    vol: np.ndarray,
    tolerance: np.ndarray,
    root: np.ndarray,
    *,
    patience: float = _PATIENCE,
) -> np.ndarray:
    """Return a residual whose square is the pseudo-Huber loss. `root` is that of the weight."""
    error = (np.sqrt(total / time) - vol) / tolerance
    return root * error * np.sqrt(2 / (1 + np.sqrt(1 + (error / patience) ** 2)))


def misses(mesh: SplineMesh, targets: Targets, patience: float = _PATIENCE) -> Term:
    """Return the errors of the quotes."""
    row = mesh.row(targets.maturity)
    at, weights = mesh.splines(row, np.asarray(targets.k))
    root = np.sqrt(targets.weight * np.minimum(_CROWD / mesh.counts[row], 1))
    constants = mesh.times[row], np.asarray(targets.vol), tolerances(targets, mesh.vol), root
    return Term(at, weights[:, :1], functools.partial(miss, patience=patience), constants)


def roughness(mesh: SplineMesh, smoothing: float, *, in_time: float = 1.0) -> list[Term]:
    """Return the roughness of the smiles and of the forward variance between them."""
    strength = smoothing**0.5
    forward = _forward_roughness(mesh, strength, in_time)
    return [_smile_roughness(mesh, strength), *forward, _drift(mesh, strength * in_time)]


def guards(mesh: SplineMesh, strength: float) -> list[Term]:
    """Return what keeps the density and the forward variance clear of 0, and is else nothing."""
    rows = np.arange(len(mesh.times))
    row, k = _pairs(rows, mesh.points(2))
    at, weights = mesh.splines(row, k)
    size, later = np.full(len(k), strength * _DENSITY_GUARD), row > 0
    at_expiries = Term(at, weights[:, :3], _thin_density, (k, size), is_mostly_zero=True)
    both = np.hstack([at, at - mesh.shape[1]])[later], np.tile(weights[later, :3] / 2, 2)
    midway = Term(*both, _thin_density, (k[later], size[later]), is_mostly_zero=True)

    row, column = _pairs(rows, np.arange(mesh.shape[1]))
    at, rate = mesh.rates(row[:, None], column[:, None])
    features = np.hstack([rate, np.array([1, 0]) / mesh.times[row, None, None]])
    size = np.full(len(row), strength * _FORWARD_GUARD)
    return [at_expiries, midway, Term(at, features, _thin_forward, (size,), is_mostly_zero=True)]


def _pairs(rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(rows, len(columns)), np.tile(columns, len(rows))


def _smile_roughness(mesh: SplineMesh, strength: float) -> Term:
    """Return how far each piece of a smile is from a hyperbola, whose wings are straight.

    With `r` as total variance less half its tangent at the money, SSVI has `r w3 + 3 r1 w2 = 0`,
    where digits count derivatives in `k`. That shape is what fills the gaps between few quotes.
    """
    knots = mesh.knots[1:-1]
    row, piece = _pairs(np.arange(len(mesh.times)), np.arange(len(knots) - 1))
    k = (knots[piece] + knots[piece + 1]) / 2
    (at, own), (centre, money) = mesh.splines(row, k), mesh.splines(row, 0 * k)
    tangent = np.zeros((len(k), 5, 4))
    tangent[:, 3], tangent[:, 4] = money[:, 0] + k[:, None] * money[:, 1], money[:, 1]
    features = np.concatenate([own[:, [0, 2, 3, 0, 1]], -tangent / 2], -1)
    size = strength * mesh.width(row, k) ** 2.5 * np.diff(knots)[piece] ** 0.5
    return Term(np.hstack([at, centre]), features, _wiggle, (size,))


def _wiggle(*arguments: np.ndarray) -> np.ndarray:
    total, curvature, third, gap, gap_slope, size = arguments
    # SSVI's `r` is at least half the total. Elsewhere a smooth floor keeps it from 0.
    floor = 0.4 * total
    gap = (gap + floor + np.sqrt((gap - floor) ** 2 + (0.1 * total) ** 2)) / 2
    return size * (third + _TAPER * gap_slope * curvature / gap) / total


def _forward_roughness(mesh: SplineMesh, strength: float, in_time: float) -> list[Term]:
    knots, rows = mesh.knots, np.arange(len(mesh.times))
    gaps, share = np.diff(knots), np.sqrt(mesh.periods / mesh.times)

    row, at = _pairs(rows, np.arange(len(knots) - 2))
    left, right = gaps[at], gaps[at + 1]
    size = strength * _BEND * share[row] * mesh.width(row, knots[at + 1]) ** 1.5
    size /= np.sqrt((left + right) / 2)
    places = mesh.rates(row[:, None] + np.zeros(3, int), at[:, None] + np.arange(3))
    bend = Term(*places, _sum_of_logs, (size / left, -size / left - size / right, size / right))

    row, at = _pairs(rows, np.arange(len(gaps)))
    unit = strength * np.sqrt(mesh.width(row, knots[at] + gaps[at] / 2) / gaps[at])
    places = mesh.rates(row[:, None] + np.zeros(2, int), at[:, None] + np.arange(2))
    size = _TILT * share[row] * unit
    tilt = Term(*places, _sum_of_logs, (size, -size))

    # Many quotes hold a smile in place, so it can be tied harder to its neighbours' wings.
    firmness = np.clip((mesh.counts / 7) ** 1.5, 1, 20)
    row, at, size = (x[row > 0] for x in (row, at, in_time * _TWIST * firmness[row] * unit))
    places = mesh.rates(row[:, None] - np.array([0, 0, 1, 1]), at[:, None] + np.array([0, 1, 0, 1]))
    return [bend, tilt, Term(*places, _sum_of_logs, (size, -size, -size, size))]


def _drift(mesh: SplineMesh, strength: float) -> Term:
    (column,), (money,) = mesh.splines(np.zeros(1, int), np.zeros(1))
    rows = np.arange(1, len(mesh.times))[:, None] - np.repeat([0, 1], 4)
    at, rates = mesh.rates(rows, np.tile(column, 2))
    size = np.full(len(rows), strength * _DRIFT)
    return Term(at, np.kron(np.eye(2), money[0]) @ rates, _sum_of_logs, (size, -size))


def _sum_of_logs(*arguments: np.ndarray) -> np.ndarray:
    """Weight the logarithms of the first half of the arguments by the second half."""
    count = len(arguments) // 2
    return np.asarray(sum(_log(arguments[n]) * arguments[count + n] for n in range(count)))


def _log(x: np.ndarray) -> np.ndarray:
    """Return the logarithm, exact for a complex step and much quicker than a complex one."""
    return np.log(x.real) + 1j * (x.imag / x.real) if np.iscomplexobj(x) else np.log(x)


def _hinge(shortfall: np.ndarray) -> np.ndarray:
    return np.where(shortfall.real > 0, shortfall * shortfall, 0)


def _thin_density(
    total: np.ndarray, slope: np.ndarray, curvature: np.ndarray, k: np.ndarray, size: np.ndarray
) -> np.ndarray:
    # The square in Durrleman's function keeps its sign, or too steep a wing could not come back.
    steepness = 2 * _hinge(k * slope / (2 * total) - 1)
    shortfall = _THIN_DENSITY - np.asarray(durrleman(k, total, slope, curvature)) + steepness
    return size * _hinge(shortfall) / np.sqrt(1 + (shortfall / _THIN_DENSITY) ** 2)


def _thin_forward(rate: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    return size * _hinge(_log(_THIN_FORWARD * mean / rate))
