"""How forward variance leans within each period, from its trend over many.

Straight lines in total variance would make local vol a saw-tooth in time, and a cubic spline would
put a quarter of a swap's vega in expiries that are not its neighbours. So the trend comes from a
Gaussian process regression, which is as sharp as a budget for that stray vega allows.
"""

from types import ModuleType

import numpy as np

from dhjax.market.surface.mesh import SplineMesh
from dhjax.market.surface.smiles import Table

# Below 1, so that forward variance stays positive.
_MOST_BEND = 0.7
# Log forward variance is smooth over `_LENGTH` in the logarithm of `_SOON` plus the years.
_SOON, _LENGTH = 0.1, 1.4
# The relative noise that total variances may be taken to have, from the sharpest regression on.
_NOISES = 0.00175 * 2.0 ** np.arange(0, 9, 0.5)
# The share of vega that may stray is least between these years. Forward variance curves too much
# before them, and pillars are too far apart after them.
_STRAY, _EARLY, _LATE = 0.025, 0.33, 0.42


def bend_weights(mesh: SplineMesh) -> np.ndarray:
    """Return what takes log forward variances to bends: by period, column, and other period."""
    times, periods, count = mesh.times, mesh.periods, len(mesh.times)
    years = times - periods / 2
    edges, middle = (np.log(_SOON + x) for x in (np.append(0, times), years))
    signal, wanted = _kernel(middle, middle), np.diff(_kernel(middle, edges), axis=1) / 2
    # An error in one expiry's total variance moves the periods on either side of it.
    moves = (np.eye(count) - np.eye(count, k=-1)) * times / periods[:, None]

    def regression(noise: np.ndarray, rows: np.ndarray) -> np.ndarray:
        covariance = signal + (moves * noise[:, None] ** 2) @ moves.T
        return np.moveaxis(np.linalg.solve(covariance, wanted[None, :, rows]), -1, 0)

    every = np.arange(count)
    vega = regression(_NOISES[:, None], every) @ moves
    is_stray = 1 - np.eye(count) - np.eye(count, k=-1)
    stray = np.einsum("jnl,jl,j->jn", np.abs(vega), is_stray, periods / (4 * years))
    budget = _STRAY * np.max([years / _LATE, _EARLY / years, np.ones(count)], axis=0) ** 2
    level = np.minimum(np.sum(stray > budget[:, None], axis=1), len(_NOISES) - 1)
    level[0] = 6  # the first period has one pillar, which alone says nothing of a trend

    # Far in its wings, a smile is an extrapolation, and says little.
    wing_noise = 1 + mesh.knots[mesh.reach :, None] ** 2 / (4 * mesh.vol**2 * times)
    weights = np.empty((count, mesh.reach + 1, count))
    for each in np.unique(level):
        rows = every[level == each]
        weights[rows] = regression(np.minimum(_NOISES[each] * wing_noise, 10), rows)
    return np.concatenate([weights[:, :0:-1], weights], axis=1)


def _kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the covariance of a smooth curve, of any level."""
    return 100 + np.exp(-0.5 * ((a[:, None] - b) / _LENGTH) ** 2)


def bends(values: Table, times: Table, weights: Table, xp: ModuleType) -> Table:
    """Return the bend of each coefficient in each period."""
    rises, periods = (xp.diff(x, axis=0, prepend=0.0) for x in (values, times[:, None]))
    is_real = periods > 0
    logs = xp.log(xp.where(is_real, rises, 1.0) / xp.where(is_real, periods, 1.0))
    return _MOST_BEND * xp.tanh(xp.einsum("jil,li->ji", weights, logs - logs[:1]) / _MOST_BEND)


def bend_slopes(
    values: np.ndarray, times: np.ndarray, weights: np.ndarray, cotangent: np.ndarray
) -> np.ndarray:
    """Turn slopes in the bends, which may have leading axes, into slopes in the values."""
    free = cotangent * (1 - (bends(values, times, weights, np) / _MOST_BEND) ** 2)
    by_log = np.einsum("jil,...ji->...li", weights, free)
    by_log[..., 0, :] -= by_log.sum(axis=-2)
    rises = np.diff(values, axis=0, prepend=0)
    return -np.diff(by_log / np.where(rises > 0, rises, np.inf), axis=-2, append=0)
