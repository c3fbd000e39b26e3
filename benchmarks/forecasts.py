"""Out-of-sample forecasts of three price histories, against GARCH, GJR and HAR."""

import warnings

import numpy as np

import dhjax as dh
from benchmarks.measure import print_table
from dhjax.report.forecasts import MODELS, loss_cells
from tests.support import MARKET_DATA

FILES = {"sp500": "S&P 500", "eurusd": "EURUSD", "natgas_henryhub": "Henry Hub gas"}
START = "2013-01-01"


def read(name: str):
    return dh.read_prices(MARKET_DATA / "prices" / f"{name}.csv")


def cells(found: dh.ForecastComparison, measure, name: str) -> list[str]:
    return [x.strip() for x in loss_cells(found, measure, name)]


def main() -> None:
    if not (MARKET_DATA / "prices").exists():
        print("\nForecasts need the price histories in DHJAX_MARKET_DATA.")
        return
    with warnings.catch_warnings(action="ignore"):
        prices = {label: read(name) for name, label in FILES.items()}
        settings = {"start": START, "refit": None, "periods": None}
        found = {label: dh.compare_forecasts(x, **settings) for label, x in prices.items()}
        with_vix = dh.compare_forecasts(prices["S&P 500"], index=read("vix"), **settings)
        early = np.diff(np.log(prices["S&P 500"][lambda x: x.index < START]))
        drift = {"drift": 252 * (early.mean() + early.var() / 2)}
        held = dh.compare_forecasts(prices["S&P 500"], fixed=drift, **settings)
        estimates = {label: dh.estimate_model(x) for label, x in prices.items()}
    found["S&P 500, with the VIX"] = with_vix
    found["S&P 500, drift held at the earlier mean"] = held

    names = list(with_vix.log_densities)
    rows = [
        [label, str(len(x.dates)), *(cells(x, "log_likelihood", name)[0] for name in names)]
        for label, x in found.items()
    ]
    title = f"Log likelihood of the returns from {START}, fitted before it (Diebold-Mariano)"
    print_table(title, ["History", "Days", *(MODELS[name] for name in names)], rows)
    for measure, title in ("qlike", "QLIKE"), ("squared_error", "Root mean squared error"):
        rows = [
            [label, MODELS[name], *cells(x, measure, name)]
            for label, x in found.items()
            for name in x.forecasts
        ]
        headings = ["History", "Model", "A day", "A week", "A month", "A quarter"]
        print_table(f"{title} of the variance forecasts (Diebold-Mariano)", headings, rows)
    print("\nA statistic above +2 is a win for delayed Heston, and one below -2 a loss.\n")
    for label, x in found.items():
        for line in x.warnings:
            print(f"- {label}: {line}")

    rows = [
        [
            label,
            f"{x.model.jumps.intensity:.1f}",
            *(f"{v**0.5:.1%}" for v in (x.model.theta, x.long_run_variance, x.realised_variance)),
        ]
        for label, x in estimates.items()
    ]
    headings = ["History", "Jumps a year", "Root of theta", "Long-run vol", "The history's vol"]
    print_table("Delay GARCH with jumps, estimated from each whole history", headings, rows)
