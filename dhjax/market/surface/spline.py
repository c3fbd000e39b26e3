"""Smiles as cubic B-splines in log strike, whose coefficients rise with time."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from dhjax.market.surface.smiles import (
    Smiles,
    Table,
    Variance,
    period_at,
    require_padded_times,
    require_shapes,
)
from dhjax.numerics.ranges import POSITIVE, Range
from dhjax.numerics.records import within
from dhjax.numerics.types import Real, Vector

COEFFICIENTS = 83
CENTRE = COEFFICIENTS // 2
# Far from the money, the knots' spacing doubles at every third.
STEP = float(np.log(2) / 3)
# Coefficient `i` is centred on knot `i + 2`.
KNOTS = np.sinh(STEP * (np.arange(COEFFICIENTS + 4) - 2 - CENTRE))
LAST_PIECE = COEFFICIENTS - 4


def _basis_polynomials() -> np.ndarray:
    """Return, by piece, the four B-splines on it in powers of the distance from its start."""
    start = np.arange(LAST_PIECE + 1) + 3
    splines = np.zeros((len(start), 5, 4))
    splines[:, 3, 0] = 1
    first = start[:, None] - 3 + np.arange(4)
    for degree in (1, 2, 3):  # the recursion of Cox and de Boor
        rising = splines[:, :4] / (KNOTS[first + degree] - KNOTS[first])[..., None]
        falling = splines[:, 1:] / (KNOTS[first + degree + 1] - KNOTS[first + 1])[..., None]
        after, before = (KNOTS[start, None] - KNOTS[x] for x in (first, first + degree + 1))
        splines[:, :4] = after[..., None] * rising - before[..., None] * falling
        splines[:, :4, 1:] += (rising - falling)[..., :3]
    return splines[:, :4]


_BASIS = _basis_polynomials()


class Place(NamedTuple):
    """Where points lie among the knots."""

    piece: Table  # also the first of the four coefficients that count there
    offset: Table  # from the piece's start, in units of the scale


def locate(k: Table, scale: Real, xp: ModuleType) -> Place:
    x = xp.clip(k / scale, KNOTS[3], KNOTS[-4])
    steps = xp.sign(x) * xp.log(xp.abs(x) + xp.sqrt(x * x + 1)) / STEP
    piece = xp.clip(xp.floor(xp.nan_to_num(steps)).astype(int) + CENTRE - 1, 0, LAST_PIECE)
    return Place(piece, x - xp.asarray(KNOTS)[piece + 3])


def basis(k: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's four coefficients, and their B-splines by order of derivative, to 3."""
    piece, x = map(np.asarray, locate(k, scale, np))
    a, b, c, d = np.moveaxis(_BASIS[piece], -1, 0)
    x = x[:, None]
    orders = a + x * (b + x * (c + x * d)), b + x * (2 * c + 3 * x * d), 2 * c + 6 * x * d, 6 * d
    return piece[:, None] + np.arange(4), np.stack(orders, 1) / scale ** np.arange(4)[:, None]


class SplineSmiles(Smiles):
    """Total variance as a spline with knots at `scale * KNOTS`, and flat beyond them.

    A share `u` of the way through a period, each coefficient has made `u + bend (u^2 - u)` of its
    rise. As B-splines are positive, no calendar spread can be negative. After the last expiry,
    every strike gains the same variance.
    """

    scale: Real = within(POSITIVE)
    times: Vector = within(POSITIVE)
    coefficients: Vector = within(POSITIVE)  # a row for each of `times`
    bends: Vector = within(Range(-1.0, 1.0))  # likewise, for the period that ends then
    later_rate: Real = within(POSITIVE)

    def __post_init__(self) -> None:
        require_padded_times("times", self.times)
        table = len(self.times), COEFFICIENTS
        require_shapes(coefficients=(self.coefficients, table), bends=(self.bends, table))
        require_shapes(scale=(self.scale, ()), later_rate=(self.later_rate, ()))

    def variance(self, k: Table, t: Table, xp: ModuleType) -> Variance:
        row, length, share, overrun = period_at(xp.asarray(self.times), t, xp)
        piece, x = locate(k, self.scale, xp)
        after = xp.asarray(self.coefficients)
        before = xp.concatenate([0 * after[:1], after[:-1]])
        tables = xp.stack([before, after - before, (after - before) * self.bends], -1)[..., None]
        # As cubics, by period and piece, so that a point needs one look-up.
        pieces = LAST_PIECE + 1
        cubics = sum(tables[:, n : n + pieces] * _BASIS[None, :, None, n] for n in range(4))
        start, straight, bent = xp.moveaxis(xp.asarray(cubics)[row, piece], -2, 0)
        u = share[..., None]
        a, b, c, d = xp.moveaxis(start + u * (straight + (u - 1) * bent), -1, 0)
        e, f, g, h = xp.moveaxis(straight + (2 * u - 1) * bent, -1, 0)
        return Variance(
            total=a + x * (b + x * (c + x * d)) + overrun * self.later_rate,
            slope=(b + x * (2 * c + 3 * x * d)) / self.scale,
            curvature=(2 * c + 6 * x * d) / self.scale**2,
            rate=xp.where(overrun > 0, self.later_rate, (e + x * (f + x * (g + x * h))) / length),
        )
