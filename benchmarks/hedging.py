"""The error left by each hedge of a one-year volatility swap, under the paper's parameters."""

import jax
import numpy as np

import dhjax as dh
from benchmarks.measure import print_table
from dhjax.report.paper import PUBLISHED_DELAYED, PUBLISHED_HESTON
from dhjax.report.tables import STRATEGIES


def main() -> None:
    rows = []
    for count in (4, 12, 52, 252, 1000):
        terms = {"paths": 20_000, "key": jax.random.key(0), "rebalances": count}
        own, mistaken = (
            dh.hedge_backtest(model, 1.0, world=PUBLISHED_DELAYED, **terms)
            for model in (PUBLISHED_DELAYED, PUBLISHED_HESTON)
        )
        deviations = 100 * np.std([*own, mistaken.exact], axis=1, ddof=1)
        rows.append(
            [str(count), *(f"{x:.3f}" for x in deviations), f"{deviations[3] * count**0.5:.2f}"]
        )
    headings = ["Rebalances", *STRATEGIES.values(), "Exact by Heston", "Exact x root of rebalances"]
    print_table("Standard deviation of the profit, in vol points", headings, rows)
