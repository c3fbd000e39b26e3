"""The main jobs on a GPU, beside the same machine's CPU. Without a GPU it only says so."""

import functools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import dhjax as dh
from benchmarks.batch import noisy_days, year
from benchmarks.gpu import asian_call
from benchmarks.grid import CASES
from benchmarks.measure import duration, interleaved, print_table, ratio
from benchmarks.pricing import paper_surface
from tests.support import PAPER, UNIT, changed

Job = Callable[[], Any]
DAYS = np.arange(1, 253) / 252


def simulated(model: dh.Model, paths: int) -> jax.Array:
    return dh.monte_carlo(model, UNIT, asian_call, DAYS, paths=paths, key=jax.random.key(0)).value


def jobs() -> dict[str, Job]:
    """Return calls that give prices as shares of the spot, or a fit's error in vol."""
    quotes, days, many = dh.example_quotes(), year(), noisy_days(4096)
    small, wide, sigmas = paper_surface(5), paper_surface(100), np.linspace(0.4, 1.2, 16_384)
    *american, _ = CASES["American put"]

    def prices(sigma: Any, surface: Any = small) -> jax.Array:
        return dh.call_price(changed(PAPER, sigma=sigma), UNIT, *surface)

    each = jax.jit(jax.vmap(prices))
    slope = jax.jit(jax.grad(lambda v0: simulated(changed(PAPER, v0=v0), 10**5)))
    return {
        "Prices, 14 x 5": lambda: prices(0.8),
        "Prices, 14 x 100": lambda: prices(0.8, wide),
        "Prices, 14 x 5 for 16,384 models": lambda: each(sigmas),
        "One fit": lambda: dh.calibrate(dh.DelayedHeston, quotes).rmse,
        "245 fits": lambda: dh.calibrate_many(dh.DelayedHeston, days).rmse,
        "4,096 fits": lambda: dh.calibrate_many(dh.DelayedHeston, many).rmse,
        "An American put, on the grid": lambda: dh.present_value(*american).value / 10,
        "An Asian, on a million paths": lambda: simulated(PAPER, 10**6),
        "Its slope in `v0`, on 100,000 paths": lambda: slope(0.0343),
    }


def run_on(device: Any, job: Job) -> np.ndarray:
    with jax.default_device(device), warnings.catch_warnings(action="ignore"):
        return np.asarray(job())


def rows(chosen: dict[str, Job]) -> Iterator[list[str]]:
    devices = {kind: jax.devices(kind)[0] for kind in ("cpu", "gpu")}
    for name, job in chosen.items():
        calls = {kind: functools.partial(run_on, x, job) for kind, x in devices.items()}
        first, found = [], []
        for call in calls.values():
            start = time.perf_counter()
            found.append(call())
            first.append(duration(time.perf_counter() - start))
        cpu, gpu = interleaved(calls, rounds=3, warm=False).values()
        times = first[0], duration(cpu), first[1], duration(gpu)
        yield [name, *times, ratio(cpu, gpu, digits=2), f"{np.abs(found[0] - found[1]).max():.0e}"]


def main() -> None:
    if jax.default_backend() == "cpu":
        print("\nThe comparison of devices needs a GPU.")
        return
    headings = "CPU: first call", "Then", "GPU: first call", "Then", "Times faster on the GPU"
    print_table("A GPU beside a CPU", ["", *headings, "Largest difference"], rows(jobs()))
