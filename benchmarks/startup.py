"""The wait from Enter to a result, and peak memory, each in a fresh process. Needs a Unix."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np

import dhjax as dh
from benchmarks.measure import duration, print_table, ratio
from tests.support import BUNDLED, PAPER, SIZES, UNIT, chain, compilations, quoted_chain

_FIT = f"""
import dhjax as dh
dh.enable_x64()
quotes = dh.read_quotes({str(BUNDLED / "eurusd_2011-09-30.csv")!r})
assert dh.calibrate(dh.DelayedHeston, quotes).converged
"""
_FIRST_CALL = """
import time, jax, optax, numpy as np, dhjax as dh
from dhjax.report.paper import PUBLISHED_DELAYED as delayed, PUBLISHED_HESTON as heston
dh.enable_x64()
quotes, market = dh.example_quotes(), dh.Market(spot=1.0)
surface = quotes.strike.reshape(14, 5), quotes.maturity[::5, None]
swap = dh.VolatilitySwap(strike=18, maturity=1, vega_notional=1)
total = lambda model: dh.call_price(model, market, *surface).sum()
start = time.perf_counter()
jax.block_until_ready({})
print(time.perf_counter() - start)
"""
_VEGA = "dh.market_vega(dh.calibrate({}, quotes), lambda x: dh.volatility_strike(x, 1.0))"
_CALLS = {
    "Heston prices, 14 x 5": "dh.call_price(heston, market, *surface)",
    "Delayed prices, 14 x 5": "dh.call_price(delayed, market, *surface)",
    "The same under `jit`": "jax.jit(dh.call_price)(delayed, market, *surface)",
    "Their gradient": "jax.jit(jax.grad(total))(delayed)",
    "All their Greeks": "dh.greeks(delayed, market, *surface)",
    "A volatility swap's risks": "dh.risks(delayed, market, swap)",
    "Exact hedge ratio": "dh.hedge_ratio(delayed, 1.0)",
    "Heston fit": "dh.calibrate(dh.Heston, quotes)",
    "Delayed fit": "dh.calibrate(dh.DelayedHeston, quotes)",
    "Delayed Bates fit": "dh.calibrate(dh.DelayedBates, quotes)",
    "Fit of 14 levels": "dh.calibrate(dh.InflowHeston, quotes)",
    "Heston fit and its market vega": _VEGA.format("dh.Heston"),
    "Delayed fit and its market vega": _VEGA.format("dh.DelayedHeston"),
    "Delayed fit, L-BFGS": "dh.calibrate(dh.DelayedHeston, quotes, optimizer=optax.lbfgs())",
}
# A child's own high-water mark: `ru_maxrss` of a forked process starts from its parent's.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(*arguments: str, cache: str = "") -> tuple[float, float, list[str]]:
    """Run Python, and return its seconds, its peak megabytes and its lines of output."""
    start = time.perf_counter()
    output = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *arguments],
        env=os.environ | {"DHJAX_CACHE_DIR": cache, "DHJAX_NO_CACHE": "0" if cache else "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    *lines, peak = output.stdout.splitlines()
    return (
        time.perf_counter() - start,
        int(peak) / (1e6 if sys.platform == "darwin" else 1e3),
        lines,
    )


def new_processes() -> None:
    compileall.compile_dir(BUNDLED.parent, quiet=1)
    rounds = []
    for _ in range(7):
        rounds.append([run("-c", "import jax")[:2]])
        for arguments in (("-c", _FIT), ("-m", "dhjax", "demo")):
            with tempfile.TemporaryDirectory() as cache:
                rounds[-1] += [run(*arguments, cache=cache)[:2] for _ in range(2)]
    times, peaks = np.transpose(rounds)
    names = ['`python -c "import jax"`']
    for job in ("Import, read EURUSD and fit the delayed model", "`dhjax demo`"):
        names += [f"{job}: empty store", f"{job}: filled store"]
    print_table(
        "Start-up",
        ["", "Time", "Times the import", "Peak memory"],
        [
            [name, duration(each), ratio(each, times[0]), f"{peak.max():.0f} MB"]
            for name, each, peak in zip(names, times, peaks, strict=True)
        ],
    )


def new_sizes() -> None:
    chains, surfaces = list(map(chain, SIZES)), list(map(quoted_chain, SIZES))
    calls = {
        "Prices": (lambda x: dh.call_price(PAPER, UNIT, *x), (1.0, 1.0), chains),
        "Fits": (lambda x: dh.calibrate(dh.DelayedHeston, x), dh.example_quotes(), surfaces),
    }
    rows = []
    for name, (call, first, others) in calls.items():
        call(first)
        with compilations() as events, warnings.catch_warnings(action="ignore"):
            start = time.perf_counter()
            list(map(call, others))
            rows.append([name, str(len(events)), duration(time.perf_counter() - start)])
    title = f"Ten more sizes, from {SIZES[0]} to {SIZES[-1]:,} quotes"
    print_table(title, ["", "Traces and compilations", "Time for all ten"], rows)


def first_calls() -> None:
    rows = []
    for name, call in _CALLS.items():
        _, peak, lines = run("-c", _FIRST_CALL.format(call))
        rows.append([name, duration(float(lines[-1])), f"{peak:.0f} MB"])
    print_table("First calls, with no store", ["", "Tracing and compiling", "Peak memory"], rows)


def main() -> None:
    new_processes()
    new_sizes()
    first_calls()
