"""Black's formula and its inverse against 50-digit arithmetic."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests import closed_forms


def test_prices_and_vols_are_accurate_to_near_rounding():
    rng = np.random.default_rng(4)
    vol = 10 ** rng.uniform(-5, 0.6, 2000)
    depth = rng.choice([0, 0.01, 1, 5, 30], 2000) * rng.random(2000)
    strike = np.exp(depth * vol)
    exact = np.array([float(closed_forms.black_call(*x)) for x in zip(strike, vol, strict=True)])
    terms = {"forward": 1, "strike": strike, "maturity": 1}
    # A price that deep magnifies the rounding of its own inputs by depth squared.
    assert np.all(np.abs(dh.black_price(vol=vol, **terms) / exact - 1) < 4e-15 * (2 + depth**2))
    assert_allclose(dh.black_vol(price=exact, **terms), vol, rtol=5e-15)


def test_calls_and_puts_on_both_sides_round_trip_and_keep_parity():
    strike, call = np.array([60.0, 100, 150]), np.array([[True], [False]])
    terms = {"forward": 100, "strike": strike, "maturity": 2, "discount": 1.02, "call": call}
    price = dh.black_price(vol=0.3, **terms)
    assert_allclose(price[0] - price[1], 1.02 * (100 - strike), atol=1e-13)
    assert_allclose(dh.black_vol(price=price, **terms), 0.3, rtol=1e-14)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("strike", [0.8, 1.0, 1.4])
def test_derivatives_of_the_inverse_cancel_those_of_the_price(mode, strike):
    def round_trip(x):
        terms = dict(zip(("forward", "strike", "maturity", "discount"), x[1:], strict=True))
        return dh.black_vol(price=dh.black_price(vol=x[0], **terms), **terms)

    point = jnp.array([0.25, 1.0, strike, 1.0, 0.9])
    assert_allclose(mode(round_trip)(point), [1, 0, 0, 0, 0], atol=1e-13)
    assert_allclose(mode(mode(round_trip))(point), 0, atol=1e-11)


@pytest.mark.parametrize("strike", [0.8, 1.0])
def test_gamma_and_vega_also_at_the_money(strike):
    def price(forward, vol):
        return dh.black_price(forward=forward, strike=strike, maturity=1.0, vol=vol)

    vega = float(closed_forms.black_vega(strike, 0.2))
    assert_allclose(jax.grad(price, 1)(1.0, 0.2), vega, rtol=1e-14)
    assert_allclose(jax.hessian(price)(1.0, 0.2), vega / 0.2, rtol=1e-13)


@pytest.mark.parametrize(("maturity", "vol"), [(0.0, 0.2), (1.0, 0.0)])
def test_no_variance_gives_intrinsic_value_and_finite_gradients(maturity, vol):
    def price(forward, maturity, vol):
        return dh.black_price(
            forward=forward, strike=np.array([0.5, 1, 2]), maturity=maturity, vol=vol
        )

    assert price(1.0, maturity, vol).tolist() == [0.5, 0, 0]
    assert np.isfinite(jax.jacrev(price, (0, 1, 2))(1.0, maturity, vol)).all()


def test_a_price_outside_the_bounds_is_refused_with_the_bound():
    maturity = 133 / 252
    discount = np.exp(-0.01 * maturity)
    terms = {
        "forward": 4127.83 / discount,
        "strike": 2600,
        "maturity": maturity,
        "discount": discount,
    }
    with pytest.raises(ValueError, match=r"1529\.75 .* below .* 1541\.52"):
        dh.black_vol(price=1529.75, **terms)
    with pytest.raises(ValueError, match=r"above .* 4127\.83"):
        dh.black_vol(price=5000, **terms)


def test_a_time_value_lost_in_rounding_gives_nan():
    terms = {"forward": 100, "strike": [10, 1e4], "maturity": 0.01}
    assert np.isnan(dh.black_vol(price=dh.black_price(vol=0.1, **terms), **terms)).all()


def test_a_traced_bad_price_fails_alone():
    def vols(forward, price):
        return dh.black_vol(price=price, forward=forward, strike=1.0, maturity=1.0)

    prices = jnp.array([0.1, -1.0, 2.0, jnp.nan])
    assert np.isnan(jax.jit(vols)(1.0, prices)).tolist() == [False, True, True, True]
    assert_allclose(jax.grad(lambda f: jax.jit(vols)(f, prices)[0])(1.0), jax.grad(vols)(1.0, 0.1))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="vol must be in"):
        dh.black_price(forward=1, strike=1, maturity=1, vol=-0.2)
    with pytest.raises(ValueError, match="call must be True"):
        dh.black_price(forward=1, strike=1, maturity=1, vol=0.2, call="put")
    with pytest.raises(ValueError, match=r"strike \(2,\), vol \(3,\)"):
        dh.black_price(forward=1, strike=[1, 2], maturity=1, vol=[0.1, 0.2, 0.3])
