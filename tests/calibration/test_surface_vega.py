"""Risk to each quote, through a surface and a leverage."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import dhjax as dh
from tests.support import BUNDLED, PAPER, changed, with_vols


@pytest.fixture(scope="module")
def surface():
    return dh.fit_surface(dh.example_quotes())


@pytest.fixture(scope="module")
def model(surface):
    return dh.calibrate_leverage(PAPER, surface)


@pytest.mark.long
def test_a_barriers_vegas_are_those_of_bumping_and_calibrating_again(surface, model):
    spot = float(surface.market.spot)
    barrier = dh.Barrier(strike=spot, maturity=0.5, upper=1.15 * spot)

    def price(model):
        return dh.present_value(model, surface.market, barrier, tolerance=1e-3).value

    def bumped(quote, step):
        vols = surface.quotes.implied_vol + step * (np.arange(70) == quote)
        return price(dh.calibrate_leverage(PAPER, dh.fit_surface(with_vols(surface.quotes, vols))))

    vega = dh.market_vega(model, price)
    assert_allclose(vega.value, price(model))
    for quote in np.argsort(-abs(vega.by_quote))[[0, 5]]:
        slope = (bumped(quote, 2e-4) - bumped(quote, -2e-4)) / 4e-4
        assert_allclose(vega.by_quote[quote], slope, atol=0.01 * abs(vega.by_quote).max())


def test_a_quoted_vanilla_has_blacks_vega_in_its_own_bucket(surface):
    quotes, at = surface.quotes, 27
    terms = {name: vars(quotes)[name][at] for name in ("forward", "strike", "maturity")}

    @jax.jit
    def price(surface):
        return dh.black_price(vol=surface.vol(terms["strike"], terms["maturity"]), **terms)

    forward, strike, years = terms.values()
    s = quotes.implied_vol[at] * np.sqrt(years)
    black = forward * np.sqrt(years) * norm.pdf(np.log(forward / strike) / s + s / 2)
    found = dh.market_vega(surface, price).by_quote
    assert_allclose(found, black * (np.arange(70) == at), atol=0.02 * black)


@jax.jit
def swap_strike(surface, years):
    return surface.variance_strike(years) ** 0.5


@pytest.mark.parametrize("months", [4, 4.5, 5])
def test_a_variance_swaps_vega_is_in_the_pillars_around_its_expiry(surface, months):
    vega = dh.market_vega(surface, lambda x: swap_strike(x, months / 12))
    times = surface.quotes.maturity
    around = times[times < months / 12 - 1e-9].max(), times[times > months / 12 + 1e-9].min()
    near = (times >= around[0]) & (times <= around[1])
    assert abs(vega.by_quote[near]).sum() > 0.95 * abs(vega.by_quote).sum()


def test_pillars_move_the_strikes_too():
    vols = pd.read_csv(BUNDLED / "eurusd_2011-09-30_delta.csv", index_col=0)

    def fitted(points):
        moved = vols.add(points * (vols.index == "1Y"), axis=0)
        return dh.fit_surface(dh.read_quotes(moved.reset_index()))

    slope = (fitted(0.01).vol(0.85, 1.0) - fitted(-0.01).vol(0.85, 1.0)) / 2e-4
    vega = dh.market_vega(fitted(0), jax.jit(lambda x: x.vol(0.85, 1.0)))
    assert abs(slope - vega.total) > 0.05
    assert_allclose(vega.by_pillar().loc["1Y", "ATM"], slope, 0.01)


def test_a_leverage_that_no_quote_moves_is_refused(model):
    own = dh.LocalStochasticVol(model=PAPER, leverage=lambda spot, time: 1 / spot)
    with pytest.raises(ValueError, match="not calibrated to a surface"):
        dh.market_vega(own, lambda x: x.model.v0)
    stale = changed(model, model=changed(PAPER, sigma=0.7))
    with pytest.raises(ValueError, match="no longer belongs"):
        dh.market_vega(stale, lambda x: x.model.v0)
    today = dh.Snapshot(date="2011-09-30", model=stale, market=model.surface.market)
    touch = dh.Trade(name="a", kind="no_touch", upper=2, quantity=1, expiry="2012-03-30")
    for verb in (dh.book_vega, dh.scenario_ladder, lambda x, y: dh.explain(x, y, y)):
        with pytest.raises(ValueError, match="no longer belongs"):
            verb([touch], today)
