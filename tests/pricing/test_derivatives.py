"""Autodiff of option prices against finite differences of the independent pricer, and of itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests import closed_forms, slow_pricer
from tests.support import EDGES, HESTON, PAPER, POSITIVE_RHO, RISING, UNIT, changed, slope, slopes

STRIKES = np.array([0.8, 1.0, 1.25])


def prices(model):
    return dh.call_price(model, UNIT, STRIKES, 1.5)


REVERSE, FORWARD = jax.jit(jax.jacrev(prices)), jax.jit(jax.jacfwd(prices))


@pytest.mark.parametrize(
    "model",
    [
        HESTON,
        PAPER,
        POSITIVE_RHO,
        changed(RISING, sigma=1e-8),
        *(changed(RISING, **edge) for edge in EDGES),
    ],
)
def test_parameter_gradients_also_on_the_edges(model):
    gradient = REVERSE(model)
    assert type(gradient) is type(model)
    expected = slopes(lambda m: slow_pricer.call_prices(vars(m), STRIKES, 1.5), model)
    for name, values in expected.items():
        assert_allclose(getattr(gradient, name), values, rtol=1e-6, atol=2e-8, err_msg=name)


def test_forward_and_reverse_modes_agree():
    assert_allclose(jax.tree.leaves(FORWARD(PAPER)), jax.tree.leaves(REVERSE(PAPER)), atol=1e-13)


@pytest.mark.parametrize("function", [dh.put_price, dh.implied_vol])
def test_gradients_in_market_strike_and_maturity(function):
    def value(x):
        return function(
            PAPER, dh.Market(spot=x[0], rate=x[1], dividend=x[2]), x[3], x[4], tolerance=1e-13
        )

    # Exactly at the money forward, where the kinks of intrinsic and time value must cancel.
    point = np.array([1.3, 0.02, 0.02, 1.3, 0.7])
    expected = [slope(lambda h, row=row: value(point + h * row), 0.0) for row in np.eye(5)]
    assert_allclose(jax.jit(jax.grad(value))(point), expected, atol=1e-8)


def test_gamma_one_day_from_expiry_is_blacks_without_noise():
    model, vol = changed(HESTON, theta=0.04, sigma=0), 0.2 / np.sqrt(365)
    gamma = jax.jit(
        jax.grad(jax.grad(lambda s, k: dh.call_price(model, dh.Market(spot=s), k, 1 / 365)))
    )
    for strike in (0.98, 1.0, 1.01):
        assert_allclose(
            gamma(1.0, strike), float(closed_forms.black_vega(strike, vol)) / vol, rtol=1e-7
        )


def test_hessian_in_the_parameters():
    def price(x):
        return dh.call_price(changed(RISING, sigma=x[0], alpha=x[1]), UNIT, 1.1, 1.5)

    hessian, point = jax.jit(jax.hessian(price)), np.array([0.9, 12.0])

    def slow(x):
        return slow_pricer.call_prices(vars(RISING) | {"sigma": x[0], "alpha": x[1]}, 1.1, 1.5)[0]

    def second(a, b):
        return slope(lambda s: slope(lambda t: slow(point + s * a + t * b), 0.0, 2e-3), 0.0, 2e-3)

    assert_allclose(
        hessian(point), [[second(a, b) for a in np.eye(2)] for b in np.eye(2)], atol=1e-7
    )


def test_a_scalar_that_fails_has_nan_derivatives_not_zeros():
    wild = changed(HESTON, sigma=4)
    gradients = [
        jax.jit(jax.grad(dh.implied_vol, (0, 1, 2, 3)))(HESTON, UNIT, 3.0, 0.0),
        jax.grad(lambda m: dh.volatility_strike(m, 1.0, method="brockhaus_long"))(wild),
    ]
    assert np.isnan(jax.tree.leaves(gradients)).all()


def test_a_far_strike_without_noise_has_no_vega():
    model = changed(HESTON, theta=0.04, sigma=0)
    gradient = jax.jit(
        jax.grad(lambda m: dh.call_price(m, UNIT, jnp.array([1.5, 2, 3]), 1 / 365).sum())
    )(model)
    assert_allclose(jax.tree.leaves(gradient), 0, atol=1e-9)


def test_a_hessian_of_a_loop_over_prices_can_be_traced():
    def total(sigma):
        model = dh.GeometricBrownian(sigma=sigma)
        return jax.lax.map(lambda strike: dh.call_price(model, UNIT, strike, 1.0), STRIKES).sum()

    assert jax.eval_shape(jax.vmap(jax.hessian(total)), np.array([0.2, 0.3])).shape == (2,)
