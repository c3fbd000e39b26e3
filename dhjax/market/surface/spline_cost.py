"""What the spline's fit minimises: errors, roughness, and nearness to arbitrage."""

import os
from typing import NamedTuple

import numpy as np

from dhjax.market.surface.least_squares import Term
from dhjax.market.surface.smiles import Targets, durrleman
from dhjax.market.surface.spline import CENTRE, KNOTS, STEP, basis

P = dict(
    slice=1.0,
    taper=4.0,
    bend=0.3,
    tilt=0.02,
    time=0.05,
    g0=0.12,
    gw=3000.0,
    fw=3.0,
    f0=0.1,
    far=0.25,
    huber=4.0,
    tol=0.003,
    sp=0.25,
)
P.update(eval(os.environ.get("PP", "{}")))


class Mesh(NamedTuple):
    """The unknowns: for each expiry, the coefficients within `reach` of the centre."""

    times: np.ndarray
    vol: float  # typical of the quotes
    scale: float
    reach: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.times), 2 * self.reach + 1

    @property
    def band_width(self) -> int:
        return 2 * self.shape[1] + 4

    @property
    def knots(self) -> np.ndarray:
        """The knot on which each unknown of an expiry is centred."""
        return self.scale * KNOTS[CENTRE + 2 - self.reach : CENTRE + 3 + self.reach]

    @property
    def periods(self) -> np.ndarray:
        return np.diff(self.times, prepend=0)

    def column(self, coefficient: np.ndarray) -> np.ndarray:
        """Return the unknown that a coefficient equals: beyond the reach, smiles are flat."""
        return np.clip(coefficient - CENTRE + self.reach, 0, 2 * self.reach)

    def points(self, count: int) -> np.ndarray:
        """Return `count` log strikes in each piece on which a smile can curve."""
        steps = np.arange(-(self.reach + 1) * count, (self.reach + 1) * count + 1) / count
        return self.scale * np.sinh(STEP * steps)

    def splines(self, row: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the unknowns of each point of a smile, and their weights in its derivatives."""
        at, weights = basis(k, self.scale)
        return row[:, None] * self.shape[1] + self.column(at), weights

    def width(self, row: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Return the distance in `k` over which a smile may be expected to change."""
        return np.sqrt(self.vol**2 * self.times[row] + P["far"] * k * k)

    def rises(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return unknowns and features for the forward variances at (residuals, features) places."""
        own = np.eye(rows.shape[1]) / self.periods[rows][..., None]
        at = [np.maximum(x, 0) * self.shape[1] + columns for x in (rows, rows - 1)]
        return np.hstack(at), np.concatenate([own, -own * (rows > 0)[..., None]], -1)


def _pairs(rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(rows, len(columns)), np.tile(columns, len(rows))


def tolerances(targets: Targets, vol: float) -> np.ndarray:
    """Return the error that each quote may be expected to have, before its weight."""
    known = ~np.isnan(targets.spread)
    if not known.any():
        return np.full(len(known), P["tol"] * vol)
    spread = np.where(known, targets.spread, 2 * np.median(targets.spread[known]))
    return np.maximum(P["sp"] * spread, P["tol"] * vol / 4)


def _miss(
    total: np.ndarray, time: np.ndarray, vol: np.ndarray, tolerance: np.ndarray, root: np.ndarray
) -> np.ndarray:
    """Return a residual whose square is the pseudo-Huber loss, so that no quote pulls unboundedly."""
    error = (np.sqrt(total / time) - vol) / tolerance
    return root * error * np.sqrt(2 / (1 + np.sqrt(1 + (error / P["huber"]) ** 2)))


def misses(mesh: Mesh, targets: Targets) -> Term:
    """Return the errors of the quotes. One with no weight may be at an expiry that has no smile."""
    row = np.minimum(np.searchsorted(mesh.times, targets.maturity), len(mesh.times) - 1)
    at, weights = mesh.splines(row, np.asarray(targets.k))
    constants = mesh.times[row], targets.vol, tolerances(targets, mesh.vol), targets.weight**0.5
    return Term(at, weights[:, :1], _miss, tuple(map(np.asarray, constants)))


def _wiggle(
    total: np.ndarray, slope: np.ndarray, curvature: np.ndarray, third: np.ndarray, size: np.ndarray
) -> np.ndarray:
    return size * (third + P["taper"] * slope * curvature / total) / total


def _smile_roughness(mesh: Mesh, strength: float) -> Term:
    knots = mesh.knots[1:-1]
    row, piece = _pairs(np.arange(len(mesh.times)), np.arange(len(knots) - 1))
    k = (knots[piece] + knots[piece + 1]) / 2
    size = strength * P["slice"] * mesh.width(row, k) ** 2.5 * np.diff(knots)[piece] ** 0.5
    return Term(*mesh.splines(row, k), _wiggle, (size,))


def _log_difference(*arguments: np.ndarray) -> np.ndarray:
    count = len(arguments) // 2
    return sum(np.log(arguments[n]) * arguments[count + n] for n in range(count))


def _forward_roughness(mesh: Mesh, strength: float, in_time: float) -> list[Term]:
    """Return the slope and the curvature in `k` of log forward variance, and that slope's change."""
    knots, rows = mesh.knots, np.arange(len(mesh.times))
    share = np.sqrt(mesh.periods / mesh.times)

    row, at = _pairs(rows, np.arange(len(knots) - 2))
    left, right = np.diff(knots)[at], np.diff(knots)[at + 1]
    size = strength * P["bend"] * share[row] * mesh.width(row, knots[at + 1]) ** 1.5
    size /= np.sqrt((left + right) / 2)
    places = mesh.rises(row[:, None] + np.zeros(3, int), at[:, None] + np.arange(3))
    bend = Term(*places, _log_difference, (size / left, -size / left - size / right, size / right))

    row, at = _pairs(rows, np.arange(len(knots) - 1))
    size = strength * np.sqrt(mesh.width(row, (knots[at] + knots[at + 1]) / 2) / np.diff(knots)[at])
    places = mesh.rises(row[:, None] + np.zeros(2, int), at[:, None] + np.arange(2))
    tilt = Term(
        *places, _log_difference, (P["tilt"] * share[row] * size, -P["tilt"] * share[row] * size)
    )

    row, at, size = row[row > 0], at[row > 0], in_time * P["time"] * size[row > 0]
    places = mesh.rises(row[:, None] - np.array([0, 0, 1, 1]), at[:, None] + np.array([0, 1, 0, 1]))
    return [bend, tilt, Term(*places, _log_difference, (size, -size, -size, size))]


def roughness(mesh: Mesh, smoothing: float, in_time: float = 1.0) -> list[Term]:
    strength = smoothing**0.5
    return [_smile_roughness(mesh, strength), *_forward_roughness(mesh, strength, in_time)]


def _hinge(shortfall: np.ndarray) -> np.ndarray:
    return np.where(shortfall.real > 0, shortfall * shortfall, 0)


def _thin_density(
    total: np.ndarray, slope: np.ndarray, curvature: np.ndarray, k: np.ndarray, size: np.ndarray
) -> np.ndarray:
    shortfall = P["g0"] - np.asarray(durrleman(k, total, slope, curvature))
    return size * _hinge(shortfall) / np.sqrt(1 + (shortfall / P["g0"]) ** 2)


def _thin_forward(rate: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    return size * _hinge(np.log(P["f0"] * mean / rate))


def guards(mesh: Mesh, strength: float) -> list[Term]:
    """Return what keeps the density and the forward variance clear of 0, and is else nothing."""
    rows = np.arange(len(mesh.times))
    row, k = _pairs(rows, mesh.points(2))
    at, weights = mesh.splines(row, k)
    size = np.full(len(k), strength * P["gw"])
    at_expiries = Term(at, weights[:, :3], _thin_density, (k, size), True)
    later = row > 0
    both = np.hstack([at, at - mesh.shape[1]])[later], np.tile(weights[later, :3] / 2, 2)
    between = Term(*both, _thin_density, (k[later], size[later]), True)

    row, column = _pairs(rows, np.arange(mesh.shape[1]))
    at, rate = mesh.rises(row[:, None], column[:, None])
    mean = np.array([1, 0]) / mesh.times[row, None, None]
    size = np.full(len(row), strength * P["fw"])
    return [at_expiries, between, Term(at, np.hstack([rate, mean]), _thin_forward, (size,), True)]
