"""Panels: a year of EURUSD beside its separate fits, and standard errors beside the truth."""

import warnings

import numpy as np

import dhjax as dh
from benchmarks import startup
from benchmarks.batch import FAMILIES, year
from benchmarks.measure import duration, interleaved, print_table, ratio
from tests.panels import exact_panel, noisy
from tests.support import HESTON

METHODS = {"least_squares": "least squares", "gmm": "GMM"}


def beside_separate_fits(surfaces: list[dh.Quotes], rounds: int) -> None:
    speeds, values, moves = [], [], []
    for family in FAMILIES:
        runs = {"separate fits": lambda x=family: dh.calibrate_many(x, surfaces)}
        for method, name in METHODS.items():
            runs[name] = lambda x=family, m=method: dh.calibrate_panel(x, surfaces, method=m)
        times = interleaved(runs, rounds)
        for name, run in runs.items():
            fits, label = run(), f"{family.__name__}, {name}"
            errors = 1e4 * fits.errors
            speeds.append(
                [
                    *(label, duration(times[name]), ratio(times[name], times["separate fits"])),
                    f"{np.sqrt(np.nanmean(errors**2)):.1f} bp",
                    f"{np.nanmean(np.abs(errors)):.1f} bp",
                    str(fits.converged.sum()),
                ]
            )
            if isinstance(fits, dh.Panel):
                values.append([label, *estimates(fits)])
            else:
                moves.append([family.__name__, *kappa_moves(fits.model.kappa)])
    print_table(
        f"{len(surfaces)} surfaces of {len(surfaces[0])} quotes",
        ["", "Time", "Over the separate fits", "Root mean square", "Mean absolute", "Converged"],
        speeds,
    )
    print_table(
        "The shared values, with their standard errors",
        ["", "kappa", "theta", "sigma", "rho", "alpha", "Hansen's J"],
        values,
    )
    print_table(
        "kappa in the separate fits",
        ["", "5%", "Median", "95%", "Median change in a day", "Days it doubles or halves"],
        moves,
    )


def estimates(panel: dh.Panel) -> list[str]:
    cells, bounds = [], panel.active_bounds[0]
    for name, value in panel.shared.items():
        error = f"{bounds[name]} bound" if name in bounds else f"{panel.standard_errors[name]:.2g}"
        cells.append(f"{value:.3g} ({error})")
    test = panel.overidentification
    hansen = f"{test.statistic:.0f} on {test.degrees} degrees" if test else ""
    return [*cells, *[""] * (5 - len(cells)), hansen]


def kappa_moves(kappa: np.ndarray) -> list[str]:
    factors = np.exp(np.abs(np.diff(np.log(kappa))))
    spread = (f"{x:.3g}" for x in np.percentile(kappa, [5, 50, 95]))
    return [*spread, f"{np.median(factors) - 1:.0%}", str(np.sum(factors >= 2))]


def coverage(count: int, dates: int = 245) -> None:
    surfaces, rows = exact_panel(HESTON, dates)[1], []
    for persistence in (0.0, 0.8, 0.97):
        for method, name in METHODS.items():
            panels = [
                dh.calibrate_panel(HESTON, noisy(surfaces, 0.001, persistence, n), method=method)
                for n in range(count)
            ]
            misses = np.array([[x - vars(HESTON)[k] for k, x in p.shared.items()] for p in panels])
            errors = np.array([[*p.standard_errors.values()] for p in panels])
            covered = np.mean(np.abs(misses) < 1.96 * errors, axis=0)
            tests = [p.overidentification.p_value for p in panels if p.overidentification]
            rows.append(
                [
                    *(f"{persistence:g}", name, f"{np.sqrt(np.mean(misses[:, 0] ** 2)):.2g}"),
                    f"{covered.min():.0%} to {covered.max():.0%}",
                    f"{np.mean(np.less(tests, 0.05)):.0%}" if tests else "",
                    f"{np.mean([any('persist' in x for x in p.warnings) for p in panels]):.0%}",
                ]
            )
    print_table(
        f"{count} simulated Heston panels of {dates} dates by 25 quotes, with noise of 6 to 32 bp",
        [
            *("The noise's daily autocorrelation", "Method", "Error in kappa"),
            *("95% intervals cover", "J rejects at 5%", "Warned of persistence"),
        ],
        rows,
    )


def first_calls() -> None:
    code = (
        "import time, dhjax as dh; dh.enable_x64(); q = dh.example_quotes(); "
        "start = time.perf_counter(); dh.{}; print(time.perf_counter() - start)"
    )
    calls = "calibrate(dh.{}, q)", "calibrate_panel(dh.{}, [q, q])"
    rows = [
        [x, *(duration(float(startup.run("-c", code.format(y.format(x)))[2][-1])) for y in calls)]
        for x in (family.__name__ for family in FAMILIES)
    ]
    print_table("The first call, with no store", ["", "One fit", "A panel"], rows)


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        beside_separate_fits(year(), rounds=3)
        coverage(50)
    first_calls()
