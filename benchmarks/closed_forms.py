"""Each autodiff or numerical result beside its closed form: relative error and time."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table
from dhjax.report.paper import PUBLISHED_DELAYED as MODEL
from tests import closed_forms as exact
from tests import slow_pricer

P = vars(MODEL)
SWAP = (1.0, 0.4, 0.05, 0.012)
STATE = dh.SwapState(time=0.4, variance=0.05, accrued=0.012)
# Without noise the model is Black's on the mean variance, and every swap has a closed form.
QUIET = dh.DelayedHeston(**P | {"sigma": 0.0})
STRIKE, MARKET = 1.1, dh.Market(spot=1.0)

Case = tuple[str, Callable[[], Any], Callable[[], Any]]


def _quiet_vol() -> Any:
    return mp.sqrt(exact.swap_moments(vars(QUIET), 1.0, 0.0, QUIET.v0, 0.0)[0])


def _compiled(function: Callable[[Any], Any], argument: Any) -> Callable[[], Any]:
    jitted, argument = jax.jit(function), jax.tree.map(jnp.asarray, argument)
    return lambda: jitted(argument)


def _cases() -> dict[str, Case]:
    black = {"forward": 1.0, "strike": STRIKE, "maturity": 1.0}
    price, frequencies = float(exact.black_call(STRIKE, 0.2)), np.array([10.0])

    def spot_price(spot: Any) -> Any:
        return dh.call_price(QUIET, dh.Market(spot=spot), STRIKE, 1.0)

    def transform(model: Any) -> Any:
        nodes = jnp.asarray(frequencies)
        return model.dynamics().log_characteristic(nodes, 1.0, jnp.asarray(True))[0].real[0]

    return {
        "Brockhaus-Long hedge ratio, `jax.grad`": (
            "(68)-(70)",
            lambda: dh.hedge_ratio(MODEL, 1.0, STATE, method="brockhaus_long"),
            lambda: exact.brockhaus_long_hedge(P, *SWAP),
        ),
        "Slope of the variance leg, `jax.grad`": (
            "(68)",
            _compiled(lambda s: jax.grad(dh.variance_leg, 2)(MODEL, 1.0, s).variance, STATE),
            lambda: exact.variance_leg_slope(P, *SWAP),
        ),
        "Brockhaus-Long leg, quadrature": (
            "(39), (50)",
            lambda: dh.volatility_leg(MODEL, 1.0, STATE, method="brockhaus_long"),
            lambda: exact.brockhaus_long(P, *SWAP),
        ),
        "Exact volatility strike at `sigma = 0`": (
            "root of (20)",
            lambda: dh.volatility_strike(QUIET, 1.0),
            _quiet_vol,
        ),
        "Exact hedge ratio at `sigma = 0`, `jax.grad`": (
            "-1 / (2 x strike)",
            lambda: dh.hedge_ratio(QUIET, 1.0),
            lambda: -0.5 / _quiet_vol(),
        ),
        "`kappa_tau`, Newton": (
            "(13), bisected",
            lambda: MODEL.kappa_tau,
            lambda: exact.kappa_tau(P),
        ),
        "Its slope in `alpha`, `jax.grad`": (
            "implicit, by hand",
            _compiled(lambda model: jax.grad(lambda m: m.kappa_tau)(model).alpha, MODEL),
            lambda: exact.kappa_tau_slope_in_alpha(P),
        ),
        "Delayed transform, closed form": (
            "quadrature in time (NumPy)",
            _compiled(transform, MODEL),
            lambda: slow_pricer.log_characteristic(P, frequencies, 1.0).real[0],
        ),
        "Fourier call at `sigma = 0`": (
            "Black",
            lambda: dh.call_price(QUIET, MARKET, STRIKE, 1.0),
            lambda: exact.black_call(STRIKE, _quiet_vol()),
        ),
        "Its gamma, `jax.hessian`": (
            "Black's gamma",
            _compiled(jax.hessian(spot_price), 1.0),
            lambda: exact.black_vega(STRIKE, vol := _quiet_vol()) / vol,
        ),
        "`black_vol`, Halley": (
            "the vol priced",
            lambda: dh.black_vol(price=price, **black),
            lambda: mp.findroot(lambda vol: exact.black_call(STRIKE, vol) - price, 0.25),
        ),
        "Its slope in price, `jax.grad`": (
            "1 / vega",
            _compiled(jax.grad(lambda price: dh.black_vol(price=price, **black)), price),
            lambda: 1 / exact.black_vega(STRIKE, 0.2),
        ),
    }


def main() -> None:
    rows = []
    for name, (form, ours, theirs) in _cases().items():
        times = interleaved({"ours": lambda call=ours: float(call()), "theirs": theirs}, rounds=5)
        error = float(abs(float(ours()) / theirs() - 1))
        rows.append([name, form, f"{error:.0e}", *map(duration, times.values())])
    headings = ["Result", "Against", "Relative error", "dhjax", "Reference"]
    print_table("Closed forms", headings, rows)
