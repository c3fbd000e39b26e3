"""Hansen's two-step generalised method of moments (GMM) for a history, in NumPy.

The first step weights each error's conditions apart, at a rough start. The second weights all by
the inverse of their Newey-West covariance at the first step's estimate.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dhjax.estimation.conditions import Conditions, PriceConditions, VarianceConditions
from dhjax.estimation.dynamics import RealWorld, parameter_names
from dhjax.numerics.long_run import Overidentification, equivalent_rows, long_run_covariance

Bounds = Mapping[str, tuple[float, float]]

# The values of `tau` that are tried are each this much longer than the last.
_TAU_RATIO = 2**0.25
_DRAWS = 20_000
_REJECTED = 0.01
_NEGLIGIBLE = 1e-10


class DelayScore(NamedTuple):
    """The largest squared score for a positive `alpha` over `tau`, and its p-value under Heston."""

    statistic: float
    p_value: float


class MomentFit(NamedTuple):
    """The result of `fit_moments`.

    Attributes:
        world: The estimates, with the parameters that were held.
        standard_errors: By each free parameter's name. NaN where the conditions do not identify it.
        covariance: That of the free parameters, in the same order.
        converged: Whether the last search ended at a minimum.
        overidentification: Hansen's test of the model against the conditions that are left over.
        delay: The test of `alpha = 0`, or None if `alpha` is not free.
        warnings: What the user should be told.
    """

    world: RealWorld
    standard_errors: dict[str, float]
    covariance: np.ndarray
    converged: bool
    overidentification: Overidentification
    delay: DelayScore | None
    warnings: tuple[str, ...]


def fit_moments(
    kind: type,
    returns: np.ndarray,
    variances: np.ndarray | None,
    counted: np.ndarray,
    step: float,
    *,
    fixed: Mapping[str, float],
    bounds: Bounds,
) -> MomentFit:
    """Estimate the real-world parameters from one checked history.

    Args:
        kind: `Heston` or `DelayedHeston`.
        returns: The log return of each step.
        variances: The instantaneous variance at each price, taken to have no error, or None to use
            prices alone. A volatility index or a realised variance is only a proxy for it.
        counted: Which steps to use.
        step: The years in a step.
        fixed: Values to hold, by the names of `RealWorld`.
        bounds: The range of each other parameter.
    """
    from scipy import stats

    conditions: Conditions = (
        PriceConditions(returns, counted, step)
        if variances is None
        else VarianceConditions(returns, variances, counted, step, fixed.get("tau"))
    )
    free = [name for name in ("drift", *parameter_names(kind)) if name not in fixed]
    problem = _Problem(conditions, bounds)
    start = conditions.start._replace(**fixed)
    start = start._replace(**{x: float(np.clip(start._asdict()[x], *bounds[x])) for x in free})
    first = problem.first_weight(start)
    if len(first) <= len(free):
        raise ValueError(
            f"the history is too short for GMM: its {len(returns)} returns give {len(first)} "
            f"conditions, and {len(free)} parameters need more; hold some with fixed="
        )

    # Without the delay first. That is the test's null hypothesis, and the start of the rest.
    others = [name for name in free if name not in ("alpha", "tau")]
    null = start._replace(alpha=fixed.get("alpha", 0.0))
    null, _ = problem.minimise(null, others, first)
    weight = problem.efficient_weight(null)
    (null, converged), delay = problem.minimise(null, others, weight), None
    world = null
    if "alpha" in free or ("tau" in free and null.alpha):
        taus = [fixed["tau"]] if "tau" in fixed else _taus(conditions.windows, step, bounds["tau"])
        memory = _Memory(problem, null, free, taus)
        delay = memory.test(weight) if "alpha" in free else None
        weight = problem.efficient_weight(memory.search(first)[0])
        world, converged = memory.search(weight)

    residuals = weight @ problem.means(world)
    statistic, degrees = float(residuals @ residuals), len(weight) - len(free)
    test = Overidentification(statistic, degrees, float(stats.chi2.sf(statistic, degrees)))
    # Noise in the weight adds to that in the estimates, in proportion to J.
    covariance = _covariance(weight @ problem.slopes(world, free)) * (1 + statistic / problem.rows)
    errors = dict(zip(free, np.sqrt(np.diag(covariance)).tolist(), strict=True))
    cautions = _warnings(world, errors, test, observed=variances is not None)
    return MomentFit(world, errors, covariance, converged, test, delay, cautions)


class _Problem:
    """The means of the conditions as a function of the parameters.

    A weight here is a matrix that takes the means to residuals, whose sum of squares is minimised.
    Under the efficient weight the residuals are independent standard normals.
    """

    def __init__(self, conditions: Conditions, bounds: Bounds) -> None:
        self._conditions, self._bounds = conditions, bounds
        self._count = len(conditions.instruments[0])
        self.rows = equivalent_rows(self._count)

    def means(self, world: RealWorld) -> np.ndarray:
        pairs = zip(self._conditions.errors(world), self._conditions.instruments, strict=True)
        return np.concatenate([error @ table for error, table in pairs]) / self._count

    def slopes(self, world: RealWorld, names: Sequence[str]) -> np.ndarray:
        """Return the means' slope in each parameter, by a step up, since `alpha` may be 0."""
        means, values = self.means(world), world._asdict()
        slopes = np.empty((len(means), len(names)))
        for column, name in enumerate(names):
            bump = 1e-6 * max(abs(values[name]), 1e-4 if name in ("theta", "sigma") else 0.1)
            moved = world._replace(**{name: values[name] + bump})
            slopes[:, column] = (self.means(moved) - means) / bump
        return slopes

    def first_weight(self, world: RealWorld) -> np.ndarray:
        from scipy import linalg

        blocks = [x.T @ x / self._count for x in self._terms(world)]
        return _inverse_root(linalg.block_diag(*blocks) / self._count)

    def efficient_weight(self, world: RealWorld) -> np.ndarray:
        terms = np.hstack(self._terms(world))
        # Trailing means are nearly collinear, which filtering each by itself would spoil.
        rotation = _inverse_root(np.cov(terms.T))
        weight = _inverse_root(long_run_covariance(terms @ rotation.T) / self._count) @ rotation
        # The inverse of an estimated covariance is too large by about this factor.
        return weight * np.sqrt(max(1 - len(weight) / self.rows, 0.1))

    def _terms(self, world: RealWorld) -> list[np.ndarray]:
        pairs = zip(self._conditions.errors(world), self._conditions.instruments, strict=True)
        return [error[:, None] * table for error, table in pairs]

    def minimise(
        self, start: RealWorld, names: Sequence[str], weight: np.ndarray
    ) -> tuple[RealWorld, bool]:
        """Move the named parameters within their bounds. Also say whether the search converged."""
        from scipy import optimize

        def at(point: np.ndarray) -> RealWorld:
            return start._replace(**dict(zip(names, point.tolist(), strict=True)))

        if not names:
            return start, True
        low, high = np.array([self._bounds[name] for name in names]).T
        found = optimize.least_squares(
            lambda point: weight @ self.means(at(point)),
            [start._asdict()[name] for name in names],
            lambda point: weight @ self.slopes(at(point), names),
            bounds=(low, high),
            method="dogbox",
            x_scale="jac",
            ftol=1e-7,
            max_nfev=100,
        )
        return at(found.x), bool(found.success)


class _Memory:
    """The search over `alpha` and `tau`, and the test of `alpha`, from a fit of the others."""

    def __init__(
        self, problem: _Problem, null: RealWorld, free: Sequence[str], taus: Sequence[float]
    ) -> None:
        self._problem, self._free = problem, free
        self._starts = [null._replace(tau=tau) for tau in taus]
        self._means = problem.means(null)
        self._others = problem.slopes(null, [x for x in free if x not in ("alpha", "tau")])
        self._in_alpha = np.hstack([problem.slopes(x, ["alpha"]) for x in self._starts])

    def _directions(self, weight: np.ndarray) -> np.ndarray:
        """Return for each `tau` the unit vector of residuals that only a rise in `alpha` undoes."""
        basis, slopes = np.linalg.qr(weight @ self._others)[0], weight @ self._in_alpha
        own = basis @ (basis.T @ slopes) - slopes
        lengths = np.linalg.norm(own, axis=0)
        return own / np.where(lengths > 1e-4 * np.linalg.norm(slopes, axis=0), lengths, np.inf)

    def test(self, weight: np.ndarray) -> DelayScore:
        """Test `alpha = 0` by the largest score over `tau` (Davies 1977, Hansen 1996).

        `tau` means nothing under Heston and `alpha` is on its bound, so the statistic is not
        chi-square. Its law is that of the same maximum with the residuals drawn as normals.
        """
        directions = self._directions(weight)
        residuals = weight @ self._means
        score = max(float(np.max(residuals @ directions)), 0.0)
        score /= np.sqrt(1 + (residuals @ residuals - score**2) / self._problem.rows)
        normals = np.random.default_rng(0).standard_normal((_DRAWS, len(weight)))
        beyond = np.sum((normals @ directions).max(axis=1, initial=0.0) >= score)
        return DelayScore(score**2, float(1 + beyond) / (1 + _DRAWS))

    def search(self, weight: np.ndarray) -> tuple[RealWorld, bool]:
        """Descend from the most promising values of `tau`, in which there are local minima."""
        problem, starts = self._problem, self._starts[::4]
        if "alpha" in self._free:
            scores = weight @ self._means @ self._directions(weight)
            around = np.pad(scores, 1, constant_values=-np.inf)
            peaks = np.flatnonzero((scores >= around[:-2]) & (scores >= around[2:]))
            starts = [self._starts[i] for i in peaks[np.argsort(-scores[peaks])][:2]]
        found = []
        for start in starts:
            # While `alpha` is 0, `tau` has no slope.
            fit = problem.minimise(start, [x for x in self._free if x != "tau"], weight)
            if "tau" in self._free and fit[0].alpha:
                fit = problem.minimise(fit[0], self._free, weight)
            found.append(fit)
        return min(found, key=lambda fit: float(np.linalg.norm(weight @ problem.means(fit[0]))))


def _taus(windows: np.ndarray, step: float, bounds: tuple[float, float]) -> list[float]:
    """Return the values of `tau` to try, over the reach of the instruments."""
    low, high = np.clip([max(windows[0], 2) * step, windows[-1] * step], *bounds)
    return np.geomspace(low, high, 1 + round(np.log(high / low) / np.log(_TAU_RATIO))).tolist()


def _inverse_root(covariance: np.ndarray) -> np.ndarray:
    """Return a matrix that whitens, with no row for a condition that repeats the others."""
    deviations = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    kept = values > _NEGLIGIBLE
    return (vectors[:, kept] / np.sqrt(values[kept])).T / deviations


def _covariance(slopes: np.ndarray) -> np.ndarray:
    """Invert the residuals' Gauss-Newton matrix, with NaN for a parameter that they do not fix."""
    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths == 0] = 1.0
    values, vectors = np.linalg.eigh((slopes / lengths).T @ (slopes / lengths))
    kept = values > _NEGLIGIBLE
    lengths[np.any(np.abs(vectors[:, ~kept]) > 1e-3, axis=1)] = np.nan
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T / np.outer(lengths, lengths)


def _warnings(
    world: RealWorld, errors: Mapping[str, float], test: Overidentification, *, observed: bool
) -> tuple[str, ...]:
    lines = []
    if test.p_value < _REJECTED:
        cause = ", as it will if the variance is only a proxy" if observed else ""
        lines.append(
            f"Hansen's J is {test.statistic:.1f} on {test.degrees} degrees of freedom, which "
            f"rejects the model at the {_REJECTED:.0%} level{cause}; the estimates then depend on "
            "the choice of moments"
        )
    if not observed:
        values = world._asdict()
        positive = [name for name in errors if name not in ("drift", "rho")]
        weak = [name for name in positive if not 2 * errors[name] < values[name]]
        if weak:
            lines.append(
                f"the moments of prices alone do not identify {', '.join(weak)}, which cannot be "
                "told from 0, so the standard errors are rough; use the likelihood, give "
                "variance=, or hold some with fixed="
            )
    return tuple(lines)
