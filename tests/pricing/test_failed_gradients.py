"""A result that fails has NaN derivatives wherever it counts, and harms nothing that is masked."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.numerics.failures import with_nan_derivatives

FLAT = dh.Heston(v0=0.04, kappa=1, theta=0.04, sigma=0, rho=0)
# The last has expired, and so implies no vol.
STRIKES, YEARS = np.array([1.0, 1.1, 1.2]), np.array([1.0, 1.0, 0.0])


def test_a_loss_has_a_nan_gradient_only_if_it_counts_a_failed_vol():
    @jax.jit
    @jax.grad
    def slopes(inputs, counted):
        model, market, strikes = inputs
        return jnp.where(counted, dh.implied_vol(model, market, strikes, YEARS), 0.0).sum()

    inputs = FLAT, dh.Market(spot=1.0, rate=dh.ZeroCurve(times=[1, 2], rates=[0, 0])), STRIKES
    model, market, strikes = slopes(inputs, np.array([True, True, True]))
    assert np.isnan([model.v0, market.spot, market.rate.rates[0]]).all()
    assert np.isnan(strikes).tolist() == [False, False, True]

    model, market, strikes = slopes(inputs, np.array([True, True, False]))
    # Each flat vol is the root of the mean variance.
    assert_allclose(model.v0, 2 * (1 - np.exp(-1)) / (2 * 0.2), rtol=1e-6)
    assert_allclose([market.spot, *strikes], 0, atol=1e-6)


def cubes(scale, x):
    values = jnp.where(x > 0, scale**3 * x, jnp.nan)
    return with_nan_derivatives(values, x > -5, scale, x)


@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
def test_either_mode_fails_in_the_failed_row_alone(jacobian):
    x = np.array([3.0, -1.0, -9.0])  # good, failed and invalid
    in_scale, in_x = jacobian(cubes, (0, 1))(2.0, x)
    assert_allclose(in_scale, [36, np.nan, 0])
    assert_allclose(in_x, np.diag([8, np.nan, 0]))
    assert_allclose(jax.vmap(jacobian(cubes), (None, 0))(2.0, x), in_scale)
    assert_allclose(jacobian(cubes)(2.0, x[1:2]), [np.nan])
    assert_allclose(jacobian(jax.jacrev(cubes))(2.0, x)[0], 36)
    assert np.isnan(jacobian(jax.grad(cubes))(2.0, -1.0))


def test_a_price_at_its_intrinsic_value_has_no_vol_and_no_slope():
    def vols(price):
        return dh.black_vol(price=price, forward=100, strike=90, maturity=1)

    assert np.isnan(jax.grad(lambda x: vols(x).sum())(np.array([10.0, 12.0]))).tolist() == [1, 0]


def test_a_futures_fit_that_has_not_converged_has_no_slope():
    import optax

    start, crawl = dh.MeanRevertingAsset(kappa=1, theta=100, sigma=0.3), optax.sgd(1e-9)

    def level(prices):
        fit = dh.calibrate_futures(start, [1, 2, 3, 4], prices, optimizer=crawl)
        return fit.model.theta, (fit.model.theta, fit.converged)

    slopes, (theta, converged) = jax.grad(level, has_aux=True)(np.array([60.0, 70, 75, 79]))
    assert not converged
    assert np.isfinite(theta)
    assert np.isnan(slopes).all()
