"""Jumps in the price: against QuantLib, against sums over their count, and by simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy import stats

import dhjax as dh
from tests import quantlib_peer, slow_pricer
from tests.support import (
    BATES,
    HESTON,
    RISING,
    UNIT,
    assert_products_agree_with_simulation,
    assert_within_errors,
    changed,
    slope,
    slopes,
)

YEARS = np.array([[1 / 36], [0.25], [1.0], [5.0]])
STRIKES = np.exp(0.2 * np.sqrt(YEARS) * np.linspace(-3, 3, 7)[None])
BOX = {"v0": (0.01, 0.2), "kappa": (0.3, 8), "theta": (0.01, 0.2), "sigma": (0.1, 1.5)}
BOX |= {"rho": (-0.9, 0.5), "jump_mean": (-0.5, 0.3), "jump_variance": (1e-4, 0.2)}


def test_with_no_delay_prices_are_quantlibs_bates():
    rng = np.random.default_rng(0)
    for _ in range(20):
        values = {name: rng.uniform(*ends) for name, ends in BOX.items()}
        model = dh.DelayedBates(**values, alpha=0, tau=1, jump_intensity=10 ** rng.uniform(-2, 1))
        peer = quantlib_peer.bates_model(model)
        expected = quantlib_peer.precise_calls(peer, ql.BatesEngine, STRIKES, YEARS)
        assert_allclose(dh.call_price(model, UNIT, STRIKES, YEARS), expected, rtol=0, atol=1e-9)


def test_jumps_of_one_size_give_a_poisson_mixture_of_delayed_prices():
    # Their transform falls and rises again, which a rule that stops early would miss.
    rng = np.random.default_rng(1)
    for _ in range(30):
        box = slow_pricer.BOX | {"sigma": (0, 1), "v0": (0.001, 0.1), "theta": (0.001, 0.1)}
        values, size = slow_pricer.draw_case(rng, box)[0], rng.uniform(-0.3, 0.2)
        jumps = {"jump_intensity": 10 ** rng.uniform(-1, 1.3), "jump_mean": size}
        model = dh.DelayedBates(**values, **jumps, jump_variance=0)
        count, mean = np.arange(220)[:, None, None], model.jump_intensity * YEARS
        forward = np.exp(count * size - mean * np.expm1(size))
        far = np.clip(STRIKES / forward, 1e-4, 1e4)
        calls = np.asarray(
            dh.call_price(dh.DelayedHeston(**values), UNIT, far, YEARS, tolerance=1e-10)
        )
        puts = forward * (calls - np.maximum(1 - far, 0)) + np.maximum(STRIKES - forward, 0)
        expected = np.sum(stats.poisson.pmf(count, mean) * puts, axis=0)
        assert_allclose(dh.put_price(model, UNIT, STRIKES, YEARS), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("size", [0.03, -0.1, -0.25])
def test_their_squares_shift_an_option_on_variance(size):
    model, count = changed(BATES, jump_mean=size, jump_variance=0), np.arange(40)[:, None]
    strikes = np.array([0.01, 0.04, 0.1])
    puts = dh.variance_put(RISING, np.maximum(strikes - count * size**2, 0), 1)
    expected = np.sum(stats.poisson.pmf(count, model.jump_intensity) * np.asarray(puts), axis=0)
    found = np.asarray(dh.variance_put(model, strikes, 1))
    assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_options_on_variance_are_continuous_where_the_method_changes():
    rng, strikes = np.random.default_rng(2), np.array([0.01, 0.04, 0.1])
    for _ in range(20):
        size, intensity = rng.uniform(-0.4, 0.2), 10 ** rng.uniform(-2, 1.2)
        model = changed(BATES, jump_mean=size, jump_intensity=intensity)
        lumpy, whole, narrow = (
            dh.variance_put(changed(model, jump_variance=size**2 / x), strikes, 1)
            for x in (9 + 1e-9, 9 - 1e-9, 10 ** rng.uniform(1, 5))
        )
        assert np.isfinite([lumpy, narrow]).all()
        assert_allclose(lumpy, whole, rtol=0, atol=2e-10)


def test_options_on_variance_reach_their_limit_at_expiry():
    calls = dh.variance_call(BATES, 0.0, [0, 1e-9])
    assert_allclose(calls, BATES.v0 + BATES.jumps.variance_rate, rtol=1e-7)


def test_each_product_agrees_with_simulation():
    assert_products_agree_with_simulation(BATES)


def test_greeks_and_the_hedge_are_the_slopes_of_prices():
    def price(model=BATES, spot=1.0, time=0.0, variance=BATES.v0):
        later = dh.roll(model, time, variance) if time or variance != BATES.v0 else model
        return np.asarray(dh.call_price(later, dh.Market(spot=spot), STRIKES, YEARS - time))

    found = dh.greeks(BATES, UNIT, STRIKES, YEARS)
    for name, expected in slopes(price, BATES).items():
        assert_allclose(found.parameters[name], expected, rtol=1e-5, atol=2e-6, err_msg=name)
    assert_allclose(found.delta, slope(lambda x: price(spot=x), 1.0), atol=2e-6)
    assert_allclose(found.theta, slope(lambda x: price(time=x), 0.0, 1e-5), atol=2e-6)
    by_variance = slope(lambda x: price(variance=x), BATES.v0, 1e-5)
    assert_allclose(found.variance_delta, by_variance, atol=2e-6)

    def leg(function):
        def at(variance):
            return function(BATES, 1.0, dh.SwapState(time=0.4, variance=variance, accrued=0.02))

        return slope(at, 0.05)

    ratio = dh.hedge_ratio(BATES, 1.0, dh.SwapState(time=0.4, variance=0.05, accrued=0.02))
    assert ratio == pytest.approx(-leg(dh.volatility_leg) / leg(dh.variance_leg), rel=1e-7)


def test_a_simulated_gradient_sees_the_intensity():
    def simulated(intensity, key):
        model = changed(BATES, jump_intensity=intensity)
        put = lambda path: jnp.maximum(1 - path.spot[-1], 0)  # noqa: E731
        return dh.monte_carlo(model, UNIT, put, [1.0], paths=8192, key=key).value

    keys = jax.random.split(jax.random.key(0), 16)
    found = np.asarray(jax.lax.map(lambda key: jax.grad(simulated)(0.8, key), keys))
    exact = slope(lambda x: dh.put_price(changed(BATES, jump_intensity=x), UNIT, 1.0, 1.0), 0.8)
    assert_within_errors(dh.Estimate(found.mean(), found.std(ddof=1) / 4), exact)
    assert found.std() < 0.1 * exact


def test_bad_input():
    with pytest.raises(ValueError, match=r"jump_variance must be in \[0, inf\), got -0.1"):
        changed(BATES, jump_variance=-0.1)
    with pytest.raises(TypeError, match=r"first must be a .* got DelayedBates"):
        dh.TwoAssets(first=BATES, second=HESTON, rho=0.5)
