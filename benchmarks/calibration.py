"""Warm fits to the EURUSD surface, beside QuantLib's Levenberg-Marquardt on vol errors."""

import numpy as np

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio
from benchmarks.pricing import BASELINE, fastest_quantlib, paper_surface
from tests import quantlib_peer

# Close to where dhjax starts from these data.
START = {"v0": 0.027, "kappa": 1.5, "theta": 0.016, "sigma": 0.45, "rho": -0.45}


def main() -> None:
    quotes = dh.example_quotes()
    name, engine = fastest_quantlib(*paper_surface(5))
    calls = {
        "dhjax, Heston": lambda: dh.calibrate(dh.Heston, quotes).errors,
        "dhjax, delayed Heston": lambda: dh.calibrate(dh.DelayedHeston, quotes).errors,
        "dhjax, double Heston": lambda: dh.calibrate(dh.DoubleHeston, quotes).errors,
        "dhjax, double Heston with a delayed factor": lambda: (
            dh.calibrate(dh.DoubleHeston, quotes, fixed={"second.tau": 1}).errors
        ),
        BASELINE: quantlib_peer.calibrator(quotes, START, quantlib_peer.laguerre_64),
        name: quantlib_peer.calibrator(quotes, START, engine),
    }
    times = interleaved(calls, rounds=21)
    print_table(
        "Fits to 70 quotes",
        ["", "Time", "Times faster than 64 nodes", "Root mean square error"],
        [
            [
                name,
                duration(times[name]),
                ratio(times[BASELINE], times[name]),
                f"{1e4 * np.sqrt(np.mean(call() ** 2)):.3f} bp",
            ]
            for name, call in calls.items()
        ],
    )
