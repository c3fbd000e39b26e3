"""The share of a fit's vols that lie within the bids and asks."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dhjax as dh
from dhjax.calibration.fit import percent
from dhjax.market.arbitrage import arbitrage_warnings
from tests.support import changed, compilations, model_vols

PLAIN = dh.example_quotes()
# Lopsided, so that a mix-up of the sides would show.
QUOTES = changed(PLAIN, bid_vol=PLAIN.implied_vol - 0.004, ask_vol=PLAIN.implied_vol + 0.011)


@pytest.fixture(scope="module")
def plain():
    return dh.calibrate(dh.Heston, PLAIN)


def between(vols, quotes=QUOTES):
    return (quotes.bid_vol <= vols) & (vols <= quotes.ask_vol)


def test_spreads_judge_a_fit_and_neither_move_nor_compile_it(plain):
    with compilations() as events:
        fit = dh.calibrate(dh.Heston, QUOTES)
        inside = fit.inside
    assert (events, fit == plain, plain.inside) == ([], True, None)
    expected = between(model_vols(fit.model, QUOTES))
    assert 0.2 < inside == expected.mean() < 0.8
    assert_array_equal(fit.to_frame().inside, expected)
    assert f"{expected.sum()} of 70 quotes; the median spread is 150.0 bp" in str(fit)
    assert "bid" not in str(plain)
    assert "inside" not in plain.to_frame()
    assert jax.tree.map(np.copy, fit).inside is None


def test_only_quotes_with_both_sides_count_and_no_vol_is_outside(plain):
    sides = {"bid_vol": [0.1, 0.1, 0.0, np.nan, 0.1], "ask_vol": [0.2, 0.3, 0.3, 0.3, np.nan]}
    quotes = dh.Quotes(maturity=1, strike=[1, 2, 3, 4, 5], implied_vol=0.2, forward=3, **sides)
    fit = changed(plain, quotes=quotes, errors=np.array([0.0, np.nan, -0.19, 0.0, 0.0]))
    assert fit.inside == 2 / 3
    assert "67%, or 2 of 3 quotes that have both" in str(fit)
    assert changed(fit, quotes=changed(quotes, bid_vol=np.nan)).inside is None
    assert np.isnan(changed(fit, status=3).inside)


def test_a_batch_has_a_share_a_surface(plain):
    fewer = changed(QUOTES, **{name: x[:40] for name, x in PLAIN.to_frame().items()})
    fits = dh.calibrate_many(dh.Heston, [QUOTES, PLAIN, fewer])
    last = between(fewer.implied_vol + fits.errors[2, :40], fewer).mean()
    expected = [between(PLAIN.implied_vol + plain.errors).mean(), np.nan, last]
    assert_array_equal(fits.inside, expected)
    assert_array_equal(fits.to_frame().inside, expected)
    assert (fits[2].inside, fits[1].inside, fits[1:2].inside) == (last, None, None)
    assert "inside, %" in str(fits)
    assert "inside" not in fits[1:2].to_frame()
    panel = dh.plot_history(fits).axes[-2]
    assert_allclose(panel.lines[0].get_ydata(), 100 * np.array(expected))


def test_a_comparison_has_shares_of_fitted_and_of_left_out_quotes(plain):
    found = dh.compare(QUOTES, [dh.Heston], folds=2)
    unseen = between(QUOTES.implied_vol + found.left_out_errors[0])[5:-5]
    shares = found.to_frame().loc["Heston", ["inside", "left_out_inside"]]
    assert list(shares) == [between(PLAIN.implied_vol + plain.errors).mean(), unseen.mean()]
    assert list(found.inside) == [shares["inside"]]
    bare = changed(found, fits=(plain,))
    assert (bare.inside, "inside" in bare.summary()) == (None, False)


def test_a_share_is_never_rounded_to_none_or_all():
    assert [*map(percent, (0, 0.001, 0.244, 0.999, 1))] == ["0%", "1%", "24%", "99%", "100%"]


def test_arbitrage_is_judged_across_the_quotes_own_spreads():
    vols = np.array([0.2, 0.25, 0.2])
    peaked = dh.Quotes(maturity=1, strike=[99, 100, 101], implied_vol=vols, forward=100)
    assert arbitrage_warnings(changed(peaked, bid_vol=vols - 0.03, ask_vol=vols + 0.03)) == []
    (warning,) = arbitrage_warnings(changed(peaked, bid_vol=np.nan, ask_vol=vols + 0.03))
    assert warning.startswith("butterfly")
