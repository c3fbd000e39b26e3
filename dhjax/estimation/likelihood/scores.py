"""Each step's log density and its slopes, from prices alone or with the variance observed."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.estimation.dynamics import RealWorld, trailing_mean
from dhjax.estimation.history import History
from dhjax.estimation.likelihood.filter import Filtered, capacity, run_filter
from dhjax.estimation.likelihood.grid import Extent
from dhjax.estimation.likelihood.observed import log_densities
from dhjax.estimation.likelihood.recursion import DIRECTIONS
from dhjax.numerics.dispatch import Program

# The refinement of the grid that checks another.
FINER = 1.5
_THETA, _ALPHA = (RealWorld._fields.index(name) for name in ("theta", "alpha"))


class Likelihood:
    """One history's likelihood from the stationary law, for a search that calls it many times."""

    def __init__(self, history: History, refine: float = 1.0) -> None:
        self.history, self.refine = history, refine
        self._best, self._needed = -np.inf, Extent()

    def at(self, world: RealWorld) -> Filtered:
        """Evaluate it, or raise a `GridError`."""
        if self.history.variance is not None:
            return with_variance(world, self.history, self.history.variance)
        found = run_filter(world, self.history, refine=self.refine, needed=self._needed)
        # A wild trial step may need a wide grid, which should not slow the rest.
        if (total := found.log_densities.sum()) > self._best:
            self._best, self._needed = total, found.needed
        return found

    def error(self, world: RealWorld, found: Filtered) -> float:
        """Return how much a finer grid changes the log likelihood, or raise a `GridError`."""
        if self.history.variance is not None:
            return 0.0
        finer = run_filter(world, self.history, refine=FINER * self.refine, needed=found.needed)
        return float(finer.log_densities.sum() - found.log_densities.sum())

    def delay_scores(self, null: RealWorld, found: Filtered, taus: np.ndarray) -> np.ndarray:
        """Return each step's slope in `alpha`, a column for each `tau`, where `alpha` is 0."""
        history, known = self.history, found.variance[:-1]
        means = [trailing_mean(known, tau * history.periods) for tau in (null.tau, *taus)]
        changes = np.array(means[1:]).T - np.asarray(means[0])[:, None]
        if history.variance is not None:
            # Only the inflow then knows `theta`, so that slope is also the one in the inflow.
            return found.scores[:, [_ALPHA]] + found.scores[:, [_THETA]] / null.kappa * changes
        changes = np.pad(changes, ((0, 0), (0, -len(taus) % DIRECTIONS)))
        runs = [
            run_filter(null, history, refine=self.refine, needed=found.needed, other_means=each)
            for each in np.hsplit(changes, changes.shape[1] // DIRECTIONS)
        ]
        return np.hstack([run.scores for run in runs])[:, : len(taus)]


def with_variance(world: RealWorld, history: History, variance: np.ndarray) -> Filtered:
    """Return what a filter would, where the variance is observed. There is no slope in `v0`."""
    steps = len(history.returns)
    padding = 0, capacity(steps) - steps
    point = np.array([*world, 1 / history.periods])
    given = np.pad(history.returns, padding), np.pad(variance, padding, mode="edge")
    with jax.enable_x64(True):
        values, slopes = _observed.on_host(None, point, *given)
    values = np.where(history.counted, values[:steps], 0.0)
    slopes = np.where(history.counted, slopes[:, :steps], 0.0).T
    return Filtered(values, slopes, variance, (variance[-1:], np.ones(1)), Extent())


def _with_slopes(_: None, point: Array, returns: Array, variances: Array) -> tuple[Array, Array]:
    def at(world: Array) -> Array:
        return log_densities(RealWorld(*world), returns, variances, point[-1])

    along = jax.vmap(lambda x: jax.jvp(at, (point[:-1],), (x,)), out_axes=(None, 0))
    return along(jnp.eye(len(point) - 1))


_observed = Program(_with_slopes, one_kernel=False)
