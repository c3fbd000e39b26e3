"""Hansen's two-step generalised method of moments (GMM) for a history, in NumPy.

The first step weights each error's conditions apart, at a rough start. The second weights all by
the inverse of their Newey-West covariance at the first step's estimate. From prices alone, the mean
return and the mean squared return are weighted apart from the rest, and the errors allow for that.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dhjax.estimation.dynamics import RealWorld, parameter_names
from dhjax.estimation.fit.profile import widened_in_tau
from dhjax.estimation.gmm.conditions import Conditions, PriceConditions, VarianceConditions
from dhjax.estimation.likelihood.inference import DelayScan, DelayTest
from dhjax.estimation.likelihood.search import Bounds
from dhjax.numerics.long_run import Overidentification, equivalent_rows, long_run_covariance

# The values of `tau` that are tried are each this much longer than the last.
_TAU_RATIO = 2**0.25
_REJECTED = 0.01
_NEGLIGIBLE = 1e-10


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
    delay: DelayTest | None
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
    pilot, _ = problem.minimise(null, others, first)
    weight = problem.efficient_weight(pilot)
    (world, converged), delay = problem.minimise(pilot, others, weight), None
    if "alpha" in free or ("tau" in free and null.alpha):
        taus = [fixed["tau"]] if "tau" in fixed else _taus(conditions.windows, step, bounds["tau"])
        memory = _Memory(problem, world, free, taus)
        delay = memory.test(problem.unlagged_weight(pilot)) if "alpha" in free else None
        pilot, _ = memory.search(first)
        weight = problem.efficient_weight(pilot)
        world, converged = memory.search(weight)

    residuals = weight @ problem.means(world)
    statistic, degrees = float(residuals @ residuals), len(weight) - len(free)
    test = Overidentification(statistic, degrees, float(stats.chi2.sf(statistic, degrees)))
    used, noise = weight, np.eye(len(weight))
    if conditions.plain_means:
        # The efficient weight discounts the turbulent days that hold much of the variance, and so
        # puts `theta` too low (Altonji and Segal 1996). It then serves only for the tests.
        used = problem.weight_apart(pilot, conditions.plain_means)
        world, converged = problem.minimise(world, _identified(free, world), used)
        noise = used @ np.linalg.pinv(weight)
    root = _influence(used @ problem.slopes(world, free)) @ noise
    # Noise in the weight adds to that in the estimates, in proportion to J.
    inflation = 1 + statistic / problem.rows
    covariance = root @ root.T * inflation
    if "tau" in _identified(free, world):
        rest = [name for name in free if name != "tau"]

        def loss(tau: float) -> float:
            return (problem.least(world._replace(tau=tau), rest, weight) - statistic) / inflation

        covariance = widened_in_tau(covariance, free, float(world.tau), bounds["tau"], loss)
    errors = dict(zip(free, np.sqrt(np.diag(covariance)).tolist(), strict=True))
    cautions = _warnings(world, errors, test, observed=variances is not None)
    return MomentFit(world, errors, covariance, converged, test, delay, cautions)


def _identified(names: Sequence[str], world: RealWorld) -> list[str]:
    """Leave out `tau` while `alpha` is 0, where it has no slope."""
    return [name for name in names if name != "tau" or world.alpha]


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
        return self._whitening(np.hstack(self._terms(world)))

    def unlagged_weight(self, world: RealWorld) -> np.ndarray:
        """Return the efficient weight for terms that are uncorrelated in time.

        They are under Heston. Newey and West's lags would add products of each error with the later
        instruments that hold it, which bias the score for a short delay upwards.
        """
        return _inverse_root(np.cov(np.hstack(self._terms(world)).T) / self._count)

    def weight_apart(self, world: RealWorld, last: int) -> np.ndarray:
        """Return the efficient weights of the last conditions and of the rest, each alone."""
        from scipy import linalg

        parts = np.hsplit(np.hstack(self._terms(world)), [-last])
        return linalg.block_diag(*map(self._whitening, parts))

    def _whitening(self, terms: np.ndarray) -> np.ndarray:
        # Trailing means are nearly collinear, which filtering each by itself would spoil.
        rotation = _inverse_root(np.cov(terms.T))
        weight = _inverse_root(long_run_covariance(terms @ rotation.T) / self._count) @ rotation
        # The inverse of an estimated covariance is too large by about this factor.
        return weight * np.sqrt(max(1 - len(weight) / self.rows, 0.1))

    def _terms(self, world: RealWorld) -> list[np.ndarray]:
        pairs = zip(self._conditions.errors(world), self._conditions.instruments, strict=True)
        return [error[:, None] * table for error, table in pairs]

    def least(self, world: RealWorld, names: Sequence[str], weight: np.ndarray) -> float:
        """Return the sum of squares that one linear step in the named parameters would leave."""
        basis = np.linalg.qr(weight @ self.slopes(world, names))[0]
        residuals = weight @ self.means(world)
        return float(residuals @ residuals - np.sum((residuals @ basis) ** 2))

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
        self._problem, self._null, self._free, self._taus = problem, null, free, np.array(taus)
        self._means = problem.means(null)
        self._others = problem.slopes(null, [x for x in free if x not in ("alpha", "tau")])
        self._in_alpha = np.hstack([problem.slopes(null._replace(tau=x), ["alpha"]) for x in taus])

    def _scan(self, weight: np.ndarray) -> DelayScan:
        """Project the residuals, for each `tau`, on what only a rise in `alpha` can undo."""
        basis, slopes = np.linalg.qr(weight @ self._others)[0], weight @ self._in_alpha
        own = basis @ (basis.T @ slopes) - slopes
        lengths = np.linalg.norm(own, axis=0)
        own /= np.where(lengths > 1e-4 * np.linalg.norm(slopes, axis=0), lengths, np.inf)
        return DelayScan(self._taus, weight @ self._means @ own, own.T @ own)

    def test(self, weight: np.ndarray) -> DelayTest:
        """Test `alpha = 0` by the largest squared score."""
        scan = self._scan(weight)
        return scan.test(float(scan.scores.max(initial=0.0)) ** 2 / 2)

    def search(self, weight: np.ndarray) -> tuple[RealWorld, bool]:
        """Descend from the most promising values of `tau`, in which there are local minima."""
        problem, found = self._problem, []
        for tau in self._scan(weight).starts() if "alpha" in self._free else self._taus[::5]:
            rest = [name for name in self._free if name != "tau"]
            fit = problem.minimise(self._null._replace(tau=float(tau)), rest, weight)
            if "tau" in _identified(self._free, fit[0]):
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


def _influence(slopes: np.ndarray) -> np.ndarray:
    """Return the estimates' slopes in the residuals, or NaN for one that they do not identify."""
    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths == 0] = 1.0
    slopes = slopes / lengths
    values, vectors = np.linalg.eigh(slopes.T @ slopes)
    kept = values > _NEGLIGIBLE
    lengths[np.any(np.abs(vectors[:, ~kept]) > 1e-3, axis=1)] = np.nan
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T @ slopes.T / lengths[:, None]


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
    # With the variance given, the test of the delay says what is known of `alpha` and `tau`.
    positive = ("kappa", "theta", "sigma") + (() if observed else ("alpha", "tau"))
    values = world._asdict()
    if weak := [x for x in positive if x in errors and not 2 * errors[x] < values[x]]:
        source, remedy = ("", "more days") if observed else (" of prices alone", "variance=")
        lines.append(
            f"the moments{source} do not identify {', '.join(weak)}, which cannot be told from 0, "
            f"so the standard errors are rough; use the likelihood, give {remedy}, or hold some "
            "with fixed="
        )
    return tuple(lines)
