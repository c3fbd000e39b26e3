"""The delay equation: the error of its approximations, and its solver beside SciPy's."""

from typing import Any

import jax
import numpy as np

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio
from tests import delay_peer
from tests.support import GARCH, changed

COUNT, YEARS = 1000, np.array([1 / 12, 0.25, 1, 5])
MODELS = {
    "One day": changed(GARCH, v0=0.0252, kappa=3.097, theta=0.0529, alpha=15.23, tau=1 / 252),
    "A quarter": GARCH,
    "Ten months": changed(
        GARCH, v0=0.0343, kappa=4, theta=0.02, alpha=70, tau=0.8, excess_drift=0.02
    ),
}
ACCURACY = 1e-9


def approximations() -> None:
    rows = []
    for name, model in MODELS.items():
        exact = dh.variance_strike(model, YEARS)
        for solution in ("published", "dominant_root"):
            errors = dh.variance_strike(changed(model, solution=solution), YEARS) / exact - 1
            start = [name, f"{model.alpha * model.tau:.2g}", f"`{solution}`"]
            rows.append([*start, *(f"{x:+.2%}" for x in errors)])
    headings = ["Delay", "`alpha tau`", "Solution", "A month", "A quarter", "A year", "Five years"]
    print_table("Error in the variance strike", headings, rows)


def compare(name: str, models: list[Any], years: np.ndarray, ours: Any) -> list[str]:
    def theirs(tolerance: float, method: str, some: slice = slice(None)) -> np.ndarray:
        return np.hstack([delay_peer.by_steps(x, years, tolerance, method) for x in models[some]])

    def error(values: Any) -> float:
        return np.abs(np.ravel(values) / exact[: np.size(values)] - 1).max()

    # SciPy gets its fastest method, at the loosest tolerance that is accurate on a sample.
    exact, sample, trials = theirs(1e-13, "DOP853"), slice(20), {}
    for method in ("DOP853", "RK45", "LSODA"):
        for tolerance in np.logspace(-7, -12, 11):
            if error(theirs(tolerance, method, sample)) <= ACCURACY:
                trials[tolerance, method] = lambda x=tolerance, y=method: theirs(x, y, sample)
                break
    times = interleaved(trials, rounds=3)
    best = min(times, key=lambda trial: np.median(times[trial]))
    calls = {"ours": lambda: np.asarray(ours()), "theirs": lambda: theirs(*best)}
    own, peer = interleaved(calls, rounds=3 if len(models) > 1 else 15).values()
    errors = f"{error(ours()):.0e}", f"{error(theirs(*best)):.0e} ({best[1]})"
    return [name, duration(own), ratio(peer, own), *errors]


def main() -> None:
    approximations()
    rng, years = np.random.default_rng(0), np.linspace(0.005, 5, COUNT)
    rows = [
        compare(
            f"Maturities to 5 years; a delay of {name.lower()}",
            [x],
            years,
            lambda x=x: dh.variance_strike(x, years),
        )
        for name, x in MODELS.items()
    ]
    draws = rng.uniform((0.01, 1, 1, 0.05), (0.2, 5, 30, 0.5), (COUNT, 4))
    models = [changed(GARCH, v0=v0, kappa=k, alpha=a, tau=tau) for v0, k, a, tau in draws]
    batch = jax.tree.map(lambda *x: np.array(x), *models)
    strikes = jax.jit(jax.vmap(dh.variance_strike, (0, None)))
    rows.append(compare("Random models, one year", models, np.ones(1), lambda: strikes(batch, 1.0)))
    headings = ["", "Time", "Times faster than SciPy", "Largest error", "SciPy's"]
    print_table("1,000 variance strikes", headings, rows)
