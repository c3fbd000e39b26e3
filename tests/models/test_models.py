"""Construction, the delayed model's derived parameters, and its transform."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from tests import closed_forms, slow_pricer
from tests.support import HESTON, PAPER, POSITIVE_RHO, RISING, UNIT, changed


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"v0": -0.1}, r"v0 must be in \[0, inf\), got -0.1"),
        ({"kappa": 0}, r"kappa must be in \(0, inf\), got 0"),
        ({"rho": 1.5}, r"rho must be in \[-1, 1\], got 1.5"),
        ({"sigma": float("nan")}, "sigma must be in .* got nan"),
        ({"tau": float("inf")}, "tau must be in .* got inf"),
        ({"alpha": [1, -2]}, r"alpha\[1\] must be in .* got -2"),
        ({"theta": "0.04"}, "theta must be a real number"),
        ({"theta": None}, "theta must be a real number"),
    ],
)
def test_bad_parameters_are_named(values, message):
    with pytest.raises(ValueError, match=message):
        changed(PAPER, **values)


def test_models_are_frozen_keyword_only_values():
    model = dh.Heston(v0=1, kappa=2, theta=1, sigma=1, rho=0)
    assert all(type(leaf) is float for leaf in jax.tree.leaves(model))
    assert {model: "found"}[pickle.loads(pickle.dumps(model))] == "found"
    assert model != HESTON
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.v0 = 2
    with pytest.raises(TypeError):
        dh.Heston(1, 2, 1, 1, 0)


def test_unflattening_does_not_validate():
    assert jax.tree.map(lambda x: -x, HESTON).v0 == -HESTON.v0


def test_what_is_not_one_model_is_refused():
    with pytest.raises(TypeError, match="got the class Heston"):
        dh.call_price(dh.Heston, UNIT, 1.0, 1.0)
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        dh.call_price(changed(HESTON, v0=[0.1, 0.2]), UNIT, 1.0, 1.0)


@pytest.mark.parametrize(
    ("model", "speed", "level"),
    [
        (PAPER, 0.13066071535943505, 0.0017296877505955884),
        (RISING, 0.5824044884010179, 0.065),
        (POSITIVE_RHO, 0.15500270395914295, 0.1),
    ],
)
def test_reference_mean_curves(model, speed, level):
    assert_allclose([model.kappa_tau, model.theta_tau], [speed, level], rtol=1e-13)


def test_kappa_tau_and_its_slope_over_many_orders_of_magnitude():
    rng, gradient = np.random.default_rng(2), jax.jit(jax.grad(lambda model: model.kappa_tau))
    for kappa, alpha, tau in 10 ** rng.uniform([-3, -12, -6], [3, 8, 1], (60, 3)):
        model = changed(PAPER, kappa=kappa, alpha=alpha, tau=tau)
        assert_allclose(model.kappa_tau, float(closed_forms.kappa_tau(vars(model))), rtol=1e-13)
        expected = float(closed_forms.kappa_tau_slope_in_alpha(vars(model)))
        assert_allclose(gradient(model).alpha, expected, rtol=1e-11)


@pytest.mark.parametrize(
    "edge", [{"alpha": 0}, {"tau": 0}, {"alpha": 0, "tau": 0}, {"alpha": 0, "kappa": 5000}]
)
def test_without_delay_the_model_is_heston(edge):
    model = changed(RISING, **edge)
    plain = dh.Heston(**{name: getattr(model, name) for name in vars(HESTON)})
    assert model.kappa_tau == model.kappa
    assert_allclose(
        dh.call_price(model, UNIT, 1.1, 2.0), dh.call_price(plain, UNIT, 1.1, 2.0), atol=1e-12
    )


def test_the_closed_form_delay_term_is_within_its_bound_of_quadrature():
    transform = jax.jit(lambda model, *rest: model.dynamics().log_characteristic(*rest))
    rng, v = np.random.default_rng(3), np.r_[0, np.geomspace(0.1, 1e3, 20)]
    for _ in range(100):
        p, maturity = slow_pricer.draw_case(rng)
        exact = slow_pricer.log_characteristic(p, v, maturity)
        for precise in (False, True):
            value, bound = transform(dh.DelayedHeston(**p), v, maturity, jnp.asarray(precise))
            miss = np.abs(np.asarray(value.real) + 1j * np.asarray(value.imag) - exact)
            assert np.all(miss <= bound + 1e-11 * (1 + np.abs(exact))), (p, maturity)
