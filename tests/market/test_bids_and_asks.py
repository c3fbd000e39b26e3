"""Bids and asks stay with their quotes, and change nothing else about them."""

import copy
import pickle
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dhjax as dh

PLAIN = {
    "maturity": np.array([1.0, 1.0, 2.0, 2.0]),
    "strike": np.array([90.0, 110.0, 90.0, 110.0]),
    "implied_vol": np.array([0.22, 0.18, 0.21, 0.19]),
    "forward": np.full(4, 100.0),
    "discount": np.ones(4),
    "weight": np.ones(4),
}
BID, ASK = np.array([0.21, 0.0, np.nan, 0.185]), np.array([0.23, 0.19, 0.22, 0.195])
QUOTES = dh.Quotes(**PLAIN, bid_vol=BID, ask_vol=ASK)


def assert_sides(quotes, bid, ask):
    assert_array_equal(quotes.bid_vol, bid, strict=True)
    assert_array_equal(quotes.ask_vol, ask, strict=True)


def test_they_are_optional_and_scalars_are_repeated():
    plain = dh.Quotes(**PLAIN)
    assert plain.bid_vol is plain.ask_vol is None
    assert list(plain.to_frame()) == list(PLAIN)
    assert_sides(replace(plain, bid_vol=0.1, ask_vol=0.3), np.full(4, 0.1), np.full(4, 0.3))
    assert replace(QUOTES, bid_vol=None, ask_vol=None).bid_vol is None
    assert_sides(QUOTES.to_frame(), BID, ASK)


@pytest.mark.parametrize(
    "changes",
    [
        {"implied_vol": PLAIN["implied_vol"] + 0.05},
        {"weight": [0, 1, 2, 3]},
        {"strike": PLAIN["strike"] / 100, "forward": 1.0},
        {"maturity": PLAIN["maturity"] - 0.01},
    ],
)
def test_they_stay_when_the_quotes_are_bumped_weighted_rescaled_or_aged(changes):
    assert_sides(replace(QUOTES, **changes), BID, ASK)


@pytest.mark.parametrize("chosen", [[3, 0], [1], [3, 2, 1, 0], [0, 0, 1, 3, 3]])
def test_they_follow_quotes_that_are_filtered_or_reordered(chosen):
    fields = {name: x[chosen] for name, x in PLAIN.items()}
    for quotes in (QUOTES, copy.deepcopy(QUOTES), pickle.loads(pickle.dumps(QUOTES))):
        assert_sides(replace(quotes, **fields), BID[chosen], ASK[chosen])
    assert_sides(replace(QUOTES, **fields, ask_vol=ASK[chosen] + 1), BID[chosen], ASK[chosen] + 1)


def test_another_option_never_takes_them():
    others = replace(QUOTES, strike=[90, 120, 80, 110], implied_vol=0.2)
    assert_sides(others, [0.21, np.nan, np.nan, 0.185], [0.23, np.nan, np.nan, 0.195])
    assert replace(QUOTES, maturity=3.0, implied_vol=0.2).bid_vol is None
    twice = dh.Quotes(**PLAIN | {"maturity": 1.0}, bid_vol=BID, ask_vol=ASK)
    assert_sides(replace(twice, implied_vol=0.2), BID, ASK)
    assert replace(twice, **{name: x[:2] for name, x in PLAIN.items()}).bid_vol is None


def test_equality_and_transformations_do_not_see_them():
    plain = dh.Quotes(**PLAIN)
    assert plain == QUOTES
    assert jax.tree.structure(plain) == jax.tree.structure(QUOTES)
    assert_array_equal(jax.tree.map(np.subtract, QUOTES, plain).strike, 0)
    assert jax.tree.map(np.copy, QUOTES).bid_vol is None
    for name in ("implied_vol", "strike"):
        bump = jax.grad(lambda x, name=name: getattr(replace(QUOTES, **{name: x}), name).sum())
        assert jax.eval_shape(bump, PLAIN[name]).shape == (4,)
    assert jax.eval_shape(lambda x: replace(QUOTES, bid_vol=x), BID).bid_vol is None


@pytest.mark.parametrize(
    ("sides", "message"),
    [
        ({"bid_vol": BID}, "give both bid_vol and ask_vol"),
        ({"bid_vol": ASK, "ask_vol": BID}, r"bid_vol\[0\] must not be above ask_vol\[0\]"),
        ({"bid_vol": -BID, "ask_vol": ASK}, r"bid_vol\[0\] must be in \[0, inf\), got -0.21"),
        ({"bid_vol": BID, "ask_vol": ASK[:3]}, "ask_vol must have an entry for each of 4"),
        ({"bid_vol": "wide", "ask_vol": ASK}, "bid_vol must be a real number"),
    ],
)
def test_bad_ones_are_named(sides, message):
    with pytest.raises(ValueError, match=message):
        dh.Quotes(**PLAIN, **sides)
