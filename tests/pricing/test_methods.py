"""Each method of valuing a contract, against Black's formulas, QuantLib and the other methods."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import dhjax as dh
from tests.models.test_own_models import VarianceGamma, Walk, heston_exponent, over_the_clock
from tests.support import EVERY_MODEL, HESTON, assert_within_errors, changed, compilations

MARKET, BLACK = dh.Market(spot=100, rate=0.05, dividend=0.02), dh.GeometricBrownian(sigma=0.2)
CURVED = changed(MARKET, rate=dh.ZeroCurve(times=[0.1, 2], rates=[0.12, 0.05]))
DIGITAL = dh.Digital(strike=95, maturity=0.5, quantity=10)
SWAP = {"strike": 18, "maturity": 0.25, "vega_notional": 1}


def blacks(payoff, years=0.5):
    peer = ql.BlackCalculator(
        payoff, 100 * np.exp(0.03 * years), 0.2 * years**0.5, np.exp(-0.05 * years)
    )
    return {
        "value": peer.value(),
        "delta": peer.delta(100),
        "gamma": peer.gamma(100),
        "vega": peer.vega(years),
        "variance_delta": peer.vega(years) / 0.4,
        "theta": peer.theta(100, years),
        "rho": peer.rho(years),
        "dividend_rho": peer.dividendRho(years),
    }


def assert_greeks(found, expected, rtol, **looser):
    for name, x in expected.items():
        assert_allclose(found[name], x, rtol=looser.get(name, rtol), err_msg=name)


@pytest.mark.parametrize("strike", [95, 100 * np.exp(0.015), 130])
def test_a_digital_has_blacks_greeks(strike):
    expected = blacks(ql.CashOrNothingPayoff(ql.Option.Call, strike, 10))
    assert_greeks(dh.risks(BLACK, MARKET, changed(DIGITAL, strike=strike)), expected, 1e-7)


@pytest.mark.parametrize(("strike", "years"), [(99, 0.01), (70, 0.5), (110, 0.5), (200, 10)])
def test_digitals_against_hestons_integral_and_parity(strike, years):
    k = np.log(strike / 100) - 0.03 * years
    u = np.linspace(0, 100 / years + 500 / years**0.5, 400_001)
    u[0] = 1e-6
    transform = np.exp(np.asarray(heston_exponent(u + 0j, years + 0j, **vars(HESTON))) - 1j * u * k)
    above = 0.5 + integrate.trapezoid(transform.imag / u, dx=u[-1] / 400_000) / np.pi
    call, put = (dh.Digital(strike=strike, maturity=years, call=x) for x in (True, False))
    found = [dh.present_value(HESTON, MARKET, x).value for x in (call, put)]
    assert_allclose(found, np.exp(-0.05 * years) * np.array([above, 1 - above]), rtol=0, atol=1e-9)


@pytest.mark.parametrize("years", [0.25, 2.0])
def test_a_transform_alone_gives_digitals(years):
    call, delta, _ = over_the_clock(VarianceGamma(), years, 95.0)
    found = dh.present_value(VarianceGamma(), MARKET, dh.Digital(strike=95, maturity=years))
    assert_allclose(found.value, (100 * delta - call) / 95, rtol=0, atol=1e-8)


def test_vanna_and_volga_are_the_slopes_of_vega():
    def vega(spot=100, vol=0.2):
        return dh.risks(changed(HESTON, v0=vol**2), changed(CURVED, spot=spot), call)["vega"]

    call = dh.Option(strike=105, maturity=0.5, quantity=2)
    found = dh.risks(HESTON, CURVED, call)
    assert_allclose(found["vanna"], (vega(100.01) - vega(99.99)) / 0.02, rtol=1e-5)
    assert_allclose(found["volga"], (vega(vol=0.2001) - vega(vol=0.1999)) / 2e-4, rtol=1e-5)
    low, found, high = (
        dh.risks(changed(BLACK, sigma=0.2 + x), MARKET, DIGITAL) for x in (-1e-5, 0, 1e-5)
    )
    slopes = [(high[name] - low[name]) / 2e-5 for name in ("delta", "vega")]
    assert_allclose([found["vanna"], found["volga"]], slopes, rtol=1e-6)


def test_a_digital_that_misses_its_tolerance_is_nan():
    found = dh.present_value(VarianceGamma(), MARKET, dh.Digital(strike=100, maturity=0.02))
    assert np.isnan(found.value)


def test_contracts_at_expiry_pay_their_terms():
    for strike, paid in [(99, 1), (100, 0), (101, 0)]:
        call, put = (dh.Digital(strike=strike, maturity=0, call=x) for x in (True, False))
        assert [dh.present_value(HESTON, MARKET, x).value for x in (call, put)] == [paid, 1 - paid]


def test_a_forward_is_a_call_less_a_put():
    terms = {"strike": 90, "maturity": 1.5, "quantity": -3}
    call, put = (dh.risks(BLACK, CURVED, dh.Option(**terms, call=x)) for x in (True, False))
    for name, x in dh.risks(BLACK, CURVED, dh.Forward(**terms)).items():
        assert_allclose(x, call[name] - put[name], atol=1e-9, err_msg=name)


def test_a_step_alone_gives_a_digital_and_its_greeks():
    found = dh.risks(Walk(), MARKET, changed(DIGITAL, strike=90, maturity=0.125), paths=200_000)
    expected = blacks(ql.CashOrNothingPayoff(ql.Option.Call, 90, 10), 0.125)
    assert_within_errors(dh.Estimate(found["value"], found["standard_error"]), expected["value"])
    del expected["vega"]
    assert_greeks(found, expected, 0.03, gamma=0.2, theta=0.1, variance_delta=0.1)
    missing = {name for name, x in found.items() if np.isnan(x)}
    assert missing == {"vega", "vanna", "volga", "minimum_variance_delta"}


def test_simulated_greeks_are_the_exact_ones_on_a_curve():
    call = dh.Option(strike=105, maturity=0.5, quantity=2)
    found, exact = (dh.risks(HESTON, CURVED, call, method=x) for x in ("simulation", "exact"))
    assert_within_errors(dh.Estimate(found["value"], found["standard_error"]), exact["value"])
    del exact["standard_error"]
    assert_greeks(found, exact, 0.05, volga=0.15)


def test_a_grid_and_paths_agree_where_the_price_reverts():
    model = EVERY_MODEL["MeanRevertingAsset"]
    grid = dh.risks(model, MARKET, DIGITAL)
    found = dh.risks(model, MARKET, DIGITAL, method="simulation", paths=200_000)
    assert_within_errors(dh.Estimate(found["value"], found["standard_error"]), grid["value"])
    del grid["standard_error"]
    assert_greeks(found, grid, 0.05, gamma=0.4, vanna=0.4, volga=0.4, theta=0.15)
    with pytest.raises(dh.Unsupported, match=r"(?s)solves on a grid.*'pde' would serve"):
        dh.present_value(model, MARKET, dh.Option(strike=95, maturity=1), method="exact")
    with pytest.raises(ValueError, match="at least 1e-5 on a grid"):
        dh.present_value(model, MARKET, DIGITAL, tolerance=1e-7)


def test_a_step_that_depends_on_the_price_sees_the_market():
    class Bachelier(dh.Model):
        vol: float = dh.parameter(10.0, low=0, high=100)

        def local_step(self, state, time, dt, key, forward):
            s = self.vol * dt**0.5 / (forward * jax.numpy.exp(state))
            return state + s * jax.random.normal(key) - s**2 / 2

    put = dh.Option(strike=200, maturity=0.125, call=False)
    found = dh.risks(Bachelier(), dh.Market(spot=200), put)
    width = 10 * 0.125**0.5
    assert_within_errors(dh.Estimate(found["value"], found["standard_error"]), width / 2.506628)
    assert_allclose([found["delta"], found["gamma"]], [-0.5, 0.39894 / width], rtol=0.04)


def test_swaps_are_simulated_where_no_mean_is_exact():
    market = dh.Market(spot=100, rate=0.02)  # so that the log price has no drift
    chi = 20 * np.sqrt(2 / 63) * np.exp(special.gammaln(32) - special.gammaln(31.5))
    assert_within_errors(dh.fair_strike(Walk(), market, dh.VolatilitySwap(**SWAP)), chi)
    found = dh.present_value(Walk(), market, dh.VarianceSwap(**SWAP, past=[110], long=False))
    first = 1e4 * 4 * np.log(1.1) ** 2
    assert_within_errors(found, -np.exp(-0.005) * (400 + first - 18**2) / 36)


@pytest.mark.parametrize("name", ["DelayGarch", "StableGeometric"])
def test_a_call_under_a_model_with_only_paths_meets_its_price_by_parity(name):
    model, key = EVERY_MODEL[name], jax.random.key(1)
    value, error = dh.present_value(model, MARKET, dh.Option(strike=105, maturity=0.25))
    other = dh.simulated_call_price(model, MARKET, 105, 0.25, key=key)
    assert_within_errors(dh.Estimate(value, np.hypot(error, other.standard_error)), other.value)


@pytest.mark.usefixtures("on_cpu")
def test_simulation_gives_its_warnings():
    call = dh.Option(strike=100, maturity=0.125)
    with pytest.warns(UserWarning, match="from its forward"):
        dh.present_value(Walk(vol=1, corrected=False), MARKET, call)
    with pytest.warns(UserWarning, match="times what the tolerance allows"):
        found = dh.present_value(Walk(), MARKET, call, tolerance=1e-6)
    with compilations() as events:
        other = dh.present_value(Walk(vol=0.3), MARKET, changed(call, strike=90), paths=8192)
    assert not [x for x in events if "backend_compile" in x]
    assert other.value > found.value


def test_an_exact_swap_warns_of_an_uncertain_mean():
    class Bates(dh.Heston):
        def log_characteristic(self, u, time):
            return super().log_characteristic(u, time) + time * (jax.numpy.exp(-0.1j * u) - 1)

    with pytest.warns(UserWarning, match="Bates: jumps set realised variance"):
        dh.present_value(Bates(**vars(HESTON)), MARKET, dh.VarianceSwap(**SWAP))


@pytest.mark.parametrize(
    ("model", "contract", "method", "message"),
    [
        (Walk(), DIGITAL, "exact", "log_characteristic.*'simulation' would serve"),
        (EVERY_MODEL["DelayedBates"], DIGITAL, "pde", "for a grid.*'exact' would serve"),
        (BLACK, dh.VolatilitySwap(**SWAP), "exact", "no closed_form.*'simulation' would serve"),
        (EVERY_MODEL["RandomRateAsset"], DIGITAL, None, "its rate is random"),
        (EVERY_MODEL["SchwartzThreeFactor"], dh.Forward(strike=1, maturity=1), None, "random"),
    ],
)
def test_a_method_that_cannot_serve_says_why_and_what_would(model, contract, method, message):
    with pytest.raises(dh.Unsupported, match=f"(?s){message}"):
        dh.present_value(model, MARKET, contract, method=method)


def test_bad_arguments():
    with pytest.raises(ValueError, match="method must be one of exact, pde, simulation"):
        dh.present_value(BLACK, MARKET, DIGITAL, method="fourier")
    with pytest.raises(ValueError, match="tolerance must be in"):
        dh.risks(BLACK, MARKET, DIGITAL, tolerance=0)
    with pytest.raises(TypeError, match=r"expected a dh\.Contract"):
        dh.present_value(BLACK, MARKET, 100)
    with pytest.raises(TypeError, match="fair_strike takes a VarianceSwap"):
        dh.fair_strike(BLACK, MARKET, DIGITAL)


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_values_compose_with_transformations(method):
    def value(strike):
        call = dh.Option(strike=strike, maturity=0.5)
        return dh.present_value(BLACK, MARKET, call, method=method).value

    found, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(np.array([95.0, -1.0]))
    above = stats.norm.cdf((np.log(100 / 95) + 0.005) / 0.02**0.5)
    assert_allclose(slopes[0], -np.exp(-0.025) * above, rtol=0.01)
    assert np.isnan(found[1])
