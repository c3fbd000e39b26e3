"""The covariance of maximum-likelihood estimates, and the test of the delay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dhjax.estimation.likelihood.filter import GridError
from dhjax.estimation.likelihood.scores import Likelihood
from dhjax.estimation.likelihood.search import Point, outer_product, stretch

_DRAWS = 20_000
# The move that measures the curvature, in standard errors.
_PROBE = 0.05


class DelayTest(NamedTuple):
    """A test of Heston, `alpha = 0`, against the delayed model.

    Under Heston `alpha` is on its bound and `tau` means nothing, so the statistic is not
    chi-square. Its law is that of the largest over `tau` of a squared positive normal score, which
    is simulated with the history's own correlations (Davies 1977, Andrews 2001). The test takes
    Heston itself as the null hypothesis, so what else Heston lacks can also make it reject.

    Attributes:
        statistic: Twice the gain in log likelihood, or for GMM the largest squared score.
        p_value: The chance of one so large under Heston. It is never below 1 in 20,001.
    """

    statistic: float
    p_value: float


def covariance(
    likelihood: Likelihood, point: Point, smooth: Sequence[str], rough: Sequence[str]
) -> tuple[np.ndarray, bool]:
    """Return the covariance of the `smooth` and then the `rough` parameters, and if it is robust.

    It is White's (1982) sandwich, whose curvature comes from differences of the gradient. That
    cannot be measured at a bound, or across the kinks in `tau`, so for the `rough` parameters the
    outer product of the scores stands in. It does so for all if the curvature is not a maximum's.
    """
    names = [*smooth, *rough]
    scores, place = point.scores(names), point.place(names)
    # In this basis the outer product is the identity, and the first vectors move nothing rough.
    basis = np.triu(np.linalg.inv(np.linalg.cholesky(outer_product(scores))).T)
    curvature, count, is_robust = np.eye(len(names)), len(smooth), bool(smooth)
    try:
        for column, vector in enumerate(basis.T[:count]):
            length = min(_PROBE, _PROBE / np.abs(vector).max())
            world = point.moved_to(smooth, (place + length * vector)[:count])
            if world.alpha < 0:
                length = -length
                world = point.moved_to(smooth, (place + length * vector)[:count])
            change = (scores - Point(world, likelihood.at(world)).scores(names)).sum(axis=0)
            curvature[:count, column] = (change @ basis)[:count] / length
    except GridError:
        is_robust = False
    curvature = (curvature + curvature.T) / 2
    if is_robust := is_robust and bool(np.linalg.eigvalsh(curvature)[0] > 0.02):
        basis = basis @ np.linalg.inv(curvature)
    values = point.world._asdict()
    root = basis * np.array([stretch(name, float(values[name])) for name in names])[:, None]
    return root @ root.T, is_robust


def profile_loss(likelihood: Likelihood, best: Point, names: Sequence[str], tau: float) -> float:
    """Return twice the log likelihood lost at another `tau`, after a Newton step in the rest."""
    world = best.world._replace(tau=tau)
    try:
        point = Point(world, likelihood.at(world))
    except GridError:
        return np.inf
    scores = point.scores([name for name in names if name != "tau"])
    gradient = scores.sum(axis=0)
    regained = gradient @ np.linalg.solve(outer_product(scores), gradient)
    return 2 * (best.total - point.total) - float(regained)


class DelayScan(NamedTuple):
    """The evidence for a positive `alpha` at each of some values of `tau`, from a Heston fit.

    Attributes:
        taus: Those values, in years.
        scores: The slope in `alpha` at each, net of the other parameters, in standard deviations.
        correlation: That of the scores under Heston.
    """

    taus: np.ndarray
    scores: np.ndarray
    correlation: np.ndarray

    @classmethod
    def at(
        cls, likelihood: Likelihood, null: Point, others: Sequence[str], taus: np.ndarray
    ) -> "DelayScan":
        """Scan from the maximum over the `others`, which are the parameters that are free there."""
        slopes, known = likelihood.delay_scores(null.world, null.found, taus), null.scores(others)
        if others:
            slopes = slopes - known @ np.linalg.solve(outer_product(known), known.T @ slopes)
        slopes = slopes / (np.linalg.norm(slopes, axis=0) + 1e-300)
        return cls(taus, slopes.sum(axis=0), slopes.T @ slopes)

    def starts(self) -> list[float]:
        """Return the best `tau`, and that of the next peak if it could prove better."""
        around = np.pad(self.scores, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((self.scores >= around[:-2]) & (self.scores >= around[2:]))
        best, *rest = peaks[np.argsort(-self.scores[peaks])][:2]
        rest = [x for x in rest if self.scores[x] > max(0.7 * self.scores[best], 0.5)]
        return self.taus[[best, *rest]].tolist()

    def test(self, gain: float) -> DelayTest:
        """Judge the gain in log likelihood that the delay brought."""
        values, vectors = np.linalg.eigh(self.correlation)
        normals = np.random.default_rng(0).standard_normal((_DRAWS, len(values)))
        draws = normals @ (vectors * np.sqrt(np.maximum(values, 0.0))).T
        statistic = max(2 * float(gain), 0.0)
        beyond = np.sum(draws.max(axis=1, initial=0.0) ** 2 >= statistic)
        return DelayTest(statistic, float(1 + beyond) / (1 + _DRAWS))
