"""Monte Carlo beside QuantLib's and PyFENG's Andersen schemes, and its memory."""

import jax
import jax.numpy as jnp
import numpy as np
import pyfeng
import QuantLib as ql

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio
from benchmarks.startup import run
from tests import quantlib_peer
from tests.support import ANDERSEN, PAPER, UNIT

PATHS, STEPS = 32_768, 252
_A_MILLION = """
import time, jax, jax.numpy as jnp, numpy as np, dhjax as dh
from dhjax.report.paper import PUBLISHED_DELAYED as model
dh.enable_x64()
payoff, times = lambda path: jnp.maximum(path.spot.mean() - 1, 0), np.arange(1, 253) / 252
key, market = jax.random.key(0), dh.Market(spot=1.0)
price = lambda m: dh.monte_carlo(m, market, payoff, times, paths=10**6, key=key).value
start = time.perf_counter()
jax.block_until_ready({}(model))
print(time.perf_counter() - start)
"""


def at_the_money(path: dh.Paths) -> jax.Array:
    return jnp.maximum(path.spot[-1] - 1, 0)


def ours(model, seed=0, paths=PATHS, steps=STEPS, antithetic=True) -> dh.Estimate:
    settings = {"key": jax.random.key(seed), "steps": steps, "antithetic": antithetic}
    return dh.monte_carlo(model, UNIT, at_the_money, 1.0, paths=paths, **settings)


def quantlib() -> tuple[float, float]:
    """Its default discretisation is the quadratic-exponential one with the correction."""
    spot, flat = ql.QuoteHandle(ql.SimpleQuote(1.0)), quantlib_peer.FLAT
    process = ql.HestonProcess(flat, flat, spot, *vars(ANDERSEN).values())
    exercise = ql.EuropeanExercise(quantlib_peer.TODAY + 360)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 1.0), exercise)
    settings = {"requiredSamples": PATHS // 2, "antitheticVariate": True, "seed": 1}
    option.setPricingEngine(ql.MCEuropeanHestonEngine(process, "pr", timeSteps=STEPS, **settings))
    return option.NPV(), option.errorEstimate()


def pyfeng_price() -> tuple[float, float]:
    m, settings = ANDERSEN, {"n_path": PATHS, "dt": 1 / STEPS, "rn_seed": 1, "antithetic": True}
    peer = pyfeng.HestonMcAndersen2008(m.v0, m.sigma, m.rho, m.kappa, m.theta, **settings)
    return peer.price(1.0, 1.0, 1.0), np.nan


def speed() -> None:
    models = {"dhjax, Heston": ANDERSEN, "dhjax, delayed Heston": PAPER}
    calls = {name: lambda x=x: np.array(ours(x)) for name, x in models.items()}
    calls["dhjax, Heston without pairs"] = lambda: np.array(ours(ANDERSEN, antithetic=False))
    calls |= {"QuantLib": quantlib, "PyFENG": pyfeng_price}
    times, rows = interleaved(calls, rounds=9), []
    for name, call in calls.items():
        value, error = call()
        miss = value - float(dh.call_price(models.get(name, ANDERSEN), UNIT, 1.0, 1.0))
        ratios = [ratio(times[peer], times[name]) for peer in ("QuantLib", "PyFENG")]
        each = f"{np.median(times[name]) / (PATHS * STEPS) * 1e9:.0f} ns"
        rows.append(
            [name, each, *ratios, f"{miss:.1e}", f"{error:.1e}".replace("nan", "not given")]
        )
    headings = ["", "A step of a path", "Times faster than QuantLib", "Than PyFENG", "Error"]
    print_table("Simulation", [*headings, "Standard error"], rows)


def memory() -> None:
    rows = []
    for name, function in (
        ("The price", "price"),
        ("With its gradient", "jax.value_and_grad(price)"),
    ):
        _, peak, lines = run("-c", _A_MILLION.format(function))
        rows.append([name, duration(float(lines[-1])), f"{peak:.0f} MB"])
    print_table("A million paths of 252 fixings", ["", "Time with compiling", "Peak memory"], rows)


def main() -> None:
    speed()
    memory()
