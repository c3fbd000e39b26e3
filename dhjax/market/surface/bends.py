"""How forward variance leans within each period, from its trend over many."""

from types import ModuleType

import numpy as np

from dhjax.market.surface.smiles import Table
from dhjax.market.surface.spline_cost import P

_MOST_BEND = 0.7


def bend_weights(times: np.ndarray) -> np.ndarray:
    """Return the matrix that takes each period's log forward variance to the bends."""
    edges = np.append(0, times)
    clock = np.log(edges + P.get("t0", 0.1))
    middle = np.log((edges[1:] + edges[:-1]) / 2 + P.get("t0", 0.1))

    def kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return 100 + np.exp(-0.5 * ((a[:, None] - b) / P.get("len", 1.5)) ** 2)

    # An error in one expiry's vol moves the periods on either side of it.
    moves = (np.eye(len(times)) - np.eye(len(times), k=-1)) * times / np.diff(edges)[:, None]
    covariance = kernel(middle, middle) + P.get("noise", 0.02) ** 2 * moves @ moves.T
    return np.linalg.solve(covariance, np.diff(kernel(middle, clock), axis=1) / 2).T


def bends(values: Table, times: Table, weights: Table, xp: ModuleType) -> Table:
    """Return the bend of each coefficient in each period."""
    rises, periods = (xp.diff(x, axis=0, prepend=0.0) for x in (values, times[:, None]))
    is_real = periods > 0
    rates = xp.where(is_real, rises, 1.0) / xp.where(is_real, periods, 1.0)
    return _MOST_BEND * xp.tanh(weights @ xp.log(rates) / _MOST_BEND)
