"""Price errors over the box of supported models and far beyond it, against independent pricers."""

import itertools
import time

import numpy as np

import dhjax as dh
from benchmarks.measure import duration, print_table
from tests import extreme_cases, slow_pricer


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


def extremes(name: str, cases: list[tuple[dh.Heston, float, np.ndarray]]) -> list[str]:
    """Price each strike alone, so that no neighbour refines it."""
    market, errors, disputed = dh.Market(spot=1.0), [], 0
    for model, maturity, strikes in cases:
        prices = np.array([dh.call_price(model, market, x, maturity) for x in strikes.tolist()])
        gaps = np.abs(prices - extreme_cases.quantlib_calls(model, strikes, maturity))
        if (doubtful := ~(gaps <= 1e-10) & np.isfinite(prices)).any():
            third = slow_pricer.call_prices(vars(model), strikes[doubtful], maturity)
            gaps[doubtful], disputed = np.abs(prices[doubtful] - third), disputed + doubtful.sum()
        errors += gaps.tolist()
    return [
        *(name, f"{len(errors):,}", f"{np.isnan(errors).mean():.2%}"),
        *(str(np.sum(np.array(errors) > 1e-9)), f"{np.nanmax(errors):.0e}", str(disputed)),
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
    drawn = [
        (*extreme_cases.draw(rng), rng.choice(extreme_cases.STRIKES, 1)) for _ in range(20_000)
    ]
    swept = [(model, years, extreme_cases.sweep(model, years)) for model, years, _ in drawn[:500]]
    print_table(
        "Extreme Heston options, at the default tolerance",
        [
            "",
            "Prices",
            "NaN",
            "Beyond the tolerance",
            "Largest error",
            "Checked by the slow pricer",
        ],
        [extremes("Andersen and Lake's ranges", drawn), extremes("Sweeps of strikes", swept)],
    )
