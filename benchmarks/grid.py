"""The PDE engine: its speed beside QuantLib's at equal error, its gradients, and its estimates."""

import time
import warnings

import jax
import numpy as np
import QuantLib as ql

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio
from tests.quantlib_peer import TODAY, heston_in
from tests.support import random_hestons

# Each has a model, a market, a contract, and its published value.
CASES = {
    "American put": (
        dh.Heston(v0=0.0625, kappa=5, theta=0.16, sigma=0.9, rho=0.1),
        dh.Market(spot=10, rate=0.1),
        dh.American(strike=10, maturity=0.25, call=False),
        0.520034,  # midway between the two published values, which differ by 8e-6
    ),
    "Double-no-touch": (
        dh.Heston(v0=0.114, kappa=2.58, theta=0.043, sigma=1, rho=-0.36),
        dh.Market(spot=100),
        dh.Touch(maturity=1, lower=50, upper=150, no_touch=True),
        0.899829293,
    ),
}
# QuantLib's steps, prices and variances are these times a scale.
PROPORTIONS, SCALES = np.array([25, 50, 25]), (1, 1.5, 2, 3, 4, 6, 8, 12)


def quantlib_value(name, sizes):
    model, market, contract, _ = CASES[name]
    peer, end = heston_in(model, market), TODAY + round(360 * contract.maturity)
    if name == "American put":
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, contract.strike)
        option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, end))
        option.setPricingEngine(ql.FdHestonVanillaEngine(peer, *sizes))
    else:
        payoff = ql.CashOrNothingPayoff(ql.Option.Call, 0.0, 1.0)
        barriers = ql.DoubleBarrier.KnockOut, contract.lower, contract.upper, 0.0
        option = ql.DoubleBarrierOption(*barriers, payoff, ql.EuropeanExercise(end))
        option.setPricingEngine(ql.FdHestonDoubleBarrierEngine(peer, *sizes))
    return option.NPV()


def speed(name):
    """Refine QuantLib's grid until it is as accurate, or has reached the largest scale."""
    model, market, contract, published = CASES[name]
    size = contract.size_at(market.spot)

    def ours():
        return float(dh.present_value(model, market, contract).value)

    start = time.perf_counter()
    error = abs(ours() - published) / size
    first = time.perf_counter() - start
    for scale in SCALES:
        sizes, start = (scale * PROPORTIONS).astype(int).tolist(), time.perf_counter()
        their_error = abs(quantlib_value(name, sizes) - published) / size
        theirs = np.array([time.perf_counter() - start])
        if their_error <= error or theirs[0] > 4:
            break
    warm = interleaved({"dhjax": ours}, rounds=7)["dhjax"]
    grid = " x ".join(map(str, sizes))
    cells = duration(first), duration(warm), f"{error:.0e}", grid, duration(theirs)
    return [name, *cells, f"{their_error:.0e}", ratio(theirs, warm)]


def gradients(name):
    arguments = CASES[name][:3]

    def value(*arguments):
        return dh.present_value(*arguments).value

    price, slopes = jax.jit(value), jax.jit(jax.grad(value, (0, 1, 2)))
    calls = {
        "price": lambda: value(*arguments).block_until_ready(),
        "jitted": lambda: price(*arguments).block_until_ready(),
        "gradient": lambda: jax.block_until_ready(slopes(*arguments)),
        "risks": lambda: jax.block_until_ready(dh.risks(*arguments)),
    }
    times = interleaved(calls, rounds=7)
    return [name, *(ratio(times[x], times["price"]) for x in ("jitted", "gradient", "risks"))]


def honesty(count=100):
    """Price European options on the grid and by Fourier, half outside Feller's condition."""
    found = []
    for model, market, option in random_hestons(count):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value, estimate = dh.present_value(model, market, option, method="pde")
        exact = dh.present_value(model, market, option).value
        found.append([abs(value - exact) / market.spot, estimate / market.spot])
    error, estimate = np.array(found).T
    met = (error <= 3 * estimate) | (error <= 1e-5)
    figures = np.nanmedian(error), np.nanmax(error)
    return [str(count), str(met.sum()), str(np.isnan(error).sum()), *(f"{x:.1e}" for x in figures)]


def main():
    headings = [
        "",
        "First call",
        "Then",
        "Error",
        "QuantLib's grid",
        "Time",
        "Error",
        "Times faster",
    ]
    print_table("The grid", headings, [*map(speed, CASES)])
    headings = ["", "Under jit", "Every gradient, under jit", "risks"]
    print_table("Cost in prices", headings, [*map(gradients, CASES)])
    headings = ["Models", "Within 3 estimates or 1e-5", "NaN", "Median error", "Largest"]
    print_table("European options on the grid", headings, [honesty()])
