import jax
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import dhjax as dh
from tests.quantlib_peer import TODAY

CURVE = dh.ZeroCurve(times=[0.5, 1, 3], rates=[-0.01, 0.02, 0.03])


def test_a_curve_is_quantlibs_log_linear_discount_curve():
    dates = [TODAY + days for days in (0, 180, 360, 1080)]
    peer = ql.DiscountCurve(dates, [1, *np.exp(-CURVE.times * CURVE.rates)], ql.Actual360())
    times = [0, 0.1, 0.5, 0.7, 1, 2, 3, 10]
    expected = np.array([peer.discount(float(time), True) for time in times])
    assert_allclose(dh.Market(spot=2, rate=CURVE).discount(times), expected, rtol=1e-14)
    assert_allclose(dh.Market(spot=2, dividend=CURVE).forward(times), 2 * expected, rtol=1e-14)


@pytest.mark.parametrize(("times", "rates"), [([2], [0.03]), ([0, 2], [0.5, 0.03])])
def test_one_pillar_is_a_flat_rate(times, rates):
    market = dh.Market(spot=1, rate=dh.ZeroCurve(times=times, rates=rates))
    assert_allclose(market.discount([1, 5]), np.exp([-0.03, -0.15]))


def test_gradients_in_the_pillars_and_in_time():
    market = dh.Market(spot=1, rate=CURVE)
    in_market, in_time = jax.grad(lambda m, t: jax.numpy.log(m.forward(t)), (0, 1))(market, 2.0)
    assert_allclose(in_market.rate.rates, [0, 0.5, 1.5], atol=1e-15)
    assert_allclose(in_time, 0.035)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dh.ZeroCurve(times=[1, 1], rates=[0, 0]), "times must increase"),
        (lambda: dh.ZeroCurve(times=[1, 2], rates=[0]), "one length"),
        (lambda: dh.Market(spot=0), r"spot must be in \(0, inf\), got 0"),
        (
            lambda: dh.Quotes(maturity=[1, 2], strike=[1, 2, 3], implied_vol=0.2, forward=1),
            "shapes",
        ),
        (lambda: dh.Quotes(maturity=[], strike=1, implied_vol=0.2, forward=1), "not empty"),
        (
            lambda: dh.Quotes(maturity=1, strike=1, implied_vol=[0.2, np.nan], forward=1),
            r"vol\[1\]",
        ),
        (
            lambda: jax.jit(lambda t: dh.Quotes(maturity=t, strike=1, implied_vol=1, forward=1))(
                1.0
            ),
            "concrete",
        ),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_ragged_quotes_get_one_row_an_expiry():
    quotes = dh.Quotes(maturity=[2, 1, 2, 3, 2], strike=[1, 2, 3, 4, 5], implied_vol=0.2, forward=1)
    maturity, slots = quotes.expiries
    assert maturity.tolist() == [[1], [2], [3]]
    assert quotes.strike[slots].tolist() == [[2, 2, 2], [1, 3, 5], [4, 4, 4]]


def test_quotes_keep_their_own_copy_and_their_maturities_through_jit():
    vols = np.array([0.2, 0.3])
    quotes = dh.Quotes(maturity=[1, 2], strike=1, implied_vol=vols, forward=1)
    vols[0] = -1
    assert quotes.implied_vol[0] == 0.2
    assert jax.jit(lambda q: q)(quotes) == quotes
