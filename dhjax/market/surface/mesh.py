"""The unknowns of a spline's fit, and how smiles and forward variances follow from them."""

from typing import NamedTuple

import numpy as np

from dhjax.market.surface.smiles import Targets
from dhjax.market.surface.spline import CENTRE, KNOTS, STEP, basis

# Smiles turn flat at least this many deviations of the last expiry from the money.
_FAR = 10
# How many times the finest scale of the knots that distance can be.
_WIDEST = 2**12


class SplineMesh(NamedTuple):
    """The unknowns: for each expiry in turn, the coefficients within `reach` of the centre."""

    times: np.ndarray
    counts: np.ndarray  # of the quotes at each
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

    def row(self, maturity: np.ndarray) -> np.ndarray:
        """Return the smile of each maturity. One whose quotes have no weight gets a neighbour's."""
        return np.minimum(np.searchsorted(self.times, maturity), len(self.times) - 1)

    def column(self, coefficient: np.ndarray) -> np.ndarray:
        """Return the unknown that a coefficient equals: beyond the reach, smiles are flat."""
        return np.clip(coefficient - CENTRE + self.reach, 0, 2 * self.reach)

    def points(self, count: int) -> np.ndarray:
        """Return `count` log strikes in each piece on which a smile can curve."""
        steps = np.arange(-(self.reach + 1) * count, (self.reach + 1) * count + 1) / count
        return self.scale * np.sinh(STEP * steps)

    def width(self, row: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Return the distance in `k` over which a smile may be expected to change."""
        return np.sqrt(self.vol**2 * self.times[row] + k * k / 4)

    def splines(self, row: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the unknowns at each point of a smile, and their weights in its derivatives."""
        at, weights = basis(k, self.scale)
        return row[:, None] * self.shape[1] + self.column(at), weights

    def rates(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the unknowns in a table of forward variances' coefficients, and their weights."""
        own = np.eye(rows.shape[1]) / self.periods[rows][..., None]
        at = [np.maximum(x, 0) * self.shape[1] + columns for x in (rows, rows - 1)]
        return np.hstack(at), np.concatenate([own, -own * (rows > 0)[..., None]], -1)

    def flat(self) -> np.ndarray:
        """Return the point at which every vol is the typical one."""
        return np.repeat(self.vol**2 * self.times, self.shape[1])

    def moved(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Take a step, bent where it must be so that every coefficient still rises with time."""
        rises = self._rises(point)
        ratio = self._rises(step) / rises
        factor = np.where(ratio > -0.5, 1 + ratio, 0.25 / np.maximum(-ratio, 0.5))
        return np.cumsum(rises * factor, axis=0).ravel()

    def metric(self, point: np.ndarray) -> np.ndarray:
        """Return the band of the sum of the squared relative changes in the rises."""
        width, weights = self.shape[1], self._rises(point).ravel() ** -2.0
        band = np.zeros((self.band_width, len(point)), order="F")
        band[0] = weights
        band[0, :-width] += weights[width:]
        band[width, :-width] = -weights[width:]
        return band

    def _rises(self, point: np.ndarray) -> np.ndarray:
        return np.diff(point.reshape(self.shape), axis=0, prepend=0)


def mesh_for(targets: Targets) -> SplineMesh:
    """Choose the knots from rounded sizes, so that a small change in the quotes leaves them."""
    used = np.asarray(targets.weight > 0)
    times, counts = np.unique(targets.maturity[used], return_counts=True)
    vol = 2 ** (np.round(2 * np.log2(np.median(np.asarray(targets.vol)[used]))) / 2)
    far = max(_FAR * vol * times[-1] ** 0.5, 2 * np.abs(np.asarray(targets.k)[used]).max())
    # The offsets keep round numbers away from where the rounding jumps.
    far = 2 ** np.ceil(np.log2(far) + 0.1)
    scale = max(2 ** np.floor(np.log2(vol * times[0] ** 0.5) + 0.4), far / _WIDEST)
    return SplineMesh(times, counts, vol, scale, round(np.arcsinh(far / scale) / STEP))
