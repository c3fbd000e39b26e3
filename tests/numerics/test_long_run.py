"""The covariance of a mean, against that of an autoregression in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dhjax.numerics.long_run import (
    independent_count,
    long_run_covariance,
    shrunk_long_run_covariance,
)
from tests.panels import persistent


@pytest.mark.parametrize("persistence", [0.0, 0.5, 0.9])
def test_an_autoregression_has_its_long_run_variance(persistence):
    series = 3 + persistent(np.random.default_rng(0), (500, 300), persistence)
    factor = (1 + persistence) / (1 - persistence)
    assert_allclose(np.median(np.diag(long_run_covariance(series))), factor, rtol=0.1)
    assert_allclose(np.median(independent_count(series)), 500 / factor, rtol=0.1)


def test_correlated_and_constant_columns():
    mixing = np.array([[1.0, 0.6, 0.0], [0.0, 0.8, 0.0]])
    series = persistent(np.random.default_rng(0), (50_000, 2), 0.5) @ mixing
    assert_allclose(long_run_covariance(series), 3 * mixing.T @ mixing, rtol=0.1)
    assert independent_count(series)[2] == 50_000
    assert_allclose(shrunk_long_run_covariance(series, 0), 3 * mixing.T @ mixing, rtol=0.1)


def test_the_shrunk_covariance_has_an_inverse_with_more_columns_than_rows():
    covariance = shrunk_long_run_covariance(np.random.default_rng(0).normal(size=(12, 25)), 0)
    assert np.linalg.cond(covariance) < 1e3
