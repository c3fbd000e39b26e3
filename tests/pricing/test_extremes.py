"""A price is within its tolerance or NaN, however far out its strike or its model."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests import extreme_cases, slow_pricer
from tests.support import UNIT


@pytest.mark.parametrize(
    ("parameters", "maturity", "strike"),
    [
        ((0.04, 2, 0.04, 0.3, -0.7), 1 / 365, 17),
        ((1e-4, 0.5, 0.25, 1e-4, -0.95), 0.1, 10),
        ((1e-4, 0.01, 1e-4, 1e-4, 0), 0.5, 50),
    ],
)
def test_a_put_that_both_rules_would_alias_alike_is_worth_nothing(parameters, maturity, strike):
    # Each is over 80 standard deviations out.
    model = dh.Heston(**dict(zip(extreme_cases.RANGES, parameters, strict=True)))
    terms = model, dh.Market(spot=100), float(strike), float(maturity)
    assert 0 <= dh.put_price(*terms) <= 1e-7
    assert 0 <= jax.jit(dh.put_price)(*terms) <= 1e-7


def test_andersen_and_lakes_cases_agree_with_quantlib():
    rng, strikes = np.random.default_rng(3), extreme_cases.STRIKES
    for _ in range(60):
        model, maturity = extreme_cases.draw(rng)
        peer = np.maximum(extreme_cases.quantlib_calls(model, strikes, maturity), 0)
        assert_allclose(dh.call_price(model, UNIT, strikes, maturity), peer, rtol=0, atol=1e-9)


def test_each_strike_of_a_sweep_is_right_with_no_neighbour_to_refine_it():
    rng, errors = np.random.default_rng(4), []
    for _ in range(25):
        model, maturity = extreme_cases.draw(rng)
        strikes = extreme_cases.sweep(model, maturity)
        prices = [dh.call_price(model, UNIT, strike, maturity) for strike in strikes]
        errors.append(np.abs(prices - slow_pricer.call_prices(vars(model), strikes, maturity)))
    assert np.nanmax(errors) <= 1e-9
    assert np.isnan(errors).mean() < 0.005
