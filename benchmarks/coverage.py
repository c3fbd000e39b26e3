"""How often `fit_history`'s 95% intervals hold the truth, and how often its test finds a delay.

The histories are simulated from the models fitted to the S&P 500 before 2013. A fit that fails, or
gives no interval, counts as a miss. To run some rows alone, or on fewer of the histories:

    python -m benchmarks.coverage likelihood gmm --histories 10
"""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np

import dhjax as dh
from benchmarks.measure import print_table

DELAYED = dh.DelayedHeston(
    v0=0.054, kappa=4.46, theta=0.054, sigma=0.76, rho=-0.87, alpha=7.3, tau=0.25
)
HESTON = dh.Heston(v0=0.049, kappa=4.97, theta=0.049, sigma=0.61, rho=-0.86)
DRIFT, DAYS, HISTORIES = 0.06, 20 * 252, 100
TRUTH = {"drift": DRIFT} | {
    name: vars(DELAYED)[name] for name in ("kappa", "theta", "sigma", "rho", "alpha", "tau")
}
# Each row's title, its method, and whether it is given the variance.
ROWS = {
    "likelihood": ("Likelihood, variance observed", "likelihood", True),
    "gmm": ("GMM, variance observed", "gmm", True),
    "prices": ("Likelihood, prices alone", "likelihood", False),
    "prices-gmm": ("GMM, prices alone", "gmm", False),
}


def fits(model: dh.Model, seed: int, row: str, count: int) -> list[dh.HistoryFit]:
    """Fit the delayed model to the first so many of a model's histories."""
    _, method, observed = ROWS[row]
    prices, variance = dh.simulate_history(model, DAYS, seed=seed, paths=HISTORIES, drift=DRIFT)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        given = variance[:count] if observed else None
        found = dh.fit_history(dh.DelayedHeston, prices[:count], variance=given, method=method)
    return list(found.fits)


def covers(fit: dh.HistoryFit, name: str) -> bool:
    low, high = fit.intervals().get(name, (np.nan, np.nan))
    return low <= TRUTH[name] <= high


def rejections(tests: Sequence) -> str:
    return str(sum(test.p_value < 0.05 for test in tests if test is not None))


def main(rows: Sequence[str] = tuple(ROWS), count: int = HISTORIES) -> None:
    covered, estimates, tests = [], [["Truth", *(f"{x:g}" for x in TRUTH.values())]], []
    for row in rows:
        title, method, _ = ROWS[row]
        delayed, heston = fits(DELAYED, 1, row, count), fits(HESTON, 2, row, count)
        covered.append([title, *(str(sum(covers(x, name) for x in delayed)) for name in TRUTH)])
        values = [[x.parameters[name] for name in TRUTH] for x in delayed]
        low, middle, high = np.nanpercentile(values, [25, 50, 75], axis=0)
        estimates.append([title, *map("{:.3g} ({:.2g})".format, middle, high - low)])
        tests.append(
            [
                title,
                rejections([x.delay_test for x in heston]),
                rejections([x.delay_test for x in delayed]),
                rejections([x.overidentification for x in delayed]) if method == "gmm" else "",
                str(sum(not x.converged for x in delayed + heston)),
            ]
        )
    histories = f"{count} simulated 20-year histories"
    print_table(f"95% intervals that hold the truth, of {histories}", ["", *TRUTH], covered)
    print_table("The median estimate, and its interquartile range", ["", *TRUTH], estimates)
    headings = ["Delay, on Heston histories", "Delay, on delayed histories", "J, on delayed"]
    print_table(
        f"Rejections at the 5% level, of {histories} of each model",
        ["", *headings, "Fits of both that did not converge"],
        tests,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    parser.add_argument("--histories", type=int, default=HISTORIES, help=f"at most {HISTORIES}")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no row named {', '.join(unknown)}; choose from {', '.join(ROWS)}")
    dh.enable_x64()
    main(arguments.rows or tuple(ROWS), min(arguments.histories, HISTORIES))
