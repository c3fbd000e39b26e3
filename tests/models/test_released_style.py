"""Models written as release 0.1.0's architecture page said, with the imports that it gave."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.calibration.spaces.lookup import space_of
from dhjax.models import capabilities
from dhjax.models.capabilities import LaplaceTransform, Resolution, Spread, Unsupported
from dhjax.models.search import Sketch
from dhjax.numerics.complex import Complex
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import Real, Rule, nested, record, screen, within
from tests.support import HESTON, assert_within_errors

MARKET = dh.Market(spot=100, rate=0.03)


@record
class Fading:
    v0: Real = within(NON_NEGATIVE)
    kappa: Real = within(POSITIVE)
    theta: Real = within(NON_NEGATIVE)

    lacks: ClassVar = {LaplaceTransform: "no transform", object: "its variance is not random"}

    def rules(self):
        yield Rule("v0 - theta", self.v0 - self.theta, NON_NEGATIVE)

    def resolution(self):
        return Resolution(0.5, 0.0)

    def dynamics(self):
        return Curve(self.v0, self.kappa, self.theta)


class Curve(NamedTuple):
    v0: Real
    kappa: Real
    theta: Real

    def mean_variance(self, time):
        return self.theta + (self.v0 - self.theta) * jnp.exp(-self.kappa * time)

    def mean_integrated_variance(self, time):
        faded = -jnp.expm1(-self.kappa * time) / self.kappa
        return self.theta * time + (self.v0 - self.theta) * faded

    def restarted(self, time, variance):
        return self._replace(v0=variance)

    def log_characteristic(self, v, time, precise):
        exponent = -0.5 * self.mean_integrated_variance(time) * (v * v + 0.25)
        return Complex(exponent, jnp.zeros_like(exponent)), jnp.zeros(())

    def spread(self, time):
        variance = self.mean_integrated_variance(time)
        return Spread(variance, jnp.zeros_like(time), jnp.ones_like(time))

    def variance_beta(self):
        return 0.0

    def path_start(self, shape, key):
        return jnp.zeros(shape)

    def path_steps(self, start, length):
        return self.mean_integrated_variance(start + length) - self.mean_integrated_variance(start)

    def path_step(self, state, variance, key):
        return state + jnp.sqrt(variance) * jax.random.normal(key, state.shape) - variance / 2

    def path_point(self, state, key):
        return state, (state, state, state)


FADING = Fading(v0=0.09, kappa=2, theta=0.04)
QUIET = dh.Heston(v0=0.09, kappa=2, theta=0.04, sigma=0, rho=0)


def test_it_is_heston_without_noise():
    assert_allclose(dh.variance_strike(FADING, 1.0), 0.04 - 0.025 * np.expm1(-2))
    assert_allclose(jax.grad(dh.variance_strike)(FADING, 1.0).v0, -np.expm1(-2) / 2)
    ours, hestons = (dh.greeks(x, MARKET, 110, 1.0) for x in (FADING, QUIET))
    for name in ("price", "delta", "gamma", "vega", "theta", "minimum_variance_delta"):
        assert_allclose(vars(ours)[name], vars(hestons)[name], rtol=1e-6)
    rolled = dh.roll(FADING, 0.5, 0.04)
    assert rolled.model is FADING
    assert_allclose(dh.variance_strike(rolled, 1.0), 0.04)
    paths = dh.simulate(FADING, MARKET, 1.0, paths=20_000, key=jax.random.key(0))
    assert_within_errors(np.exp(-0.03) * np.maximum(paths.spot - 110, 0), ours.price)


def test_its_rules_and_its_reasons_hold():
    with pytest.raises(ValueError, match="v0 - theta must be in"):
        Fading(v0=0.01, kappa=2, theta=0.04)
    assert not jax.jit(lambda v0: screen(Fading(v0=v0, kappa=2, theta=0.04))[1])(0.01)
    with pytest.raises(Unsupported, match="Fading lacks: no transform"):
        dh.volatility_strike(FADING, 1.0)
    with pytest.raises(Unsupported, match="Fading lacks: its variance is not random"):
        dh.vix_future(FADING, 1.0)


def test_dynamics_are_instances_of_their_capabilities():
    for dynamics, has_transform in ((FADING.dynamics(), False), (HESTON.dynamics(), True)):
        assert isinstance(dynamics, capabilities.CharacteristicFunction)
        assert isinstance(dynamics, LaplaceTransform) == has_transform
    assert capabilities.screened_dynamics(FADING, capabilities.MeanVarianceCurve)[1]


def test_it_may_wrap_the_dynamics_of_a_library_model():
    class Wrapped(NamedTuple):
        law: object

        def log_characteristic(self, v, time, precise):
            return self.law.log_characteristic(v, time, precise)

        def spread(self, time):
            return self.law.spread(time)

    @record
    class Holder:
        held: dh.Heston = nested()

        def dynamics(self):
            return Wrapped(self.held.dynamics())

    prices = (dh.call_price(x, MARKET, 110, 1.0) for x in (Holder(held=HESTON), HESTON))
    assert_allclose(*prices, rtol=1e-12)


def test_a_custom_model_keeps_names_that_the_base_now_has():
    @dh.custom_model
    class Black:
        step: float = dh.parameter(0.2, 0.01, 1)

        def steps(self):
            return self.step

        def log_characteristic(self, u, time):
            return -0.5 * (self.steps() * u) ** 2 * time

    assert_allclose(dh.implied_vol(Black(), MARKET, 110, 1.0), 0.2)
    assert_allclose(dh.variance_strike(Black(), 1.0), 0.04)


def test_its_own_search_may_call_a_library_models():
    @record
    class Borrower:
        def coordinate_sizes(self, sketch):
            return dh.Heston.coordinate_sizes(sketch)

        def dynamics(self):
            return HESTON.dynamics()

    sizes = space_of(Borrower()).sizes(Sketch(0.02, 0.06, 0.0))
    assert_allclose([sizes["v0"], sizes["sigma"]], [0.04, 0.6])
