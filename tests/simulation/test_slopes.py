"""Simulated slopes, against the Fourier pricer and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import dhjax as dh
from tests.support import ANDERSEN, PAPER, UNIT, assert_within_errors, changed, compilations, slopes

KEY = jax.random.key(0)
SIZE = {"paths": 16_384, "steps": 32}
# As a delayed model with no memory, it shares the paper's programs, and has alpha on its bound.
FIRST_CASE = dh.DelayedHeston(**vars(ANDERSEN), alpha=0.0, tau=0.5)


def call_and_digital(path):
    return jnp.stack([jnp.maximum(path.spot[-1] - 1, 0), (path.spot[-1] > 1).astype(float)])


def by_transform(model, market=UNIT):
    call, lower, higher = np.asarray(dh.call_price(model, market, [1, 0.9998, 1.0002], 1.0))
    return np.array([call, (lower - higher) / 4e-4])


def greeks(model, key=KEY, market=UNIT):
    return dh.monte_carlo_greeks(model, market, call_and_digital, 1.0, key=key, **SIZE)


@pytest.mark.parametrize("model", [FIRST_CASE, PAPER, changed(PAPER, rho=-1.0)])
def test_slopes_are_the_transforms_where_fellers_condition_fails(model):
    exact = slopes(by_transform, model) | slopes(lambda x: by_transform(model, x), UNIT)
    for key in jax.random.split(KEY, 2):
        found = greeks(model, key)
        for name, slope in exact.items():
            value, error = map(np.asarray, found[name])
            # Without a memory some slopes are zero, and the transform's are then its rounding.
            assert np.all(np.abs(value - slope) < 5 * error + 1e-6), name
        for name in ("v0", "kappa", "theta", "sigma"):
            # A tenth at 50,000 paths.
            assert found[name].standard_error[0] < 0.175 * abs(exact[name][0]), name


def test_new_values_do_not_compile():
    greeks(PAPER)
    key, market = jax.random.key(5), dh.Market(spot=1.1, rate=0.02)
    with compilations() as events:
        greeks(FIRST_CASE, key, market)
    assert not events


def test_grad_takes_the_same_differences_only_where_fellers_condition_fails():
    @jax.jit
    def both(model, strike, key):
        def value(model, strike):
            def call(path):
                return jnp.maximum(path.spot[-1] - strike, 0)

            return dh.monte_carlo(model, UNIT, call, 1.0, key=key, **SIZE).value

        return jax.value_and_grad(value, (0, 1))(model, strike)

    (price, (by_model, by_strike)), found = both(ANDERSEN, 1.0, KEY), greeks(FIRST_CASE)
    assert_allclose([price, -by_strike], found["value"].value, rtol=1e-7)
    for name, slope in vars(by_model).items():
        assert_allclose(slope, found[name].value[0], rtol=1e-5, err_msg=name)

    # Where it holds they are pathwise, so the narrowest difference meets them.
    calm = changed(ANDERSEN, sigma=0.1)
    up, down = (both(changed(calm, v0=0.04 + x), 1.0, KEY)[0] for x in (1e-8, -1e-8))
    assert_allclose(both(calm, 1.0, KEY)[1][0].v0, (up - down) / 2e-8, rtol=1e-6)


def test_grad_of_a_simulated_contract_is_sound_and_an_invalid_model_adds_nothing():
    @jax.jit
    @jax.grad
    def by_sigma(sigma, v0):
        model, call = changed(ANDERSEN, sigma=sigma, v0=v0), dh.Option(strike=1, maturity=1)
        return dh.present_value(model, UNIT, call, method="simulation").value

    exact = slopes(by_transform, FIRST_CASE, {"sigma": 1.0})["sigma"][0]
    assert_allclose(by_sigma(1.0, 0.04), exact, rtol=0.07)
    assert by_sigma(1.0, -1.0) == 0


class Crash(dh.Model):
    """Black's model, with a price that halves at a `rate`."""

    vol: float = dh.parameter(0.2, low=0.01, high=3)
    rate: float = dh.parameter(0.0, low=0, high=20)

    def step(self, state, time, dt, key):
        normal, other = jax.random.normal(key, (2,))
        falls = jax.scipy.special.ndtr(other) < -jnp.expm1(-self.rate * dt)
        drift = -jnp.log((1 + jnp.exp(-self.rate * dt)) / 2) - self.vol**2 * dt / 2
        return state + drift + self.vol * dt**0.5 * normal + jnp.where(falls, jnp.log(0.5), 0.0)


def black_digital(spot=1.0, vol=0.2, rate=0.03):
    return np.exp(-rate) * norm.cdf((np.log(spot) + rate) / vol - vol / 2)


def digital(path):
    return path.spot[-1] > 1


def test_a_digital_under_a_users_model_with_a_curve_and_an_intensity_of_zero():
    market = dh.Market(spot=1.0, rate=dh.ZeroCurve(times=[0.5, 1, 2], rates=[0.01, 0.03, 0.04]))
    settings = {
        "paths": 65_536,
        "key": KEY,
        "steps": 1,
        "control": lambda x: x.spot[-1] - np.e**0.03,
    }
    found = dh.monte_carlo_greeks(Crash(), market, digital, 1.0, **settings)
    assert list(found) == ["value", "spot", "gamma", "rate", "dividend", "vol", "model.rate"]
    assert_within_errors(found["value"], black_digital())

    def slope(name, at):
        return (black_digital(**{name: at + 1e-5}) - black_digital(**{name: at - 1e-5})) / 2e-5

    assert_within_errors(found["spot"], slope("spot", 1))
    assert_within_errors(found["vol"], slope("vol", 0.2))
    assert_within_errors(found["rate"], [0, slope("rate", 0.03), 0])
    crashes = black_digital(0.5) - black_digital() + slope("spot", 1) / 2
    assert_within_errors(found["model.rate"], crashes)
    assert found["spot"].standard_error < 0.03 * slope("spot", 1)
    assert found["model.rate"].standard_error < abs(crashes) / 3


def test_errors_hold_for_sobol_points_and_for_draws():
    model, d = dh.GeometricBrownian(sigma=0.2), 0.1

    def run(**noise):
        return dh.monte_carlo_greeks(model, UNIT, call_and_digital, 1.0, steps=1, **noise)

    shape = dh.draws_shape(model, 1.0, paths=4096, steps=1)
    rng, exact = np.random.default_rng(0), np.array([norm.cdf(d), norm.pdf(d) / 0.2])
    sobol = [run(paths=4096, key=key, sampler="sobol") for key in jax.random.split(KEY, 40)]
    drawn = [run(draws=rng.normal(size=shape)) for _ in range(40)]
    for runs in (sobol, drawn):
        values, errors = np.array([x["spot"] for x in runs]).transpose(1, 0, 2)
        assert_allclose(values.std(axis=0, ddof=1), errors.mean(axis=0), rtol=0.35)
        assert_allclose(values.mean(axis=0), exact, rtol=0.03)
    assert sobol[0]["spot"].standard_error[0] < drawn[0]["spot"].standard_error[0] / 4
    value, error = sobol[0]["gamma"]
    assert_within_errors(dh.Estimate(value[0], error[0]), norm.pdf(d) / 0.2)


@pytest.mark.parametrize("bump", [0, -1, 5, np.nan])
def test_a_bad_bump_is_refused(bump):
    with pytest.raises(ValueError, match=r"bump must be in \(0, 4\]"):
        dh.monte_carlo_greeks(PAPER, UNIT, digital, 1.0, paths=64, key=KEY, bump=bump)
