"""Rough Heston's surface and fit beside QuantLib's plain Heston, and its solver's errors."""

import numpy as np

import dhjax as dh
from benchmarks.calibration import START
from benchmarks.measure import duration, interleaved, print_table, ratio
from benchmarks.pricing import BASELINE, HESTON, paper_surface
from tests import quantlib_peer, rough_peer

MODELS = {
    "Fitted to EURUSD": dh.RoughHeston(
        v0=0.0353, kappa=0.171, theta=0, sigma=0.235, rho=-0.47, hurst=0.078
    ),
    "`hurst=0.05, sigma=0.6`": dh.RoughHeston(
        v0=0.04, kappa=1, theta=0.06, sigma=0.6, rho=-0.7, hurst=0.05
    ),
}


def surfaces() -> None:
    (strikes, years), market = paper_surface(5), dh.Market(spot=1)
    peer = quantlib_peer.surface_pricer(HESTON, strikes, years, quantlib_peer.laguerre_64)
    rows = []
    for name, model in MODELS.items():
        pairs = zip(strikes, years[:, 0], strict=True)
        exact = np.array([rough_peer.call_prices(model, *x, steps=1000) for x in pairs])
        for tolerance in (1e-6, 1e-9):

            def ours(model: dh.Model = model, tolerance: float = tolerance) -> np.ndarray:
                return np.asarray(dh.call_price(model, market, strikes, years, tolerance=tolerance))

            own, theirs = interleaved({"ours": ours, "theirs": peer}, rounds=11).values()
            gap = f"{np.abs(ours() - exact).max():.0e}"
            rows.append([name, f"{tolerance:.0e}", duration(own), ratio(own, theirs), gap])
    headings = ["Model", "Tolerance", "Time", "Times QuantLib's Heston", "From another solver"]
    print_table("Rough Heston prices, 14 x 5", headings, rows)


def fits() -> None:
    quotes = dh.example_quotes()
    calls = {
        "dhjax, rough Heston": lambda: dh.calibrate(dh.RoughHeston, quotes).errors,
        BASELINE: quantlib_peer.calibrator(quotes, START, quantlib_peer.laguerre_64),
    }
    times = interleaved(calls, rounds=3)
    rows = [
        [
            name,
            duration(times[name]),
            ratio(times[name], times[BASELINE]),
            f"{1e4 * np.sqrt(np.mean(call() ** 2)):.1f} bp",
        ]
        for name, call in calls.items()
    ]
    headings = ["", "Time", "Times QuantLib's Heston", "Root mean square error"]
    print_table("Fits to 70 quotes", headings, rows)


def main() -> None:
    surfaces()
    fits()
