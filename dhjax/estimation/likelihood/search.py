"""The search for the greatest likelihood, within bounds.

Each evaluation gives every step's slopes, and the sum of their outer products stands in for the
curvature (Berndt, Hall, Hall and Hausman 1974). That is off by a factor on fat-tailed returns, so
the last few steps correct it, as in BFGS.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dhjax.estimation.dynamics import RealWorld
from dhjax.estimation.history import History
from dhjax.estimation.likelihood.filter import Filtered, GridError
from dhjax.estimation.likelihood.log_likelihood import sample_drift
from dhjax.estimation.likelihood.scores import Likelihood

Bounds = Mapping[str, tuple[float, float]]

# A gain in the log likelihood that moves no estimate by more than 5% of its standard error.
_SMALL_GAIN = 1e-3
_MOST_STEPS, _TRIALS, _REMEMBERED = 50, 5, 5
# The coordinate of `alpha` is the logarithm of this much more than it, so that it can reach 0.
_ALPHA_SHIFT = 3.0


def default_bounds(history: History) -> dict[str, tuple[float, float]]:
    """Return ranges that are wide for the history's own variance, spacing and length."""
    variance, periods = history.realised_variance, history.periods
    rho = 0.99 if history.variance is None else 0.999
    longest = max(min(2 * periods, len(history.returns) / 4), 10)
    return {
        "drift": (-math.inf, math.inf),
        "kappa": (0.01, max(periods, 50.0)),
        "theta": (variance / 1000, variance * 100),
        "sigma": (math.sqrt(variance) / 50, math.sqrt(variance) * 100),
        "rho": (-rho, rho),
        "alpha": (0.0, max(periods, 50.0)),
        "tau": (5 / periods, longest / periods),
    }


def rough_estimate(history: History) -> RealWorld:
    """Return Heston's parameters from a few moments, as a start."""
    returns, periods = history.returns[history.counted], history.periods
    theta, kappa = history.realised_variance, min(4.0, periods / 4)
    if history.variance is not None:
        changes, level = np.diff(history.variance)[history.counted], history.variance.mean()
        sigma = math.sqrt(np.mean(changes**2) * periods / level)
        rho = changes @ returns / (np.linalg.norm(changes) * np.linalg.norm(returns) + 1e-300)
        kappa = np.mean(changes**2) * periods / (2 * history.variance.var() + 1e-300)
        return RealWorld(sample_drift(history), float(kappa), float(level), sigma, float(rho))
    span = max(round(min(periods / 12, len(returns) / 10)), 3)
    ahead = np.convolve(returns**2 * periods / theta, np.full(span, 1 / span), "valid")
    # The variance of a realised variance is that of the true one, and the returns' own noise.
    dispersion = np.clip(np.mean(ahead**2) / (1 + 2 / span) - 1, 0.1, 1.5)
    sigma = math.sqrt(2 * kappa * theta * dispersion)
    rho = np.mean(returns[: len(ahead) - 1] * (ahead[1:] - 1)) * periods / sigma
    return RealWorld(sample_drift(history), kappa, theta, sigma, float(np.clip(rho, -0.7, 0.7)))


def coordinate(name: str, value: float) -> float:
    """Return a parameter on the scale on which the likelihood is nearest to a quadratic."""
    if name in ("drift", "rho"):
        return value if name == "drift" else math.atanh(value)
    return math.log1p(value / _ALPHA_SHIFT) if name == "alpha" else math.log(value)


def parameter(name: str, place: float) -> float:
    """Undo `coordinate`."""
    if name in ("drift", "rho"):
        return place if name == "drift" else math.tanh(place)
    return _ALPHA_SHIFT * math.expm1(place) if name == "alpha" else math.exp(min(place, 700.0))


def stretch(name: str, value: float) -> float:
    """Return a parameter's slope in its coordinate."""
    return {"drift": 1.0, "rho": 1 - value**2, "alpha": value + _ALPHA_SHIFT}.get(name, value)


def bound_sides(world: RealWorld, names: Sequence[str], bounds: Bounds) -> dict[str, str]:
    """Return `"lower"` or `"upper"` for each of the named parameters that is on a bound."""
    values = world._asdict()
    return {
        name: side
        for name in names
        for side, bound in zip(("lower", "upper"), bounds[name], strict=True)
        if math.isclose(values[name], bound, rel_tol=1e-7, abs_tol=1e-10)
    }


class Point(NamedTuple):
    """Parameters, and the likelihood there."""

    world: RealWorld
    found: Filtered

    @property
    def total(self) -> float:
        return float(self.found.log_densities.sum())

    def scores(self, names: Sequence[str]) -> np.ndarray:
        """Return each step's slopes in the named parameters' coordinates."""
        columns = [RealWorld._fields.index(name) for name in names]
        stretches = [
            stretch(name, float(self.world[n])) for name, n in zip(names, columns, strict=True)
        ]
        return self.found.scores[:, columns] * stretches

    def place(self, names: Sequence[str]) -> np.ndarray:
        return np.array([coordinate(name, float(self.world._asdict()[name])) for name in names])

    def moved_to(self, names: Sequence[str], place: np.ndarray) -> RealWorld:
        values = {name: parameter(name, x) for name, x in zip(names, place.tolist(), strict=True)}
        return self.world._replace(**values)


class Outcome(NamedTuple):
    """The best point of a search, and why it is not a maximum if it is not."""

    point: Point
    problem: str = ""


def maximise(
    likelihood: Likelihood, starts: Sequence[Point], names: Sequence[str], bounds: Bounds
) -> Outcome:
    """Move the named parameters from each start, and return the highest maximum."""
    best = _from_start(likelihood, starts[0], names, bounds, -math.inf)
    for start in starts[1:]:
        found = _from_start(likelihood, start, names, bounds, best.point.total)
        best = max(best, found, key=lambda outcome: outcome.point.total)
    return best


def _from_start(
    likelihood: Likelihood, start: Point, names: Sequence[str], bounds: Bounds, to_beat: float
) -> Outcome:
    outcome, gain = _climb(likelihood, start, names, bounds, to_beat)
    if "tau" not in names or not outcome.problem:
        return outcome
    # The likelihood has a kink at each whole step of `tau`, and its maximum is often on one.
    rest, _ = _climb(likelihood, outcome.point, [x for x in names if x != "tau"], bounds, to_beat)
    return rest if gain < 0.5 else Outcome(rest.point, outcome.problem)


def _climb(
    likelihood: Likelihood, point: Point, names: Sequence[str], bounds: Bounds, to_beat: float
) -> tuple[Outcome, float]:
    """Also return the gain that the last step promised. Give up if far short of `to_beat`."""
    if not names:
        return Outcome(point), 0.0
    low, high = np.array([[coordinate(name, x) for x in bounds[name]] for name in names]).T
    secants: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(_MOST_STEPS):
        scores, place = point.scores(names), np.clip(point.place(names), low, high)
        gradient, curvature = scores.sum(axis=0), _curvature(scores, secants[-_REMEMBERED:])
        box = np.maximum(low - place, -1.0), np.minimum(high - place, 1.0)
        step = _best_step(gradient, curvature, *box)
        gain = float(step @ (gradient - curvature @ step / 2))
        if gain < _SMALL_GAIN or (secants and point.total + 4 * gain + 0.5 < to_beat):
            return Outcome(point), gain
        problem = "no step raised the likelihood"
        for _ in range(_TRIALS):
            world, slope = point.moved_to(names, np.clip(place + step, low, high)), gradient @ step
            try:
                tried = Point(world, likelihood.at(world))
            except GridError as error:
                step, problem = step / 3, str(error)
                continue
            if (rise := tried.total - point.total) > 0:
                break
            if "tau" in names and gain < 0.05:
                return Outcome(point, problem), gain
            step = step * (max(slope / (2 * (slope - rise)), 0.1) if np.isfinite(rise) else 0.1)
        else:
            # So small a gain is within the grid's own error.
            return Outcome(point, "" if gain < 0.05 else problem), gain
        secants.append((step, gradient - tried.scores(names).sum(axis=0)))
        point = tried
        if "tau" in names and rise < 2 * _SMALL_GAIN and gain < 0.5:
            return Outcome(point, problem), gain
    return Outcome(point, f"it had not settled after {_MOST_STEPS} steps"), gain


def _curvature(scores: np.ndarray, secants: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    curvature = outer_product(scores)
    for step, change in secants:
        expected = curvature @ step
        along, seen = step @ expected, step @ change
        # Powell's damping keeps it positive definite.
        if seen < 0.2 * along:
            change = expected + (change - expected) * 0.8 * along / (along - seen)
        curvature += (
            np.outer(change, change) / (step @ change) - np.outer(expected, expected) / along
        )
    return curvature


def outer_product(scores: np.ndarray) -> np.ndarray:
    """Return the information, made positive definite even if a parameter has no effect."""
    product = scores.T @ scores
    return product + np.diag(1e-9 * np.diag(product) + 1e-6)


def _best_step(
    gradient: np.ndarray, curvature: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    from scipy.optimize import lsq_linear

    values, vectors = np.linalg.eigh(curvature)
    roots = np.sqrt(np.maximum(values, 1e-12 * values[-1]))
    target = gradient @ vectors / roots
    return lsq_linear((vectors * roots).T, target, (low, high), method="bvls", max_iter=50).x
