"""Price errors over the box of supported models, against the independent slow pricer."""

import itertools
import time

import numpy as np

import dhjax as dh
from benchmarks.measure import duration, print_table
from tests import slow_pricer


def measure(name: str, cases: list[tuple[dict[str, float], float]]) -> list[str]:
    market, errors, times = dh.Market(spot=1.0), [], []
    for parameters, maturity in cases:
        strikes = slow_pricer.strikes_around(parameters, maturity)
        model, start = dh.DelayedHeston(**parameters), time.perf_counter()
        prices = np.asarray(dh.call_price(model, market, strikes, maturity))
        times.append(time.perf_counter() - start)
        errors.append(np.abs(prices - slow_pricer.call_prices(parameters, strikes, maturity)).max())
    failed, largest = np.isnan(errors).sum(), f"{np.nanmax(errors):.0e}"
    return [
        name,
        str(len(cases)),
        str(failed),
        largest,
        duration(times[1:]),
        duration(max(times[1:])),
    ]


def main() -> None:
    rng, box = np.random.default_rng(2011), slow_pricer.BOX
    corners = [dict(zip(box, values, strict=True)) for values in itertools.product(*box.values())]
    print_table(
        "Seven strikes to three standard deviations, at the default tolerance",
        ["Models", "Count", "NaN", "Largest error", "Median time", "Longest time"],
        [
            measure("Random", [slow_pricer.draw_case(rng) for _ in range(5000)]),
            measure("Every corner", [(corner, corner.pop("maturity")) for corner in corners]),
        ],
    )
