"""Warm prices and fits with jumps and with inflow curves, beside QuantLib's for the same models."""

import warnings

import numpy as np
import QuantLib as ql

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio
from benchmarks.pricing import paper_surface
from tests import quantlib_peer as peer
from tests.support import MARKET_DATA, UNIT, changed

# Like the fits to the paper's surface.
SHARED = {"v0": 0.028, "kappa": 2.6, "sigma": 0.6, "rho": -0.5}
JUMPS = {"jump_intensity": 0.07, "jump_mean": -0.22, "jump_variance": 0.15}
_NODES = range(16, 193, 8)


def compare(width: int, name: str, model: object, peer_model: object, engine: type) -> list[str]:
    surface = paper_surface(width)
    exact = peer.precise_calls(peer_model, engine, *surface).ravel()
    for nodes in _NODES:
        theirs = peer.pricer(peer_model, engine(peer_model, nodes), *surface)
        if np.abs(theirs() - exact).max() <= 1e-9:
            break
    calls = {"ours": lambda: np.asarray(dh.call_price(model, UNIT, *surface)), "theirs": theirs}
    times = interleaved(calls, rounds=21)
    errors = [f"{np.abs(np.ravel(call()) - exact).max():.0e}" for call in calls.values()]
    speed = duration(times["ours"]), ratio(times["theirs"], times["ours"])
    return [f"{name}, 14 x {width}", *speed, str(nodes), *errors]


def fits(start: dh.DelayedBates) -> None:
    quotes, baseline = dh.example_quotes(), "QuantLib, Bates from that start, 64 nodes"
    calls = {
        "Bates from a given start": lambda: dh.calibrate(start, quotes, fixed={"alpha": 0}).errors,
        baseline: peer.calibrator(quotes, start, lambda x: ql.BatesEngine(x, 64), peer.bates_model),
    }
    for family in (dh.DelayedBates, dh.InflowHeston, dh.InflowBates):
        calls[f"`{family.__name__}`, all its starts"] = lambda x=family: (
            dh.calibrate(x, quotes).errors
        )
    times = interleaved(calls, rounds=5)
    print_table(
        "Fits with jumps and levels",
        ["", "Time", "Times faster than QuantLib's Bates", "Root mean square error"],
        [
            [
                name,
                duration(times[name]),
                ratio(times[baseline], times[name]),
                _error(call()),
            ]
            for name, call in calls.items()
        ],
    )


def fits_to_a_chain() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        quotes = dh.read_quotes(MARKET_DATA / "surfaces" / "spx_2025-10-01.csv")
    families = dh.Heston, dh.DelayedHeston, dh.DelayedBates, dh.InflowHeston, dh.InflowBates
    calls = {f"`{x.__name__}`": lambda x=x: dh.calibrate(x, quotes).errors for x in families}
    times = interleaved(calls, rounds=3)
    print_table(
        f"Fits to {len(quotes):,} SPX quotes",
        ["", "Time", "Times Heston's", "Root mean square error"],
        [
            [name, duration(times[name]), ratio(times[name], times["`Heston`"]), _error(call())]
            for name, call in calls.items()
        ],
    )


def _error(errors: np.ndarray) -> str:
    return f"{1e4 * np.sqrt(np.mean(errors**2)):.2f} bp"


def main() -> None:
    warnings.filterwarnings("ignore", "variance strikes are over")
    bates = dh.DelayedBates(**SHARED, **JUMPS, theta=0.02, alpha=0, tau=1)
    times = paper_surface(5)[1][:, 0]
    curve = dh.LevelCurve(times=times, levels=np.geomspace(0.045, 0.014, len(times)))
    stepped = dh.InflowHeston(**SHARED, inflow=curve)
    cases = [
        ("`DelayedBates`", bates, peer.bates_model(bates), ql.BatesEngine),
        ("14 levels", stepped, peer.piecewise_model(stepped), ql.AnalyticPTDHestonEngine),
    ]
    print_table(
        "Prices with jumps and levels",
        ["", "Time", "Times faster than QuantLib", "Its nodes", "Largest error", "QuantLib's"],
        [compare(width, *case) for case in cases for width in (5, 100)],
    )

    history = 0.028 * np.exp(np.random.default_rng(0).normal(0, 0.1, 253))
    past = changed(stepped, inflow=dh.DelayedInflow(theta=0.02, alpha=5, tau=1, history=history))
    surface = paper_surface(5)
    calls = {
        "history": lambda: np.asarray(dh.call_price(past, UNIT, *surface)),
        "levels": lambda: np.asarray(dh.call_price(stepped, UNIT, *surface)),
    }
    slow, quick = interleaved(calls, rounds=11).values()
    print(f"\nDaily history, 14 x 5: {duration(slow)}, {ratio(slow, quick)} times the levels'")
    fits(bates)
    if MARKET_DATA.exists():
        fits_to_a_chain()
