"""Warm surface prices through the public function, beside QuantLib and PyFENG."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pyfeng
import QuantLib as ql

import dhjax as dh
from benchmarks.measure import duration, interleaved, print_table, ratio, seconds
from dhjax.report.paper import PUBLISHED_DELAYED, PUBLISHED_HESTON
from tests import quantlib_peer, slow_pricer

BASELINE = "QuantLib, 64 nodes"
HESTON = vars(PUBLISHED_HESTON)
# Like the fit to SPX on 2025-10-01: a steep skew needs more nodes than the paper's models.
STEEP = dh.Heston(v0=0.03, kappa=3.2, theta=0.05, sigma=1.4, rho=-0.73)
_FORMULAS = (
    "Gatheral",
    "AndersenPiterbarg",
    "AndersenPiterbargOptCV",
    "AngledContour",
    "OptimalCV",
)


def paper_surface(width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the paper's 14 maturities, with its 5 strikes or `width` across the same range."""
    quotes = dh.example_quotes()
    strikes = quotes.strike.reshape(14, 5)
    if width != 5:
        strikes = np.linspace(strikes[:, 0], strikes[:, -1], width, axis=1)
    return strikes.copy(), np.round(360 * quotes.maturity[::5, None]) / 360


def reference(model: Any, strikes: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    rows = zip(strikes, maturities[:, 0], strict=True)
    return np.array([slow_pricer.call_prices(vars(model), *row) for row in rows])


def error(call: Callable[[], Any], exact: np.ndarray) -> float:
    return float(np.abs(np.ravel(call()) - exact.ravel()).max())


def fastest_quantlib(strikes: np.ndarray, maturities: np.ndarray) -> tuple[str, Any]:
    """Search QuantLib's engines for the quickest that prices the surface within 1e-9."""

    def analytic(formula: str, rule: str, nodes: int, model: Any) -> Any:
        integration = getattr(ql.FourierIntegration, rule)(nodes)
        return ql.AnalyticHestonEngine(
            model, getattr(ql.AnalyticHestonEngine, formula), integration
        )

    families: list[dict[str, Any]] = [
        {
            f"{formula}, {rule} {nodes}": functools.partial(analytic, formula, rule, nodes)
            for nodes in range(8, 193, 4)
        }
        for formula in _FORMULAS
        for rule in ("gaussLaguerre", "gaussLegendre")
    ]
    families += [
        {
            f"COS, range {span}, {terms} terms": functools.partial(_cosine, span, terms)
            for terms in range(50, 1001, 50)
        }
        for span in (12, 16, 20, 25)
    ]
    families.append({"exponential fitting": ql.ExponentialFittingHestonEngine})
    exact, timed = reference(PUBLISHED_HESTON, strikes, maturities), []
    for family in families:
        for name, engine in family.items():
            call = quantlib_peer.surface_pricer(HESTON, strikes, maturities, engine)
            if error(call, exact) <= 1e-9:
                timed.append((min(seconds(call) for _ in range(5)), name, engine))
                break
    _, name, engine = min(timed, key=lambda entry: entry[0])
    return f"QuantLib, fastest at 1e-9 ({name})", engine


def _cosine(span: int, terms: int, model: Any) -> Any:
    return ql.COSHestonEngine(model, span, terms)


def _pyfeng(method: Any, strikes: np.ndarray, maturities: np.ndarray) -> list[np.ndarray]:
    # A new model each time, since it caches its transforms.
    model = method(HESTON["v0"], HESTON["sigma"], HESTON["rho"], HESTON["kappa"], HESTON["theta"])
    return [model.price(row, 1.0, t) for row, t in zip(strikes, maturities[:, 0], strict=True)]


def compare(width: int, fastest: tuple[str, Any]) -> None:
    surface, market = paper_surface(width), dh.Market(spot=1.0)

    def ours(model: Any, function: Any = dh.call_price) -> tuple[Any, Callable[[], Any]]:
        return model, lambda: function(model, market, *surface).block_until_ready()

    def quantlib(engine: Any) -> tuple[Any, Callable[[], Any]]:
        return PUBLISHED_HESTON, quantlib_peer.surface_pricer(HESTON, *surface, engine)

    cases = {
        "dhjax, delayed Heston": ours(PUBLISHED_DELAYED),
        "dhjax, Heston": ours(PUBLISHED_HESTON),
        "dhjax, Heston with a steep skew": ours(STEEP),
        "dhjax, delayed, inside the caller's `jit`": ours(
            PUBLISHED_DELAYED, jax.jit(dh.call_price)
        ),
        BASELINE: quantlib(quantlib_peer.laguerre_64),
        fastest[0]: quantlib(fastest[1]),
        "PyFENG `HestonCos`": (PUBLISHED_HESTON, lambda: _pyfeng(pyfeng.HestonCos, *surface)),
        "PyFENG `HestonFft`": (PUBLISHED_HESTON, lambda: _pyfeng(pyfeng.HestonFft, *surface)),
    }
    times = interleaved({name: call for name, (_, call) in cases.items()}, rounds=41)
    print_table(
        f"Prices, 14 x {width}",
        ["", "Time", "Times faster than 64 nodes", "Largest error"],
        [
            [
                name,
                duration(times[name]),
                ratio(times[BASELINE], times[name]),
                f"{error(call, reference(model, *surface)):.0e}",
            ]
            for name, (model, call) in cases.items()
        ],
    )


def many_models(count: int = 1024) -> None:
    surface, market, rng = paper_surface(5), dh.Market(spot=1.0), np.random.default_rng(0)
    price = jax.jit(jax.vmap(lambda model: dh.call_price(model, market, *surface)))
    batches = {
        name: jax.tree.map(lambda x: x * rng.uniform(0.8, 1.2, count), model)
        for name, model in (("delayed Heston", PUBLISHED_DELAYED), ("Heston", PUBLISHED_HESTON))
    }
    calls = {name: lambda x=x: price(x).block_until_ready() for name, x in batches.items()}
    calls[BASELINE] = quantlib_peer.surface_pricer(HESTON, *surface, quantlib_peer.laguerre_64)
    times, rows = interleaved(calls, rounds=21), []
    for name, batch in batches.items():
        some = [jax.tree.map(lambda x, n=n: float(x[n]), batch) for n in range(8)]
        exact = np.array([reference(model, *surface) for model in some])
        each, largest = times[name] / count, np.abs(np.asarray(price(batch))[:8] - exact).max()
        rows.append(
            [f"dhjax, {name}", duration(each), ratio(times[BASELINE], each), f"{largest:.0e}"]
        )
    print_table(
        f"Prices, 14 x 5, under `jit(vmap(...))` over {count:,} models",
        ["", "Time for a surface", "Times faster than 64 nodes", "Largest error of eight"],
        rows,
    )


def main() -> None:
    fastest = fastest_quantlib(*paper_surface(5))
    for width in (5, 100):
        compare(width, fastest)
    many_models()
