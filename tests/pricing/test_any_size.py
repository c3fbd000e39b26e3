"""From plain Python, one program prices or fits any number of options."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dhjax as dh
from dhjax.numerics import tiles
from tests import slow_pricer
from tests.counted import CountedHeston, blocks_of
from tests.support import HESTON, PAPER, SIZES, UNIT, chain, compilations, quoted_chain


@pytest.mark.parametrize("product", [dh.call_price, dh.implied_vol, dh.greeks])
def test_new_sizes_of_a_product_compile_nothing(product):
    product(PAPER, UNIT, 1.0, 1.0)
    with compilations() as events:
        for size in SIZES:
            assert np.isfinite(jax.tree.leaves(product(PAPER, UNIT, *chain(size)))[0]).all()
        table = product(PAPER, UNIT, np.ones((2, 1, 5)), np.ones((3, 1)))
    assert jax.tree.leaves(table)[0].shape == (2, 3, 5)
    assert events == []


def test_new_sizes_of_a_fit_or_a_batch_compile_nothing():
    surfaces = [quoted_chain(size) for size in SIZES]
    dh.calibrate(dh.Heston, dh.example_quotes())
    with compilations() as events, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not identified")
        fits = [dh.calibrate(dh.Heston, quotes) for quotes in surfaces]
        batches = [dh.calibrate_many(dh.Heston, surfaces[:count]) for count in (1, 4, 10)]
    assert events == []
    for fit in fits[4:]:
        assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(HESTON), rtol=1e-5)
    assert_array_equal(batches[-1].rmse, [fit.rmse for fit in fits])


def test_curves_of_any_length_and_ladders_of_spots_compile_once():
    def price(size):
        times = np.arange(1.0, size + 1)
        curve = dh.ZeroCurve(times=times, rates=np.full(size, 0.03))
        market = dh.Market(spot=times, rate=curve)
        return np.asarray(dh.call_price(HESTON, market, times, 2.0)) / times

    flat = dh.call_price(HESTON, dh.Market(spot=1, rate=0.03), 1, 2)
    price(1)
    with compilations() as events:
        prices = [price(size) for size in (2, 9, 30)]
    assert_allclose(np.concatenate(prices), flat, rtol=0, atol=1e-12)
    assert events == []


def test_a_ragged_chain_longer_than_one_run_matches_the_slow_pricer():
    strike, maturity = chain(9000)
    prices = np.asarray(dh.call_price(PAPER, UNIT, strike, maturity))
    for expiry in np.unique(maturity)[::25]:
        own = maturity == expiry
        peer = slow_pricer.call_prices(vars(PAPER), strike[own], expiry)
        assert_allclose(prices[own], peer, rtol=0, atol=1e-9)


def test_each_expiry_of_a_chain_does_only_its_own_work():
    model, (strike, maturity) = CountedHeston(**vars(HESTON)), chain(300)

    def blocks(own):
        return blocks_of(lambda: dh.call_price(model, UNIT, strike[own], maturity[own]))

    apart = [blocks(maturity == expiry) for expiry in np.unique(maturity)]
    assert min(apart) < max(apart)
    assert blocks(maturity > 0) == sum(apart)


@pytest.mark.parametrize("size", SIZES)
def test_every_option_has_its_own_cell_in_a_run_of_its_period(size):
    periods = chain(size, seed=1)[1]
    slots, cells, runs = tiles.tiling(periods)
    assert_array_equal(slots.ravel()[cells], np.arange(size))
    assert (periods[slots] == periods[slots[..., :1]]).all()
    first, strikes, filled = runs.astype(int).swapaxes(0, 1)
    present = np.arange(tiles.WIDTH) < filled[..., None]
    assert_array_equal(np.flatnonzero(present), np.sort(cells))
    for tile, row in np.argwhere(strikes):
        own = first[tile] == row
        assert filled[tile, own].sum() == strikes[tile, row]
        assert len(set(periods[slots[tile, own]].ravel())) == 1
