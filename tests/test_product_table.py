"""The manual's table of models against products says what the code does."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest

import dhjax as dh
from dhjax.estimation.dynamics import parameter_names
from dhjax.models.catalogue import MODELS
from tests.support import EVERY_MODEL, UNIT, changed, garch_returns, prices_of

PAGE = (Path(__file__).parents[1] / "docs/choosing.md").read_text("utf-8")
HEADINGS, _, *ROWS = (
    [cell.strip() for cell in line.split("|")[1:-1]]
    for line in re.search(r"(?m)^\| Model \| Futures.*\n(\|.*\n)+", PAGE)[0].splitlines()
)
TABLE = {name.strip("`"): dict(zip(HEADINGS[1:], cells, strict=True)) for name, *cells in ROWS}
SUBJECTS = EVERY_MODEL | {
    "StableHeston(affine=False)": changed(EVERY_MODEL["StableHeston"], affine=False)
}
FEW = {"paths": 8, "key": jax.random.key(0)}
CURVE = np.arange(1.0, 6.0)
QUOTES = dh.example_quotes()
# Each column's words, and the call that each promises. The first that works is the right one.
PRODUCTS = {
    "Futures": {"yes": lambda m: dh.futures_price(m, UNIT, 1.0)},
    "Options": {
        "yes": lambda m: dh.call_price(m, UNIT, 1.0, 1.0),
        "sim": lambda m: dh.simulated_call_price(m, UNIT, 1.0, 1.0, **FEW),
    },
    "Greeks": {"yes": lambda m: dh.greeks(m, UNIT, 1.0, 1.0)},
    "Variance swap": {"yes": lambda m: dh.variance_strike(m, 1.0)},
    "Volatility swap": {
        "yes": lambda m: dh.volatility_strike(m, 1.0),
        "sim": lambda m: dh.simulated_volatility_strike(m, 1.0, **FEW),
    },
    "Brockhaus-Long": {"yes": lambda m: dh.volatility_strike(m, 1.0, method="brockhaus_long")},
    "Hedge ratio": {"yes": lambda m: dh.hedge_ratio(m, 1.0)},
    "Fixings": {"yes": lambda m: dh.variance_strike(m, 1.0, fixings=12)},
    "On variance": {
        "yes": lambda m: (dh.vix_future(m, 1.0), dh.variance_call(m, 0.04, 1.0)),
        "no VIX": lambda m: dh.variance_call(m, 0.04, 1.0),
    },
    "Covariance": {"yes": lambda m: dh.covariance_strike(m, 1.0)},
    "Paths": {"yes": lambda m: dh.simulate(m, UNIT, 1.0, **FEW)},
    "Clock": {"yes": lambda m: dh.simulate_clock(m, UNIT, 1.0, **FEW)},
    "Fitted to": {
        "vols": lambda m: dh.calibrate(m, QUOTES).rmse,
        "futures": lambda m: dh.calibrate_futures(m, CURVE, CURVE).rmse,
    },
}


@pytest.fixture(scope="module")
def estimated():
    """The class that a history of prices gives. It must have learnt their variance."""
    returns = garch_returns(2000)
    model = dh.estimate_model(prices_of(returns), jumps=False, lag=1).model
    assert float(dh.variance_strike(model, 30.0)) == pytest.approx(252 * returns.var(), rel=0.15)
    return type(model)


def offered(model, ways):
    for word, product in ways.items():
        try:
            jax.eval_shape(lambda product=product: product(model))
        except dh.Unsupported:
            continue
        return word
    return ""


def test_every_model_and_product_is_listed():
    assert set(TABLE) == set(SUBJECTS) >= {family.__name__ for family in MODELS.values()}
    assert HEADINGS[1:] == list(PRODUCTS)


@pytest.mark.parametrize("name", SUBJECTS)
def test_a_row_is_true(name, estimated):
    row = {title: offered(SUBJECTS[name], ways) for title, ways in PRODUCTS.items()}
    by_likelihood = offered(
        type(SUBJECTS[name]), {"prices": lambda kind: len(parameter_names(kind))}
    )
    if by_likelihood or type(SUBJECTS[name]) is estimated:
        row["Fitted to"] = ", ".join(filter(None, [row["Fitted to"], "prices"]))
    assert TABLE[name] == row
