"""The filter and the fits from prices alone, against a particle filter and `arch`'s GJR-GARCH."""

import os
import subprocess
import sys
import warnings

import numpy as np
from arch import arch_model
from arch.data import sp500

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio
from tests.filter_peers import particle_filter
from tests.support import MARKET_DATA, changed

_SP500 = sp500.load()["Close"]
_DELAYED = dh.DelayedHeston(
    v0=0.04, kappa=4.5, theta=0.054, sigma=0.76, rho=-0.87, alpha=7.3, tau=0.25
)
_FIRST_CALL = """
import time, numpy as np, dhjax as dh
dh.enable_x64()
prices = np.array(input().split(), float)
start = time.perf_counter()
dh.fit_history(dh.DelayedHeston, prices)
print(time.perf_counter() - start)
"""


def _gjr(prices: np.ndarray, law: str):
    returns = 100 * np.diff(np.log(prices))
    return arch_model(returns, p=1, o=1, q=1, dist=law).fit(disp="off")


def accuracy(days: int = 5000, particles: int = 50_000, runs: int = 3) -> None:
    wild = changed(_DELAYED, sigma=1.0, alpha=0.0, rho=-0.6)
    cases = {
        "S&P 500, delayed": (_DELAYED, _SP500.to_numpy()[: days + 1]),
        "Simulated, delayed": (_DELAYED, dh.simulate_history(_DELAYED, days, seed=0).prices),
        "Simulated, Feller's ratio 0.49": (wild, dh.simulate_history(wild, days, seed=0).prices),
    }
    rows = []
    for name, (model, prices) in cases.items():
        returns = np.diff(np.log(prices))
        theirs = [particle_filter(model, 0.05, returns, particles, x)[0].sum() for x in range(runs)]
        ours, finer = (
            float(dh.log_likelihood(model, prices, drift=0.05, refine=x)) for x in (1, 3)
        )
        error = np.std(theirs, ddof=1) / runs**0.5
        gaps = f"{ours - np.mean(theirs):+.2f} ± {error:.2f}", f"{ours - finer:+.2f}"
        rows.append([name, f"{ours:.2f}", *gaps])
    headings = [
        "History",
        "Filter",
        f"Less {runs} runs of {particles:,} particles",
        "Less a grid 3 times finer",
    ]
    print_table(f"The log likelihood of {days:,} returns", headings, rows)


def speed(rounds: int = 3) -> None:
    histories = {"S&P 500": _SP500.to_numpy()}
    for name in ("eurusd", "natgas_henryhub"):
        if (path := MARKET_DATA / f"prices/{name}.csv").exists():
            histories[name] = dh.read_prices(path).to_numpy()
    rows = []
    for name, whole in histories.items():
        prices = whole[-5000:]
        for kind in (dh.Heston, dh.DelayedHeston):
            calls = {"ours": lambda k=kind, x=prices: dh.fit_history(k, x)}
            calls |= {law: lambda x=prices, law=law: _gjr(x, law) for law in ("normal", "t")}
            times, fit = interleaved(calls, rounds), calls["ours"]()
            ratios = (ratio(times["ours"], times[law]) for law in ("normal", "t"))
            rows.append(
                [name, kind.__name__, duration(times["ours"]), *ratios, f"{fit.grid_error:+.2f}"]
            )
    headings = [
        "Prices",
        "Model",
        "Time",
        "Times normal GJR's",
        "Times Student GJR's",
        "Change on a finer grid",
    ]
    print_table("A warm fit of 5,000 prices, with its errors and tests", headings, rows)


def first_call() -> None:
    given, rows = " ".join(map(str, _SP500.to_numpy()[-5000:])), []
    for name, off in {"Compiling": "1", "From the store": "0"}.items():
        environment = os.environ | {"DHJAX_NO_CACHE": off}
        command = [sys.executable, "-Wignore", "-c", _FIRST_CALL]
        for _ in range(2):  # the first run fills any store
            taken = subprocess.check_output(command, input=given, text=True, env=environment)
        rows.append([name, duration(float(taken))])
    print_table("The first delayed fit of a process, imports included", ["Programs", "Time"], rows)


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        accuracy()
        speed()
        first_call()
