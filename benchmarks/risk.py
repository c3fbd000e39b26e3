"""A volatility swap's vega to every quote, beside bumping each and calibrating again."""

from typing import Any

import numpy as np

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio
from tests.support import MARKET_DATA, with_vols

BUMP = 1e-4


def swap(model: Any) -> Any:
    return dh.volatility_strike(model, 1.0)


def compare(name: str, family: Any, quotes: dh.Quotes) -> list[str]:
    fit = dh.calibrate(family, quotes)

    def value(bump: np.ndarray) -> Any:
        return swap(dh.calibrate(fit.model, with_vols(quotes, quotes.implied_vol + bump)).model)

    def bumped() -> np.ndarray:
        return np.array([value(x) - value(-x) for x in BUMP * np.eye(len(quotes))]) / (2 * BUMP)

    def implicit() -> np.ndarray:
        return dh.market_vega(fit, swap).by_quote

    ours, theirs = interleaved({"implicit": implicit, "bumped": bumped}, rounds=5).values()
    gap = np.abs(implicit() - bumped()).max() / np.abs(implicit()).max()
    return [f"{name}, {family.__name__}", duration(ours), ratio(theirs, ours), f"{gap:.0e}"]


def main() -> None:
    surfaces = {"EURUSD 2011-09-30": dh.example_quotes()}
    if (dax := MARKET_DATA / "surfaces/dax_2002-07-05.csv").exists():
        surfaces["DAX 2002-07-05"] = dh.read_quotes(dax)
    print_table(
        "Market vega",
        ["", "Time", "Times faster than bumping", "Largest difference"],
        [
            compare(name, family, quotes)
            for name, quotes in surfaces.items()
            for family in (dh.Heston, dh.DelayedHeston)
        ],
    )
