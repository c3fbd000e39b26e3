"""Options on the VIX, against integration over the noncentral chi-square law."""

from collections.abc import Callable

import jax
import numpy as np
from scipy import stats

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio
from dhjax.numerics.quadrature import gauss_rule

_WINDOW = 30 / 365
_NODES, _WEIGHTS = gauss_rule(16)


def _law(model: dh.Heston, expiry: float) -> tuple[float, "stats.rv_continuous"]:
    """Return the squared index's floor, and the law of the rest."""
    v0, kappa, theta, sigma = map(float, (model.v0, model.kappa, model.theta, model.sigma))
    share = -np.expm1(-kappa * _WINDOW) / (kappa * _WINDOW)
    unit = sigma**2 * -np.expm1(-kappa * expiry) / (4 * kappa)
    centre = v0 * np.exp(-kappa * expiry) / unit
    return theta * (1 - share), stats.ncx2(4 * kappa * theta / sigma**2, centre, scale=share * unit)


def _puts(model: dh.Heston, strikes: np.ndarray, expiry: float) -> np.ndarray:
    """Integrate the chance that the index ends below each level, on cells that suit the law."""
    floor, rest = _law(model, expiry)
    low, middle = np.sqrt(floor), np.sqrt(floor + rest.mean())
    near = middle + rest.std() / (2 * middle) * np.arange(-12, 25)
    cuts = np.r_[low, strikes, near, low + strikes.max() / 2 ** np.arange(40)]
    edges = np.unique(np.clip(cuts, low, strikes.max()))
    levels = edges[:-1, None] + np.diff(edges)[:, None] * _NODES
    cells = np.diff(edges) * (rest.cdf(np.maximum(levels**2 - floor, 0)) @ _WEIGHTS)
    return np.interp(strikes, edges, np.append(0, np.cumsum(cells)))


def accuracy(models: int = 300) -> None:
    """Strike random models around the floor, near the money and far from it."""
    lows, highs = np.log([[1e-4, 0.05, 1e-4, 0.02, 1 / 365], [0.5, 20, 0.5, 5, 5]])
    errors = []
    for v0, kappa, theta, sigma, expiry in np.exp(
        np.random.default_rng(0).uniform(lows, highs, (models, 5))
    ):
        model = dh.Heston(v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=-0.7)
        floor, rest = _law(model, expiry)
        middle = np.sqrt(floor + rest.mean())
        steps = min(rest.std() / (2 * middle), middle) * np.array([-3, -0.5, -0.01, 0.01, 1, 6])
        strikes = np.r_[floor**0.5 * np.array([0.9, 1 + 1e-9, 1.001]), middle + steps, 3 * middle]
        strikes = np.clip(strikes, 0.001, 5)
        errors += [*np.asarray(dh.vix_put(model, strikes, expiry)) - _puts(model, strikes, expiry)]
    row = [f"{len(errors):,}", f"{np.nanmax(np.abs(errors)):.1e}", str(np.isnan(errors).sum())]
    print_table("VIX puts under random Heston models", ["Puts", "Largest error", "NaN"], [row])


def derivatives() -> None:
    """Differentiate a sum of squared puts twice, which needs each put's own slope again."""
    strikes = np.array([0.15, 0.3])

    def total(puts: Callable[..., jax.Array | np.ndarray], x: float) -> jax.Array | np.ndarray:
        model = dh.Heston(v0=0.04, kappa=1.5 * x, theta=0.06, sigma=0.7 * x, rho=-0.6)
        return (puts(model, strikes, 0.25) ** 2).sum()

    values = np.array([total(_puts, 1 + n * 0.005) for n in range(-2, 3)])
    expected = np.array([[1, -8, 0, 8, -1], [-200, 3200, -6000, 3200, -200]]) @ values / 0.06
    slope = jax.grad(lambda x: total(dh.vix_put, x))
    found = np.array(jax.jit(lambda x: jax.jvp(slope, (x,), (1.0,)))(1.0))
    row = [f"{x:.1e}" for x in np.abs(found / expected - 1)]
    print_table("Relative errors of the derivatives of VIX puts", ["First", "Second"], [row])


def speed() -> None:
    model = dh.Heston(v0=0.04, kappa=3, theta=0.05, sigma=0.9, rho=-0.7)
    strikes, expiries = np.linspace(0.12, 0.4, 10), np.arange(1, 7) / 12
    calls = {
        "ours": lambda: dh.vix_put(model, strikes, expiries[:, None]),
        "peer": lambda: np.array([_puts(model, strikes, x) for x in expiries]),
    }
    times, gap = interleaved(calls, 9), np.abs(np.asarray(calls["ours"]()) - calls["peer"]()).max()
    row = [*map(duration, times.values()), ratio(times["peer"], times["ours"]), f"{gap:.1e}"]
    headings = ["dhjax", "SciPy's law, integrated", "Ratio", "Largest difference"]
    print_table("60 VIX puts under Heston", headings, [row])


def main() -> None:
    accuracy()
    derivatives()
    speed()
