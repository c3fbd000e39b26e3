"""Accuracy, edges, shapes and bad input of the Fourier pricer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests import quantlib_peer, slow_pricer
from tests.support import HESTON, PAPER, UNIT, changed

WIDER_BOX = {
    "v0": (1e-5, 4.0),
    "theta": (0.0, 3.0),
    "kappa": (1e-3, 300.0),
    "sigma": (0.0, 20.0),
    "rho": (-1.0, 1.0),
    "alpha": (0.0, 1e4),
    "tau": (0.0, 2.0),
    "maturity": (1e-5, 100.0),
}


def misses(p, maturity, deviations=3.0, **settings):
    strikes = np.clip(slow_pricer.strikes_around(p, maturity, deviations), 1e-8, 1e8)
    model = (dh.DelayedHeston if "alpha" in p else dh.Heston)(**p)
    prices = dh.call_price(model, UNIT, strikes, maturity, **settings)
    return np.abs(prices - slow_pricer.call_prices(p, strikes, maturity))


@pytest.mark.parametrize("tolerance", [1e-9, 1e-5])
def test_every_price_in_the_box_meets_the_tolerance(tolerance):
    rng = np.random.default_rng(5)
    for _ in range(200):
        case = slow_pricer.draw_case(rng)
        assert misses(*case, tolerance=tolerance).max() <= tolerance, case


def test_outside_the_box_a_price_is_accurate_or_nan():
    rng = np.random.default_rng(6)
    table = np.array([misses(*slow_pricer.draw_case(rng, WIDER_BOX), 5.0) for _ in range(80)])
    assert np.nanmax(table) <= 1e-9
    assert np.isnan(table).mean() < 0.25


@pytest.mark.parametrize(
    ("p", "maturity"),
    [
        pytest.param(
            {"v0": 1, "kappa": 0.5, "theta": 1, "sigma": 1, "rho": 0.95}, 30, id="exploding moments"
        ),
        pytest.param(
            {"v0": 0.002, "kappa": 0.1, "theta": 0, "sigma": 6, "rho": -0.95},
            30,
            id="slowest decay",
        ),
        pytest.param(
            vars(changed(PAPER, theta=300, alpha=2e4, tau=1, excess_drift=0)), 2, id="the ridge"
        ),
    ],
)
def test_hard_models(p, maturity):
    assert misses(p, maturity).max() <= 1e-9


def test_cancellation_far_along_the_ridge_gives_nan():
    assert np.isnan(
        dh.call_price(changed(PAPER, theta=1e10, alpha=1e12, excess_drift=0), UNIT, 1.0, 1.0)
    )


def test_both_wings_agree_with_quantlib():
    strikes, maturities = np.geomspace(0.5, 2, 7), np.array([[0.25], [1], [5]])
    peer = quantlib_peer.surface_pricer(
        vars(HESTON), strikes, maturities, quantlib_peer.laguerre_64
    )
    assert_allclose(
        dh.call_price(HESTON, UNIT, strikes, maturities).ravel(), peer(), rtol=0, atol=1e-9
    )


def test_a_far_strike_one_day_out_is_in_bounds_and_has_a_vol():
    model = dh.Heston(v0=0.007, kappa=0.8, theta=0.007, sigma=0.1, rho=-0.2)
    terms = model, dh.Market(spot=100), [50, 100, 200], 1 / 365
    assert 0 <= dh.call_price(*terms)[2] <= 1e-7
    assert 0 <= dh.put_price(*terms)[0] <= 1e-7
    assert np.isfinite(dh.implied_vol(*terms)).all()


@pytest.mark.parametrize("sigma", [0.0, 1e-8])
def test_without_noise_the_price_is_blacks_on_the_mean_variance(sigma):
    model, strikes = changed(PAPER, sigma=sigma), np.geomspace(0.6, 1.6, 7)
    vol = np.sqrt(slow_pricer.total_variance(vars(model), 2.0) / 2)
    black = dh.black_price(forward=1, strike=strikes, maturity=2, vol=vol)
    assert_allclose(dh.call_price(model, UNIT, strikes, 2.0), black, rtol=0, atol=1e-9)


def test_implied_vols_are_right_on_both_sides_of_the_far_wings():
    strikes = np.exp(0.2 * np.linspace(-12, 12, 49))
    vols = np.asarray(dh.implied_vol(changed(HESTON, theta=0.04, sigma=0), UNIT, strikes, 1.0))
    assert np.abs(vols - 0.2).max() < 1e-7


def test_implied_vol_inverts_the_price_on_curves():
    market = dh.Market(
        spot=1.3, rate=dh.ZeroCurve(times=[1, 2], rates=[-0.01, 0.02]), dividend=0.03
    )
    terms = {"strike": np.array([1.0, 1.3, 1.6]), "maturity": np.array([[0.5], [3.0]])}
    carry = {
        "forward": market.forward(terms["maturity"]),
        "discount": market.discount(terms["maturity"]),
    }
    put = dh.black_price(vol=dh.implied_vol(HESTON, market, **terms), call=False, **terms, **carry)
    assert_allclose(dh.put_price(HESTON, market, **terms), put, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("model", "maturity"), [(HESTON, 0.0), (changed(HESTON, v0=0, theta=0), 1.0)]
)
def test_without_variance_an_option_is_worth_its_intrinsic_value(model, maturity):
    terms = model, dh.Market(spot=100), [50, 100, 200], maturity
    assert dh.call_price(*terms).tolist() == [50, 0, 0]
    assert dh.put_price(*terms).tolist() == [0, 0, 100]
    assert np.isnan(dh.implied_vol(*terms)).all()


@pytest.mark.parametrize(
    ("strikes", "maturities"),
    [((3, 1), (2,)), ((4,), (4,)), ((), (2, 2)), ((2, 3, 1), (2, 1, 4)), ((0,), ())],
)
def test_arguments_broadcast_as_in_numpy(strikes, maturities):
    rng = np.random.default_rng(7)
    strike, maturity = rng.uniform(0.8, 1.2, strikes), rng.uniform(0.1, 2, maturities)
    singly = np.vectorize(lambda *x: dh.call_price(HESTON, UNIT, *x), otypes=[float])(
        strike, maturity
    )
    assert_allclose(dh.call_price(HESTON, UNIT, strike, maturity), singly, atol=1e-10, strict=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strike": np.array([1, -2.0])}, r"strike\[1\] must be in \(0, inf\), got -2"),
        ({"strike": np.array([1, np.nan, 2])}, r"strike\[1\] must be in .* got nan"),
        ({"maturity": -1}, r"maturity must be in \[0, inf\), got -1"),
        ({"tolerance": 0}, "tolerance must be in"),
        ({"strike": [1, 2], "maturity": [1, 2, 3]}, r"strike \(2,\), maturity \(3,\)"),
    ],
)
def test_concrete_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        dh.call_price(HESTON, UNIT, **{"strike": 1.0, "maturity": 1.0} | arguments)


def test_traced_bad_input_fails_alone_and_leaves_gradients_clean():
    @jax.jit
    def first_and_all(model, strike, maturity):
        def first(model):
            prices = dh.call_price(model, UNIT, strike, maturity)
            return prices[0, 0], prices

        return jax.grad(first, has_aux=True)(model)

    clean, _ = first_and_all(HESTON, jnp.ones(4), jnp.ones((2, 1)))
    gradient, prices = first_and_all(
        HESTON, jnp.array([1, -1, jnp.nan, 1e30]), jnp.array([[1], [-1.0]])
    )
    assert np.isfinite(prices).ravel().tolist() == [True] + [False] * 7
    assert_allclose(jax.tree.leaves(gradient), jax.tree.leaves(clean), atol=1e-9)


def test_one_bad_model_in_a_batch_fails_alone():
    prices = jax.vmap(lambda rho: dh.call_price(changed(HESTON, rho=rho), UNIT, 1.1, 1.0))(
        jnp.array([-0.6, 1.2])
    )
    assert_allclose(prices, [dh.call_price(HESTON, UNIT, 1.1, 1.0), np.nan], atol=1e-12)
