"""Covariance and correlation swaps."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests.support import EVERY_MODEL, PAPER, RISING, assert_within_errors, changed, slope

PAIR, YEARS = EVERY_MODEL["TwoAssets"], np.array([0.25, 1.0])


def test_both_strikes_meet_the_reference():
    assert_allclose(dh.covariance_strike(PAIR, 1), 0.0294536162968, atol=1e-10, rtol=0)
    value, error = dh.simulated_correlation_strike(PAIR, 1)
    assert abs(value - 0.5579) < 1e-3
    assert error < 3e-4


@pytest.mark.parametrize("pair", [PAIR, dh.TwoAssets(first=PAPER, second=RISING, rho=-0.4)])
def test_the_formula_agrees_with_simulation(pair):
    for model in (pair, changed(pair, variance_rho=0)):
        simulated = dh.simulated_covariance_strike(model, YEARS, step=1 / 1000)
        assert_within_errors(simulated, dh.covariance_strike(pair, YEARS))


def test_one_variance_for_both_gives_the_variance_swap_and_the_whole_correlation():
    twins = changed(PAIR, second=PAIR.first, variance_rho=1)
    assert_within_errors(
        dh.simulated_covariance_strike(twins, YEARS), 0.6 * dh.variance_strike(PAIR.first, YEARS)
    )
    assert_allclose(dh.simulated_correlation_strike(twins, YEARS).value, 0.6, rtol=1e-9)
    strikes = [
        dh.simulated_correlation_strike(changed(PAIR, variance_rho=x), 1).value
        for x in (-0.9, 0, 0.9)
    ]
    assert strikes[0] < strikes[1] < strikes[2] < 0.6


def test_the_first_instant_and_gradients():
    assert_allclose(dh.covariance_strike(PAIR, 0), 0.6 * (0.06 * 0.05) ** 0.5)

    def strike(sigma):
        return dh.covariance_strike(changed(PAIR, first=changed(PAIR.first, sigma=sigma)), 1.0)

    assert_allclose(
        jax.jit(jax.grad(dh.covariance_strike))(PAIR, 1.0).first.sigma,
        slope(strike, 0.3),
        rtol=1e-6,
    )


def test_dependent_variances_have_no_formula():
    with pytest.raises(TypeError, match="use simulated_covariance_strike"):
        dh.covariance_strike(changed(PAIR, variance_rho=0.5), 1)
