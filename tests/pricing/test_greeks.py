"""The Greeks, against finite differences of the independent pricer."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests import slow_pricer
from tests.support import HESTON, RISING, changed, slope, slopes

CURVE = dh.ZeroCurve(times=[0.5, 2], rates=[0.02, 0.04])
MARKET = dh.Market(spot=100, rate=CURVE, dividend=0.01)
YEARS, TOTAL_RATES = np.array([[1 / 365], [1.5]]), np.array([[0.02 / 365], [0.01 + 0.07 / 1.5]])
STRIKES = np.array([[99.5, 100, 100.5], [80, 100, 125]])
CALL = np.array([False, True, True])


def price(model=RISING, spot=100, rate=0.0, dividend=0.0):
    discount = np.exp(-TOTAL_RATES - rate * YEARS)
    forward = spot * np.exp(-(0.01 + dividend) * YEARS) / discount
    rows = zip(STRIKES / forward, YEARS[:, 0], strict=True)
    calls = forward * np.array([slow_pricer.call_prices(vars(model), *row) for row in rows])
    return discount * (calls - ~CALL * (forward - STRIKES))


@pytest.fixture(scope="module")
def found():
    return dh.greeks(RISING, MARKET, STRIKES, YEARS, call=CALL)


def test_market_greeks(found):
    assert_allclose(found.price, price(), atol=1e-7)
    assert_allclose(found.delta, slope(lambda x: price(spot=x), 100, 2e-3), atol=1e-7)
    assert_allclose(found.rho, slope(lambda x: price(rate=x), 0), rtol=1e-6)
    assert_allclose(found.dividend_rho, slope(lambda x: price(dividend=x), 0), rtol=1e-6)
    step = np.array([[0.01], [0.2]])
    around = [price(spot=100 + n * step) for n in range(-2, 3)]
    gamma = np.tensordot([-1, 16, -30, 16, -1], around, 1) / (12 * step**2)
    assert_allclose(found.gamma, gamma, rtol=1e-5)


def test_parameters(found):
    for name, expected in slopes(price, RISING).items():
        assert_allclose(found.parameters[name], expected, rtol=1e-5, atol=2e-6, err_msg=name)
    # Without an excess drift, alpha acts only through kappa_tau, and theta only through theta_tau.
    model = changed(RISING, excess_drift=0)
    found = dh.greeks(model, MARKET, STRIKES, YEARS, call=CALL).parameters
    speed = slope(lambda x: slow_pricer.mean_curve(vars(model) | {"alpha": x})[1], model.alpha)
    assert_allclose(found["kappa_tau"] * speed, found["alpha"], rtol=1e-7)
    assert_allclose(found["theta_tau"], found["theta"])


def test_theta_and_vega_hold_the_inflow_in_calendar_time(found):
    def later(time, variance):
        rates = (TOTAL_RATES - 0.02 * time) / (YEARS - time)
        market, model = (
            dh.Market(spot=100, rate=rates, dividend=0.01),
            dh.roll(RISING, time, variance),
        )
        calls = dh.call_price(model, market, STRIKES, YEARS - time, tolerance=1e-13)
        forward, discount = market.forward(YEARS - time), market.discount(YEARS - time)
        return np.asarray(calls) - ~CALL * np.asarray(discount) * (np.asarray(forward) - STRIKES)

    assert_allclose(found.theta, slope(lambda t: later(t, 0.01), 0, 1e-5), rtol=1e-5)
    assert_allclose(found.vega, slope(lambda vol: later(0, vol**2), 0.1), rtol=1e-5)
    beta = RISING.rho * RISING.sigma / 100
    expected = found.delta + beta * slope(lambda v: later(0, v), 0.01, 1e-5)
    assert_allclose(found.minimum_variance_delta, expected, rtol=1e-5)


def test_expiry_and_traced_bad_input():
    strikes, years = np.array([90, 110, -1, 100]), np.array([0, 0, 1, 1.0])
    found = jax.jit(lambda x: dh.greeks(HESTON, MARKET, x, years))(strikes.astype(float))
    assert_allclose([found.delta[:2], found.gamma[:2], found.vega[:2]], [[1, 0], [0, 0], [0, 0]])
    for leaf in jax.tree.leaves(found):
        assert np.isnan(leaf).tolist() == [False, False, True, False]
