"""Option prices that others have published, or that were computed by direct quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import PAPER, POSITIVE_RHO, RISING, UNIT

# Alan Lewis's high-precision prices, as (v0, maturity): {strike: (put, call)}.
LEWIS = {
    (0.04, 1.0): {
        80: (7.958878113256768, 26.774758743998856),
        90: (12.017966707346305, 20.93334900059671),
        100: (17.05527096127011, 16.070154917028834),
        110: (23.0178258984428, 12.132211516709845),
        120: (29.811026202682473, 9.024913483457835),
    },
    (0.01, 0.01): {
        90: (4.5183603586861773e-08, 9.989001595065277),
        95: (0.0004619548556538516, 4.98996347973816),
        100: (0.4777811716295047, 0.46778267151284425),
        105: (5.0095010525636505, 2.527447823194706e-06),
        110: (10.008998550115123, 1.2993276005262491e-13),
    },
}

# fmt: off
# Source, (v0, kappa, theta, sigma, rho), (spot, rate, dividend), maturity, tolerance, and calls
# by strike. The published ones come from PyFENG's benchmark table and QuantLib's test suite.
CALLS = [
    ("Andersen 2008, I", (0.04, 0.5, 0.04, 1, -0.9), (100, 0, 0), 10, 1e-8,
     {60: 44.32997507, 100: 13.08467014, 140: 0.29577444}),
    ("Andersen 2008, I", (0.04, 0.5, 0.04, 1, -0.9), (100, 0, 0), 10, 1e-7, {70: 35.8497697}),
    ("Andersen 2008, II", (0.04, 0.3, 0.04, 0.9, -0.5), (100, 0, 0), 15, 1e-3,
     {60: 45.287, 100: 16.649, 140: 5.138}),
    ("Van Haastrecht and Pelsser 2010", (0.09, 1, 0.09, 1, -0.3), (100, 0.05, 0), 5, 1e-3,
     {60: 56.575, 100: 33.597, 140: 18.157}),
    ("Broadie and Kaya 2006, 1", (0.010201, 6.21, 0.019, 0.61, -0.7), (100, 0.0319, 0), 1, 1e-8,
     {100: 6.80611331}),
    ("Broadie and Kaya 2006, 2", (0.09, 2, 0.09, 1, -0.3), (100, 0.05, 0), 5, 1e-8,
     {100: 34.99975835}),
    ("Kahl and Jaeckel 2005", (0.16, 1, 0.16, 2, -0.8), (1, 0, 0), 10, 1e-7, {2: 0.0495212}),
    ("Smith 2007", (0.0194, 1.0407, 0.0586, 0.5196, -0.6747), (100, 0, 0), 4, 1e-7,
     {100: 15.1679067}),
    ("Fang and Oosterlee 2008", (0.0175, 1.5768, 0.0398, 0.5751, -0.5711), (100, 0, 0), 1, 1e-7,
     {100: 5.78515545}),
    ("Fang and Oosterlee 2008", (0.0175, 1.5768, 0.0398, 0.5751, -0.5711), (100, 0, 0), 10, 1e-9,
     {100: 22.318945791}),
    ("QuantLib, COS engine", (0.1, 4, 0.22, 1.8, -0.75), (100, 0.15, 0.07), 1, 1e-10,
     {120: 9.364410588426075, 250: 0.01036797658132471}),
    ("Beyond a fixed range", (0.04, 1.5, 0.04, 0.3, -0.7), (100, 0.05, 0), 0.02, 1e-10,
     {100: 1.177515623836}),
    ("Beyond a fixed range", (0.01, 1.5, 0.01, 0.2, -0.7), (100, 0.05, 0), 0.03, 1e-10,
     {100: 0.768267647598}),
]

# For each model, a row a maturity: the wing strikes, then the calls there and at a strike of 1.
DELAYED_MATURITIES = np.array([[1 / 365], [1 / 12], [1], [10]])
DELAYED_CALLS = [
    (PAPER, [
        (0.9808, 1.0196, 0.019314817418130126, 5.66623688683654e-05, 0.003858620191978024),
        (0.8988, 1.1125, 0.10267421669664656, 0.0001908168417436018, 0.020109530949527277),
        (0.6982, 1.4322, 0.30714685773002015, 0.0005932624280199361, 0.06400337680118773),
        (0.4097, 2.4409, 0.596373423174198, 0.0014357041166979112, 0.16734810672684997),
    ]),
    (RISING, [
        (0.9896, 1.0105, 0.010502920065930454, 9.956011191691871e-06, 0.0020755866004870116),
        (0.9404, 1.0633, 0.06135329309152604, 3.298698582521187e-05, 0.009915288674739009),
        (0.7369, 1.3571, 0.27056649079868644, 0.00013429814038101728, 0.04390319784588248),
        (0.2251, 4.442, 0.7845559202425987, 7.41750046348022e-05, 0.24696852784617807),
    ]),
    (POSITIVE_RHO, [
        (0.9443, 1.059, 0.05587441450683717, 0.0003297790831281455, 0.01142973369045952),
        (0.7294, 1.371, 0.2709133057420877, 0.004912429167227339, 0.061768872296667166),
        (0.3436, 2.9102, 0.6587637425185935, 0.06232031689259121, 0.18061388385639565),
        (0.0584, 17.1163, 0.9448695895531051, 0.3188109082623082, 0.44227128065866306),
    ]),
]
# fmt: on


def heston(*values):
    return dh.Heston(**dict(zip(("v0", "kappa", "theta", "sigma", "rho"), values, strict=True)))


@pytest.mark.parametrize(("v0", "maturity"), LEWIS)
def test_lewis_to_1e_12_of_the_forward(v0, maturity):
    model, market = heston(v0, 4, 0.25, 1, -0.5), dh.Market(spot=100, rate=0.01, dividend=0.02)
    for strike, expected in LEWIS[v0, maturity].items():
        prices = [
            f(model, market, strike, maturity, tolerance=1e-12)
            for f in (dh.put_price, dh.call_price)
        ]
        assert_allclose(prices, expected, rtol=0, atol=1e-12 * market.forward(maturity))


@pytest.mark.parametrize("case", CALLS, ids=lambda case: case[0])
def test_published_calls(case):
    _, parameters, (spot, rate, dividend), maturity, tolerance, calls = case
    model, market = heston(*parameters), dh.Market(spot=spot, rate=rate, dividend=dividend)
    for strike, expected in calls.items():
        assert (
            abs(dh.call_price(model, market, strike, maturity, tolerance=1e-12) - expected)
            <= tolerance
        )
        assert abs(dh.call_price(model, market, strike, maturity) - expected) <= max(
            tolerance, 1e-9 * spot
        )


@pytest.mark.parametrize(("strike", "put"), [(80, 5.319092971836708), (10, 0.01032681906278383)])
def test_puts_from_quantlibs_test_suite(strike, put):
    model, market = heston(0.1, 4, 0.22, 1.8, -0.75), dh.Market(spot=100, rate=0.15, dividend=0.07)
    assert abs(dh.put_price(model, market, strike, 1, tolerance=1e-12) - put) <= 1e-10


@pytest.mark.parametrize(("model", "rows"), DELAYED_CALLS)
def test_delayed_calls(model, rows):
    strikes, expected = np.c_[np.array(rows)[:, :2], np.ones(4)], np.array(rows)[:, 2:]
    assert_allclose(
        dh.call_price(model, UNIT, strikes, DELAYED_MATURITIES), expected, rtol=0, atol=1e-10
    )


def test_the_inflow_runs_in_calendar_time():
    # Simulation confirms this value; the paper's printed formula gives 0.131518.
    assert abs(dh.call_price(PAPER, UNIT, 1.0, 5.0) - 0.133138) < 5e-7
