"""Subclasses of `dh.Model`, against integration over the gamma clock and the built-in models."""

import dataclasses
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dhjax as dh
from tests.support import UNIT, assert_within_errors, changed, with_vols

MARKET, KEY = dh.Market(spot=100, rate=0.05, dividend=0.02), jax.random.key(3)
STRIKES = np.array([85.0, 100, 115])


class VarianceGamma(dh.Model):
    sigma: float = dh.parameter(0.12, low=0.01, high=1)
    nu: float = dh.parameter(0.2, low=0.01, high=1)
    theta: float = dh.parameter(-0.14, low=-1, high=0.3)

    def log_characteristic(self, u, time):
        exponent = 1j * u * self.theta - 0.5 * (self.sigma * u) ** 2
        return -time / self.nu * jnp.log(1 - self.nu * exponent)

    def step(self, state, time, dt, key):
        first, second = jax.random.split(key)
        clock = self.nu * jax.random.gamma(first, dt / self.nu)
        return state + self.theta * clock + self.sigma * jnp.sqrt(clock) * jax.random.normal(second)


def heston_exponent(u, time, v0, kappa, theta, sigma, rho):
    b = kappa - 1j * rho * sigma * u
    d = jnp.sqrt(b**2 + sigma**2 * (u**2 + 1j * u))
    g, e = (b - d) / (b + d), jnp.exp(-d * time)
    level = kappa * theta * ((b - d) * time - 2 * jnp.log((1 - g * e) / (1 - g)))
    return (level + v0 * (b - d) * (1 - e) / (1 - g * e)) / sigma**2


class TwoFactor(dh.Model):
    """Two variances with one `sigma` and `rho`. At equal speeds their sum is Heston's."""

    fast: float = dh.parameter(0.01, low=1e-4, high=1)
    slow: float = dh.parameter(0.03, low=1e-4, high=1)
    fast_kappa: float = dh.parameter(4.0, low=0.1, high=30)
    slow_kappa: float = dh.parameter(1.0, low=0.1, high=30)
    theta: float = dh.parameter(0.03, low=1e-4, high=1)
    sigma: float = dh.parameter(0.2, low=0.01, high=3)
    rho: float = dh.parameter(-0.6, low=-0.99, high=0.99)

    def log_characteristic(self, u, time):
        factors = (self.fast, self.fast_kappa), (self.slow, self.slow_kappa)
        return sum(heston_exponent(u, time, *x, self.theta, self.sigma, self.rho) for x in factors)

    def initial_state(self):
        return 0, jnp.array([self.fast, self.slow])

    def step(self, state, time, dt, key):
        (x, v), (w, z) = state, jax.random.normal(key, (2, 2))
        root = jnp.sqrt(jnp.maximum(v, 1e-12) * dt)
        speeds = jnp.array([self.fast_kappa, self.slow_kappa])
        x += jnp.sum(root * (self.rho * w + jnp.sqrt(1 - self.rho**2) * z) - root**2 / 2)
        return x, v + speeds * (self.theta * dt - root**2) + self.sigma * root * w

    def instantaneous_variance(self, state):
        return jnp.maximum(state[1], 0).sum()

    def with_variance_added(self, change):
        return dataclasses.replace(self, slow=self.slow + change)

    def variance_beta(self):
        return self.rho * self.sigma


class Walk(dh.Model):
    """Black's model from a step alone."""

    vol: float = dh.parameter(0.2, low=0.01, high=2)
    corrected: bool = True

    def step(self, state, time, dt, key):
        drift = -0.5 * self.vol**2 * dt if self.corrected else 0.0
        return state + drift + self.vol * jnp.sqrt(dt) * jax.random.normal(key)


ONE_SPEED = TwoFactor(fast_kappa=2, slow_kappa=2)
SUMMED = dh.Heston(v0=0.04, kappa=2, theta=0.06, sigma=0.2, rho=-0.6)


def over_the_clock(model, years, strike, spot=100.0, rate=0.05, dividend=0.02):
    """Return a call, its delta and its gamma: Black's, averaged over the gamma clock."""
    growth = model.theta + model.sigma**2 / 2
    drift = (rate - dividend + np.log(1 - growth * model.nu) / model.nu) * years

    def given(clock):
        forward, s = spot * np.exp(drift + growth * clock), model.sigma * np.sqrt(clock)
        d = np.log(forward / strike) / s + s / 2
        delta = forward / spot * stats.norm.cdf(d)
        call = delta * spot - strike * stats.norm.cdf(d - s)
        return np.array([call, delta, forward * stats.norm.pdf(d) / (spot**2 * s)])

    clock = stats.gamma(years / model.nu, scale=model.nu)
    found = integrate.quad_vec(lambda p: given(max(clock.ppf(p), 1e-100)), 0, 1, epsrel=1e-9)[0]
    return np.exp(-rate * years) * found


@pytest.mark.parametrize("years", [0.25, 2.0])
def test_variance_gamma_has_the_prices_and_greeks_of_its_mixture(years):
    model, step = VarianceGamma(), 1e-4
    found = dh.greeks(model, MARKET, STRIKES, years)
    call, delta, gamma = over_the_clock(model, years, STRIKES)
    assert_allclose(found.price, call, rtol=0, atol=2e-7)
    assert_allclose(found.delta, delta, rtol=0, atol=1e-5)
    assert_allclose(found.gamma, gamma, rtol=0, atol=2e-5)
    up, down = (
        over_the_clock(changed(model, nu=0.2 + x), years, STRIKES)[0] for x in (step, -step)
    )
    assert_allclose(found.parameters["nu"], (up - down) / (2 * step), rtol=0, atol=1e-4)
    later, sooner = (over_the_clock(model, years + x, STRIKES)[0] for x in (step, -step))
    assert_allclose(found.theta, (sooner - later) / (2 * step), rtol=0, atol=1e-3)
    assert_allclose(found.minimum_variance_delta, found.delta)


def test_variance_gamma_has_its_variance_strikes():
    model = VarianceGamma()
    variance = model.sigma**2 + model.theta**2 * model.nu
    mean = model.theta + np.log(1 - (model.theta + model.sigma**2 / 2) * model.nu) / model.nu
    assert_allclose(dh.variance_strike(model, [0, 0.1, 3]), variance, rtol=1e-9)
    assert_allclose(dh.log_contract_strike(model, 1.0), -2 * mean, rtol=1e-9)
    assert_allclose(dh.variance_strike(model, 1.0, fixings=12), variance + mean**2 / 12, rtol=1e-9)
    slopes = jax.grad(dh.variance_strike)(model, 1.0)
    assert_allclose([slopes.sigma, slopes.nu], [2 * model.sigma, model.theta**2], rtol=1e-8)


def test_variance_gamma_is_simulated_with_the_drift_of_its_transform():
    paths = dh.simulate(VarianceGamma(), MARKET, [0.5, 2], paths=40_000, key=KEY, steps=1)
    assert_within_errors(paths.spot, MARKET.forward(np.array([0.5, 2])))
    calls = np.exp(-0.1) * np.maximum(np.asarray(paths.spot)[:, 1:] - STRIKES, 0)
    assert_within_errors(calls, over_the_clock(VarianceGamma(), 2, STRIKES)[0])


@pytest.mark.parametrize(
    "truth", [VarianceGamma(sigma=0.15, nu=0.1, theta=-0.2), TwoFactor(fast=0.02, sigma=0.3)]
)
def test_it_is_fitted_saved_and_loaded(truth, tmp_path):
    years = np.repeat([0.25, 0.5, 1, 2, 4], 5)
    strikes = np.exp(0.15 * np.tile(np.arange(-2.0, 3), 5) * np.sqrt(years))
    quotes = dh.Quotes(maturity=years, strike=strikes, forward=1.0, implied_vol=0.2)
    quotes = with_vols(quotes, dh.implied_vol(truth, UNIT, strikes, years))
    fit = dh.calibrate_many(type(truth), [quotes, quotes])[1]
    assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(truth), rtol=1e-3)
    dh.save(fit, tmp_path / "fit.json")
    assert dh.load(tmp_path / "fit.json").model == fit.model


@pytest.mark.long
def test_two_factors_of_one_speed_have_hestons_greeks_and_strikes():
    found, expected = (dh.greeks(x, MARKET, STRIKES, 1.5) for x in (ONE_SPEED, SUMMED))
    for name in vars(found).keys() - {"parameters"}:
        assert_allclose(vars(found)[name], vars(expected)[name], rtol=1e-6, err_msg=name)
    assert_allclose(found.parameters["fast"], expected.parameters["v0"], rtol=1e-6)
    state = dh.SwapState(time=0.5, variance=0.09, accrued=0.02)
    for product, accuracy in [
        (lambda x: dh.variance_strike(x, [0.0, 0.1, 2.0]), 1e-7),
        (lambda x: dh.variance_leg(x, 2.0, state), 1e-7),
        (lambda x: dh.variance_strike(x, 1.0, fixings=[12, 252]), 2e-4),
    ]:
        assert_allclose(product(ONE_SPEED), product(SUMMED), rtol=accuracy)


def test_two_factors_are_simulated():
    model, times = TwoFactor(), np.array([0.25, 1.0])
    paths = dh.simulate(model, MARKET, times, paths=20_000, key=KEY)
    puts = np.exp(-0.05) * np.maximum(STRIKES - np.asarray(paths.spot)[:, 1:], 0)
    assert_within_errors(puts, dh.put_price(model, MARKET, STRIKES, 1.0))
    assert_within_errors(paths.variance, 0.06 - 0.02 * np.exp(-4 * times))
    assert_within_errors(paths.integrated_variance, 0.06 * times + 0.005 * np.expm1(-4 * times))


def test_a_step_alone_gives_simulated_products():
    put, error = dh.simulated_put_price(Walk(), MARKET, STRIKES, 1.0)
    black = dh.put_price(dh.GeometricBrownian(sigma=0.2), MARKET, STRIKES, 1.0)
    assert np.all(np.abs(put - black) < 4 * error)
    vol, error = dh.simulated_volatility_strike(Walk(), 1.0)
    assert abs(vol - 0.2 * stats.chi.mean(256) / 16) < 4 * error + 1e-5
    with pytest.raises(dh.Unsupported, match="Walk lacks: define its method log_characteristic"):
        dh.call_price(Walk(), MARKET, 100, 1.0)


def test_a_step_may_depend_on_the_price():
    class Bachelier(dh.Model):
        vol: float = dh.parameter(10.0, low=0, high=100)

        def local_step(self, state, time, dt, key, forward):
            s = self.vol * jnp.sqrt(dt) / (forward * jnp.exp(state))
            return state + s * jax.random.normal(key) - s**2 / 2

    market = dh.Market(spot=100, rate=0.3)
    spots = dh.simulate(Bachelier(), market, 1.0, paths=20_000, key=KEY).spot
    assert_within_errors((spots - 100 * np.exp(0.3)) ** 2, 100 * np.expm1(0.6) / 0.6)


def test_a_step_that_misses_the_forward_is_told():
    with pytest.warns(UserWarning, match=r"averages \+\d.*% from its forward"):
        dh.simulate(Walk(vol=0.4, corrected=False), UNIT, 1.0, paths=4000, key=KEY, steps=2)


@pytest.mark.parametrize("family", [dh.Heston, dh.DelayedHeston])
@pytest.mark.long
def test_a_subclass_adds_to_a_library_models_transform(family):
    class Bates(family):
        intensity: float = dh.parameter(0.5, low=0, high=20)

        def log_characteristic(self, u, time):
            jump = jnp.exp(-0.1j * u - 0.005 * u**2) - 1
            return super().log_characteristic(u, time) + self.intensity * time * jump

    terms = {"v0": 0.09, "kappa": 2, "theta": 0.04, "sigma": 0.6, "rho": -0.5}
    delay = {"alpha": 0 if family is dh.Heston else 5, "tau": 1}
    own = Bates(**terms) if family is dh.Heston else Bates(**terms, **delay)
    jumps = {"jump_intensity": 0.5, "jump_mean": -0.1, "jump_variance": 0.01}
    built_in = dh.DelayedBates(**terms, **delay, **jumps)
    found, expected = (dh.call_price(x, MARKET, STRIKES, 1.0) for x in (own, built_in))
    assert_allclose(found, expected, rtol=0, atol=2e-7)
    with pytest.warns(UserWarning, match="Bates: jumps set realised variance"):
        assert_allclose(*(dh.variance_strike(x, 1.0) for x in (own, built_in)), rtol=1e-7)
    with pytest.raises(dh.Unsupported, match="Bates lacks: define its method step"):
        dh.simulate(own, MARKET, 1.0, paths=8, key=KEY)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("log_characterstic", "log_characteristic"),
        ("setp", "step"),
        ("steps", "step"),
        ("intial_state", "initial_state"),
        ("has_random_rates", "has_random_rate"),
    ],
)
def test_a_misspelt_override_is_an_error(name, meant):
    with pytest.raises(TypeError, match=f"{name} overrides nothing: did you mean {meant}"):
        type("Wrong", (VarianceGamma,), {name: lambda self: None, "__module__": __name__})


def test_other_mistakes_are_named():
    with pytest.raises(TypeError, match=r"declare Plain\.vol with dh\.parameter"):

        class Plain(dh.Model):
            vol: float = 1

    with pytest.raises(TypeError, match=r"Hidden\.step would hide Model\.step"):

        class Hidden(dh.Model):
            step: float = dh.parameter(1.0)

    class Forgetful(TwoFactor):
        def initial_state(self):
            return 0.0, 0.04

    with pytest.raises(ValueError, match="step must return a state like that of initial_state"):
        dh.simulate(Forgetful(), UNIT, 1.0, paths=8, key=KEY)
    with pytest.raises(dh.Unsupported, match="define its method with_variance_added"):
        dh.call_price(dh.roll(VarianceGamma(), 0.5), UNIT, 1.0, 1.0)


def test_loading_needs_the_class_and_imports_nothing(tmp_path):
    (tmp_path / "trap.py").write_text("raise SystemExit('imported')")
    model = type("Own", (Walk,), {"__module__": "trap"})(vol=0.3, corrected=False)
    dh.save(model, tmp_path / "own.json")
    assert dh.load(tmp_path / "own.json") == model
    script = """
import dhjax as dh
try:
    dh.load("own.json")
except ValueError as error:
    print(error)
class Own(dh.Model):
    vol: float = dh.parameter(0.2)
    corrected: bool = True
print(dh.load("own.json"))
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert "'trap.Own', which is not defined. Loading runs no code" in run.stdout, run.stderr
    assert "Own(vol=0.3, corrected=False)" in run.stdout


def test_a_wrong_law_is_refused():
    class Drifting(Walk):
        corrected: bool = False

    class NoLogarithm(VarianceGamma):
        def log_characteristic(self, u, time):
            return jnp.exp(super().log_characteristic(u, time))

    class InNumpy(VarianceGamma):
        def log_characteristic(self, u, time):
            return -np.square(u) * time

    with pytest.raises(ValueError, match=r"drift from its forward by \+(1\.9|2\.[01])% a year"):
        dh.simulate(Drifting(), UNIT, 0.25, paths=8, key=KEY)
    with pytest.raises(ValueError, match="must be 0 at u = 0, but is 1"):
        dh.call_price(NoLogarithm(), UNIT, 1.0, 1.0)
    with pytest.raises(TypeError, match=r"log_characteristic, at line \d+ of .* must use jax"):
        dh.call_price(InNumpy(), UNIT, 1.0, 1.0)
    with pytest.raises(dh.Unsupported, match="InNumpy lacks: define its method step"):
        dh.simulate(InNumpy(), UNIT, 1.0, paths=8, key=KEY)
    with pytest.raises(TypeError, match=r"step must take \(self, state, time, dt, key\)"):

        class Swapped(Walk):
            def step(self, state, dt, time, key):
                return state
