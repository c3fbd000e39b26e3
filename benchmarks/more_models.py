"""The energy and stable models beside SciPy, and stable beside delayed Heston."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import integrate, linalg, optimize, stats

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio
from tests.support import EVERY_MODEL, PAPER

YEARS = np.array([1 / 12, 0.25, 1, 2, 5, 10])


def stable_strike(model: dh.StableHeston) -> float:
    """Return the one-year volatility strike, with a stiff solver for each node of the transform."""
    index, mean = model.stability, float(dh.variance_strike(model, 1.0))
    noise, z = (
        -(model.sigma**index) / np.cos(np.pi * index / 2),
        np.exp(np.arange(-28, 14, 0.4)) / mean,
    )

    def exponent(z: float) -> float:
        def slope(_: float, y: np.ndarray) -> Any:
            return 1 - model.kappa * y[0] - noise * z ** (index - 1) * abs(y[0]) ** index, y[0]

        end = integrate.solve_ivp(slope, (0, 1), (0, 0), "LSODA", rtol=1e-9, atol=1e-14).y[:, -1]
        return -z * end @ (model.v0, model.kappa * model.theta)

    gaps = np.expm1([*map(exponent, z)]) - np.expm1(-z * mean)
    return mean**0.5 - 0.2 * np.sum(gaps / np.sqrt(np.pi * z))


def reverting_call(model: dh.MeanRevertingAsset, strike: float) -> float:
    """Return a one-year call on a spot of 100, by Crank-Nicolson backwards from its payoff."""

    def solved(level: int) -> float:
        step = np.arcsinh(5) / (160 * level)
        x = strike * (1 + np.sinh(step * np.arange(-160 * level, 270 * level)) / 5)
        gaps, drift, spread = np.diff(x), model.kappa * (model.theta - x), (model.sigma * x) ** 2
        back, ahead, inner = gaps[:-1], gaps[1:], slice(1, -1)
        below = np.r_[
            0,
            (spread[inner] - drift[inner] * ahead) / (back * (back + ahead)),
            -drift[-1] / gaps[-1],
        ]
        above = np.r_[
            drift[0] / gaps[0], (spread[inner] + drift[inner] * back) / (ahead * (back + ahead)), 0
        ]
        half, u = 1 / (400 * level), np.maximum(x - strike, 0)
        factors = linalg.lapack.dgttrf(
            -half * below[1:], 1 + half * (below + above), -half * above[:-1]
        )[:5]
        for n in range(200 * level + 2):
            middle = linalg.lapack.dgttrs(*factors, u)[0]
            u = middle if n < 4 else 2 * middle - u
        near = slice(np.searchsorted(x, 100) - 2, np.searchsorted(x, 100) + 2)
        return np.polyfit(x[near] - 100, u[near], 3)[-1]

    return (4 * solved(2) - solved(1)) / 3


def speed() -> None:
    stable, asset = EVERY_MODEL["StableHeston"], EVERY_MODEL["MeanRevertingAsset"]
    key, strikes, shares = jax.random.key(0), np.linspace(70, 150, 20), np.linspace(0.05, 0.95, 19)
    cases: dict[str, tuple[Callable[[], Any], Callable[[], Any], Callable[[Any], Any]]] = {
        "A million stable draws; their quantiles": (
            lambda: dh.stable_sample(key, 10**6, 1.7).block_until_ready(),
            lambda: stats.levy_stable.rvs(1.7, 1.0, size=10**6, random_state=0),
            lambda x: np.quantile(x, shares),
        ),
        "A `StableHeston` volatility strike": (
            lambda: float(dh.volatility_strike(stable, 1.0)),
            lambda: stable_strike(stable),
            float,
        ),
        "20 calls on a `MeanRevertingAsset` at 100": (
            lambda: np.asarray(dh.call_price(asset, dh.Market(spot=100), strikes, 1.0)),
            lambda: [reverting_call(asset, strike) for strike in strikes],
            np.array,
        ),
    }
    rows = []
    for name, (ours, theirs, figures) in cases.items():
        own, peer = interleaved({"ours": ours, "theirs": theirs}, rounds=7).values()
        gap = np.max(np.abs(figures(ours()) - figures(theirs())))
        rows.append([name, duration(own), ratio(peer, own), f"{gap:.0e}"])
    print_table("Beside SciPy", ["", "Time", "Times faster than SciPy", "Largest difference"], rows)


def same_variance_strikes() -> None:
    def twin(sigma: float, stability: float) -> dh.StableHeston:
        curve = {"v0": PAPER.v0, "kappa": float(PAPER.kappa_tau), "theta": PAPER.theta_tau}
        return dh.StableHeston(**curve, sigma=sigma, stability=stability)

    def row(name: str, vols: Any) -> list[str]:
        return [name, *(f"{100 * x:.2f}" for x in vols)]

    target = float(dh.volatility_strike(PAPER, 1.0))
    rows = [
        row("Root of the variance strike", dh.variance_strike(PAPER, YEARS) ** 0.5),
        row("`DelayedHeston`", dh.volatility_strike(PAPER, YEARS)),
    ]
    for index in (2.0, 1.7, 1.3):
        sigma = optimize.brentq(
            lambda x, a=index: dh.volatility_strike(twin(x, a), 1.0) - target, 0.01, 2
        )
        name = f"`StableHeston`, stability {index:g}, `sigma` {sigma:.3f}"
        rows.append(row(name, dh.volatility_strike(twin(sigma, index), YEARS)))
    print_table("Volatility strikes, %", ["Years", "1/12", "1/4", "1", "2", "5", "10"], rows)


def main() -> None:
    same_variance_strikes()
    speed()
