"""Batches of fits: a year of EURUSD beside a QuantLib loop, and growth to 10,000 surfaces."""

import time
from typing import Any

import jax
import numpy as np

import dhjax as dh
from benchmarks import startup
from benchmarks.measure import duration, interleaved, print_table, ratio
from tests import counted, quantlib_peer
from tests.support import MARKET_DATA, changed, shaken

DAILY = MARKET_DATA / "fx/eurusd_2023_daily.csv"
FAMILIES = dh.Heston, dh.DelayedHeston
COUNTS = 100, 1_000, 10_000


def year() -> list[dh.Quotes]:
    """Return the days of 2023, or without that file as many random changes of the bundled day."""
    if DAILY.exists():
        return list(dh.read_surfaces(DAILY).values())
    return shaken(dh.example_quotes(), 245)


def noisy_days(count: int) -> list[dh.Quotes]:
    """Return the year's days in turn, with 0.5% noise on each vol."""
    days, rng = year(), np.random.default_rng(0)
    return [
        changed(day, implied_vol=day.implied_vol * rng.normal(1, 0.005, len(day)))
        for day in (days[n % len(days)] for n in range(count))
    ]


def quantlib_loop(surfaces: list[dh.Quotes]) -> Any:
    def start(quotes: dh.Quotes) -> dict[str, float]:
        short, long = (float(x) ** 2 for x in quotes.implied_vol[[2, -3]])
        sigma = 2.5 * (0.75 * (short + long)) ** 0.5
        return {"v0": short, "kappa": 1.5, "theta": long, "sigma": sigma, "rho": -0.3}

    fits = [quantlib_peer.calibrator(x, start(x), quantlib_peer.laguerre_64) for x in surfaces]
    return lambda: np.array([fit() for fit in fits])


def beside_quantlib(surfaces: list[dh.Quotes]) -> None:
    # QuantLib counts whole days, so both get those.
    surfaces = [changed(x, maturity=np.round(360 * x.maturity) / 360) for x in surfaces]
    loop, errors = quantlib_loop(surfaces), {}
    runs = {
        "`calibrate_many`, Heston": lambda: dh.calibrate_many(dh.Heston, surfaces).errors,
        "`calibrate_many`, delayed": lambda: dh.calibrate_many(dh.DelayedHeston, surfaces).errors,
        "A loop of `calibrate`, Heston": lambda: [
            dh.calibrate(dh.Heston, x).errors for x in surfaces
        ],
        "A loop of QuantLib, Heston": loop,
    }
    calls = {name: lambda name=name: errors.update({name: runs[name]()}) for name in runs}
    times = interleaved(calls, rounds=3)
    *_, peer = times.values()
    rmse = {name: 1e4 * np.sqrt(np.mean(np.square(x), axis=1)) for name, x in errors.items()}
    *_, theirs = rmse.values()
    print_table(
        f"{len(surfaces)} surfaces of {len(surfaces[0])} quotes",
        ["", "Time", "Times faster than QuantLib", "Mean error", "Most above QuantLib's"],
        [
            [
                *(name, duration(times[name]), ratio(peer, times[name])),
                *(f"{rmse[name].mean():.3f} bp", f"{np.max(rmse[name] - theirs):.1g} bp"),
            ]
            for name in runs
        ],
    )


def gain_of_the_delay(surfaces: list[dh.Quotes]) -> None:
    plain, delayed = fits = [dh.calibrate_many(family, surfaces) for family in FAMILIES]
    for each in fits:
        singles = [dh.calibrate(type(each.model), quotes).rmse for quotes in surfaces]
        gap = 1e4 * np.abs(each.rmse - singles).max()
        print(f"\n{str(each).splitlines()[0]}; at most {gap:.0e} bp from the single fits")
    rows = {
        "Heston's mean absolute error, bp": 1e4 * plain.mae,
        "The delayed model's, bp": 1e4 * delayed.mae,
        "Cut in mean absolute error, %": 100 * (1 - delayed.mae / plain.mae),
        "Cut in root mean square error, %": 100 * (1 - delayed.rmse / plain.rmse),
    }
    shares = {"Least": 0, "25%": 25, "Median": 50, "75%": 75, "95%": 95, "Most": 100}
    print_table(
        "What the delay gains",
        ["", *shares],
        [
            [name, *(f"{x:z.1f}" for x in np.percentile(row, [*shares.values()]))]
            for name, row in rows.items()
        ],
    )
    cut = 1 - delayed.mae / plain.mae
    print(
        f"\nThe cut is 29% or more on {np.sum(cut >= 0.29)} days, under 1% on {np.sum(cut < 0.01)}"
    )


def evaluations(surfaces: list[dh.Quotes]) -> None:
    rows = []
    for name, family in {
        "Heston": counted.CountedHeston,
        "Delayed": counted.CountedDelayedHeston,
    }.items():
        alone = sum(counted.blocks_alone(family, surfaces))
        in_turn = counted.blocks_of(lambda x=family: dh.calibrate_many(x, surfaces, devices="cpu"))
        vector = counted.blocks_as_a_vector(family, surfaces)
        rows.append([name, f"{alone:,}", f"{in_turn / alone:.2f}", f"{vector / alone:.2f}"])
    headings = ["", "The fits alone", "A CPU's batch, over that", "One vector, over that"]
    print_table("Blocks of 48 evaluations of the transform", headings, rows)


def time_growth(name: str) -> None:
    """Print the first call's seconds, and a row for each size. Run in a fresh process."""
    dh.enable_x64()
    family, surfaces = getattr(dh, name), noisy_days(COUNTS[-1])

    def timed(count: int) -> tuple[float, dh.Fits]:
        start = time.perf_counter()
        fits = dh.calibrate_many(family, surfaces[:count])
        return time.perf_counter() - start, fits

    print(timed(COUNTS[0])[0])
    if jax.default_backend() != "cpu":  # where the size of a chunk follows the batch's
        list(map(timed, COUNTS[1:]))
    # The machine's speed drifts, so the sizes take turns.
    rounds = [[timed(count) for count in COUNTS] for _ in range(3)]
    for count, runs in zip(COUNTS, zip(*rounds, strict=True), strict=True):
        print(np.median([seconds for seconds, _ in runs]) / count, runs[0][1].converged.sum())
    print((jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use", 0) / 1e6)


def growth() -> None:
    rows = []
    for name in (family.__name__ for family in FAMILIES):
        _, peak, lines = startup.run("-c", f"import benchmarks.batch as b; b.time_growth({name!r})")
        (first,), *sizes, (device,) = (list(map(float, line.split())) for line in lines)
        memory = f"{peak:.0f} MB" + (f", and {device:.0f} on the device" if device else "")
        times = [duration(each) for each, _ in sizes]
        rows.append([name, *times, f"{sizes[-1][1]:,.0f}", duration(first), memory])
    headings = [f"Of {count:,}" for count in COUNTS]
    print_table(
        "Time for a surface", ["", *headings, "Converged", "First call", "Peak memory"], rows
    )


def main() -> None:
    surfaces = year()
    beside_quantlib(surfaces)
    gain_of_the_delay(surfaces)
    evaluations(surfaces)
    growth()
