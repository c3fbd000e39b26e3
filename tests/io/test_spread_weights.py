"""Weights from bids and asks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dhjax as dh


def relative(spreads):
    weights = np.asarray(spreads, float) ** -2
    return weights / weights.mean()


def test_a_chain_is_weighted_by_its_spreads_in_vol():
    strike, half = np.array([90.0, 95, 105, 110]), np.array([0.004, 0.002, 0.003, 0.006])
    terms = {"forward": 100, "strike": strike, "maturity": 0.5, "call": strike > 100}
    bid, ask = (np.asarray(dh.black_price(**terms, vol=0.2 + x)) for x in (-half, half))
    sides = np.where(strike > 100, "call", "put")
    table = pd.DataFrame({"maturity": 0.5, "strike": strike, "type": sides, "bid": bid, "ask": ask})
    quotes = dh.read_quotes(table.assign(forward=100, discount=1), weights="spread")
    assert_allclose(quotes.weight, relative(half))
    assert "1 / spread^2" in str(quotes)


def test_an_fx_wing_has_the_spread_of_the_quotes_that_make_it():
    sides = {"ATM": (10, 10.4), "25RR": (-1.1, -0.9), "25BF": (0.2, 0.5)}
    cells = {
        f"{name} {side}": [x[n]]
        for name, x in sides.items()
        for n, side in enumerate(["Bid", "Ask"])
    }
    table = pd.DataFrame({"Tenor": ["1Y"]} | cells)
    quotes = dh.read_quotes(table, weights="spread")
    assert_allclose(quotes.weight, relative([0.8, 0.4, 0.8]))
    assert_allclose(quotes.implied_vol, dh.read_quotes(table).implied_vol)
    with pytest.raises(ValueError, match="crossed or missing spread"):
        dh.read_quotes(table.assign(**{"ATM Bid": 10.5}), weights="spread")


def test_an_fx_sheet_of_mids_and_spreads():
    cells = {"ATM": (10, 0.3), "25D Call": (9.5, 0.4), "25D Put": (11, 0.5)}
    table = pd.DataFrame({"Tenor": ["1Y"]})
    for name, (mid, spread) in cells.items():
        table[f"{name} Mid"], table[f"{name} Spread"] = mid, spread
    assert_allclose(dh.read_quotes(table, weights="spread").weight, relative([0.5, 0.3, 0.4]))


def test_a_locked_market_does_not_take_all_the_weight():
    assert_allclose(dh.spread_weights(0.2, [0.2, 0.21, 0.21]), relative([0.25, 1, 1]))
    assert_allclose(dh.spread_weights(0.2, [0.2, 0.2]), 1)
    with pytest.raises(ValueError, match="ask_vol - bid_vol"):
        dh.spread_weights(0.2, 0.1)
