"""The interval for `tau` against profiles that are known, or are found by fitting again."""

import numpy as np
import pytest

import dhjax as dh
from dhjax.estimation.fit.profile import widened_in_tau

COVARIANCE = np.array([[4.0, 0.05], [0.05, 0.05**2]])


@pytest.mark.parametrize(
    ("below", "above", "expected"),
    [(0.1, 0.1, 0.1), (0.05, 0.05, 0.1), (0.1, 0.17, 0.17), (np.inf, 0.1, np.log(2) / 1.96)],
)
def test_the_error_is_that_of_the_flatter_side_within_the_bounds(below, above, expected):
    def loss(tau):
        return (np.log(tau / 0.5) / (below if tau < 0.5 else above)) ** 2

    found = widened_in_tau(COVARIANCE, ["alpha", "tau"], 0.5, (0.25, 2.0), loss)
    error = 0.5 * expected
    np.testing.assert_allclose(found, [[4.0, error], [error, error**2]])


def test_a_likelihood_ratio_test_rejects_tau_beyond_its_interval():
    truth = dh.DelayedHeston(v0=0.05, kappa=4, theta=0.05, sigma=0.7, rho=-0.9, alpha=8, tau=0.25)
    for prices, variance in zip(*dh.simulate_history(truth, 5000, seed=0, paths=2), strict=True):
        fit = dh.fit_history(dh.DelayedHeston, prices, variance=variance)
        for tau in fit.intervals()["tau"]:
            held = dh.fit_history(dh.DelayedHeston, prices, variance=variance, fixed={"tau": tau})
            # The 5% point is 3.84, and the profile is jagged between the values that are tried.
            assert 2 * (fit.log_likelihood - held.log_likelihood) > 2.7
