"""The GARCH diffusion. The gas parameters are the AECO index's, from Swishchuk (2012)."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import dhjax as dh
from tests.support import assert_within_errors, changed, slope, slopes

GAS = dh.GarchDiffusion(v0=2.25, kappa=4.6488, theta=2.7264, sigma=1.5116, price_of_risk=0.1885)
WILD = dh.GarchDiffusion(v0=0.3, kappa=0.5, theta=0.02, sigma=2)
STATE = dh.SwapState(time=0.4, variance=4.0, accrued=0.9)


def spread(model, maturity):
    """Return the variance of realised variance that the Brockhaus-Long strike implies."""
    mean = dh.variance_strike(model, maturity)
    return (
        8 * mean**1.5 * (mean**0.5 - dh.volatility_strike(model, maturity, method="brockhaus_long"))
    )


@pytest.mark.parametrize(
    ("risk", "maturity", "expected", "exact"),
    [
        (
            0.18,
            1 / 12,
            (4.920888, 2.57565063867, 2.30850738401, 0.256831672581, 1.51022433873),
            1.51066560955,
        ),
        (
            0.1885,
            1,
            (4.9337366, 2.5689430441, 2.50476312875, 0.503827862653, 1.56675733569),
            1.56909233003,
        ),
    ],
)
def test_the_natural_gas_example(risk, maturity, expected, exact):
    model = changed(GAS, price_of_risk=risk)
    found = (
        model.kappa_star,
        model.theta_star,
        dh.variance_strike(model, maturity),
        spread(model, maturity),
    )
    approximate = dh.volatility_strike(model, maturity, method="brockhaus_long")
    assert_allclose((*found, approximate), expected, atol=1e-10, rtol=0)
    assert_allclose(dh.volatility_strike(model, maturity), exact, atol=1e-6, rtol=0)


def test_the_removable_singularities_match_the_moment_equations():
    model = dh.GarchDiffusion(v0=0.06, kappa=1, theta=0.04, sigma=1)
    assert_allclose(spread(model, 1), 0.000640169439643, atol=1e-14)
    for noise in (0.5, 1, 2, 3):
        # 1, V, I, V^2, V I and I^2.
        system = np.diag([0, -1, 0, noise - 2, -1, 0.0])
        system[[1, 2, 3, 4, 4, 5], [0, 1, 1, 2, 3, 4]] = 0.04, 1, 0.08, 0.04, 1, 2
        moments = expm(system) @ [1, 0.06, 0, 0.0036, 0, 0]
        assert_allclose(spread(changed(model, sigma=noise**0.5), 1), moments[5] - moments[2] ** 2)

    def by_sigma(sigma):
        return spread(changed(model, sigma=sigma), 1.0)

    assert_allclose(jax.jit(jax.grad(by_sigma))(1.0), slope(by_sigma, 1.0), rtol=1e-6)


@pytest.mark.parametrize("model", [GAS, WILD, changed(WILD, v0=0, kappa=30)])
def test_swaps_agree_with_simulation(model):
    years, key = np.array([0.5, 2.0]), jax.random.key(0)
    for state in (None, changed(STATE, variance=2 * model.theta, accrued=0.3 * model.theta)):
        simulated = dh.simulated_volatility_leg(model, years, state, step=1 / 512)
        assert_within_errors(simulated, dh.volatility_leg(model, years, state))
    paths = dh.simulate(model, dh.Market(spot=1), 0.5, paths=50_000, key=key)
    assert_within_errors(paths.integrated_variance, 0.5 * dh.variance_strike(model, 0.5))
    assert_within_errors(paths.spot, 1)


@pytest.mark.parametrize("v0", [2.25, 0.01])
def test_without_noise_the_strike_is_the_root_and_options_are_blacks(v0):
    model, years = changed(GAS, v0=v0, sigma=0), np.array([0, 1e-3, 1, 30])
    vols = np.sqrt(dh.variance_strike(model, years))
    assert_allclose(dh.volatility_strike(model, years), vols, rtol=5e-5)
    assert_allclose(dh.hedge_ratio(model, years[1:]), -0.5 / vols[1:], rtol=1e-4)
    black = dh.black_price(forward=1, strike=1.2, maturity=1, vol=vols[2])
    assert_within_errors(dh.simulated_call_price(model, dh.Market(spot=1), 1.2, 1), black)


def test_the_hedge_ratio_and_gradients_match_differences():
    def leg(function):
        return slope(lambda v: function(GAS, 1.0, changed(STATE, variance=v)), 4.0, 1e-2)

    ratio = -leg(dh.volatility_leg) / leg(dh.variance_leg)
    assert_allclose(dh.hedge_ratio(GAS, 1.0, STATE), ratio, rtol=1e-5)
    ours = vars(jax.jit(jax.grad(dh.volatility_strike))(GAS, 1.0))
    theirs = slopes(lambda model: dh.volatility_strike(model, 1.0), GAS)
    assert_allclose([*ours.values()], [*theirs.values()], rtol=1e-3)


def test_a_swap_at_expiry_is_its_realised_leg():
    assert_allclose(dh.volatility_leg(GAS, 0.4, STATE), 1.5, rtol=1e-7)


def test_what_does_not_exist_is_refused():
    with pytest.raises(TypeError, match="only on the real line"):
        dh.variance_call(GAS, 2.5, 1)
    with pytest.raises(ValueError, match=r"kappa \+ price_of_risk \* sigma"):
        changed(GAS, price_of_risk=-4)
