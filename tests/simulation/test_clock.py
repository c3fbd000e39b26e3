"""Simulation by a change of time."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import dhjax as dh
from tests.support import EVERY_MODEL, PAPER, UNIT, assert_within_errors, changed

KEY, MARKET = jax.random.key(0), dh.Market(spot=100, rate=0.05)


def at_one_year(model, market=UNIT, paths=100_000):
    found = dh.simulate_clock(model, market, [0.5, 1.0], paths=paths, key=KEY, steps=100)
    return dh.ClockPaths(*(np.asarray(x[:, -1]) for x in found))


def assert_near(samples, expected, allowed):
    pairs = (samples[::2] + samples[1::2]) / 2
    assert abs(pairs.mean() - expected) < allowed + 4 * pairs.std() / len(pairs) ** 0.5


def test_the_square_root_process_has_its_moments_and_its_clock():
    value, clock, _ = at_one_year(dh.Heston(v0=0.06, kappa=2, theta=0.04, sigma=0.3, rho=0))
    assert_allclose(
        (value.mean(), value.var()), (0.0427067056647, 0.000988833604913), atol=4e-5, rtol=0
    )
    assert_near(np.exp(-4) * clock, 0.000988833604913, 4e-6)


def test_geometric_brownian_motion_gives_black_scholes():
    value, clock, discount = at_one_year(dh.GeometricBrownian(sigma=0.2), MARKET, 400_000)
    assert_near(discount * np.maximum(value - 100, 0), 10.4505835722, 0.02)
    assert_near(clock, 1e4 * np.expm1(0.04), 0.1)


def test_the_garch_diffusion_gives_the_equations_price():
    model = EVERY_MODEL["MeanRevertingAsset"]
    value, clock, discount = at_one_year(model, MARKET)
    assert_near(discount * np.maximum(value - 100, 0), 10.9044231757, 0.02)
    martingale = np.e * (value - 110) + 10
    assert_within_errors(martingale**2 - clock, 0)
    same = dh.GarchDiffusion(v0=100, kappa=1, theta=110, sigma=0.3)
    assert_allclose(at_one_year(same).value, value)


@pytest.mark.parametrize("name", ["StableGeometric", "StableGarch", "StableHeston"])
def test_a_stable_martingale_is_the_driver_on_its_clock(name):
    # exp(-u M - c u^stability clock) then has a mean of 1.
    model = EVERY_MODEL[name]
    value, clock, _ = at_one_year(model, dh.Market(spot=100))
    mean = (
        dh.mean_variance(model, 1)
        if name == "StableHeston"
        else dh.futures_price(model, dh.Market(spot=100), 1)
    )
    martingale = np.exp(getattr(model, "kappa", 0)) * (value - float(mean))
    u = 0.3 / np.median(clock) ** (1 / model.stability)
    growth = -(u**model.stability) / np.cos(np.pi * model.stability / 2)
    assert_within_errors(np.exp(-u * martingale - growth * clock), 1)
    assert np.exp(-u * martingale).mean() > 1.05


def test_an_asset_at_a_random_rate():
    model = EVERY_MODEL["RandomRateAsset"]
    value, _, discount = at_one_year(model, MARKET)
    black = dh.black_price(forward=100, strike=100, maturity=1, vol=0.2)
    assert_near(np.maximum(discount * value - 100, 0), black, 0.01)
    assert_near(-np.log(discount), quad(lambda t: 0.05 - 0.02 * np.exp(-t), 0, 1)[0], 1e-6)
    stable = changed(
        model,
        asset=dh.StableGeometric(sigma=0.2 / 2**0.5, stability=2),
        rate=dh.StableGarch(kappa=1, theta=0.05, sigma=0.3 / 2**0.5, stability=2),
    )
    other = at_one_year(stable, MARKET)
    assert_allclose(
        (other.value.std(), other.discount.std()), (value.std(), discount.std()), rtol=0.02
    )


def test_a_model_with_no_clock_is_refused():
    with pytest.raises(TypeError, match="change of time needs"):
        dh.simulate_clock(PAPER, UNIT, 1, paths=2, key=KEY)
